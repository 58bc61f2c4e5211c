label: null
duration: 1.0
warmup: 0.2
seed: 1
clock: lockstep
radio:
  preset: "4g"
  standard: lte
  scs_khz: 15
  tdd: null
  rbs: 50
  carrier_ghz: 2.0
emulated:
  sites: 1
  sectors: 3
  wrap_around: false
  small_cells: null
  site_list: null
  ues_per_cell: 4
  load_mbps: 2.0
  hot_spots: []
  trace: null
  cqi_trace: null
  agents: 1
  launch: local
  traffic: poisson
  packet_bytes: 1500
  on_time: 0.2
  off_time: 0.8
  buffer_kb: 1000
  mac: proportional_fair
  retransmission_ttis: 4
  contiguous: false
  least_rbs: 1
  nr:
    mcs_table: qam256
    control_symbols: 1
    reference_elements: 12
    special_symbols: 6
  site_distance_m: 500.0
  snr_db: null
  link_gains: []
  path_loss: null
  shadowing_db: 6.0
  indoor_share: 0.0
  penetration_db: 20.0
  speed_kmh: 3.0
  fading: true
  ue_antennas: 2
  link_offset_db: 0.0
  interferers: 20
scheduler:
  policy: coordinated
  options: {}
  sizing: use
  overflow: true
  overflow_delay: 0.00075
  method: live
  sampler: neal
  inline: null
  period_ttis: 100
  deadline: null
  cluster_cells: 21
  clusters: null
  placement: true
  threads: 1
  groups: false
  reuse_factor: 3
  edge_ues: 0.25
  interference: null
  interference_unit: null
  headroom: 1.2
  floor_rbs: 2
  release_periods: 10.0
  weights: null
  weights_period_ttis: 10
slices:
- name: first
  ues: 1
  share: 0.5
  load_mbps: null
joint:
  enabled: false
  method: exact
  rbs: 4
  triplets: null
  min_wait: 0.05
  csi_error_db: -20.0
  csi_age_ttis: 4
  period_ttis: null
  deadline: null
  plan_delay_ttis: 0
  weights: cell_edge
  fairness_ttis: 500
  served: 3
  most_users: 40
  sampler: neal
  formulation: correlation
  rows: equal
  keep: 10
  reads: 10
  feedback: true
uplink:
  enabled: false
  policy: waterfilling
  min_rate_mbps: 0.3
  max_power_dbm: 23.0
  circuit_power_dbm: 10.0
  rate_model: lte
  trim: true
  contiguous: false
  margin_db: 2.0
  period_ttis: 10
  deadline: null
  csi_delay_ttis: 2
  rbs: null
  antennas: 32
  exact_receiver: false
  decode_one_in: 10
  path_loss: downlink
  penetration_db: 0.0
  antenna_dbi: null
  noise_figure_db: 5.0
power:
  enabled: false
  method: fixed_point
  association: search
  period_ttis: 500
  deadline: null
  gap_db: 2.0
  efficiency: 0.6
  headroom: 1.3
  min_sinr_db: -6.0
  edge_sinr_db: 3.0
  edge_loss_db: 1.0
  max_reduction_db: 20.0
  smoothing: 2.0
  drain_time: 1.0
  fall_time: 0.4
  guests: 8
  handover_saving: 0.05
  pieces: null
uav:
  enabled: false
  method: exact
  sampler: neal
  period_ttis: 500
  deadline: null
  uavs: 3
  waypoints: null
  speed_kmh: 72.0
  altitude_m: 100.0
  users: 100
  most_users: null
  channels: 2
  power_levels_dbm: [10.0, 15.0, 20.0, 25.0, 30.0]
  noise_dbm: -96.0
controllers: []
scenario: []
python_path: null
samplers:
  neal:
    reads: null
    sweeps: null
  digital:
    reads: null
    steps: null
  leap:
    profile: null
    config_file: null
    timeout: 60.0
    ledger: null
  qpu:
    solver: null
    reads: null
    annealing_time: null
    chain_strength: null
    budget: 10.0
  hybrid:
    solver: null
    time_limit: null
    budget: 60.0
  mock_qpu:
    topology: pegasus
    size: null
    sweeps: 300
    delay: 0.0
  options: {}
fpga:
  port: null
  baud: 3000000
  timeout: 0.05
  retries: 4
  reads: null
  steps: null
  model:
    variables: 128
    lanes: 16
    weight_bits: 16
oai: []
oai_lab: null
radios: []
lab:
  hosts: {}
  ssh_config: null
  air: auto
  meters: []
control:
  bind: tcp://127.0.0.1:*
  advertise: null
  air_port: null
  encryption: auto
  keys: null
  join_timeout: 120.0
  silence_timeout: 2.0
  hold: 1.0
  plan_delay_ttis: 0
  busy_poll: false
  cores: {}
soak:
  faults: []
  draw_every: null
  draw_from: null
  limits:
    recovery_periods: 3
    deadline_misses_percent: 1.0
    loop_p99: null
    warm_up: 60.0
    memory_growth_percent: 5.0
    disk_mb_per_hour: 2000.0
record:
  interval_ttis: null
influx: null
