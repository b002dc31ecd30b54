"""A model state that is refractivity itself, on fixed heights (Zus et al. 2015)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from operators.arrays import as_floats
from operators.geometry.grid import Grid
from operators.jit.compiled import Array
from operators.states.sampler import HEIGHT, LOG_N
from operators.states.state import Medium, Reach, State, require, require_between

_SLOPE_DEPTH = 1000.0  # m over which the gradient for extrapolation is taken; a thin end layer would be unreliable
_LOWEST_TOP = 18e3  # m; the scale height under a lower top says too little of the air above for a delay


class RefractivityField(State):
    """A model state of refractivity, N = 10⁶ (n − 1), on fixed heights.

    N is exponential in height between the levels. Below and above them it continues exponentially, at its mean rate
    over the nearest kilometre, so it must fall over the top kilometre. The state vector is the variable
    ``refractivity``. Operators that need temperature and humidity refuse this state.

    Parameters
    ----------
    grid : Grid
        The horizontal grid, of shape [y, x].
    heights : array_like
        Ascending heights of two or more levels, in m above sea level, [level]. The lowest counts as the ground.
    refractivity : array_like
        N in N-units, between 0 and 1000, [y, x, level] or any shape that broadcasts to that.

    Examples
    --------
    >>> heights = np.linspace(0, 30e3, 31)
    >>> state = RefractivityField(Grid.point(), heights, 300 * np.exp(-heights / 7000))
    """

    def __init__(self, grid: Grid, heights: ArrayLike, refractivity: ArrayLike) -> None:
        self.heights = h = as_floats(heights, "heights", "m").copy()
        if h.ndim != 1 or h.size < 2 or not np.isfinite(h).all() or (np.diff(h) <= 0).any():
            raise ValueError("heights must be one axis of two or more finite, ascending values")
        values = grid._fit(refractivity, "refractivity", "N-units", h.size)
        super().__init__(grid, {"refractivity": values})

        # ln N on the extended levels is this matrix times ln N on the given ones. Each added level
        # mirrors, about the end, the level a kilometre inside it.
        low = min(int(np.searchsorted(h, h[0] + _SLOPE_DEPTH)), h.size - 1)
        self._under_top = high = max(int(np.searchsorted(h, h[-1] - _SLOPE_DEPTH, side="right")) - 1, 0)
        same = sparse.eye_array(h.size, format="csr")
        self._extension = sparse.vstack([2 * same[[0]] - same[[low]], same, 2 * same[[-1]] - same[[high]]], "csr")
        self._validate()

    @property
    def refractivity(self) -> Array:
        """Refractivity in N-units, [y, x, level]."""
        return self.variables["refractivity"]

    def reach(self) -> Reach | None:
        low = self.heights[-1] < _LOWEST_TOP
        if low and np.ptp(np.diff(np.log(self.refractivity)) / np.diff(self.heights), axis=-1).max() < 1e-9:
            return None  # an idealised field of one scale height, which extrapolation continues exactly
        one = np.ones(self.grid.shape).ravel()
        return Reach(one * self.heights[0], one * self.heights[-1], 2 * one * low)

    def typical_errors(self) -> Array:
        return 0.01 * self.vector

    def link(self, medium: Medium) -> LinearOperator:
        values, extension = self.refractivity.reshape(-1, self.heights.size), self._extension
        shape = len(values), self.heights.size + 2, 2

        def tangent_linear(vector_tl: Array) -> Array:
            field_tl = np.zeros(shape)
            field_tl[..., LOG_N] = (vector_tl.reshape(values.shape) / values) @ extension.T
            return field_tl.ravel()

        def adjoint(field_ad: Array) -> Array:
            return (field_ad.reshape(shape)[..., LOG_N] @ extension / values).ravel()

        return LinearOperator((int(np.prod(shape)), self.vector.size), tangent_linear, adjoint, dtype=float)

    def _validate(self) -> None:
        require_between(self.refractivity, 0, 1000, "refractivity is outside 0–1000 N-units")
        falls = (self.refractivity[..., -1] < self.refractivity[..., self._under_top]).ravel()
        require(falls, "refractivity cannot be extrapolated, as it does not fall in its top kilometre,")

    def _field_data(self, medium: Medium) -> Array:
        logarithm = np.log(self.refractivity).reshape(-1, self.heights.size)
        data = np.empty((logarithm.shape[0], self.heights.size + 2, 2))
        data[..., HEIGHT] = self._extension @ self.heights
        data[..., LOG_N] = logarithm @ self._extension.T
        return data
