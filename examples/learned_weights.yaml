# The cell on which learned_weights.py trains, with the trained policy as its controller. Train it first.
clock: lockstep
duration: 2s
radio: {rbs: 25}
emulated:
  sites: 1
  sectors: 1
  ues_per_cell: 4
  snr_db: [[24], [17], [10], [5]]
  traffic: on_off
  on_time: 100ms
  off_time: 200ms
  load_mbps: 7
scheduler: {policy: first_fit}
controllers:
  - use: learned_weights:LearnedWeights
    options: {model: learned_weights.json}
  - learned_weights:Reward
