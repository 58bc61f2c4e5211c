# Joint transmission on the FPGA annealer's software model, which needs no board.
# On a board:  --set joint.sampler=fpga --set fpga.port=/dev/ttyUSB0
# On its gateware, start `ranloop fpga simulate /tmp/annealer`, and give that port.
duration: 2s
warmup: 500ms
clock: lockstep
emulated:
  sites: 1
  agents: 1
  ues_per_cell: 13
  load_mbps: 30
joint:
  enabled: true
  method: qubo
  sampler: fpga-model
  rbs: 2
  period_ttis: 100
fpga:
  reads: 10
