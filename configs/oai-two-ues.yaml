# One real OpenAirInterface eNB with two UEs, offered more than it can carry: for weights, slices and learned
# schedulers. It needs root and OAI_BUILD_DIR. See docs/real-cells.md.
clock: radio
duration: 5s
warmup: 1s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0}

oai_lab:
  ues_per_cell: 2
  load_mbps: 30
  snr_db: [[25], [15]]  # a row for each UE

scheduler:
  policy: first_fit
  deadline: 1s  # of the wall clock, which the modems may not keep up with

control: {hold: 10s, silence_timeout: 10s}
