# One real OpenAirInterface eNB, which ranloop starts, beside two emulated cells. See docs/oai.md.
duration: 60s
warmup: 3s
radio: {rbs: 25}  # the N_RB_DL of the eNB's config

emulated:
  sites: 2
  sectors: 1
  agents: 1
  ues_per_cell: 10
  load_mbps: 2
  traffic: on_off

oai:
  - name: enb-0
    x_m: 0
    y_m: 500
    build_dir: ~/openairinterface5g/cmake_targets/ran_build/build
    config: ~/enb.conf
    arguments: [--rfsim, --noS1]  # for an SDR and a core network, leave these out
