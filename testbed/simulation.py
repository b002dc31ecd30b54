"""An operator on a model's files and a table of observations, at each observation's own time."""

from typing import Any

import numpy as np
import pandas as pd

from operators import Operator, State
from testbed.config.document import Document
from testbed.errors import InputError, blame, warn
from testbed.files.axes import Area
from testbed.files.models import Model
from testbed.files.observations import read_observations
from testbed.files.paths import Sources, describe
from testbed.files.tables import require_columns
from testbed.observing.sets import OPERATOR_CHOICE

OUTSIDE_WINDOW = "outside the model's time window"
_MARGIN_KM = 800.0  # as far as a ray at the horizon, or an occultation's plane, runs through air that matters


def make_operator(name: str, **options: Any) -> Operator:
    """An operator by its name, or as "my_operator.py:Name", with its options."""
    return Document("the operator", {"name": name, **options}).validate(OPERATOR_CHOICE.build)


def area_around(table: pd.DataFrame) -> Area | None:
    """As much of a model as the table's rays can reach."""
    if not {"latitude", "longitude"} <= set(table):
        return None
    places = table.loc[(table["latitude"].abs() <= 90) & np.isfinite(table["longitude"]), ["latitude", "longitude"]]
    return Area.around(*places.drop_duplicates().to_numpy().T, _MARGIN_KM) if len(places) else None


def time_weights(
    times: pd.DatetimeIndex, table: pd.DataFrame, window_hours: float
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each of a model's times, the rows that draw on it and their weights.

    Between the times the weights are linear. Up to ``window_hours`` beyond either end, the end field serves.
    """
    if not len(times) or "time" not in table:
        return [(np.arange(len(table)), np.ones(len(table)))]
    hours = ((times - times[0]) / pd.Timedelta(hours=1)).to_numpy()
    at = ((table["time"] - times[0]) / pd.Timedelta(hours=1)).to_numpy(float, na_value=np.nan)
    if len(times) == 1:
        at = np.nan_to_num(at)
    inside = np.flatnonzero((at >= -window_hours) & (at <= hours[-1] + window_hours))
    position = np.interp(at[inside], hours, np.arange(len(hours)))
    near = [np.abs(position - index) < 1 for index in range(len(hours))]
    return [(inside[rows], 1 - np.abs(position[rows] - index)) for index, rows in enumerate(near)]


def forward(
    model: State | Model | Sources,
    observations: pd.DataFrame | Sources,
    operator: Operator | str,
    *,
    window_hours: float = 3.0,
) -> pd.DataFrame:
    """The table with ``model``, ``flag`` and the operator's further outputs, its rows in their order.

    Values are interpolated in time between a model's fields. A row more than ``window_hours`` outside them
    is flagged.
    """
    operator = make_operator(operator) if isinstance(operator, str) else operator
    if isinstance(observations, pd.DataFrame):
        table, source = observations, "the table"
    else:
        table, source = read_observations(observations, operator.quantity), describe(observations)
    require_columns(table, operator.geometry, source, operator.name)
    if isinstance(model, State):
        simulation = operator.simulate(model, table, parts=True)
        return _joined(table, {"model": simulation.value, "flag": simulation.flag} | simulation.parts)

    model = model if isinstance(model, Model) else Model(model)
    if len(model.times) > 1 and "time" not in table:
        raise InputError(f"{source}: needs a column 'time', because {model.name} holds {len(model.times)} times")
    columns: dict[str, Any] = {"model": np.zeros(len(table)), "flag": np.full(len(table), OUTSIDE_WINDOW, object)}
    flags, area = columns["flag"], area_around(table)
    for index, (rows, weights) in enumerate(time_weights(model.times, table, window_hours)):
        if not rows.size:
            continue
        state = model.state(model.times[index] if len(model.times) else None, area)
        with blame(model.name):
            simulation = operator.simulate(state, table.iloc[rows], parts=True)
        flags[rows] = np.where(np.isin(flags[rows], ["ok", OUTSIDE_WINDOW]), simulation.flag, flags[rows])
        for name, values in ({"model": simulation.value} | simulation.parts).items():
            columns.setdefault(name, np.zeros(len(table)))[rows] += weights * values
    if len(table) and (flags == OUTSIDE_WINDOW).all():
        warn(f"{source}: no row is within {window_hours:g} h of {model.name}, {model.times[0]} to {model.times[-1]}")
    ok = flags == "ok"
    return _joined(table, {k: v if k == "flag" else np.where(ok, v, np.nan) for k, v in columns.items()})


def _joined(table: pd.DataFrame, columns: dict[str, Any]) -> pd.DataFrame:
    """A further output whose name an observed column already has is called ``model_NAME``."""
    free = {k if k in ("model", "flag") or k not in table else f"model_{k}": v for k, v in columns.items()}
    return table.assign(**free)
