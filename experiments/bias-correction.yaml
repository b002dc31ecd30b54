# A bias like that of Eresmaa et al. (2008, Fig. 2), and station offsets. In one analysis a station's offset
# cannot be told from the background's error there, so the coefficients are learnt over many.
study: osse
title: Static and variational bias correction
seed: 1

truth: {latitude: [44, 60], longitude: [-2, 24], points: [24, 24], levels: 16}
network: {name: random, count: 40, margin: 0.08}
repeats: 300                                     # each with fresh background and observation errors
spin_up: 200                                     # left out of the metrics

observations:
  std:
    operator: std
    sky: {name: random, count: 12, cutoff: 10}
    error: {name: zenith-angle, zenith: 0.003}
    injected_bias:
      zenith_angle: {55: 0.02, 67: 0.03, 73: 0.04}   # m
      station: 0.003                                 # m at the zenith
    bias:
      scheme: variational
      predictors: [{name: zenith-angle, sigma: 0.02}, {name: station, sigma: 0.005}]
  sondes:                                        # a set without a bias anchors the one with
    operator: sonde-humidity
    network: {name: random, count: 8}
    profile: {bottom: 1100, top: 7000, count: 12}

cases:
  static: {set: {observations.std.bias.scheme: static}}
  variational: {}

minimizer: {solver: cg, outer_loops: 1, samples: 16}

expect:
  std_uncorrected_positive_share: {min: 0.8}
  static.std_bias_removed: {min: 0.9}
  static.std_positive_share: [0.45, 0.55]
  variational.std_bias_removed: {min: 0.9}
  variational.std_positive_share: [0.45, 0.55]
