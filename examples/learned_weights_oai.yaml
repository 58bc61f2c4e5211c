# The policy of learned_weights.py on a real OpenAirInterface eNB with two UEs. It needs root and OAI_BUILD_DIR.
# For a baseline: --set 'controllers=["learned_weights:Reward"]' --set scheduler.weights=proportional_fair
clock: radio
duration: 10s
radio: {rbs: 25}
emulated: {sites: 0}
oai:
  - {name: enb-0}
oai_lab:
  ues_per_cell: 2
  snr_db: [[25], [12]]
  traffic: on_off
  on_time: 100ms
  off_time: 200ms
  load_mbps: 7
scheduler: {policy: first_fit, deadline: 1s}
controllers:
  - use: learned_weights:LearnedWeights
    options: {model: learned_weights.json}
    deadline: 1s  # of the wall clock, which the modems may not keep up with
  - {use: "learned_weights:Reward", deadline: 1s}
control: {hold: 10s, silence_timeout: 10s}
