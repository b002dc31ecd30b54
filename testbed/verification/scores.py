"""Errors of a state against an OSSE's truth."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from operators import Array, Atmosphere, State
from testbed.files.geography import scored_points

UNITS = {"humidity": "kg kg-1", "temperature": "K", "surface_pressure": "Pa", "refractivity": "1"}
_COLUMNS_PER_BLOCK = 1024  # so that the work arrays stay in the cache


class SquareErrors(dict[str, Array]):
    """Each variable's mean square error on each level; NaN on a level with no scored point.

    ``shares`` holds, for each variable and level, the share of the columns' weight that is scored.
    """

    def __init__(self) -> None:
        self.shares: dict[str, Array] = {}

    def mean(self, name: str, levels: np.ndarray | None = None) -> float:
        """Average a variable over some levels, by default all, each weighted by its share. NaN if none is scored."""
        weights = self.shares[name] * (1 if levels is None else levels)
        return float(np.average(np.nan_to_num(self[name]), weights=weights)) if weights.any() else np.nan


def scored_fields(state: State) -> dict[str, Array]:
    """Return the variables that are scored, each with the shape (column, level) and in its own unit."""
    if isinstance(state, Atmosphere):
        named = {
            "humidity": state.specific_humidity,
            "temperature": state.temperature,
            "surface_pressure": state.surface_pressure,
            **state.fields,
        }
    else:
        named = state.variables
    return {name: values.reshape(state.grid.shape[0] * state.grid.shape[1], -1) for name, values in named.items()}


def square_errors(
    state: State, truth: State, weights: Array | None = None, points: np.ndarray | None = None
) -> SquareErrors:
    """Calculate the mean square error of each variable on each model level, over the truth's `scored_points`.

    Parameters
    ----------
    state, truth : State
        On the same grid and levels.
    weights : numpy.ndarray, shape (column,), optional
        Relative weights of the columns; by default their areas.
    points : numpy.ndarray of bool, optional
        The truth's `scored_points`, if the caller has them.

    Returns
    -------
    SquareErrors
        Of shape (level,) by variable, in the square of its unit. Surface pressure has one level, and is scored in
        the columns that have any scored point.
    """
    weights = truth.grid.area().ravel() if weights is None else weights / (weights.sum() or 1.0)
    points = (scored_points(truth) if points is None else points).reshape(weights.size, -1)
    blocks = [slice(start, start + _COLUMNS_PER_BLOCK) for start in range(0, weights.size, _COLUMNS_PER_BLOCK)]
    true, errors = scored_fields(truth), SquareErrors()
    for name, values in scored_fields(state).items():
        kept: np.ndarray = points if values.shape == points.shape else np.max(points, axis=1, keepdims=True)
        share = errors.shares[name] = np.sum([weights[at] @ kept[at] for at in blocks], axis=0)
        total = np.sum([weights[at] @ (kept[at] * (values[at] - true[name][at]) ** 2) for at in blocks], axis=0)
        errors[name] = total / np.where(share > 0, share, np.nan)
    return errors


def error_metrics(
    analysis: SquareErrors, background: SquareErrors, suffix: str = "", levels: np.ndarray | None = None
) -> dict[str, float]:
    """Calculate the root mean square errors of an analysis and of its background.

    Each level is weighted by the share of it that is scored, so every scored point counts by its column's weight.

    Parameters
    ----------
    analysis, background : SquareErrors
        From `square_errors`.
    suffix : str, optional
        Appended to each metric's name.
    levels : numpy.ndarray of bool, shape (level,), optional
        The levels to score; by default all. With it, surface pressure is left out.

    Returns
    -------
    dict
        VARIABLE_error and VARIABLE_background_error in the variable's unit, and their ratio VARIABLE_error_ratio.
        A variable with no scored point is left out.
    """
    metrics: dict[str, float] = {}
    for name in analysis:
        if levels is not None and analysis[name].size != levels.size:
            continue
        after, before = (float(np.sqrt(errors.mean(name, levels))) for errors in (analysis, background))
        if np.isnan(after):
            continue
        metrics |= {f"{name}_error{suffix}": after, f"{name}_background_error{suffix}": before}
        if before > 0:
            metrics[f"{name}_error_ratio{suffix}"] = after / before
    return metrics


def error_profiles(errors: Mapping[str, Mapping[str, Array]], truth: State) -> xr.Dataset:
    """Collect several named states' `square_errors` as root mean square profiles, at the truth's mean heights."""
    heights, units = truth.mean_heights, UNITS | truth.field_units
    coords = {
        "state_name": ("state", np.array(list(errors), str), {"long_name": "the background, or a case's analysis"}),
        "height": ("level", heights, {"long_name": "mean height of the level", "units": "m"}),
    }
    dataset = xr.Dataset(coords=coords, attrs={"title": "Errors against the truth"})
    for name in next(iter(errors.values())):
        values = np.sqrt([each[name] for each in errors.values()])
        if values.shape[1] == heights.size:
            attrs = {"long_name": f"root mean square error of {name}", "units": units[name]}
            dataset[name] = ("state", "level"), values, attrs
    return dataset
