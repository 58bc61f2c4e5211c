# 21 NR cells in band n78: 40 MHz at 30 kHz, so a TTI is 0.5 ms, and 7 slots in 10 are downlink.
duration: 10s
warmup: 2s
radio: {standard: nr, rbs: 106, scs_khz: 30, tdd: DDDDDDDSUU, carrier_ghz: 3.5}
emulated:
  sites: 7
  wrap_around: true
  indoor_share: 0.8
  load_mbps: 10
  retransmission_ttis: 10  # a failure is reported in the next uplink slot
  agents: 1
scheduler:
  period_ttis: 200
