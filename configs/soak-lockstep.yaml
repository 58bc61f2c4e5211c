# Six hours of radio time with every controller, in search of slow leaks. No fault here restarts a process, which
# would hide one. Few UEs and long periods make it several times faster than real time.
duration: 6h
warmup: 3s
clock: lockstep
emulated: {sites: 7, agents: 1, ues_per_cell: 4, load_mbps: 2}
joint: {enabled: true, period_ttis: 200}
uplink: {enabled: true, period_ttis: 200, rbs: 25, decode_one_in: 100}
power: {enabled: true, period_ttis: 2000}
uav: {enabled: true, period_ttis: 2000}
soak:
  draw_every: 5min
  draw_from: [freeze_agent, freeze_orchestrator, delay, loss, full_disk]
