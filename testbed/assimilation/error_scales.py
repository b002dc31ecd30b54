"""What every model of B takes from the background's grid: its horizontal correlations."""

from functools import lru_cache

import numpy as np

from covariance import HorizontalCorrelation
from covariance.correlations import EARTH_RADIUS_KM, ShapeName
from operators import Array, Grid

_PLANE_SCALE = 50.0


def spherical_axes(grid: Grid) -> tuple[Array, Array, float]:
    """Give the latitudes and longitudes on which correlations are computed, and the factor that shrinks distances.

    A projected grid is shrunk and centred on the equator, so that the sphere's curvature is negligible over it.
    """
    if not grid.is_projected:
        return grid.latitude, grid.longitude, 1.0
    y, x = (np.degrees((km - km.mean()) / _PLANE_SCALE / EARTH_RADIUS_KM) for km in grid.plane_km())
    return y, x, _PLANE_SCALE


@lru_cache(maxsize=32)  # a stored B has several length scales for each variable
def _correlation(y: tuple[float, ...], x: tuple[float, ...], km: float, shape: ShapeName) -> HorizontalCorrelation:
    """Build a horizontal correlation, or reuse it for the next background on the same grid."""
    return HorizontalCorrelation(y, x, km, shape)


def horizontal_correlation(grid: Grid, length_km: float, shape: ShapeName) -> HorizontalCorrelation | None:
    """Build the horizontal correlation on a grid; None for a single column or a length scale of 0."""
    if grid.is_profile or not length_km:
        return None
    y, x, shrinking = spherical_axes(grid)
    return _correlation(tuple(y), tuple(x), length_km / shrinking, shape)
