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
