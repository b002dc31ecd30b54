# What do low slant delays add to the humidity analysis?
study: osse
title: Humidity error against the elevation cut-off
seed: 1

sweep:
  vary:
    observations.std.sky.cutoff: [3, 5, 10, 15, 30]   # degrees
  seeds: 8
  control: {observations.std.sky.cutoff: 15}
  metrics: [humidity_error_ratio, humidity_error, n_used]

truth: {latitude: [49, 55], longitude: [5, 15], points: [40, 40], levels: 24}

network: {name: random, count: 60, margin: 0.2}       # far enough from the edges for the lowest rays

observations:
  std:
    operator: std
    sky: {name: constellation, systems: [gps, galileo, glonass]}
    error: {name: zenith-angle, zenith: 0.005}

minimizer: {outer_loops: 1, iterations: 150}

expect:
  chi2_per_obs: [0.85, 1.15]
  cutoff=5.humidity_error_ratio_difference: {max: 0}  # better than the control,
  cutoff=5.humidity_error_ratio_p_value: {max: 0.05}  # and significantly so
