# What does a slower loop cost? Every plan takes effect so many TTIs later, and all else stays the same:
#
#   ranloop sweep configs/sweeps/plan-delay.yaml --out sweeps/plan-delay --seeds 5 \
#       --vary control.plan_delay_ttis=0,10,100,1000,3000
#
# A steady load needs no fast loop, so here a hot spot drives round the three sites.
duration: 33s
warmup: 6s # the longest delay, and 3 s to settle
emulated:
  agents: 1
  load_mbps: 2
  hot_spots:
    - {load_mbps: 18, waypoints: [[0, 0], [500, 0], [250, 433]], speed_kmh: 200}
