"""Whether a model's levels reach low enough and high enough for an observation.

The kernels extrapolate without limit, and know only the ground and the last level. Every operator's result passes
through ``uncovered``, which flags the rows that would rest on that extrapolation.
"""

from collections.abc import Mapping

import numpy as np

from operators import flags
from operators.jit.compiled import Array, Integers
from operators.states.sampler import HEIGHT, LOG_N
from operators.states.state import Medium, State

_REACH_BELOW = 500.0  # m under the lowest level; the 1000 hPa level is up to 450 m above the sea
_HIGH_TOP = 25e3  # m; under a lower top, the bending of the highest rays is flagged
_BENDING_CLEARANCE = 2e3  # m that the tangent point must then lie under the top, for an error under 1%
_LINE_CLEARANCE = 10e3  # m likewise for a line that ends above the top; under a tenth of its integral then lies there
_GRADIENT_TOP = 8e3  # m; much of a delay gradient arises above a lower top
_TOLERANCE = 1.0  # m by which a point may lie above the top, since files round heights
_BENDING = ("bending_angle", "partial_bending")
_INTEGRALS = ("ztd", "iwv", "std", "gradient")
_AT_STATIONS = (*_INTEGRALS, "pressure", "temperature", "specific_humidity")


def uncovered(state: State, medium: Medium, quantity: str, columns: Mapping[str, Array], depth: float) -> Integers:
    """Flag the observations that lie far under a model's lowest level, or for which its top is too low.

    Parameters
    ----------
    state : State
        The model.
    medium : Medium
        The refractivity that places a ray's tangent point.
    quantity : str
        What is observed. Rows of a quantity that no built-in operator gives are never flagged.
    columns : mapping of str to numpy.ndarray
        The observations' geometry, each [row].
    depth : float
        How far a station may lie under the model's ground, in m. That much more is allowed under its lowest level.

    Returns
    -------
    numpy.ndarray
        The flags, [row].
    """
    codes, reach = np.zeros(columns["latitude"].shape, np.int32), state.reach()
    if reach is None or quantity not in (*_AT_STATIONS, *_BENDING, "refractivity", "excess_phase"):
        return codes
    floor = reach.bottom - _REACH_BELOW
    if reach.top.min() >= _HIGH_TOP and (floor <= np.ravel(state.ground()[0])).all():
        return codes

    weights = state.grid.interpolation(columns["latitude"], columns["longitude"])
    inside = weights.sum(axis=1) > 0.5

    def at_rows(values: Array) -> Array:
        # A tangent point outside the domain may share the plane of one inside it.
        return np.where(inside, weights @ values, values.mean())

    if quantity in _BENDING:
        if not {"impact_parameter", "radius_of_curvature"} <= set(columns):
            return codes
        radius = columns["radius_of_curvature"] + columns.get("undulation", 0.0)
        data, impact = state.field(Medium(medium.coefficients)).data, columns["impact_parameter"] - radius

        def impact_height(height: Array) -> Array:
            return at_rows(height) + 1e-6 * at_rows(_refractivity(data, height)) * radius

        lowest = columns.get("lowest_height", np.full(codes.shape, np.nan))  # given for a ray with no tangent point

        def above(height: Array) -> Array:
            return np.where(np.isnan(lowest), impact - impact_height(height), lowest - at_rows(height))

        too_high = (at_rows(reach.top) < _HIGH_TOP) & (above(reach.top - _BENDING_CLEARANCE) > 0)
        problems = [above(floor) < 0, above(reach.top) > 0, too_high]
    else:
        height, top = columns.get("height", np.full(codes.shape, np.nan)), at_rows(reach.top)
        too_high = (quantity in _INTEGRALS) & (at_rows(reach.shortfall) > 1)
        too_high |= (quantity == "gradient") & (top < _GRADIENT_TOP)
        if "top_height" in columns:
            too_high |= (top < _HIGH_TOP) & (columns["top_height"] > top) & (height > top - _LINE_CLEARANCE)
        problems = [height < at_rows(floor) - depth * (quantity in _AT_STATIONS), height > top + _TOLERANCE, too_high]
    return np.select(problems, [flags.UNDER_LEVELS, flags.ABOVE_TOP, flags.TOP_TOO_LOW], flags.OK).astype(np.int32)


def _refractivity(data: Array, height: Array) -> Array:
    """Interpolate N to one height in each column of a field's data, [column, level, 2]."""
    column, layer = np.arange(len(data)), (data[:, 1:-1, HEIGHT] <= height[:, None]).sum(axis=1)
    lower, upper = data[column, layer], data[column, layer + 1]
    fraction = (height - lower[:, HEIGHT]) / (upper[:, HEIGHT] - lower[:, HEIGHT])
    return np.exp(lower[:, LOG_N] + fraction * (upper[:, LOG_N] - lower[:, LOG_N]))
