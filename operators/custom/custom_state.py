"""A model state whose refractivity field is recalculated with a user's formula, interpolation or top closure.

The compiled kernels read only heights and ln N, so they run on this field unchanged and at full speed. A user's
vertical interpolation is represented by extra levels within each layer, between which N is exponential as usual.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.air import refractivity
from operators.custom.derivatives import Differentiator
from operators.custom.faults import UserCodeError, describe_error, location_of
from operators.custom.footprints import variables_of
from operators.custom.further import FurtherSample
from operators.custom.inputs import LOGARITHMIC, Air, Inputs
from operators.jacobian import Term
from operators.jit.compiled import Array
from operators.states.sampler import HEIGHT, LOG_N
from operators.states.state import Medium, State

Levels = dict[str, np.ndarray]  # the source levels for each argument of a step, such as "lower" and "upper"


class Overrides(NamedTuple):
    """A user's methods, as described for ``built_in``. Each is None where the built-in calculation is kept."""

    refractivity: Callable[[Air], Any] | None
    interpolate: Callable[[Air, Air, float], Any] | None
    scale_height: Callable[[Air], Any] | None
    sublevels: int


class _Step(NamedTuple):
    """The calculation of ln N on the new levels ``target``, from the air on some ``levels`` of the source."""

    target: np.ndarray
    levels: Levels
    function: Callable[..., Any]
    method: Callable[..., Any] | None


