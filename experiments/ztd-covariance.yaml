# Can the covariance of ZTD errors between stations be recovered from innovations? (Eresmaa 2007 §4.1)
study: fit-covariance
title: The ZTD error covariance, from innovations
seed: 1

# For your own O − B, give these, and take out `expect`:
# innovations: {ztd: ztd.csv, surface_pressure: synop.csv, iwv: sondes.csv}

simulated:                    # a synthetic year
  truth: year-innovation      # a row of Table 4.1
  receivers: 200
  barometers: 150
  radiosondes: 80
  missing: 0.1                # the share of reports that are lost

bin_km: 100
reach_km: 1500
resamples: 200                # of 5-day blocks, for the intervals

expect:                       # the largest error over 50 to 1,000 km, as a fraction of the true f(0)
  year-model.misfit: {max: 0.1}
  year-innovation.misfit: {max: 0.1}

claims:
  - paper: eresmaa2007
    figure: Fig. 4.1, Table 4.1
    plot: fits
    what: Yearly curve by the model-space fit; largest error as a share of f(0)
    theirs: R1 60.0 mm², L1 61.4 km, R2 9.97 mm², L2 423 km
    metric: year-model.misfit
    within: {max: 0.1}
    injected: true
    reason: A year of our synthetic network has few close pairs of radiosondes.
  - paper: eresmaa2007
    figure: Fig. 4.1, Table 4.1
    plot: fits
    what: Yearly curve by the innovation-space fit; largest error as a share of f(0)
    theirs: R1 61.0 mm², L1 62.3 km, R2 9.19 mm², L2 476 km
    metric: year-innovation.misfit
    within: {max: 0.1}
    injected: true
    reason: A year of our synthetic network has few close pairs of radiosondes.
