# Operational size: 300 × 300 × 60, 30,000 slants, 1,000 zenith delays and 100 occultations.
study: osse
title: An analysis of operational size
seed: 1

truth: {latitude: [40, 62], longitude: [-8, 28], points: [300, 300], levels: 60}
network: {name: random, count: 1000, margin: 0.08}

observations:
  slants:
    operator: std
    sky: {name: random, count: 30, cutoff: 3}
    error: {name: station, zenith: 0.004, gradient: 0.0003}    # a station's rays share these errors
    gross_errors: {fraction: 0.01}
    injected_bias: {zenith_angle: {0: 0.005}}
    bias: {scheme: variational, predictors: [zenith-angle]}
  ztd:
    operator: ztd
    network: {name: random, count: 1000}
    error: {name: ztd-covariance, preset: year-innovation}
  ro:
    operator: ro-2d
    network: {name: random, count: 100, margin: 0.25}
    profile: {bottom: 3000, top: 40000, count: 160}
    error: along-profile

minimizer: {solver: cg, outer_loops: 2, iterations: 50, tolerance: 0}

expect:
  chi2_per_obs: [0.85, 1.15]
  humidity_error_ratio: {max: 0.9}
