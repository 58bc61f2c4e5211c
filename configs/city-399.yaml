# 399 cells and 11,970 UEs in real time on two cores: 19 clusters of 21, placed against each other.
duration: 30s
warmup: 3s
emulated: {sites: 133, agents: 2}
scheduler: {period_ttis: 100, cluster_cells: 21}
