# The built-in demo, with its first seconds left out of the radio figures: 9 emulated cells in 3 agents, in real time.
duration: 10s
warmup: 3s
emulated:
  sites: 3
  ues_per_cell: 30
  load_mbps: 5
  agents: 3
scheduler:
  policy: coordinated
  period_ttis: 100
