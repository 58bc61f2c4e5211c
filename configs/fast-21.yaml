# 21 cells in one cluster, with new masks every 10 ms.
duration: 30s
warmup: 3s
emulated: {sites: 7, agents: 2}
scheduler: {period_ttis: 10}
