"""Keeping humidity between zero and saturation, and hydrometeors above zero, without adding or removing water.

`within_limits` is the one rule. Analyses, made backgrounds, forecasts and the evolving truth all go through it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators import Array, Atmosphere, State
from operators.air import EPSILON, saturation_pressure, specific_humidity
from operators.jit.compiled import in_parallel
from operators.states.further_fields import HYDROMETEORS
from testbed.forecast.model import ForecastModel

_LEVEL, _COLUMN = "k", "ji"  # groups of points, by the indices of [j, i, k] that tell them apart
_STRIP_POINTS = 60_000
_SWEEPS = 4  # over the levels and then the columns
_ROUNDING = 1e-12  # so that a point which is at its limit, and has not changed, does not count as beyond it


def relative_humidity(state: Atmosphere) -> Array:
    """Calculate relative humidity over liquid water, e / e_s(T), where e = q p / (ε + (1 − ε) q).

    Parameters
    ----------
    state : Atmosphere
        Gives q, T and p. e_s is `operators.air.saturation_pressure`.

    Returns
    -------
    numpy.ndarray
        A fraction, 1 at saturation, [y, x, level].
    """
    return _in_strips(state, partial(_relative_humidity, state))


def saturation_humidity(state: Atmosphere) -> Array:
    """Calculate q at saturation over water in kg/kg, [y, x, level]. The vapour pressure is capped at 10% of p."""

    def saturation(rows: slice) -> Array:
        pressure = _pressure(state, rows)
        return specific_humidity(np.minimum(saturation_pressure(state.temperature[rows]), 0.1 * pressure), pressure)

    return _in_strips(state, saturation)


def add_increment(state: State, increment: Array) -> State:
    """Add an increment to the state vector, and keep humidity `within_limits`."""
    return within_limits(state, state.vector + increment)


def within_limits(before: State, vector: Array) -> State:
    """Make the state that follows from another, with its humidity between zero and saturation over water.

    Humidity is cut off at its limits. What was cut is then given back, in turn to each level and to each column, in
    proportion to each point's room. What full or empty columns cannot take goes to the levels that lost it.
    A point's room ends at its limit, and is no more than its own change from ``before``. Water therefore never goes
    where the change is zero, as in a stratosphere that is not analysed. It is lost only if no room is left.
    Each hydrometeor is kept from falling under zero in the same way.

    Parameters
    ----------
    before : State
        The state before the change. Where it is negative or supersaturated, its own q or relative humidity is the
        limit: such a point is made no worse, and is not corrected.
    vector : numpy.ndarray
        The state vector after the change. Its temperature and pressure set saturation, and are kept.

    Returns
    -------
    State
        Exactly ``before.with_vector(vector)`` if no point is beyond a limit, or if the state has no humidity.

    Raises
    ------
    ValueError
        If a value is not finite, or the temperature or the pressure is impossible.
    """
    if not isinstance(before, Atmosphere):
        return before.with_vector(vector)
    limited = np.array(vector, float)
    names = ["specific_humidity", *(name for name in before.fields if name in HYDROMETEORS)]
    waters = [[before.unpack(each)[name] for each in (limited, vector, before.vector)] for name in names]
    for water, wanted, old in waters:
        np.copyto(water, old, where=np.isfinite(wanted))  # so that the state's own checks see all but its range
    air = before.with_vector(limited)
    ceilings = [_ceiling(before, air), *(np.ones(before.shape) for _ in names[1:])]
    for (water, wanted, old), highest in zip(waters, ceilings, strict=True):
        np.clip(wanted, np.minimum(old, 0.0), highest, out=water)
    if cut := [index for index, (water, wanted, _) in enumerate(waters) if not np.array_equal(water, wanted)]:
        mass = _layer_mass(air)
        del air  # the fields are large
        for index in cut:
            (water, wanted, old), highest = waters[index], ceilings[index]
            change = np.abs(wanted - old)
            np.minimum(highest, water + change, out=highest)
            lowest = np.maximum(np.subtract(water, change, out=change), np.minimum(old, 0.0), out=change)
            _give_back(water, wanted, lowest, highest, mass)
    return before.with_vector(limited)


def without_supersaturation(state: State) -> State:
    """Cut a state's own humidity off at saturation over water. Real model files exceed it at a few points."""
    if not isinstance(state, Atmosphere) or not (over := relative_humidity(state) > 1 + 1e3 * _ROUNDING).any():
        return state
    vector = state.vector.copy()
    saturation = specific_humidity(saturation_pressure(state.temperature[over]), _pressure(state)[over])
    state.unpack(vector)["specific_humidity"][over] = saturation
    return state.with_vector(vector)


