# Joint transmission on up to 4 RBs, at the load that an open band can just carry.
# Without it: --set joint.enabled=false. With the sectors of one site as a triplet: --set joint.triplets=site
# For an annealer: --set joint.method=qubo --set joint.period_ttis=200
# For the cost of stale channel state: --set joint.plan_delay_ttis=20
duration: 6s
warmup: 3s
clock: lockstep
emulated:
  sites: 3
  load_mbps: 15
  speed_kmh: 3
joint:
  enabled: true
  method: exact
  rbs: 4
  triplets: across_sites
  period_ttis: 10
  weights: cell_edge
