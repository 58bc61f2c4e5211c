# Two real OpenAirInterface eNBs under a light load, with their modems killed among the other faults. See docs/soak.md.
#   sudo OAI_BUILD_DIR=~/openairinterface5g/cmake_targets/ran_build/build ranloop soak configs/soak-oai.yaml
clock: radio
duration: 30min  # of radio time, which takes longer on a host that cannot keep up
warmup: 2s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0, x_m: 0}
  - {name: enb-1, x_m: 500}

oai_lab:
  load_mbps: 1
  snr_db:  # a row for each cell's UE, and a column for each cell: the other one is at -9 dB
    - [30, 21]
    - [21, 30]

scheduler:
  deadline: 1s  # of the wall clock, which the modems may not keep up with

control: {hold: 10s, silence_timeout: 10s}

soak:
  faults:
    - {kind: kill_ue, at: 10s, lasts: 5s, agent: 1}
    - {kind: kill_enb, at: 25s, lasts: 5s, agent: 0}
  draw_every: 45s
  limits: {warm_up: 90s}  # an agent's table of sending times fills in 66 s
