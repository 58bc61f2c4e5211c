# The paper's largest case, beside the 9-cell demo: seven UAVs hover over 100 users, and share three sub-channels.
# Its baselines: --set uav.method=kmeans, annealing or steepest. For UAVs that fly round the polygon: --set uav.speed_kmh=72
duration: 10s
warmup: 1s
uav:
  enabled: true
  uavs: 7
  speed_kmh: 0
  users: 100
  most_users: 30
  channels: 3
