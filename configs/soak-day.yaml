# A day of radio time on 9 cells, with outages of InfluxDB among its faults. It needs a server.
# No fault here restarts a process, which would hide a slow leak.
duration: 24h
warmup: 3s
clock: lockstep
emulated: {sites: 3, agents: 1, ues_per_cell: 4, load_mbps: 2}
scheduler: {period_ttis: 200}
record: {interval_ttis: 1000}
influx: {url: "http://127.0.0.1:8086", drain_timeout: 2min}
soak:
  draw_every: 20min
  draw_from: [freeze_agent, freeze_orchestrator, delay, loss, full_disk, influx_down]
