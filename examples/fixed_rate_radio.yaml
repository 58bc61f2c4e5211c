# Three emulated cells, and one of the kind in fixed_rate_radio.py.
duration: 5s
emulated: {sites: 1}
radios:
  - name: model-0
    use: fixed_rate_radio:FixedRate
    y_m: 500
    options: {load_mbps: 3}
