# How much do the refractivity formula and the compressibility of air change bending angles, by height?
# Method: one operator in one model with each choice, compared with the default, Bevis's constants in an ideal gas.
study: occultation-scan
title: What the refractivity formula does to bending angles
description: >
  The same rays in the same model, with each formula for refractivity. A real gas is denser than an ideal one at the
  same pressure, which raises refractivity near the ground. It also lowers every level by a few metres, so that a ray
  at a given height aloft meets thinner air and bends less. The kink is the synthetic tropopause, which is lowered too.
seed: 1

truth:                        # synthetic and global, at 5°; for real weather, give `file: gfs.grib2`
  latitude: [-90, 90]         # degrees north
  longitude: [0, 360]         # degrees east
  points: [37, 72]            # latitudes and longitudes of the grid
  levels: 90
  climate: by-latitude
  front: null

network: {name: random, count: 100}             # occultations
profile: {bottom: 3000, top: 40000, count: 38}  # impact heights, m
layers_km: [3, 8, 20, 40]                       # edges of the layers in which differences are averaged

reference: {name: ro-1d, constants: bevis}      # the default

operators:                    # any bending-angle operator fits
  smith-weintraub: {name: ro-1d, constants: smith-weintraub}
  rueger: {name: ro-1d, constants: rueger}
  bevis-real-gas: {name: ro-1d, constants: bevis, compressibility: true}   # compressibility alone
  healy-real-gas: {name: ro-1d, constants: healy}
  aparicio-laroche-real-gas: {name: ro-1d, constants: aparicio-laroche}

expect:                       # mean differences from the reference, %
  flagged_fraction: {max: 0.1}
  smith-weintraub.percent_20_to_40_km: [-0.001, 0.001]          # the same k1, and no vapour
  rueger.percent_20_to_40_km: [0.11, 0.12]                      # k1 is 0.115% larger
  bevis-real-gas.percent_3_to_8_km: [0.02, 0.08]                # the air is denser by about 0.05%
  bevis-real-gas.percent_20_to_40_km: [-0.12, -0.08]            # levels 6 m lower, in a scale height of 6.4 km
  healy-real-gas.percent_20_to_40_km: [-0.065, -0.025]          # that, with a k1 0.055% larger
  aparicio-laroche-real-gas.percent_20_to_40_km: [-0.14, -0.1]  # that, with a dry term 0.02% smaller
  aparicio-laroche-real-gas.percent_3_to_8_km: [0.1, 0.4]       # its wet term is 0.9% larger
