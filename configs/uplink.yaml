# The scenario of the paper behind docs/algorithms/uplink.md, live: 7 omnidirectional cells of 500 m radius on 5 MHz.
# For a baseline: --set uplink.policy=proportional_fair, or mu_mimo with --set clock=lockstep
# For the paper's update in every TTI: --set uplink.period_ttis=1 --set clock=lockstep
duration: 10s
warmup: 3s
radio:
  rbs: 25
  carrier_ghz: 1.92
emulated:
  sites: 7
  sectors: 1
  site_distance_m: 866
  ues_per_cell: 10
  shadowing_db: 8
  speed_kmh: 3
  load_mbps: 2
  agents: 2
uplink:
  enabled: true
  policy: waterfilling
  min_rate_mbps: 300kbps
  path_loss: tr25814
  penetration_db: 10
  antenna_dbi: 0  # the paper lists no antenna gain
