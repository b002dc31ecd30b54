"""Mapping functions, and the azimuthally asymmetric part of slant delays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from operators.arrays import as_floats, plain_table
from operators.base import Table
from operators.jit.compiled import Array

# The coefficients a, b and c (rows) of Niell (1996), at each of these latitudes in degrees (columns).
_LATITUDES = (15, 30, 45, 60, 75)
_HYDROSTATIC = (
    (1.2769934e-3, 1.2683230e-3, 1.2465397e-3, 1.2196049e-3, 1.2045996e-3),
    (2.9153695e-3, 2.9152299e-3, 2.9288445e-3, 2.9022565e-3, 2.9024912e-3),
    (62.610505e-3, 62.837393e-3, 63.721774e-3, 63.824265e-3, 64.258455e-3),
)
_SEASONAL = (
    (0.0, 1.2709626e-5, 2.6523662e-5, 3.4000452e-5, 4.1202191e-5),
    (0.0, 2.1414979e-5, 3.0160779e-5, 7.2562722e-5, 11.723375e-5),
    (0.0, 9.0128400e-5, 4.3497037e-5, 84.795348e-5, 170.37206e-5),
)
_WET = (
    (5.8021897e-4, 5.6794847e-4, 5.8118019e-4, 5.9727542e-4, 6.1641693e-4),
    (1.4275268e-3, 1.5138625e-3, 1.4572752e-3, 1.5007428e-3, 1.7599082e-3),
    (4.3472961e-2, 4.6729510e-2, 4.3908931e-2, 4.4626982e-2, 5.4736038e-2),
)
_PER_KILOMETRE = (2.53e-5, 5.49e-3, 1.14e-3)
_VMF1_MIDWINTER = np.datetime64("1980-01-28")


def _continued_fraction(sine: Array, a: Array | float, b: Array | float, c: Array | float) -> Array:
    """Evaluate the continued fraction in the sine of the elevation, normalised to 1 at the zenith."""
    return (1 + a / (1 + b / (1 + c))) / (sine + a / (sine + b / (sine + c)))


def _height_correction(sine: Array, height: ArrayLike) -> Array:
    """Calculate what a height in m adds to a hydrostatic mapping function (Niell 1996)."""
    return 1e-3 * (1 / sine - _continued_fraction(sine, *_PER_KILOMETRE)) * as_floats(height, "height", "m")


def niell(
    elevation: ArrayLike, latitude: ArrayLike, height: ArrayLike = 0.0, time: ArrayLike | None = None
) -> tuple[Array, Array]:
    r"""Calculate the hydrostatic and wet mapping functions of Niell (1996).

    .. math:: m(e) = \frac{1 + a / (1 + b / (1 + c))}{\sin e + a / (\sin e + b / (\sin e + c))}

    The coefficients depend on latitude and, for the hydrostatic function, on the season. That function also has a
    correction for height. The arguments broadcast against one another.

    Parameters
    ----------
    elevation : array_like
        Geometric elevation e, in degrees. The functions were fitted from 3° upwards.
    latitude : array_like
        Latitude of the station, in degrees.
    height : array_like, optional
        Height of the station above sea level, in m.
    time : array_like of datetime64, datetime or str, optional
        Time in UTC, which sets the season. By default the annual mean applies.

    Returns
    -------
    hydrostatic, wet : numpy.ndarray
        The ratios of slant delay to zenith delay.
    """
    sine = np.sin(np.radians(as_floats(elevation, "elevation", "degrees")))
    latitude = as_floats(latitude, "latitude", "degrees")
    winter = np.zeros(())
    if time is not None:
        moment = np.asarray(time, "datetime64[us]")
        day = 1 + (moment - moment.astype("datetime64[Y]")) / np.timedelta64(1, "D")
        winter = np.sign(latitude) * np.cos(2 * np.pi * (day - 28) / 365.25)
    mean, seasonal, wet = (
        [np.interp(np.abs(latitude), _LATITUDES, row) for row in rows] for rows in (_HYDROSTATIC, _SEASONAL, _WET)
    )
    hydrostatic = _continued_fraction(sine, *(m - s * winter for m, s in zip(mean, seasonal, strict=True)))
    return hydrostatic + _height_correction(sine, height), _continued_fraction(sine, *wet)


def vmf1(
    elevation: ArrayLike,
    latitude: ArrayLike,
    ah: ArrayLike,
    aw: ArrayLike,
    height: ArrayLike = 0.0,
    time: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """Calculate the hydrostatic and wet Vienna Mapping Functions 1 (Boehm et al. 2006).

    They are continued fractions, as for `niell`. The coefficients a come from a weather model; the hydrostatic c
    depends on latitude and season, and the rest are constants. The arguments broadcast against one another.

    Parameters
    ----------
    elevation : array_like
        Geometric elevation, in degrees. The functions were fitted from 3° upwards.
    latitude : array_like
        Latitude of the station, in degrees.
    ah, aw : array_like
        The hydrostatic and the wet coefficient a, about 0.00125 and 0.00055.
    height : array_like, optional
        For gridded coefficients, which hold at zero height: the station's ellipsoidal height in m. Leave it at 0 for
        a station's own coefficients.
    time : array_like of datetime64, datetime or str, optional
        Time in UTC, which sets the season. By default the annual mean applies.

    Returns
    -------
    hydrostatic, wet : numpy.ndarray
        The ratios of slant delay to zenith delay.
    """
    sine = np.sin(np.radians(as_floats(elevation, "elevation", "degrees")))
    latitude = np.radians(as_floats(latitude, "latitude", "degrees"))
    south, winter = latitude < 0, np.zeros(())
    if time is not None:
        days = (np.asarray(time, "datetime64[us]") - _VMF1_MIDWINTER) / np.timedelta64(1, "D")
        winter = np.where(south, -1, 1) * np.cos(2 * np.pi * days / 365.25)
    at_pole = np.where(south, 0.002, 0.001) + np.where(south, 0.007, 0.005) * (winter + 1) / 2
    hydrostatic = _continued_fraction(sine, as_floats(ah, "ah", "1"), 0.0029, 0.062 + at_pole * (1 - np.cos(latitude)))
    wet = _continued_fraction(sine, as_floats(aw, "aw", "1"), 0.00146, 0.04391)
    return hydrostatic + _height_correction(sine, height), wet


def chen_herring(elevation: ArrayLike, azimuth: ArrayLike, north: ArrayLike, east: ArrayLike) -> Array:
    r"""Calculate the slant delay due to a horizontal delay gradient.

    .. math:: \Gamma = (G_n \cos\alpha + G_e \sin\alpha) / (\sin e \tan e + 0.0031)

    The mapping function is that of Chen and Herring (1997), as in Zus et al. (2015), eq. B1. The arguments broadcast
    against one another.

    Parameters
    ----------
    elevation : array_like
        Elevation e, in degrees.
    azimuth : array_like
        Azimuth α, in degrees clockwise from north.
    north, east : array_like
        The gradient's components :math:`G_n` and :math:`G_e`, usually in m.

    Returns
    -------
    numpy.ndarray
        The delay, in the units of the gradient.
    """
    e = np.radians(as_floats(elevation, "elevation", "degrees"))
    alpha = np.radians(as_floats(azimuth, "azimuth", "degrees"))
    return (np.multiply(north, np.cos(alpha)) + np.multiply(east, np.sin(alpha))) / (np.sin(e) * np.tan(e) + 0.0031)


def table_times(table: Table) -> NDArray[np.datetime64] | None:
    """Return a table's column ``time``, or None if that is absent or holds no valid time."""
    if "time" not in table:
        return None
    times = np.asarray(table["time"], "datetime64[us]")
    return None if np.isnat(times).all() else times


