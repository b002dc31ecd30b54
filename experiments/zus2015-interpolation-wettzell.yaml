# Does it matter whether refractivity is computed before or after interpolating? (Zus et al. 2015 §2.4)
study: operator-scan
title: The order of interpolation at Wettzell in winter (Zus 2015, Fig. 1)
description: >
  Delays at 5° elevation. Both solutions are our operator's: GFZ and NLM are the paper's names for the two orders
  of interpolation. The paper's field, from a comparison campaign, is not ours.
seed: 1

truth:                        # synthetic; for real weather, give `file: gfs.grib2`
  latitude: [44, 54]
  longitude: [5, 21]
  points: [41, 65]
  levels: 25                  # thicker layers give a larger difference
  climate: midlatitude-winter
  terrain: 600

network: {name: point, latitude: 49.14, longitude: 12.88}   # on the model's ground, unless you add `height`
angles: [5]                   # elevations in degrees
azimuths: 360
against: azimuth

operators:
  GFZ: {name: std, interpolation: state}           # T, q and ln p are interpolated, and then give refractivity
  NLM: {name: std, interpolation: refractivity}    # ln N is interpolated
reference: {operator: GFZ}

expect:
  n_flagged: {max: 0}
  NLM.mean_at_5: [21, 25]                          # m
  NLM.largest_difference: [0.01, 10]               # mm

claims:
  - paper: zus2015
    figure: Fig. 1
    plot: delays
    what: Largest |NLM − GFZ| at 5° elevation, in winter (mm)
    theirs: well below 10
    metric: NLM.largest_difference
    within: {max: 7}
