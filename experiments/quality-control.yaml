# One slant delay in twenty is spoilt. How much of the damage does quality control undo?
study: osse
title: Gross errors and quality control
seed: 1

truth: {points: [70, 70], levels: 30}
network: {name: random, count: 200}

observations:
  std:
    operator: std
    gross_errors: {fraction: 0.05, size: 10}     # standard deviations of the departure
    filters:                                     # in this order
      - {name: elevation, min: 5}
      - {name: first-guess, threshold: 4}

cases:
  clean: {set: {observations.std.gross_errors: null}}
  unchecked: {set: {observations.std.filters: []}}
  variational: {set: {observations.std.filters: [{name: variational, probability: 0.05}]}}
  first-guess: {}

baseline: clean                                  # gives each case's errors relative to this one's

expect:
  std_gross_caught: {min: 0.98}
  std_good_lost: {max: 0.01}
  humidity_error_relative: [0.95, 1.05]
  variational.std_gross_caught: {min: 0.98}
  variational.std_good_lost: {max: 0.01}
  variational.humidity_error_relative: [0.95, 1.05]
  unchecked.humidity_error_relative: {min: 1.2}
