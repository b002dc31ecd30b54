"""Statistics of background errors, from an ensemble or from differences between forecasts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from covariance.correlations import SHAPES, Array, ShapeName, chord_km


class BackgroundStatistics(NamedTuple):
    """One variable's standard deviation and horizontal length scale by level, and the correlation between levels.

    A level that does not vary has a sigma of 0, no length scale (NaN) and no correlation with the others.
    """

    sigma: Array
    length_km: Array
    vertical: Array

    def vertical_length(self, heights: ArrayLike, shape: ShapeName = "gaussian") -> float:
        """The one length scale that fits ``vertical`` best, in the unit of ``heights``."""
        z, varies = np.asarray(heights, float), self.sigma > 0
        if z.shape != varies.shape or varies.sum() < 2:
            raise ValueError("a vertical length scale needs a height for each level, and two levels that vary")
        pairs = np.triu(np.outer(varies, varies), 1)
        return _fit_length(np.abs(z[:, None] - z)[pairs], self.vertical[pairs], np.ones(pairs.sum()), shape)


def estimate_background(
    samples: ArrayLike,
    latitude: ArrayLike,
    longitude: ArrayLike,
    shape: ShapeName = "gaussian",
    *,
    differences: bool = False,
) -> BackgroundStatistics:
    """Area-weighted statistics of ``samples``, [sample, latitude, longitude] or [..., level], about their mean.

    With ``differences``, each sample is the difference of two forecasts for one time (Parrish and Derber 1992), and is
    taken to have twice the variance of one's error. The length scales are those for which ``shape`` fits best.
    """
    lat, lon, errors = np.asarray(latitude, float), np.asarray(longitude, float), np.array(samples, float)
    if errors.ndim not in (3, 4) or errors.shape[1:3] != (lat.size, lon.size):
        raise ValueError(f"samples must be [sample, {lat.size}, {lon.size}, level], and are {list(errors.shape)}")
    if len(errors) < 2 or min(lat.size, lon.size) < 2 or not np.isfinite(errors).all():
        raise ValueError("at least two samples of 2 × 2 columns are needed, with no missing values")
    errors = errors.reshape(*errors.shape[:3], -1)
    errors -= errors[0].copy()  # so that equal samples give exactly 0
    errors -= errors.mean(axis=0)
    area = np.cos(np.radians(lat))
    by_row = sum(member.transpose(0, 2, 1) @ member for member in errors)
    covariance = np.average(by_row, axis=0, weights=area) / (lon.size * (len(errors) - 1) * (1 + differences))
    sigma = np.sqrt(covariance.diagonal())
    vertical = covariance / np.outer(*2 * [np.where(sigma > 0, sigma, 1.0)])
    np.fill_diagonal(vertical, 1.0)

    distance, weight, correlation = (np.concatenate(part) for part in zip(*_lagged(errors, lat, lon), strict=True))
    lengths = [_fit_length(distance, level, weight, shape) for level in correlation.T]
    return BackgroundStatistics(sigma, np.array(lengths), vertical)


def _lagged(errors: Array, lat: Array, lon: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For shifts north and east: each row's distance, weight and correlation by level."""
    area, squares = np.cos(np.radians(lat)), np.einsum("mijk,mijk->ijk", errors, errors)

    def correlation(first: tuple[slice, slice], second: tuple[slice, slice]) -> Array:
        product = np.einsum("mijk,mijk->ik", errors[:, *first], errors[:, *second])
        scale = np.sqrt(squares[first].sum(axis=1) * squares[second].sum(axis=1))
        return np.divide(product, scale, out=np.full(scale.shape, np.nan), where=scale > 0)

    for lag in _lags(lat.size):
        distance, weight = chord_km(lat[:-lag], lat[lag:], 0.0), np.minimum(area[:-lag], area[lag:])
        yield distance, weight, correlation(np.s_[:-lag, :], np.s_[lag:, :])
    for lag in _lags(lon.size):
        distance = chord_km(lat, lat, np.mean(lon[lag:] - lon[:-lag]))
        yield distance, area * (1 - lag / lon.size), correlation(np.s_[:, :-lag], np.s_[:, lag:])


def _lags(points: int) -> np.ndarray:
    return np.unique(np.geomspace(1, points // 2, 12).round().astype(int))


def _fit_length(distance: Array, correlation: Array, weight: Array, shape: ShapeName) -> float:
    known = np.isfinite(correlation) & (distance > 1e-6)
    if not known.any():
        return np.nan
    distance, correlation, weight = distance[known], correlation[known], weight[known]

    def misfit(log_length: float) -> float:
        return float(weight @ (SHAPES[shape].function(distance / np.exp(log_length)) - correlation) ** 2)

    trials = np.linspace(np.log(distance.min() / 5), np.log(20 * distance.max()), 30)
    best, step = min(trials, key=misfit), trials[1] - trials[0]
    return float(np.exp(optimize.minimize_scalar(misfit, bounds=(best - step, best + step), method="bounded").x))
