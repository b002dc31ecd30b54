# Operational size for occultations: a global grid of 1°, and 10,000 profiles of 200 bending angles.
# Method: a 3D-Var OSSE with the Abel operator, whose every angle stands at its own tangent point.
study: osse
title: A global analysis of two million bending angles
seed: 1

truth:                        # synthetic
  latitude: [-90, 90]         # degrees north
  longitude: [0, 360]         # degrees east
  points: [181, 360]          # latitudes and longitudes of the grid
  levels: 60
  climate: by-latitude
  front: null

background_error:             # B, with length scales in km that this grid resolves
  specific_humidity: {length_km: 150}

network: {name: random, count: 10000}  # occultations

observations:
  ro:
    operator: ro-1d                                                 # bending angle by the Abel integral
    profile: {bottom: 3000, top: 40000, count: 200, drift_km: 150}  # impact heights, m; the tangent point's drift
    error:
      name: along-profile                                           # correlated within each occultation
      total: ecmwf                                                  # ECMWF's operational σo, by impact height

minimizer:
  solver: cg                  # conjugate gradients

expect:
  chi2_per_obs: [0.85, 1.15]           # 2 J / n, which is 1 if B and R are right
  temperature_error_ratio: {max: 0.9}  # the analysis's error over the background's
