# oai-nr-two-cells.yaml in the emulator: each cell has one UE, which hears the other cell 9 dB below its own.
duration: 10s
warmup: 2s
# The gNB's pattern is DDDDDDDSUU, but without a core network it leaves slots 2 and 3 empty.
radio: {standard: nr, rbs: 106, scs_khz: 30, tdd: DDUUDDDSUU, carrier_ghz: 3.6}
emulated:
  sites: 2
  sectors: 1
  ues_per_cell: 1
  snr_db:
    - [30, 21]
    - [21, 30]
  ue_antennas: 1
  fading: false
  traffic: constant
  load_mbps: 15
  contiguous: true
  least_rbs: 5
  nr: {mcs_table: qam64}
  agents: 1
scheduler:
  period_ttis: 200
