# Where do ray tracing (LTT) and the corrected straight path (GPC) part? Eresmaa et al. (2008), Fig. 3 and §4.
study: operator-scan
title: LTT against GPC at large zenith angles
description: The paper uses 24 HIRLAM forecasts of May 2003, which are not public.

truth:                        # synthetic; for real weather, give `file: era5.grb` and the network follows it
  latitude: [50, 54.5]
  longitude: [3.5, 7.5]
  points: [90, 50]            # 5.6 km apart
  levels: 40
  terrain: 100
days: 24                      # weathers; of a file, up to so many of its times

network: {name: random, count: 10, margin: 0.42}   # near the middle

operators:                    # any that give slant delays, with options: {name: gpc, version: CURV}
  LTT: ltt
  GPC: gpc
reference: {operator: GPC}

angle: zenith-angle
angles: [70, 71, 72, 73, 74, 75, 76, 77, 78, 79, 80, 81, 82, 83, 84, 85, 86, 87]
azimuths: 1                   # north
metrics_at: [70, 80, 85, 87]
difference_unit: cm

expect:                       # quadrature in the layered midlatitude summer gives 0.50, 9.49 and 56.0 cm
  LTT.difference_at_70: [-0.1, 0.1]
  LTT.difference_at_80: [0.35, 0.65]
  LTT.difference_at_85: [8, 11]
  LTT.difference_at_87: [48, 64]
  n_flagged: {max: 0}

claims:                       # within 20%, as the weather is not the paper's
  - paper: eresmaa2008
    figure: Fig. 3
    plot: delays
    what: Mean LTT − GPC at a zenith angle of 80° (cm)
    theirs: "0.5"
    metric: LTT.difference_at_80
    within: [0.4, 0.6]
  - paper: eresmaa2008
    figure: Fig. 3
    plot: delays
    what: Mean LTT − GPC at 85° (cm)
    theirs: "9.6"
    metric: LTT.difference_at_85
    within: [7.7, 11.5]
  - paper: eresmaa2008
    figure: Fig. 3
    plot: delays
    what: Mean LTT − GPC at 87° (cm)
    theirs: "55.8"
    metric: LTT.difference_at_87
    within: [44.6, 67.0]
