"""Gaussian correlations on the sphere: their square roots, and sums of them that stand for other shapes.

White noise smoothed with the bell exp(−r²/ℓ²) has the correlation exp(−r²/2ℓ²). The bell is local and smooth, so the
noise is needed only on latitudes about ℓ apart, and in the zonal waves that are longer than about 2ℓ.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from covariance.correlations import EARTH_RADIUS_KM, SHAPES, Array, ShapeName

# In units of ℓ. Each of the three costs about 0.001 in correlation.
_STEP = 0.85  # between the noise's latitudes
_REACH = 2.6  # of the bell
_WAVENUMBER = 3.3  # the highest
_MISFIT = 0.01  # what a sum of Gaussians may differ from its shape


def smoothed_noise(chord_km: Array, length_km: Array) -> Array:
    """The correlation of the smoothed noise, [distance, length]. It is Gaussian where ℓ is small beside the Earth."""
    sharpness = 4 * (EARTH_RADIUS_KM / length_km) ** 2
    cosine = np.sqrt(np.maximum(1 - (chord_km[..., None] / (2 * EARTH_RADIUS_KM)) ** 2, 1e-18))  # of half the arc
    return np.exp(sharpness * (cosine - 1)) * np.expm1(-2 * sharpness * cosine) / np.expm1(-2 * sharpness) / cosine


class Mixture(NamedTuple):
    """Gaussians' lengths and variances, and the variance in scales too small to reach from one row to the next."""

    lengths_km: Array
    weights: Array
    unresolved: float


def fit_mixture(shape: ShapeName, length_km: float, row_km: float) -> Mixture:
    """Gaussians, each twice as long as the last, that sum to a shape. The shortest is as long as it can be."""
    function, far = SHAPES[shape].function, min(SHAPES[shape].reach * length_km, 2 * EARTH_RADIUS_KM)
    if row_km >= far or function(np.array(row_km / length_km)) < _MISFIT:
        return Mixture(np.empty(0), np.empty(0), 1.0)
    shortest = length_km if shape == "gaussian" else max(length_km, row_km)
    while True:
        lengths = shortest * 2.0 ** np.arange(max(1, np.log2(4.5 * length_km / shortest)))
        rough = shortest < row_km and shape != "gaussian"
        distance = np.append(0.0, np.geomspace(row_km if rough else min(shortest / 30, far / 30), far, 200))
        basis = np.column_stack([smoothed_noise(distance, lengths), (distance == 0) * rough])
        target, emphasis = function(distance / length_km), np.where(distance == 0, 100.0, 1.0)
        weights = optimize.nnls(basis * emphasis[:, None], target * emphasis, maxiter=1000)[0]
        weights[weights < _MISFIT / 8] = 0.0
        weights /= weights.sum()
        if np.abs(basis @ weights - target).max() < _MISFIT or shortest < 0.4 * row_km:
            used = weights[:-1] > 0
            return Mixture(lengths[used], weights[:-1][used], float(weights[-1]))
        shortest /= 2**0.125


def gaussian_root(latitude: Array, period: float, length_km: float) -> tuple[sparse.coo_array, np.ndarray]:
    """The amplitudes, [row, control], that give unit variance, and each control's number of waves in ``period``.

    With κ = 2a²/ℓ², wavenumber m of the bell between latitudes φ and ψ is exp(κ cos(φ − ψ) − κ) ive(m, κ cos φ cos ψ).
    """
    phi, scale, fundamental = np.radians(latitude), length_km / EARTH_RADIUS_KM, 360 / period
    psi = _gauss_latitudes(max(8, int(np.ceil(np.pi / (_STEP * scale)))))
    reach = 2 * np.arcsin(min(1.0, _REACH * scale / 2))
    rows, numbers, amplitudes, controls = [], [], [], []
    total = 0
    for centre, first, last in zip(psi, *np.searchsorted(phi, [psi - reach, psi + reach]), strict=True):
        if first == last:
            continue
        near = np.arange(first, last)[:, None]
        number = np.arange(int((_WAVENUMBER * np.cos(centre) / scale + 2) / fundamental) + 2)
        bell = np.exp(-((2 * np.sin((phi[near] - centre) / 2) / scale) ** 2))
        bell = bell * _scaled_bessel(number * fundamental, 2 * np.cos(phi[near]) * np.cos(centre) / scale**2)
        amplitudes.append((bell * np.sqrt(np.cos(centre) * np.where(number, 2, 1))).ravel())
        rows.append(np.repeat(near, number.size))
        controls.append(np.tile(total + number, near.size))
        numbers.append(number)
        total += number.size
    row, amplitude = np.concatenate(rows), np.concatenate(amplitudes)
    amplitude /= np.sqrt(np.bincount(row, amplitude**2))[row]
    return sparse.coo_array((amplitude, (row, np.concatenate(controls))), (phi.size, total)), np.concatenate(numbers)


def _gauss_latitudes(count: int) -> Array:
    """Gauss–Legendre latitudes in radians, asymptotically. Weighted by their cosines, they integrate over the poles."""
    even = np.pi * (np.arange(count) + 0.75) / (count + 0.5)
    return even + 1 / (8 * (count + 0.5) ** 2 * np.tan(even)) - np.pi / 2


def _scaled_bessel(order: np.ndarray, x: Array) -> Array:
    """exp(−x) I(order, x). Debye's expansion serves where it can, as it is quicker and holds for any x."""
    order, x = np.broadcast_arrays(order, x)
    size = np.hypot(order, x)
    values = np.exp(order**2 / (size + x) - order * np.arcsinh(order / x)) / np.sqrt(2 * np.pi * size)
    small = size < 100
    values[small] = special.ive(order[small], x[small])
    return values
