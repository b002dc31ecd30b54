"""A control variable transform U that gives the increment on only some of the grid's rows and columns."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from covariance.background import BackgroundCovariance, VariableCovariance
from covariance.horizontal import HorizontalCorrelation
from covariance.hybrid import EnsembleCovariance, HybridCovariance
from covariance.layered import LayeredCovariance


class KeptPoints(NamedTuple):
    """The ascending indices of the grid's rows (y) and columns (x) to keep, and the whole grid's shape."""

    y: np.ndarray
    x: np.ndarray
    shape: tuple[int, int]

    @property
    def columns(self) -> np.ndarray:
        """The kept points' indices in a flattened [y, x] field."""
        return (self.y[:, None] * self.shape[1] + self.x).ravel()


def on_subgrid(transform: LinearOperator, kept: KeptPoints) -> LinearOperator | None:
    """Restrict U to a subgrid, so that it computes nothing between the kept points.

    Parameters
    ----------
    transform : LinearOperator
        U on the whole grid.
    kept : KeptPoints
        The subgrid.

    Returns
    -------
    LinearOperator or None
        For the same control vector, it gives the same values as U does at the kept points. None for a U that cannot
        be taken apart: one of a user's own class, or one that has errors without horizontal correlation.
    """
    if type(transform) is BackgroundCovariance:
        variables = [_variable(each, kept) for each in transform.variables]
        return BackgroundCovariance(list(filter(None, variables)), transform._each) if all(variables) else None
    if type(transform) is HybridCovariance:
        static, ensemble = on_subgrid(transform.static, kept), on_subgrid(transform.ensemble, kept)
        if static is None or ensemble is None:
            return None
        return HybridCovariance(static, ensemble, tuple(transform._roots**2))
    if type(transform) is EnsembleCovariance and (localisation := _variable(transform._localisation, kept)):
        ensemble = copy(transform)
        ensemble._adopt([each[:, kept.columns] for each in transform._perturbations], localisation)
        return ensemble
    return None


def _variable(variable: VariableCovariance, kept: KeptPoints) -> VariableCovariance | None:
    """Restrict one variable's block of U, or return None if that cannot be done."""
    part = copy(variable)
    part.sigma = variable.sigma.reshape(np.prod(kept.shape), -1)[kept.columns].reshape(-1, variable.sigma.shape[1])
    if type(part) is VariableCovariance and (part.horizontal or not part.controls):
        part.horizontal = part.horizontal and _horizontal(part.horizontal, kept)
        return part
    if type(part) is LayeredCovariance and all(each for _, each in part._layers):
        part._layers = [(levels, each and _horizontal(each, kept)) for levels, each in part._layers]
        return part
    return None


def _horizontal(correlation: HorizontalCorrelation, kept: KeptPoints) -> HorizontalCorrelation:
    """Restrict a horizontal square root: keep the waves of the kept rows, and sum them at the kept longitudes."""
    part, waves = copy(correlation), correlation._waves
    part._meridional = correlation._meridional[(kept.y[:, None] * waves + np.arange(waves)).ravel()]
    part._zonal = correlation._zonal_matrix()[kept.x]
    part._axes = {"latitude": part._axes["latitude"][kept.y], "longitude": part._axes["longitude"][kept.x]}
    part._rows, part._points, part.columns = kept.y.size, kept.x.size, kept.y.size * kept.x.size
    return part
