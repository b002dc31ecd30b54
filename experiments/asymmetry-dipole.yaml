# Can one station see a horizontal gradient? Eresmaa (2007), Fig. 4.4.
study: increments
title: A dipole from one station's slant delays
description: >
  The thesis gives neither its eight directions, nor their departures and errors, nor B. These are our own. The
  extremes lie about one length scale of B from the station.

truth:                        # the background: synthetic and calm; or give `file:` a model that holds the station
  latitude: [51.4, 63.4]
  longitude: [0.43, 23.43]
  points: [81, 81]
  levels: 40
  terrain: 0
  front: null
  mesoscale: 0

network: {name: point, latitude: 57.40, longitude: 11.93}

background_error:
  specific_humidity: {length_km: 150}

observations:
  slants:
    operator: gpc                                  # or ltt, or std
    sky: {name: regular, elevations: [10], azimuths: 8}
    departure:
      humidity_gradient: {east: 0.1}               # the truth is 10% moister for each 100 km east
    error: {name: zenith-angle, zenith: 0.002}     # m at the zenith, growing as its secant
  ztd:
    operator: ztd
    departure: {constant: 0.002}                   # the gradient alone would give it no departure, and no increment
    error: {name: constant, value: 0.005}

cases:                        # the last one gives the top-level metrics and analysis.nc
  ztd: {label: "One zenith delay, +2 mm", observations: [ztd]}
  slants: {label: Eight slant delays, observations: [slants]}

minimizer: {outer_loops: 1, tolerance: 1e-6}       # linear, so that the closed form holds

views:
  dipole: {variable: humidity, pressure_hpa: 770, interval: 0.02, radius_km: 600, cases: [slants, ztd]}

expect:                       # the slope of exp(−r²/2L²) is steepest at r = L; real weather makes it lopsided
  closed_form_error: {max: 1e-4}
  dipole.slants.dipole: {min: 0.9}
  dipole.slants.highest_east_km: [100, 300]
  dipole.slants.lowest_east_km: [-300, -100]
  dipole.slants.highest_north_km: [-30, 30]
  dipole.slants.lowest_north_km: [-30, 30]
  dipole.ztd.dipole: {max: 0.01}
  dipole.ztd.highest_east_km: [-20, 20]

claims:
  - paper: eresmaa2007
    figure: Fig. 4.4
    plot: dipole
    what: The weaker of the slants' opposite extremes at 770 hPa, over the stronger
    theirs: a dipole
    metric: dipole.slants.dipole
    within: {min: 0.5}
    injected: true            # the gradient is put in, as in the thesis
  - paper: eresmaa2007
    figure: Fig. 4.4
    plot: dipole
    what: How far east the positive extreme lies, which our length scale of B sets (km)
    theirs: about 200
    metric: dipole.slants.highest_east_km
    within: [100, 300]
    injected: true
  - paper: eresmaa2007
    figure: Fig. 4.4
    plot: dipole
    what: The weaker extreme over the stronger, for one zenith delay
    theirs: can give no dipole
    metric: dipole.ztd.dipole
    within: {max: 0.05}
