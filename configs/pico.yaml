# One site of the 5G band, with five pico cells in each macro cell.
warmup: 3s
radio: {preset: 5g}
emulated:
  sites: 1
  ues_per_cell: 4
  load_mbps: 10
  small_cells: {kind: pico, per_hexagon: 5, range_expansion_db: 6}
