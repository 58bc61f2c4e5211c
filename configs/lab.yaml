# A rehearsal on one machine for a lab of several: the emulated cells hear each other over TCP, as they do
# across hosts. lab/hosts.yaml is the real thing.
duration: 10s
warmup: 3s

emulated:
  sites: 3
  agents: 3

lab:
  air: network
