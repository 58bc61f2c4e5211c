# Power planning in a heterogeneous network: one site's three macro cells, and two micro cells in each.
# What it saves: --set power.method=full_power
# Its baselines: --set power.method=gp, or equal_share; --set power.association=strongest_gain, or received_power
duration: 10s
warmup: 3s
radio:
  preset: 5g
emulated:
  sites: 1
  small_cells: {kind: micro, per_hexagon: 2}
  ues_per_cell: 15
  indoor_share: 0.8
  load_mbps: 12
  agents: 2
power:
  enabled: true
  period_ttis: 500
