# Two real eNBs that you start yourself, with the plug-in, and no emulated cell. See docs/oai.md.
duration: 60s
warmup: 3s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0, x_m: 0}
  - {name: enb-1, x_m: 500}
