"""Built-in operators with part of their calculation replaced by a user's methods."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import Field as Option

from operators import OPERATORS
from operators.base import Operator, Request, Simulation
from operators.custom.base import evaluate, make_calls
from operators.custom.custom_state import CustomState, Overrides
from operators.custom.shapes import column_footprint
from operators.jacobian import Jacobian

_OVERRIDES = ("refractivity", "interpolate", "scale_height", "correction")


class _Overridable(Operator):
    """Runs the built-in operator that follows it among a class's bases, with the overrides that the class defines."""

    sublevels: int = Option(8, ge=2, le=64, description="Sublayers in each model layer, for sampling `interpolate`.")

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__
        if _Overridable not in cls.__bases__ and not any(hasattr(cls, method) for method in _OVERRIDES):
            raise TypeError(f"{cls.__name__} changes nothing: give it one of the methods {', '.join(_OVERRIDES)}")

    def _evaluate(self, request: Request) -> Simulation:
        formula, interpolate, closure, correction = (getattr(self, method, None) for method in _OVERRIDES)
        if formula or interpolate or closure:
            simulation = self._on_custom_state(request, Overrides(formula, interpolate, closure, self.sublevels))
        else:
            simulation = super()._evaluate(request)  # type: ignore[safe-super]
        return self._corrected(request, simulation, correction) if correction else simulation

    def _on_custom_state(self, request: Request, overrides: Overrides) -> Simulation:
        """Run the built-in operator on the user's refractivity field, and chain its Jacobian to the state."""
        state = path_state = CustomState(request.state, self.medium, overrides, self.name)
        if request.path_state is not request.state:
            path_state = CustomState(request.path_state, self.medium, overrides, self.name)
        simulation = super()._evaluate(request._replace(state=state, path_state=path_state))  # type: ignore[safe-super]
        if not state.was_used:
            raise ValueError(f"{self.name} does not integrate refractivity, so only `correction` can change it")
        if simulation.jacobian is None:
            return simulation
        return replace(simulation, jacobian=Jacobian(request.state, [state.chained(simulation.jacobian)]))

    def _corrected(self, request: Request, simulation: Simulation, correction: Any) -> Simulation:
        """Add the user's correction, and its Jacobian, to a simulation."""
        columns = self._columns(request.table)
        footprint = partial(column_footprint, request.state.field(self.medium), columns)
        calls = make_calls(self, request, columns, simulation.code, footprint)
        added = evaluate(self, request, simulation.code, calls, correction)
        parts = simulation.parts | ({"correction": added.value} if request.parts else {})
        jacobian = simulation.jacobian.plus(added.jacobian) if simulation.jacobian and added.jacobian else None
        total = Simulation(simulation.value + np.nan_to_num(added.value), simulation.code, parts, jacobian)
        return total.flagged(added.code)


@cache
def built_in(name: str) -> Any:
    """Make a base class for changing part of a built-in operator, keeping its options and its compiled kernel.

    Parameters
    ----------
    name : str
        The built-in operator, such as "ztd", "std" or "ro-2d". ``testbed list`` shows them all.

    Returns
    -------
    type
        The class to derive from. It has the further option ``sublevels``.

    Notes
    -----
    Define at least one of these methods, in plain NumPy. They are differentiated automatically.

    ``refractivity(self, air)``
        Return N on the model's levels. ``air.refractivity`` is the built-in value.
    ``interpolate(self, lower, upper, fraction)``
        Return N at a fraction, between 0 and 1, of the height from the level ``lower`` to the level ``upper``. Each
        layer is divided into ``sublevels`` (8) sublayers, within which N is exponential.
    ``scale_height(self, top)``
        Return the height in m over which N falls by a factor of e above the model's top level.
    ``correction(self, column, observation)``
        Return one number, in the operator's unit, to add to an observation's value. The arguments are those of
        ``ColumnOperator.forward``.

    ``air``, ``lower``, ``upper`` and ``top`` have the arrays ``height`` (m), ``pressure`` and ``vapour_pressure`` (Pa),
    ``temperature`` (K), ``specific_humidity`` (kg/kg) and ``refractivity``, of shape (point,), for the whole grid at
    once. Each point's result must be positive, and depend on that point alone. The first three methods need an operator
    that reads the refractivity field: not "iwv", the conventional ones, or any with ``interpolation="state"``.

    They also have ``density`` (kg/m³), and each of the state's further fields, such as ``rain`` (kg/kg).

    Annotated class attributes become options. Test the class with ``check``, or ``testbed check FILE.py:Class``.

    Examples
    --------
    >>> from testbed.workbench import built_in, check
    >>> class TwoTerm(built_in("ztd")):
    ...     k3: float = 3730.0  # K²/Pa
    ...
    ...     def refractivity(self, air):
    ...         return (0.776 * air.pressure + self.k3 * air.vapour_pressure / air.temperature) / air.temperature
    >>> all(test.passed for test in check(TwoTerm(k3=3739.0)))
    True
    """
    if name not in OPERATORS:
        raise ValueError(f"no built-in operator is named '{name}'; choose from {', '.join(OPERATORS)}")
    return type(OPERATORS[name].__name__, (_Overridable, OPERATORS[name]), {"__module__": __name__})
