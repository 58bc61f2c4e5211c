# Two real OpenAirInterface eNBs whose UEs hear both, with no SDR. See docs/real-cells.md.
#   sudo OAI_BUILD_DIR=~/openairinterface5g/cmake_targets/ran_build/build ranloop run configs/oai-two-cells.yaml
clock: radio
duration: 5s
warmup: 2s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0, x_m: 0}
  - {name: enb-1, x_m: 500}

oai_lab:
  load_mbps: 4
  snr_db:  # a row for each cell's UE, and a column for each cell: the other one is at -9 dB
    - [30, 21]
    - [21, 30]

scheduler:
  deadline: 1s  # of the wall clock, which the modems may not keep up with

control: {hold: 10s, silence_timeout: 10s}