class CustomState(State):
    """A state whose refractivity field is calculated with a user's methods.

    Its ``vector`` is the original state's field for the medium ``source``, followed by its further fields on the same
    levels, so the two states' links are chained.

    Parameters
    ----------
    state : State
        The original state.
    medium : Medium
        The medium that the user's formula and interpolation apply to. Others, such as the hydrostatic part of the
        refractivity, keep the built-in ones.
    overrides : Overrides
        The user's methods.
    label : str
        The operator's name, for messages.
    """

    def __init__(self, state: State, medium: Medium, overrides: Overrides, label: str) -> None:
        self.grid, self.has_air, self._state = state.grid, state.has_air, state
        self.medium, self.overrides, self.label = medium, overrides, label
        self.source = medium._replace(interpolate_state=state.has_air)
        self._data = state.field(self.source).data
        columns, levels = np.ogrid[: self._data.shape[0], : self._data.shape[1]]
        self._further = FurtherSample(state, columns[..., None], levels[..., None])
        further, self.field_units = self._further.values(np.ones(1)), {}
        parts = [each.ravel() for each in (self._data, *further.values())]
        self._adopt(np.concatenate(parts) if further else parts[0])
        self._variables = variables_of(self._data, self.source) | further

        # The index of each source level among the new levels. The lowest and highest layers are not subdivided.
        last, self._sublevels = self._data.shape[1] - 1, overrides.sublevels if overrides.interpolate else 1
        self._inner = np.arange(1, last - 1)
        model_levels = 1 + self._sublevels * np.arange(last - 1)
        self._new_index = np.concatenate([[0], model_levels, [model_levels[-1] + 1]])

    @property
    def was_used(self) -> bool:
        """Whether the operator has read the field that the user's methods apply to."""
        return self.medium in self._fields

    def __repr__(self) -> str:
        return f"<{self.label}'s refractivity in {self._state!r}>"

    def chained(self, rays: LinearOperator) -> Term:
        """Turn derivatives with respect to this state's vector into a term of a Jacobian at the original state."""
        return Term(rays @ self._from_original(), None) if self._state.field_units else Term(rays, self.source)

    def _from_original(self) -> LinearOperator:
        """Build the Jacobian of this state's vector with respect to the original state's."""
        link = self._state.link(self.source)
        if not self._state.field_units:
            return link
        further, split = self._further.matrix(), self._data.size
        return LinearOperator(
            (self.vector.size, link.shape[1]),
            lambda vector_tl: np.concatenate([link.matvec(vector_tl.ravel()), further @ vector_tl.ravel()]),
            lambda own_ad: link.rmatvec(own_ad.ravel()[:split]) + further.T @ own_ad.ravel()[split:],
            dtype=float,
        )

    def _by_variable(self, vector: Array) -> list[Array]:
        """Split a vector like this state's into views [column, extended level], in the order of ``_variables``."""
        data, further = np.split(vector.ravel(), [self._data.size])
        return [*np.moveaxis(data.reshape(self._data.shape), 2, 0), *further.reshape(-1, *self._data.shape[:2])]

    def ground(self) -> tuple[Array, bool]:
        return self._state.ground()

    def typical_errors(self) -> Array:
        return np.abs(self._from_original().matvec(self._state.typical_errors()))

    def _validate(self) -> None:
        raise ValueError("a custom state cannot be given values; change the state that it was built from")

    def _steps(self, medium: Medium) -> list[_Step]:
        """List the steps that together give ln N on all the new levels."""
        if medium.interpolate_state:
            raise ValueError(f"{self.label} interpolates temperature and humidity, so these methods would not be used")
        formula, interpolate = self.overrides[:2] if medium == self.medium else (None, None)
        closure, new_index, inner = self.overrides.scale_height, self._new_index, self._inner

        def air(variables: Inputs) -> Air:
            if self.has_air:
                moist = (variables[name] for name in ("pressure", "temperature", "specific_humidity"))
                variables = variables | {"refractivity": refractivity.py_func(medium.coefficients, *moist)}  # type: ignore[attr-defined]
            return Air(variables | {"refractivity": _call_checked(formula, Air(variables))} if formula else variables)

        def between(fraction: float) -> Callable[..., Any]:
            if interpolate:
                return lambda lower, upper: np.log(_call_checked(interpolate, air(lower), air(upper), fraction))
            return lambda lower, upper: (1 - fraction) * on_level(lower) + fraction * on_level(upper)

        def on_level(level: Inputs) -> Any:
            return np.log(air(level).refractivity)

        def above_top(top: Inputs, level: Inputs) -> Any:
            assert closure is not None
            return on_level(top) - (level["height"] - top["height"]) / _call_checked(closure, air(top))

        source = np.arange(new_index.size - bool(closure))
        steps = [_Step(new_index[source], {"level": source}, on_level, formula)]
        for part in range(1, self._sublevels):
            levels = {"lower": inner, "upper": inner + 1}
            steps.append(_Step(new_index[inner] + part, levels, between(part / self._sublevels), interpolate))
        if closure:
            steps.append(_Step(new_index[-1:], {"top": source[-1:], "level": source[-1:] + 1}, above_top, closure))
        return steps

    def _run_step(self, step: _Step, derivative: Differentiator | None = None) -> tuple[Array, Inputs]:
        """Calculate a step's values and, if asked, its pointwise derivatives, keyed as in "lower temperature"."""
        inputs = {
            f"{role} {name}": values[:, levels].ravel()
            for role, levels in step.levels.items()
            for name, values in self._variables.items()
        }
        for values in inputs.values():
            values.flags.writeable = False

        def function(flat: Inputs) -> Any:
            return step.function(*({name: flat[f"{role} {name}"] for name in self._variables} for role in step.levels))

        try:
            value = function(inputs)
            subset = slice(None, None, -max(value.size // 50, 2))
            if not np.allclose(function({key: x[subset] for key, x in inputs.items()}), value[subset], 1e-10, 1e-10):
                raise UserCodeError(f"{location_of(step.method)}: a point's result must follow from that point alone")
            return value, derivative.gradient(function, inputs, value) if derivative else {}
        except (Exception, SystemExit) as error:
            raise UserCodeError(describe_error(error)) from error

    def _height_entries(self) -> list[tuple[np.ndarray, np.ndarray, float]]:
        """List the terms (new levels, source levels, weight) that sum to the new levels' heights."""
        entries = [(self._new_index, np.arange(self._new_index.size), 1.0)]
        for part in range(1, self._sublevels):
            target, fraction = self._new_index[self._inner] + part, part / self._sublevels
            entries += [(target, self._inner, 1 - fraction), (target, self._inner + 1, fraction)]
        return entries

    def _field_data(self, medium: Medium) -> Array:
        data = np.zeros((len(self._data), self._new_index[-1] + 1, 2))
        for target, levels, weight in self._height_entries():
            data[:, target, HEIGHT] += weight * self._data[:, levels, HEIGHT]
        for step in self._steps(medium):
            data[:, step.target, LOG_N] = self._run_step(step)[0].reshape(len(data), -1)
        return data

    def link(self, medium: Medium) -> LinearOperator:
        shape, automatic = self.field(medium).data.shape, Differentiator(self.label, pointwise=True)
        entries: list[tuple[Any, int, Any, Any]] = [
            ((..., target, HEIGHT), HEIGHT, levels, weight) for target, levels, weight in self._height_entries()
        ]
        for step in self._steps(medium):
            gradient = self._run_step(step, automatic)[1]
            for role, levels in step.levels.items():
                for channel, (name, values) in enumerate(self._variables.items()):
                    slope = gradient[f"{role} {name}"].reshape(shape[0], -1)
                    if not np.isfinite(slope).all():
                        raise UserCodeError(f"{location_of(step.method)}: the derivative for {name} is not finite")
                    if slope.any():
                        slope = slope * values[:, levels] if name in LOGARITHMIC else slope
                        entries.append(((..., step.target, LOG_N), channel, levels, slope))

        def tangent_linear(vector_tl: Array) -> Array:
            data_tl, field_tl = self._by_variable(vector_tl), np.zeros(shape)
            for target, channel, levels, slope in entries:
                field_tl[target] += slope * data_tl[channel][:, levels]
            return field_tl.ravel()

        def adjoint(vector_ad: Array) -> Array:
            field_ad, own_ad = vector_ad.reshape(shape), np.zeros(self.vector.size)
            data_ad = self._by_variable(own_ad)
            for target, channel, levels, slope in entries:
                # adjoint of: field_tl[target] += slope * data_tl[channel][:, levels]
                data_ad[channel][:, levels] += slope * field_ad[target]
            return own_ad

        return LinearOperator((int(np.prod(shape)), self.vector.size), tangent_linear, adjoint, dtype=float)


def _call_checked(method: Callable[..., Any], air: Air, *more: Any) -> Any:
    """Call a user's method, and check that it returns positive, finite values: one in all, or one for each point."""
    values, shape = method(air, *more), np.shape(air.height)
    if values is None or np.shape(values) not in ((), shape):
        given = "None" if values is None else f"the shape {np.shape(values)}"
        raise UserCodeError(f"{location_of(method)}: must return a value for each of {shape[0]} points, not {given}")
    values = values + np.zeros(shape)
    if not np.iscomplexobj(values) and (bad := np.flatnonzero(~((values > 0) & np.isfinite(values)))).size:
        point = ", ".join(f"{name} {x[bad[0]]:.6g}" for name, x in air._variables.items())
        value = values[bad[0]]
        raise UserCodeError(f"{location_of(method)}: must be positive and finite, but is {value:g} for {point}")
    return values