@dataclass(frozen=True)
class LimitedModel:
    """A `ForecastModel` that keeps another's humidity `within_limits` at every step.

    The tangent linear leaves the limits out, so it is exact only where none is reached.
    """

    model: ForecastModel

    def advance(self, state: State, start: int, steps: int = 1) -> State:
        """Forecast so many steps from a state that holds at the step ``start``."""
        for step in range(start, start + steps):
            state = within_limits(state, self.model.advance(state, step).vector)
        return state

    def linearise(self, state: State, start: int) -> LinearOperator:
        """Return the tangent linear of one step without limits."""
        return self.model.linearise(state, start)


def _in_strips(state: Atmosphere, calculate: Callable[[slice], Array]) -> Array:
    """Calculate a field [y, x, level] on all threads, a few rows at a time so that the work arrays stay in cache."""
    field, step = np.empty(state.shape), max(_STRIP_POINTS // (state.shape[1] * state.shape[2]), 1)

    def fill(start: int) -> None:
        field[start : start + step] = calculate(slice(start, start + step))

    in_parallel(fill, range(0, len(field), step))
    return field


def _pressure(state: Atmosphere, rows: slice = slice(None)) -> Array:
    """Calculate the levels' pressure in Pa, in some of the grid's rows."""
    return state.a + state.b * np.exp(state.variables["log_surface_pressure"][rows, :, None])


def _relative_humidity(state: Atmosphere, rows: slice) -> Array:
    q, temperature = state.specific_humidity[rows], state.temperature[rows]
    return q / (EPSILON + (1 - EPSILON) * q) * _pressure(state, rows) / saturation_pressure(temperature)


def _ceiling(before: Atmosphere, air: Atmosphere) -> Array:
    """Calculate q in ``air`` at saturation, or at the relative humidity of ``before`` where that is higher.

    It is 1 where e_s exceeds p, as near the stratopause.
    """

    def ceiling(rows: slice) -> Array:
        inherited = _relative_humidity(before, rows)
        vapour = saturation_pressure(air.temperature[rows]) * np.maximum(inherited * (1 + _ROUNDING), 1.0)
        pressure = _pressure(air, rows)
        return specific_humidity(np.minimum(vapour, pressure), pressure)

    return _in_strips(air, ceiling)


def _layer_mass(air: Atmosphere) -> Array:
    """Calculate area times Δp for each point. Layers meet half-way between levels, and have no mass underground."""
    a, b = (np.concatenate([[ground], (c[:-1] + c[1:]) / 2, [0.0]]) for c, ground in ((air.a, 0.0), (air.b, 1.0)))
    surface, area = air.surface_pressure[..., None], air.grid.area()[..., None]
    return _in_strips(air, lambda rows: -area[rows] * np.diff(np.minimum(a + b * surface[rows], surface[rows])))


def _give_back(humidity: Array, wanted: Array, lowest: Array, highest: Array, mass: Array) -> None:
    """Bring the water of the levels and the columns towards that of ``wanted``, in place and within the limits."""

    def water(q: Array, group: str) -> Array:
        sums = np.einsum(f"jik,jik->{group}", mass, q)
        return sums if group == _LEVEL else sums[..., None]

    def add(amount: Array, group: str) -> None:
        """Move all points of a group by the same fraction of their way to ``highest``, or to ``lowest``."""
        room = np.where(amount > 0, highest, lowest)
        room -= humidity
        available = water(room, group)
        room *= np.divide(amount, available, out=np.zeros_like(amount), where=available != 0).clip(max=1)
        np.clip(np.add(humidity, room, out=room), lowest, highest, out=humidity)  # clipped against rounding

    targets = {group: water(wanted, group) for group in (_LEVEL, _COLUMN)}
    for group in [_LEVEL, _COLUMN] * _SWEEPS:
        add(targets[group] - water(humidity, group), group)
    missing = targets[_LEVEL] - water(humidity, _LEVEL)
    if net := missing.sum():  # some columns had no room
        shares = np.maximum(missing * np.sign(net), 0.0)
        add(net * shares / shares.sum(), _LEVEL)
