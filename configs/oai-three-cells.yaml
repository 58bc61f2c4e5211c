# Three real OpenAirInterface eNBs whose UEs hear all three. It needs root and OAI_BUILD_DIR. See docs/real-cells.md.
clock: radio
duration: 4s
warmup: 2s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0, x_m: 0}
  - {name: enb-1, x_m: 500}
  - {name: enb-2, x_m: 250, y_m: 433}

oai_lab:
  load_mbps: 3
  snr_db:  # a row for each cell's UE, and a column for each cell
    - [30, 21, 18]
    - [18, 30, 21]
    - [21, 18, 30]

scheduler:
  deadline: 1s  # of the wall clock, which the modems may not keep up with

control: {hold: 10s, silence_timeout: 10s}
