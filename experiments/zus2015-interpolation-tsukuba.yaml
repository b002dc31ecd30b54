# Does it matter whether refractivity is computed before or after interpolating? (Zus et al. 2015 §2.4)
study: operator-scan
title: The order of interpolation at Tsukuba in summer (Zus 2015, Fig. 2)
description: >
  Delays at 5° elevation. Both solutions are our operator's: GFZ and NLM are the paper's names for the two orders
  of interpolation. The paper's field, from a comparison campaign, is not ours.
seed: 1

truth:                        # synthetic; for real weather, give `file: gfs.grib2`
  latitude: [31, 41]
  longitude: [134, 146]
  points: [41, 49]
  levels: 25                  # thicker layers give a larger difference
  climate: midlatitude-summer
  terrain: 200

network: {name: point, latitude: 36.10, longitude: 140.09}  # on the model's ground, unless you add `height`
angles: [5]                   # elevations in degrees
azimuths: 360
against: azimuth

operators:
  GFZ: {name: std, interpolation: state}           # T, q and ln p are interpolated, and then give refractivity
  NLM: {name: std, interpolation: refractivity}    # ln N is interpolated
reference: {operator: GFZ}

expect:
  n_flagged: {max: 0}
  NLM.mean_at_5: [23, 28]                          # m
  NLM.largest_difference: [0.01, 10]               # mm

claims:
  - paper: zus2015
    figure: Fig. 2
    plot: delays
    what: Largest |NLM − GFZ| at 5° elevation, in summer (mm)
    theirs: well below 10
    metric: NLM.largest_difference
    within: {max: 7}