def asymmetry(table: Table, delay: ArrayLike) -> tuple[Array, Array]:
    r"""Calculate the azimuthally asymmetric part of slant delays, and their asymmetricity.

    .. math:: SD_a = SD - m_h \, \mathrm{mean}(SD / m_h), \quad r_a = |SD_a| / SD

    These are eqs. 4.5–4.6 of Eresmaa (2007). :math:`m_h` is Niell's hydrostatic mapping function, and the mean is over
    the rows with the same position and time.

    Parameters
    ----------
    table : pandas.DataFrame or dict
        The columns ``latitude``, ``longitude`` and ``elevation`` (degrees), ``height`` (m above sea level) and,
        optionally, ``time`` (UTC).
    delay : array_like
        Observed or modelled slant delays SD in m, [row].

    Returns
    -------
    part, asymmetricity : numpy.ndarray
        :math:`SD_a` in m and the ratio :math:`r_a`, each [row]. A row that lacks a delay, a time (where other rows
        have one) or a positive elevation is left out of the mean, and gives NaN.
    """
    names = ("latitude", "longitude", "height", "elevation")
    if missing := [name for name in names if name not in table]:
        raise ValueError(f"asymmetry needs the columns {', '.join(names)}, but lacks {', '.join(missing)}")
    table, delay = plain_table(table), as_floats(delay, "delay", "m")
    columns = (np.array(values, float, ndmin=1) for values in (delay, *(table[name] for name in names)))
    delay, latitude, longitude, height, elevation = np.broadcast_arrays(*columns)
    times = table_times(table)
    mapping = niell(np.where(elevation > 0, elevation, np.nan), latitude, height, times)[0]
    used = np.isfinite(delay / mapping + longitude)
    longitude = np.where(used & (np.abs(latitude) < 90), longitude, 0.0)  # a pole is one place
    longitude = np.round(longitude % 360, 8) % 360
    epoch = np.broadcast_to(0 if times is None else times.astype(np.int64), delay.shape)
    group = np.unique(np.column_stack([latitude, longitude, height, epoch])[used], axis=0, return_inverse=True)[1]
    group, part = group.ravel(), np.full(delay.shape, np.nan)
    zenith = np.bincount(group, (delay / mapping)[used]) / np.bincount(group)
    part[used] = delay[used] - mapping[used] * zenith[group]
    return part, np.abs(part) / delay
