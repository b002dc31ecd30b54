"""Statistics of departures, in bins of zenith angle, height, station or time, and their intervals."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import pandas as pd

from testbed.files.identity import station_names
from testbed.observing.geometry import are_slants, have_impact_heights
from testbed.verification.significance import jackknife_half_width

By = Literal["zenith_angle", "height", "station", "time"]
_ZENITH_EDGES = np.array([0, 10, 20, 30, 40, 45, 50, 55, 60, 65, 70, 72.5, 75, 77.5, 80, 82.5, 85, 87.5, 90.01])
_TIME_STEPS = ("1s", "5min", "15min", "1h", "3h", "6h", "1D", "7D", "30D")
_MAX_TIMES = 120
_MIN_ROWS = 30  # in a bin, for its standard deviation to enter fractional_std_range


def bin_coordinate(table: pd.DataFrame, by: By) -> pd.Series | None:
    """Return the values by which rows are binned.

    Parameters
    ----------
    table : pandas.DataFrame
        One set's rows.
    by : {"zenith_angle", "height", "station", "time"}
        The zenith angle is in degrees. The height is in m, and for bending angles it is the impact height.

    Returns
    -------
    pandas.Series or None
        One value for each row; None if these observations have no such coordinate.
    """
    if by == "zenith_angle":
        return 90 - table["elevation"] if are_slants(table) else None
    if by == "height" and have_impact_heights(table):
        return table["impact_parameter"] - table["radius_of_curvature"]
    return station_names(table) if by == "station" and by in table else table.get(by)


def _bins(values: pd.Series, by: By) -> pd.Series:
    """Assign each row to a bin. The bins' size in height or time depends on the values' range."""
    if by == "zenith_angle":
        return pd.cut(values, _ZENITH_EDGES, right=False, labels=False)
    if by == "height":
        step = 1000.0 if values.max() - values.min() > 6000 else 200.0
        return np.floor(values / step)
    if by == "time":
        span = values.max() - values.min()
        return values.dt.floor(next((s for s in _TIME_STEPS if span <= _MAX_TIMES * pd.Timedelta(s)), "365D"))
    return values


def zenith_bin_widths(zenith_angle: pd.Series, largest: float) -> np.ndarray:
    """Return the width of the bin that holds each zenith angle, if the observations end at ``largest``; in degrees."""
    widths = np.diff(np.minimum(_ZENITH_EDGES, np.floor(largest) + 1))
    return widths[np.searchsorted(_ZENITH_EDGES, zenith_angle, "right") - 1]


def departures_by_stage(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Calculate the departures at each stage of the assimilation.

    Parameters
    ----------
    table : pandas.DataFrame
        One set's rows, with ``value``, ``model``, ``o_minus_b`` and ``flag``.

    Returns
    -------
    dict of pandas.DataFrame
        "before" is O − B of every row that could be modelled, and "after" is the bias-corrected O − B of the rows
        that passed quality control. "analysis" is their O − A, if the table has it. Each has the columns
        ``absolute``, in the observation's unit, and ``fractional``, which is that divided by H(x_b).
    """
    departures = {"before": table["value"] - table["model"], "after": table["o_minus_b"].where(table["flag"] == "ok")}
    if "o_minus_a" in table:
        departures["analysis"] = table["o_minus_a"].where(table["flag"] == "ok")
    model = table["model"].where(table["model"] != 0)
    return {name: pd.DataFrame({"absolute": d, "fractional": d / model})[d.notna()] for name, d in departures.items()}


def departure_statistics(departures: pd.DataFrame, groups: pd.Series | None = None) -> pd.DataFrame:
    """Calculate the statistics of one stage's departures.

    Parameters
    ----------
    departures : pandas.DataFrame
        One of the tables from `departures_by_stage`.
    groups : pandas.Series, optional
        Each row's group; by default all rows form one.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``count``, ``mean``, ``std``, ``positive_share``, ``fractional_mean`` and
        ``fractional_std``.
    """
    keys = np.zeros(len(departures)) if groups is None else groups.loc[departures.index]
    grouped = departures.assign(positive=departures["absolute"] > 0).groupby(keys)
    mean, std = grouped.mean(), grouped.std()
    columns = {"count": grouped.size(), "mean": mean["absolute"], "std": std["absolute"]}
    fractional = {"fractional_mean": mean["fractional"], "fractional_std": std["fractional"]}
    return pd.DataFrame(columns | {"positive_share": mean["positive"]} | fractional)


def binned_statistics(table: pd.DataFrame, by: By) -> pd.DataFrame | None:
    """Apply `departure_statistics` to every stage, in bins of `bin_coordinate`; None with fewer than two bins.

    The column named ``by`` holds each bin's mean coordinate, or its station.
    """
    values = bin_coordinate(table, by)
    if values is None or values.isna().all() or (groups := _bins(values, by)).nunique() < 2:
        return None
    where = values.groupby(groups).agg("first" if by == "station" else "mean")
    stages = departures_by_stage(table)
    parts = [departure_statistics(rows, groups).assign(stage=stage, by=by) for stage, rows in stages.items()]
    return pd.concat([part.assign(**{by: where.loc[part.index]}) for part in parts], ignore_index=True)


