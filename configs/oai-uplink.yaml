# Uplink waterfilling on one real OpenAirInterface eNB. See docs/oai.md.
# It needs root and OAI_BUILD_DIR.
clock: radio
duration: 3s
warmup: 1s
radio: {rbs: 25}
emulated: {sites: 0}

oai:
  - {name: enb-0}

oai_lab:
  load_mbps: 0.1
  snr_db: [[30]]
  uplink_snr_db: 20  # at full power on the whole band

uplink:
  enabled: true
  contiguous: true
  min_rate_mbps: 1
  period_ttis: 50
  deadline: 1s  # of the wall clock, which the modems may not keep up with

scheduler: {policy: first_fit, deadline: 1s}
control: {hold: 10s, silence_timeout: 10s}
