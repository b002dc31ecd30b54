"""The errors that a result compares, and the interval of each ratio between them, from the result alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from operators.geometry.grid import Grid
from testbed.figures.labels import VARIABLES, Config, Label, metric_label, set_quantity
from testbed.files import identity
from testbed.files.datasets import dataset_to_table
from testbed.simulation.twin import has_random_error
from testbed.studies.base import Result
from testbed.verification.forecasts import FREE
from testbed.verification.one_draw import field_ratio, station_ratio
from testbed.verification.significance import Ratio, paired_ratio

CONFIDENCE = 0.95
ONLY_CASE = "analysis"  # the name of the analysis in an experiment without cases
_SEA_LEVEL_PRESSURE = "air_pressure_at_mean_sea_level"  # stands for surface pressure in a state without ground
_DIRECTLY_OBSERVED = {"pressure": "surface_pressure", "temperature": "temperature"}


class Measure(NamedTuple):
    """An error by which analyses are judged.

    Attributes
    ----------
    subject : str
        The variable, or the set whose withheld observations give the error.
    label : Label
        The error in words.
    metric, before, ratio : str
        The metrics of the analysis's error, of the error without assimilation, and of their ratio.
    lead : float
        The lead time in hours; 0 for the analysis.
    """

    subject: str
    label: Label
    metric: str
    before: str
    ratio: str
    lead: float = 0.0


@dataclass(frozen=True)
class Evidence:
    """What a run, or one combination of a sweep's values, shows.

    Parameters
    ----------
    cases : list of str
        The last is the main one.
    measures : list of Measure
        The first is the main one.
    value : callable
        From a measure and a case to its error in SI units. The case None is the background, or the free run.
    ratio : callable
        From a measure and two such cases to the first's error over the second's.
    """

    cases: list[str]
    measures: list[Measure]
    value: Callable[[Measure, str | None], float]
    ratio: Callable[[Measure, str, str | None], Ratio]


def has_one_background(config: Config) -> bool:
    """Tell whether an OSSE's background has no random part, so that each repeat has the same."""
    background = config.get("background", {})
    return not has_random_error(background.get("method", "draw"), background.get("file"))


def _measures(config: Config, is_known: Callable[[str], bool]) -> list[Measure]:
    """List the measures that have a metric. First comes one that the experiment names, or else the one observed."""
    sets = config["observations"]
    if config["study"] == "analysis":
        names = {k: [f"{k}_withheld_{end}" for end in ("o_minus_a_rms", "o_minus_b_rms", "ratio")] for k in sets}
    elif config["study"] == "cycling":
        names = {k: [f"{k}_error", f"{FREE}.{k}_error.0h", f"{k}_error_ratio_free"] for k in VARIABLES}
        names.pop("surface_pressure")  # the forecast model does not carry it, and no metric compares it
    else:
        names = {k: [f"{k}_error", f"{k}_background_error", f"{k}_error_ratio"] for k in VARIABLES}
    found = []
    for subject, (metric, before, ratio) in names.items():
        label = metric_label(metric, config)
        if config["study"] == "analysis":
            label = label._replace(words=f"misfit to withheld {subject}")
        found += [Measure(subject, label, metric, before, ratio)] * is_known(metric)
    asked = (config.get("sweep") or {}).get("metrics") or []
    found = [each for each in found if any(name.startswith(f"{each.subject}_") for name in asked)] or found
    named = [
        each for name in [*asked, *config.get("expect", ())] for each in found if f".{each.subject}_" in f".{name}"
    ]
    observed = {_DIRECTLY_OBSERVED.get(str(set_quantity(each)), "humidity") for each in sets.values()}
    return list(dict.fromkeys([*named[:1], *sorted(found, key=lambda each: each.subject not in observed)]))


def run_evidence(result: Result) -> Evidence:
    """Collect what an OSSE, a cycling run or a real analysis shows. It must be no sweep."""
    config, metrics = result.config, result.metrics
    named = [case for case in config.get("cases") or () if f"{case}.n_used" in metrics]
    cases, measures = named or [ONLY_CASE], _measures(config, metrics.__contains__)
    if config["study"] == "cycling":
        return _cycling_evidence(result.data["forecasts"], cases, measures)

    def metric(name: str, case: str | None) -> float:
        return metrics.get(f"{case}.{name}" if named and case else name, np.nan)

    def value(measure: Measure, case: str | None) -> float:
        return metric(measure.metric if case else measure.before, case)

    def ratio(measure: Measure, case: str, other: str | None) -> Ratio:
        if config["study"] == "analysis":
            return _withheld_ratio(result, measure.subject)
        if not value(measure, other) > 0:
            return Ratio(np.nan)
        if config["repeats"] - config["spin_up"] > 1 and not has_one_background(config):
            return _repeats_ratio(result, measure, case, other)
        states = {name: f"cases/{name}/analysis" for name in cases[:-1]} | {cases[-1]: "analysis"}
        found = _fields_ratio(result.data, measure.subject, states[case], states[other] if other else "background")
        stated = value(measure, case) / value(measure, other)  # the metrics decide; the fields give only the width
        return Ratio(stated, *(stated * limit / found.value for limit in found[1:])) if found.value else Ratio(stated)

    return Evidence(cases, measures, value, cache(ratio))