def with_intervals(statistics: Callable[[pd.DataFrame], dict[str, float]], rows: pd.DataFrame) -> dict[str, float]:
    """Calculate statistics of some rows, with 95% intervals by leaving out each repeat in turn (the jackknife).

    The rows of a station or an occultation, and those of neighbours, share the background's error. Only whole repeats
    are independent.

    Parameters
    ----------
    statistics : callable
        Gives numbers by name, for any part of the rows.
    rows : pandas.DataFrame
        If its column ``repeat`` is missing or constant, there are no intervals.

    Returns
    -------
    dict of float
        Each statistic of all the rows as NAME, with its limits as NAME_low and NAME_high.
    """
    found = statistics(rows)
    if "repeat" not in rows or len(repeats := rows["repeat"].unique()) < 2:
        return found
    numbers = rows["repeat"].to_numpy()
    without = [statistics(rows.take(np.flatnonzero(numbers != each))) for each in repeats]
    for name, value in list(found.items()):
        half_width = float(jackknife_half_width([each[name] for each in without]))
        found |= {f"{name}_low": value - half_width, f"{name}_high": value + half_width}
    return found


def _ratio(above: float, below: float) -> float:
    return above / below if below else np.nan


def _repeats(table: pd.DataFrame) -> pd.Series | int:
    return table.get("repeat", 1)


def summary(table: pd.DataFrame) -> dict[str, float]:
    """Calculate the `departure_statistics` of every stage, and what quality control did.

    Parameters
    ----------
    table : pandas.DataFrame
        One set's rows with one operator, as for `departures_by_stage`.

    Returns
    -------
    dict of float
        Names end in "_after" or "_analysis" for those stages. ``rejected_share`` is of the rows that could be
        modelled, and ``bias_left`` is the mean after quality control and bias correction over that before. Those two,
        ``mean``, ``std`` and ``fractional_std`` come `with_intervals`.
    """
    found: dict[str, float] = {}
    stages = departures_by_stage(table)
    for stage, values in stages.items():
        for record in departure_statistics(values).to_dict("records"):
            found |= {key + ("" if stage == "before" else f"_{stage}"): value for key, value in record.items()}

    def uncertain(rows: pd.DataFrame) -> dict[str, float]:
        mean = rows["absolute"].mean()
        values = {"mean": mean, "std": rows["absolute"].std(), "fractional_std": rows["fractional"].std()}
        values["rejected_share"] = rows["after"].isna().mean()
        if found["mean"] and "mean_after" in found:
            values["bias_left"] = _ratio(rows["after"].mean(), mean)
        return values

    rows = stages["before"]
    rows = rows.assign(after=stages["after"]["absolute"], repeat=_repeats(table.loc[rows.index]))
    return found if rows.empty else with_intervals(uncertain, rows) | found


def comparison(table: pd.DataFrame, control: pd.DataFrame) -> dict[str, float]:
    """Compare one operator's departures with another's, on the rows that both kept.

    Parameters
    ----------
    table, control : pandas.DataFrame
        The same observations under the same index, with ``model``, ``o_minus_b`` and ``flag``. ``table`` may hold
        only some of them.

    Returns
    -------
    dict of float
        `with_intervals`: ``model_difference``, the mean H(x_b) less the control's, in the observation's unit;
        ``rms_ratio``, the r.m.s. O − B over the control's; and ``rms_ratio_analysis``, the same for O − A if there is
        one. Empty if no row was kept by both.
    """
    both = table.index[(table["flag"] == "ok") & (control["flag"].loc[table.index] == "ok")]
    if both.empty:
        return {}
    ratios = {name: key for name, key in {"": "o_minus_b", "_analysis": "o_minus_a"}.items() if key in table}
    ours, theirs = (each[["model", *ratios.values()]].loc[both] for each in (table, control))
    pairs = (ours**2).join((theirs**2).add_suffix("_control"))
    pairs = pairs.assign(difference=ours["model"] - theirs["model"], repeat=_repeats(table))

    def statistics(rows: pd.DataFrame) -> dict[str, float]:
        means = rows.mean()
        return {"model_difference": means["difference"]} | {
            f"rms_ratio{ending}": np.sqrt(_ratio(means[key], means[f"{key}_control"])) for ending, key in ratios.items()
        }

    return with_intervals(statistics, pairs)


def fractional_spread_range(table: pd.DataFrame) -> dict[str, float]:
    """Divide the largest s.d. of (O − B) / B in the bins of zenith angle by the smallest; bins need 30 rows.

    The result is ``fractional_std_range``, `with_intervals`. It is empty unless the rows are slants in several bins.
    """
    angles = bin_coordinate(table, "zenith_angle")
    if angles is None or (bins := _bins(angles, "zenith_angle")).nunique() < 2:
        return {}
    rows = table[[]].assign(value=departures_by_stage(table)["before"]["fractional"], bin=bins, repeat=_repeats(table))
    rows = rows[rows.groupby("bin")["value"].transform("count") >= _MIN_ROWS]

    def statistics(part: pd.DataFrame) -> dict[str, float]:
        widths = part.groupby("bin")["value"].std()
        return {"fractional_std_range": _ratio(widths.max(), widths.min())}

    return with_intervals(statistics, rows)
