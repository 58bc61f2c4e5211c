# 21 cells with masks, joint transmission, uplink, power planning and aerial cells, under every kind of fault.
# Add an `influx` section to have outages of the server too.
duration: 20min
warmup: 3s
emulated: {sites: 7, agents: 2, ues_per_cell: 10, load_mbps: 2}
joint: {enabled: true, period_ttis: 100}
uplink: {enabled: true, period_ttis: 100, rbs: 25}
power: {enabled: true}
uav: {enabled: true}
soak:
  draw_every: 45s
