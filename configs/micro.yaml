# The 5G band of 250 RBs, with two micro cells in each macro cell.
warmup: 3s
radio: {preset: 5g}
emulated:
  sites: 3
  ues_per_cell: 10
  load_mbps: 15
  small_cells: {kind: micro, per_hexagon: 2, range_expansion_db: 6}
scheduler: {cluster_cells: 27}