def _fields_ratio(data: Mapping[str, xr.Dataset], subject: str, state: str, other: str) -> Ratio:
    truth = data["truth"]
    name = VARIABLES[subject].variable if VARIABLES[subject].variable in truth else _SEA_LEVEL_PRESSURE
    weights = Grid(truth["latitude"].to_numpy(), truth["longitude"].to_numpy()).area()
    errors = [
        np.subtract(data[each][name].to_numpy(), truth[name].to_numpy(), order="C").reshape(-1, *weights.shape)
        for each in (state, other)
    ]
    if "scored" in truth:  # a surface field is scored in each column that has a scored point
        scored = (truth["scored"] > 0).any([dim for dim in truth["scored"].dims if dim not in truth[name].dims])
        weights = weights * scored.broadcast_like(truth[name]).transpose(*truth[name].dims).to_numpy()
    return field_ratio(errors[0], errors[1], weights, CONFIDENCE)


def _repeats_ratio(result: Result, measure: Measure, case: str, other: str | None) -> Ratio:
    """Pair the repeats. They form a time series only where bias coefficients carry over."""
    table = dataset_to_table(result.data["repeats"])
    table = table[table["repeat"] > result.config["spin_up"]]
    errors = table.loc[table["case"] == case, measure.metric if other else measure.ratio].to_numpy()
    control = table.loc[table["case"] == other, measure.metric].to_numpy() if other else np.ones(len(errors))
    return paired_ratio(errors, control, CONFIDENCE, serial=any("bias-" in name for name in result.data))


def _withheld_ratio(result: Result, name: str) -> Ratio:
    table = dataset_to_table(result.data["observations"])
    rows = table[(table["set"] == name) & (table["flag"] == "withheld")].reset_index(drop=True)
    places = identity.places(rows)
    squares = (rows[["o_minus_a", "o_minus_b"]] ** 2).groupby(places).sum().to_numpy()
    positions = rows[["latitude", "longitude"]].groupby(places).first().to_numpy()
    return station_ratio(squares[:, 0], squares[:, 1], positions[:, 0], positions[:, 1], CONFIDENCE)


def _cycling_evidence(forecasts: xr.Dataset, cases: list[str], measures: list[Measure]) -> Evidence:
    """Take the paired tests that the run stored, for the analyses and for the longest forecast that was scored."""
    main = measures[0]
    means = forecasts["mean"].sel(score=main.metric, run=cases[-1]).dropna("lead")
    if lead := float(means["lead"].to_numpy().max(initial=0.0)):
        measures = [
            *measures,
            main._replace(label=main.label._replace(words=f"{lead:g} h {main.label.words}"), lead=lead),
        ]

    def value(measure: Measure, case: str | None) -> float:
        return float(forecasts["mean"].sel(score=measure.metric, run=case or FREE, lead=measure.lead))

    def ratio(measure: Measure, case: str, other: str | None) -> Ratio:
        found = forecasts.sel(score=measure.metric, run=case, control=other or FREE, lead=measure.lead)
        return Ratio(*(float(found[name]) for name in ("ratio", "ratio_low", "ratio_high"))).widened(1.0)

    return Evidence(cases, measures, value, ratio)


def seeds_ratio(errors: np.ndarray, control: np.ndarray, config: Config, confidence: float) -> Ratio:
    """Pair the seeds of a sweep.

    The seeds of a real analysis only choose which of the same stations to withhold, so they are not independent.
    The variance of their mean is multiplied by 1 + n f / (1 − f), for n seeds that each withhold a share f: the
    corrected resampled t-test of Nadeau and Bengio (2003). With named stations all seeds are one draw.
    """
    found = paired_ratio(errors, control, confidence)
    if config["study"] != "analysis":
        return found
    if config["withhold"].get("stations") is not None:
        return Ratio(found.value)
    share = max(config["sweep"]["vary"].get("withhold.fraction") or [config["withhold"]["fraction"]])
    return found.widened(float(np.sqrt(1 + len(errors) * share / (1 - share))))


def sweep_samples(values: xr.DataArray, metric: str, case: str | None) -> np.ndarray:
    """Select a case's metric in each seed, from a sweep's ``value`` at one combination. None is the last case."""
    if metric not in values["metric"]:
        return np.full(values.sizes["seed"], np.nan)
    if "case" in values.dims:
        values = values.sel(case=case) if case else values.isel(case=-1)
    return values.sel(metric=metric).to_numpy()


def sweep_evidence(result: Result, at: Mapping[str, int]) -> Evidence:
    """Collect what a sweep shows at one combination of its values, given as an index along each varied key."""
    dataset, config = result.data["sweep"], result.config
    values = dataset["value"].isel(at)

    def value(measure: Measure, case: str | None) -> float:
        samples = sweep_samples(values, measure.metric if case else measure.before, case)
        return float(np.nanmean(samples)) if np.isfinite(samples).any() else np.nan

    def ratio(measure: Measure, case: str, other: str | None) -> Ratio:
        errors = sweep_samples(values, measure.metric if other else measure.ratio, case)
        control = sweep_samples(values, measure.metric, other) if other else np.ones(len(errors))
        return seeds_ratio(errors, control, config, dataset.attrs["confidence"])

    cases = values["case"].to_numpy().tolist() if "case" in values.dims else [ONLY_CASE]
    return Evidence(cases, _measures(config, lambda name: name in values["metric"]), value, ratio)
