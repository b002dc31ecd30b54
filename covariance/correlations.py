"""Correlation as a function of distance in length scales, and square roots of small matrices."""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[np.float64]
EARTH_RADIUS_KM = 6371.0


def gaussian(r: Array) -> Array:
    """exp(−r²/2)."""
    return np.exp(-0.5 * r * r)


def soar(r: Array) -> Array:
    """Second-order autoregressive: (1 + r) exp(−r)."""
    return (1 + r) * np.exp(-r)


@cache
def _von_karman_table() -> tuple[Array, Array]:
    root = np.linspace(0, 3, 3001)[1:]  # the function is smooth in the cube root of distance
    values = 2 ** (2 / 3) / special.gamma(1 / 3) * root * special.kv(1 / 3, root**3)
    return np.append(0.0, root), np.append(1.0, values)


def von_karman(r: Array) -> Array:
    """The Matérn function of order 1/3, whose spectrum along a line falls as k^(−5/3)."""
    return np.interp(np.cbrt(r), *_von_karman_table())


class Shape(NamedTuple):
    function: Callable[[Array], Array]
    reach: float  # the distance beyond which it is under 0.001


ShapeName = Literal["gaussian", "soar", "von-karman"]
SHAPES: dict[ShapeName, Shape] = {
    "gaussian": Shape(gaussian, 4.0),
    "soar": Shape(soar, 9.5),
    "von-karman": Shape(von_karman, 7.0),
}


def chord_km(latitude: ArrayLike, other_latitude: ArrayLike, longitude_difference: ArrayLike) -> Array:
    """Straight distance through the sphere. Unlike the arc, it keeps these functions positive definite."""
    a, b, apart = np.radians(latitude), np.radians(other_latitude), np.radians(longitude_difference)
    haversine = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(apart / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.sqrt(haversine)


def vertical_root(heights: ArrayLike, length: float, shape: ShapeName = "gaussian") -> Array:
    """S, [level, mode], with S Sᵀ the correlation between heights. A length of 0 means none."""
    z = np.array(heights, float, ndmin=1)
    if not (length >= 0 and np.isfinite(z).all()):
        raise ValueError("a vertical correlation needs finite heights, and a length that is not negative")
    if length == 0:
        return np.eye(z.size)
    return correlation_root(SHAPES[shape].function(np.abs(z[:, None] - z) / length))


def correlation_root(correlation: ArrayLike) -> Array:
    """S, [level, mode], with S Sᵀ the given correlation matrix, less its modes of negligible variance."""
    values, vectors = np.linalg.eigh(np.asarray(correlation, float))
    if values[0] < -1e-3:
        raise ValueError(f"not a correlation matrix: it has the eigenvalue {values[0]:.3g}")
    values, vectors = values[values > 1e-6], vectors[:, values > 1e-6]
    # Eigenvectors' signs and order hang on the LAPACK. Turned towards a fixed basis, they give one draw for a seed.
    left, _, right = np.linalg.svd(vectors.T @ np.random.default_rng(0).standard_normal(vectors.shape))
    root = (vectors * np.sqrt(values)) @ left @ right
    return root / np.linalg.norm(root, axis=1, keepdims=True)
