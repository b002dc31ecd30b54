# What did the observations tell the analysis? Each diagnostic costs further minimisations.
study: osse
title: Information content, impact and posterior variance
seed: 1

truth: {points: [40, 40], levels: 20}
network: {name: random, count: 60}

observations:
  std:
    operator: std
    sky: {name: random, count: 12, cutoff: 3}

diagnostics: {signal: true, impact: true, posterior_variance: true}

expect:
  std_desroziers_error: [0.9, 1.1]     # the σo that the departures imply, over the one assumed
  std_impact: [0.1, 1]                 # the share of the square humidity error that is removed
  signal: {min: 30, max: n_used}
