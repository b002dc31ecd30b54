"""The tables in the report of a run that made analyses."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from testbed.figures.labels import QUANTITY_UNITS, VARIABLES, further_fields, metric_label
from testbed.files.datasets import dataset_to_table
from testbed.studies.base import Result

_CASE_METRICS = ("n_used", "chi2_per_obs", "iterations", "signal")
_DEPARTURES = {"o_minus_b_rms": "R.m.s. O − B", "o_minus_a_rms": "R.m.s. O − A"}
_SET_RATIOS = {
    "withheld_ratio": "Withheld: O − A ÷ O − B",
    "desroziers_error": "Desroziers σo ÷ assumed",
    "desroziers_background": "Desroziers σb ÷ assumed",
}


def observation_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Return the table of observations of each case, by the case's name. An interrupted run lacks some cases."""
    cases = [case for case in result.config.get("cases") or () if f"{case}.n_used" in result.metrics] or ["analysis"]
    stored = [*(f"cases/{case}/observations" for case in cases[:-1]), "observations"]
    return {case: dataset_to_table(result.data[name], copy=False) for case, name in zip(cases, stored, strict=True)}


def at_first_position(table: pd.DataFrame) -> pd.DataFrame:
    """Select the observations that have the latitude and longitude of the first."""
    positions = table[["latitude", "longitude"]]
    return table[(positions == positions.iloc[0]).all(axis=1)]


def quality_control_table(observations: pd.DataFrame, *keys: str) -> tuple[str, pd.DataFrame]:
    """Count the observations by the columns ``keys`` and by flag; return the heading and the table."""
    counts = observations.groupby([*keys, "flag"], sort=False).size().reset_index().replace({"flag": {"ok": "used"}})
    return "Quality control", counts.set_axis([*map(str.capitalize, keys), "Outcome", "Count"], axis=1)


def analysis_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate each case's scores, its departures by set, and the outcomes of quality control."""
    tables = observation_tables(result)

    def metric(case: str, name: str) -> float:
        return result.metrics.get(f"{case}.{name}" if result.config.get("cases") else name, float("nan"))

    wrong = [name for name in further_fields(result.config) if result.metrics.get(f"{name}_error")]
    names = [*_CASE_METRICS[:3], *(f"{variable}_error" for variable in [*VARIABLES, *wrong]), *_CASE_METRICS[3:]]
    labels = {name: metric_label(name, result.config) for name in names}
    rows: list[dict[str, Any]] = [
        {"Case": case} | {str(label): metric(case, k) * label.factor for k, label in labels.items()} for case in tables
    ]
    if "truth" in result.data:
        errors = {
            str(label): metric(rows[-1]["Case"], key.replace("_error", "_background_error")) * label.factor
            for key, label in labels.items()
            if key.endswith("_error")
        }
        rows.insert(0, {"Case": "background"} | dict.fromkeys(list(rows[0])[1:]) | errors)
    yield "Analyses", pd.DataFrame(rows).dropna(axis=1, how="all")

    rows = []
    for case, table in tables.items():
        for name, quantity, units in table[["set", "quantity", "units"]].drop_duplicates("set").to_numpy():
            unit, factor = QUANTITY_UNITS.get(quantity, (units, 1.0))
            row = {"Case": case, "Set": name, "Unit": unit}
            row |= {title: metric(case, f"{name}_{key}") * factor for key, title in _DEPARTURES.items()}
            rows.append(row | {title: metric(case, f"{name}_{key}") for key, title in _SET_RATIOS.items()})
    yield "Departures", pd.DataFrame(rows).dropna(axis=1, how="all")

    flags = pd.concat([table[["set", "flag"]].assign(case=case) for case, table in tables.items()])
    yield quality_control_table(flags, "case", "set")
