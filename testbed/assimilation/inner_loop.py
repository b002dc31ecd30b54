"""G = H′U, which every inner iteration applies forwards and back: on the model's grid, or on a coarser one."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from covariance.subgrid import KeptPoints, on_subgrid
from operators import Simulation, State
from operators.jacobian import Jacobian
from operators.states.subgrid import Subgrid
from testbed.assimilation.observer import Observer
from testbed.assimilation.window import Window
from testbed.observing.obs_space import ObsSpace
from testbed.support.errors import InputError, warn

_KEY = "minimizer.inner_grid_km"
_LARGEST_LOSS = 0.15  # of a variable's r.m.s. increment, when that is interpolated from the subgrid


class InnerLoop:
    """Joins each outer loop's Jacobian to U.

    With a coarser grid, the increments of refractivity and of the levels' heights are calculated on some of the
    model's rows and columns, and interpolated bilinearly to the rays. The rays, their derivatives, the departures and
    the last outer loop keep the model's full resolution (Courtier et al. 1994).

    Parameters
    ----------
    background : State
        x_b.
    transform : LinearOperator
        U, on the background's grid.
    observer : Observer
        H.
    spacing_km : float or None
        The coarser grid's largest mean spacing.
    """

    def __init__(
        self, background: State, transform: LinearOperator, observer: Observer, spacing_km: float | None
    ) -> None:
        self.background, self.transform, self.observer = background, transform, observer
        self._subgrid: Subgrid | None = None
        if spacing_km is None or background.grid.is_profile:
            return
        if isinstance(observer, Window):
            warn(f"{_KEY}: has no effect in 4D-Var, whose forecast model runs on its own grid")
            return
        # The 1% keeps a spacing that the user has rounded from losing a whole step.
        y, x = (max(1, int(1.01 * spacing_km / np.diff(axis).mean())) for axis in background.grid.plane_km())
        if y == x == 1:
            warn(f"{_KEY}: has no effect, as {spacing_km:g} km is less than two steps of the model's grid")
            return
        self._subgrid = subgrid = Subgrid(background.grid, (y, x))
        _check_loss(background, transform, subgrid, spacing_km)
        self._coarse = on_subgrid(transform, KeptPoints(subgrid.y, subgrid.x, background.grid.shape))
        if self._coarse is None:
            index = background.unpack(np.arange(background.vector.size))  # type: ignore[arg-type]
            kept = np.concatenate([subgrid.take(each).ravel() for each in index.values()])
            entries = np.ones(kept.size), kept, np.arange(kept.size + 1)
            self._coarse = aslinearoperator(sparse.csr_array(entries, (kept.size, transform.shape[0]))) @ transform

    def linearise(
        self, state: State, observations: Sequence[ObsSpace], *, last: bool
    ) -> tuple[list[Simulation], LinearOperator]:
        """Calculate H(x) for each set, and G = H′U for all the sets' rows. The ``last`` outer loop is never coarse."""
        paths_in = None if state is self.background else self.background
        simulations, jacobian = self.observer.linearise(state, observations, paths_in)
        if last or self._subgrid is None:
            return simulations, jacobian @ self.transform
        assert isinstance(jacobian, Jacobian)
        return simulations, jacobian.on_subgrid(self._subgrid) @ self._coarse


def _check_loss(background: State, transform: LinearOperator, subgrid: Subgrid, spacing_km: float) -> None:
    """Refuse a subgrid that misses the small scales of B. One fixed draw from B serves as the test."""
    draw = background.unpack(transform.matvec(np.random.default_rng(0).standard_normal(transform.shape[1])))
    losses = {}
    for name, field in draw.items():
        error = subgrid.interpolation @ subgrid.take(field).reshape(subgrid.interpolation.shape[1], -1)
        error -= field.reshape(error.shape)
        losses[name.removeprefix("log_").replace("_", " ")] = np.linalg.norm(error) / (np.linalg.norm(field) or 1.0)
    worst = max(losses, key=losses.__getitem__)
    if losses[worst] > _LARGEST_LOSS:
        raise InputError(
            f"{_KEY}: on a grid of {spacing_km:g} km, the increments of {worst} would be wrong by {losses[worst]:.0%} "
            "r.m.s.; give at most half of the shortest length scale of B, or leave the key out"
        )
