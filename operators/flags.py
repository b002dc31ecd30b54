"""The reasons why an observation cannot be modelled. Kernels set the codes, and users see the text."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

OK = 0
BAD_GEOMETRY = 1
BELOW_HORIZON = 2
OUTSIDE_DOMAIN = 3
STATION_TOO_LOW = 4
STATION_TOO_HIGH = 5
ABOVE_TOP = 6
LEAVES_DOMAIN = 7
HITS_TERRAIN = 8
NO_PATH = 9
UNDER_GROUND = 10
SUPER_REFRACTION = 11
MULTIPATH = 12
TOO_LOW = 13
DECLINED = 14
UNDER_LEVELS = 15
TOP_TOO_LOW = 16
AIRBORNE = 17
NO_COEFFICIENTS = 18
ABOVE_RECEIVER = 19
ABOVE_LINE = 20

REASONS = {
    OK: "ok",
    BAD_GEOMETRY: "geometry missing or out of range",
    BELOW_HORIZON: "satellite below the horizon",
    OUTSIDE_DOMAIN: "outside the model domain",
    STATION_TOO_LOW: "station too far below the model ground",
    STATION_TOO_HIGH: "station too far above the model ground",
    ABOVE_TOP: "above the model top",
    LEAVES_DOMAIN: "ray leaves the side of the domain",
    HITS_TERRAIN: "ray hits the terrain",
    NO_PATH: "no ray found to the satellite (ducting)",
    UNDER_GROUND: "tangent point under the model ground",
    SUPER_REFRACTION: "super-refraction on the ray",
    MULTIPATH: "several rays reach the receiver (multipath)",
    TOO_LOW: "elevation too low for this operator",
    DECLINED: "the operator gave no finite value or derivative",
    UNDER_LEVELS: "too far below the model's lowest level",
    TOP_TOO_LOW: "model top too low for this observation",
    AIRBORNE: "receiver inside the atmosphere (airborne occultation)",
    NO_COEFFICIENTS: "mapping coefficients missing or out of range",
    ABOVE_RECEIVER: "impact parameter greater than n r at the receiver",
    ABOVE_LINE: "tangent point not under the top of the integral",
}


def valid_angles(latitude: ArrayLike, longitude: ArrayLike, azimuth: ArrayLike = 0.0) -> NDArray[np.bool_]:
    """Test where angles in degrees are finite and in range. Other rows are to be flagged ``BAD_GEOMETRY``."""
    return (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720) & (np.abs(azimuth) <= 720)


def valid_radius(radius: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Test where a radius of curvature of the Earth, in m, lies between 6,000 and 7,000 km."""
    return np.abs(radius - 6.5e6) <= 5e5
