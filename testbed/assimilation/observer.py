"""H and its Jacobian for all the observations of one analysis."""

from collections.abc import Sequence
from typing import Any

from scipy.sparse.linalg import LinearOperator

from operators import Operator, Simulation, State
from operators.jacobian import Jacobian
from testbed.observing.obs_space import ObsSpace


def has_frozen_path(operator: Operator) -> bool:
    """Tell whether an operator's rays keep the background's paths throughout an analysis."""
    return bool(getattr(operator, "frozen_path", False))


def path_option(operator: Operator, background: State | None) -> dict[str, Any]:
    """Return the keywords with which an analysis calls an operator's ``simulate`` and ``linearise``."""
    return {"path_from": background} if background is not None and has_frozen_path(operator) else {}


class Observer:
    """Applies each set's operator to one state, as 3D-Var does. `Window` runs a forecast model first, for 4D-Var.

    Operators with ``frozen_path`` trace their rays in ``background``, which by default is the state itself.
    """

    def simulate(
        self, state: State, observations: Sequence[ObsSpace], background: State | None = None
    ) -> list[Simulation]:
        """Calculate H(x) for each set."""
        sets = ((each.setting.operator, each.table) for each in observations)
        return [operator.simulate(state, table, **path_option(operator, background)) for operator, table in sets]

    def linearise(
        self, state: State, observations: Sequence[ObsSpace], background: State | None = None
    ) -> tuple[list[Simulation], LinearOperator]:
        """Calculate H(x) for each set, and one Jacobian that has the sets' rows one after another."""
        sets = ((each.setting.operator, each.table) for each in observations)
        pairs = [operator.linearise(state, table, **path_option(operator, background)) for operator, table in sets]
        return [simulation for simulation, _ in pairs], Jacobian.stack([jacobian for _, jacobian in pairs])
