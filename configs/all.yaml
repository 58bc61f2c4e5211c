# Masks, joint transmission, uplink waterfilling and power planning at once.
# Who owns which RBs and powers is in docs/algorithms/together.md.
duration: 8s
warmup: 3s
clock: lockstep
emulated:
  sites: 3
  ues_per_cell: 10
  load_mbps: 5
scheduler:
  policy: coordinated
joint:
  enabled: true
  rbs: 4
  period_ttis: 10
  min_wait: 5ms  # at this load, few queues last the default 50 ms
uplink:
  enabled: true
power:
  enabled: true
