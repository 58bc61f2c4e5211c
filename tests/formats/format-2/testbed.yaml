duration: 1s
warmup: 200ms
clock: lockstep
emulated: {sites: 1, agents: 1, ues_per_cell: 4, load_mbps: 2}
slices: [{name: first, ues: 1, share: 0.5}]
