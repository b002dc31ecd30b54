"""The Earth's figure and gravity (WGS84). Angles are in degrees and lengths in m."""

import numpy as np
from numpy.typing import ArrayLike

from operators.jit.compiled import Array

SEMI_MAJOR_AXIS = 6378137.0
FLATTENING = 1 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
MEAN_RADIUS = 6371000.0
STANDARD_GRAVITY = 9.80665
_GRAVITY_RATIO = 0.00344978650684  # centrifugal over gravitational acceleration at the equator


def _sine_squared(latitude: ArrayLike) -> Array:
    return np.sin(np.radians(np.asarray(latitude, float))) ** 2


def surface_gravity(latitude: ArrayLike) -> Array:
    """Calculate normal gravity at sea level, in m/s², at a latitude in degrees (Somigliana's formula)."""
    s = _sine_squared(latitude)
    return 9.7803253359 * (1 + 0.00193185265241 * s) / np.sqrt(1 - ECCENTRICITY_SQUARED * s)


def gravity_radius(latitude: ArrayLike) -> Array:
    """Calculate the radius R, in m, for which g (R / (R + h))² has the vertical gradient of normal gravity."""
    return SEMI_MAJOR_AXIS / (1 + FLATTENING + _GRAVITY_RATIO - 2 * FLATTENING * _sine_squared(latitude))


def geopotential_from_height(height: ArrayLike, latitude: ArrayLike) -> Array:
    """Convert geometric height to geopotential, Φ = g R h / (R + h).

    Parameters
    ----------
    height : array_like
        Height h above sea level, in m.
    latitude : array_like
        Latitude in degrees. It sets g, the ``surface_gravity``, and R, the ``gravity_radius``.

    Returns
    -------
    numpy.ndarray
        Φ in m²/s².
    """
    h, radius = np.asarray(height, float), gravity_radius(latitude)
    return surface_gravity(latitude) * radius * h / (radius + h)


def height_from_geopotential(geopotential: ArrayLike, latitude: ArrayLike) -> Array:
    """Convert geopotential to geometric height, h = R Φ / (g R − Φ).

    Parameters
    ----------
    geopotential : array_like
        Φ in m²/s².
    latitude : array_like
        Latitude in degrees. It sets g, the ``surface_gravity``, and R, the ``gravity_radius``.

    Returns
    -------
    numpy.ndarray
        Height h above sea level, in m.
    """
    phi, radius = np.asarray(geopotential, float), gravity_radius(latitude)
    return radius * phi / (surface_gravity(latitude) * radius - phi)


def _prime_vertical_radius(latitude: ArrayLike) -> Array:
    return SEMI_MAJOR_AXIS / np.sqrt(1 - ECCENTRICITY_SQUARED * _sine_squared(latitude))


def osculating_radius(latitude: ArrayLike, azimuth: ArrayLike) -> Array:
    """Calculate the ellipsoid's radius of curvature in an azimuth α, by Euler's formula.

    1 / R = cos² α / M + sin² α / N, where M and N are the radii of the meridian and of the prime vertical.

    Parameters
    ----------
    latitude, azimuth : array_like
        Latitude, and azimuth clockwise from north, in degrees.

    Returns
    -------
    numpy.ndarray
        R in m.
    """
    east = _prime_vertical_radius(latitude)
    north = east**3 * (1 - ECCENTRICITY_SQUARED) / SEMI_MAJOR_AXIS**2
    share = _sine_squared(azimuth)
    return 1 / ((1 - share) / north + share / east)


def local_vertical(latitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Calculate the upward unit vector in Earth-fixed coordinates, [..., 3], at a position in degrees."""
    phi, lam = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    equatorial = np.cos(phi)
    return np.stack([equatorial * np.cos(lam), equatorial * np.sin(lam), np.sin(phi)], axis=-1)


def local_axes(latitude: ArrayLike, longitude: ArrayLike) -> tuple[Array, Array, Array]:
    """Calculate the local unit vectors in Earth-fixed coordinates.

    Parameters
    ----------
    latitude, longitude : array_like
        Position in degrees.

    Returns
    -------
    east, north, up : numpy.ndarray
        The unit vectors, each [..., 3].
    """
    up = local_vertical(latitude, longitude)
    lam = np.broadcast_to(np.radians(longitude), up.shape[:-1])
    east = np.stack([-np.sin(lam), np.cos(lam), np.zeros_like(lam)], axis=-1)
    return east, np.cross(up, east), up


def earth_fixed(latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike) -> Array:
    """Convert geodetic to Earth-fixed Cartesian coordinates.

    Parameters
    ----------
    latitude, longitude : array_like
        Position in degrees.
    height : array_like
        Height above the ellipsoid, in m.

    Returns
    -------
    numpy.ndarray
        x, y and z in m, [..., 3].
    """
    radius, up = _prime_vertical_radius(latitude), local_vertical(latitude, longitude)
    position = (radius + np.asarray(height, float))[..., None] * up
    position[..., 2] -= ECCENTRICITY_SQUARED * radius * up[..., 2]
    return position
