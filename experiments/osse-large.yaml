# Operational size: 300 × 300 × 60 grid points, 30,000 slants, 1,000 zenith delays and 100 occultations.
# Method: a 3D-Var OSSE with correlated observation errors, a first-guess check and variational bias correction (VarBC).
study: osse
title: An analysis of operational size
seed: 1

truth:                        # synthetic
  latitude: [40, 62]          # degrees north
  longitude: [-8, 28]         # degrees east
  points: [300, 300]          # latitudes and longitudes of the grid
  levels: 60

network:
  name: random
  count: 1000                 # stations
  margin: 0.08                # share of the domain left free on each side

observations:
  slants:
    operator: std                                           # slant total delay
    sky: {name: random, count: 30, cutoff: 3}               # rays for each station; lowest elevation in degrees
    error:                                                  # a station's rays share these errors
      name: station
      zenith: 0.004                                         # of its zenith delay, m
      gradient: 0.0003                                      # of its north and east gradients, m
      white: {name: zenith-angle, zenith: 0.003}            # and each ray has its own, m at the zenith
    gross_errors: {fraction: 0.01}                          # share of the delays that get one
    injected_bias:
      zenith_angle: {0: 0.005}                              # m at the zenith, growing as sec z
    bias:
      scheme: variational                                   # VarBC
      predictors: [zenith-angle]
  ztd:
    operator: ztd                                           # zenith total delay
    network: {name: random, count: 1000}                    # stations of its own
    error: {name: ztd-covariance, preset: year-innovation}  # correlated between stations: Eresmaa (2007), Table 4.1
  ro:
    operator: ro-2d                                         # two-dimensional bending angle
    network: {name: random, count: 100, margin: 0.25}       # occultations; share of the domain free on each side
    profile: {bottom: 3000, top: 40000, count: 160}         # impact heights, m
    error:
      name: along-profile                                   # correlated within each occultation
      total: ecmwf                                          # ECMWF's operational σo, by impact height

minimizer:
  solver: cg                  # conjugate gradients
  outer_loops: 2
  iterations: 50              # at most, in each outer loop
  inner_grid_km: 35           # the first outer loop uses every fourth row and column

expect:
  chi2_per_obs: [0.85, 1.15]        # 2 J / n, which is 1 if B and R are right
  humidity_error_ratio: {max: 0.9}  # the analysis's error over the background's
