# The lab of oai-two-cells.yaml in the emulator, with the same links and the same packets. See docs/real-cells.md.
clock: lockstep
duration: 5s
warmup: 2s
radio: {rbs: 25}

emulated:
  sites: 2
  sectors: 1
  agents: 1
  ues_per_cell: 1
  load_mbps: 4
  snr_db:
    - [30, 21]
    - [21, 30]
  ue_antennas: 1
  fading: false
  retransmission_ttis: 8

scheduler: {groups: true}
