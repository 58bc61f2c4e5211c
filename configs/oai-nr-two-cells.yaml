# Two real OpenAirInterface gNBs whose UEs hear both, with no SDR and no core network. See docs/real-cells.md.
#   sudo OAI_BUILD_DIR=~/openairinterface5g/cmake_targets/ran_build/build ranloop run configs/oai-nr-two-cells.yaml
clock: radio
duration: 5s
warmup: 3s
radio: {standard: nr, rbs: 106, scs_khz: 30, tdd: DDDDDDDSUU, carrier_ghz: 3.6}  # as in OAI's own config
emulated: {sites: 0}

oai:
  - {name: gnb-0, x_m: 0}
  - {name: gnb-1, x_m: 500}

oai_lab:
  load_mbps: 15
  snr_db:  # a row for each cell's UE, and a column for each cell: the other one is at -9 dB
    - [30, 21]
    - [21, 30]

scheduler:
  period_ttis: 200
  deadline: 1s  # of the wall clock, which the modems may not keep up with

control: {hold: 10s, silence_timeout: 10s}
