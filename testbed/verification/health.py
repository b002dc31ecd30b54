"""Warnings on the health of a run's analyses. They are made from its metrics, data and resolved experiment alone."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from covariance.correlations import EARTH_RADIUS_KM
from minimizer import Stop
from minimizer.result import FAR_FROM_CONVERGED
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.stored_errors import StoredErrors
from testbed.config.variants import apply
from testbed.files.datasets import dataset_to_table, rows_where
from testbed.files.identity import place_names
from testbed.observing.filters import Blacklist, Bounds, Domain, Elevation, Thinning
from testbed.observing.trajectory import OUTSIDE_ANALYSIS, OUTSIDE_WINDOW
from testbed.verification.causes import likely_causes, rejection_cause

CAUSE = " Likely cause: "  # divides each warning into its finding and its cause
ALSO_ISSUED = ("minimiser did not converge", "no observation could be used")  # an analysis warns of these itself

_MANY = 0.2  # a share of rejections over this is many, if chance would not give it at half that rate
_REJECTION_LEVEL = 0.01
_CHI2_LEVEL = 1e-4  # the false-alarm rate of each tail
_CHI2_FLOOR = 4 / 3  # 2J/n within this factor of 1 passes at any n
_WORSE_LEVEL = 0.005
_WORSE_FLOOR = 1.02
_WITHHELD = "withheld"
# Rows that are left out by choice, or that were never candidates.
_BY_CHOICE = {
    *(each.reason for each in (Blacklist, Domain, Elevation, Thinning)),
    *(_WITHHELD, OUTSIDE_ANALYSIS, OUTSIDE_WINDOW, "outside the model domain", "satellite below the horizon"),
    "duplicate",
}
_SECTIONS = {"humidity": "specific_humidity"}  # in background_error, where that differs from the score's name


@dataclass
class _Case:
    """One case's analyses: the metrics of each repeat or cycle, and the rows of the last."""

    label: str
    config: dict[str, Any]
    series: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    stop: str = ""

    @property
    def scored(self) -> pd.DataFrame:
        """The analyses after the spin-up that used observations."""
        later = self.series.iloc[min(self.config.get("spin_up", 0), len(self.series) - 1) :]
        return later[later["n_used"] > 0]

    def how_often(self, count: int) -> str:
        """Say in how many of the analyses something happened; nothing if there is only one."""
        return f" in {count} of {len(self.series)} analyses" * (len(self.series) > 1)

    def causes(self, sign_o: int, sign_b: int) -> str:
        """Join the `likely_causes` of all the sets."""
        candidates = {name: rows_where(rows, ~rows["flag"].isin(_BY_CHOICE)) for name, rows in self.tables.items()}
        found = (likely_causes(name, rows, self.config, sign_o, sign_b) for name, rows in candidates.items())
        return "; ".join(dict.fromkeys(cause for causes in found for cause in causes))


def health_warnings(metrics: Mapping[str, float], data: Mapping[str, xr.Dataset], config: dict[str, Any]) -> list[str]:
    """Check every analysis of a run for many rejections, no convergence, a wrong 2J/n, and harm to the background.

    Parameters
    ----------
    metrics, data, config
        Those of the `Result` of an experiment that is no sweep.

    Returns
    -------
    list of str
        Each has a finding, and then its likely cause with the key to change. Empty if the analyses are sound, and for
        studies other than "osse", "cycling", "analysis" and "omb".
    """
    cases = {"osse": _cases, "cycling": _cases, "analysis": _cases, "omb": _analysed_sets}.get(config["study"])
    sentences = []
    for case in cases(metrics, data, config) if cases else ():
        unconverged = list(_convergence(case))
        found = [*_rejections(case), *(unconverged or _chi_square(case)), *_against_background(case, data)]
        for finding, cause in found:
            opening = f"{case.label}: {finding}" if case.label else finding[0].upper() + finding[1:]
            sentences.append(f"{opening}.{CAUSE}{cause}.")
    return sentences


def _with_prefix(metrics: Mapping[str, float], prefix: str) -> pd.DataFrame:
    return pd.DataFrame([{k.removeprefix(prefix): v for k, v in metrics.items() if k.startswith(prefix)}])


def _cases(metrics: Mapping[str, float], data: Mapping[str, xr.Dataset], config: dict[str, Any]) -> Iterator[_Case]:
    """Yield each case that has results, with its own settings."""
    named = config.get("cases") or {}
    repeats, loops = (dataset_to_table(data[key]) if key in data else None for key in ("repeats", "convergence"))
    for name, case in (named or {"analysis": {}}).items():
        series = _with_prefix(metrics, f"{name}." if named else "")
        if "n_used" not in series:  # the run was stopped before this case
            continue
        own = deepcopy(config)
        if repeats is None:
            own["spin_up"] = 0
        apply(own, case.get("set", {}), None, None, ())
        table = dataset_to_table(data.get(f"cases/{name}/observations", data["observations"]), copy=False)
        sets = case.get("observations") or own["observations"]
        tables = {each: rows_where(table, table["set"] == each) for each in sets}
        stops = [] if loops is None else list(loops.loc[loops["case"] == name, "stop"])
        series = series if repeats is None else repeats[repeats["case"] == name]
        yield _Case(f"Case '{name}'" * bool(named), own, series, tables, stops[-1] if stops else "")


def _analysed_sets(
    metrics: Mapping[str, float], data: Mapping[str, xr.Dataset], config: dict[str, Any]
) -> Iterator[_Case]:
    """Yield the analyses of an O − B study: one for each operator of each set with ``analyse``."""
    if names := [name for name, setting in config["observations"].items() if setting["analyse"]]:
        table = dataset_to_table(data["observations"])
        for (name, label), rows in table[table["set"].isin(names)].groupby(["set", "operator"], sort=False):
            series = _with_prefix(metrics, f"{name}.{label}.").assign(n_used=(rows["flag"] == "ok").sum())
            yield _Case(f"Set '{name}' with '{label}'", config, series, {name: rows})


def _rejections(case: _Case) -> Iterator[tuple[str, str]]:
    """Find the sets of which nothing was used, or many rows were rejected other than by the user's choice."""
    empty, last = int((case.series["n_used"] == 0).sum()), " in the last analysis" * (len(case.series) > 1)
    unused = []
    for name, rows in case.tables.items():
        flags, key = rows["flag"], f"observations.{name}"
        if not (flags == "ok").any():
            if rows.empty:
                unused.append((f"'{name}' has no rows", f"its network, sky or files are empty (check network, {key})"))
            else:
                unused.append(_commonest(name, flags, rows, case, f"none of the {len(rows):,} rows of '{name}' passed"))
            continue
        filters = case.config["observations"][name]["filters"]
        tests_values = any(each["name"] == Bounds.name and each["column"] in ("value", "o_minus_b") for each in filters)
        candidates = rows_where(rows, ~flags.isin(_BY_CHOICE | (set() if tests_values else {Bounds.reason})))
        flags = candidates["flag"][candidates["gross"] != 1] if "gross" in rows else candidates["flag"]
        count = int((flags != "ok").sum())
        if count > _MANY * len(flags) and special.bdtrc(count - 1, len(flags), _MANY / 2) < _REJECTION_LEVEL:
            finding = f"{count:,} of {len(flags):,} observations of '{name}' ({count / len(flags):.0%}) were rejected"
            yield _commonest(name, flags, candidates, case, finding + last)
    if empty:
        finding = f"the analysis is the background{case.how_often(empty)}, as no observation could be used"
        details = "".join(f"; {each}" for each, _ in unused)
        fallback = "some repeats or windows have no usable rows (see n_used in repeats.nc, and check observations)"
        yield finding + details, "; ".join(dict.fromkeys(cause for _, cause in unused)) or fallback
    else:
        yield from unused


def _commonest(name: str, flags: pd.Series, rows: pd.DataFrame, case: _Case, finding: str) -> tuple[str, str]:
    """Add the commonest reason for rejection to a finding, and name its cause."""
    counts = flags[flags != "ok"].value_counts()
    reason = str(counts.index[0])
    finding += f", with '{reason}' the commonest reason ({counts.iloc[0]:,})"
    return finding, rejection_cause(name, reason, rows, case.config)


def _convergence(case: _Case) -> Iterator[tuple[str, str]]:
    """Find the minimisations that `Analysis.converged` would fail, those of the spin-up included."""
    left, settings = case.series.get("gradient_reduction", pd.Series()), case.config["minimizer"]
    if count := int((left > max(FAR_FROM_CONVERGED, settings["tolerance"])).sum()):
        finding = (
            f"the minimiser did not converge{case.how_often(count)}: the gradient is still {left.max():.2g} of its "
            "first. Diagnostics assume the minimum, so none are given"
        )
        if case.stop == Stop.LINE_SEARCH:
            yield finding, f"the {case.stop} (test the operators with 'testbed check', or set minimizer.solver to cg)"
        else:
            yield finding, f"the iteration limit of {settings['iterations']} is too low (raise minimizer.iterations)"


def _chi_square(case: _Case) -> Iterator[tuple[str, str]]:
    """Test 2J, summed over the analyses. If B and R are right, it is χ² with a degree of freedom for each row."""
    if "chi2_per_obs" not in (scored := case.scored) or scored.empty:
        return
    n = int(scored["n_used"].sum())
    value = (scored["chi2_per_obs"] * scored["n_used"]).sum() / n
    low, high = special.chdtri(n, [1 - _CHI2_LEVEL, _CHI2_LEVEL]) / n
    low, high = min(low, 1 / _CHI2_FLOOR), max(high, _CHI2_FLOOR)
    if not low <= value <= high:
        sign, side, size, change = (1, "above", "small", "raise") if value > 1 else (-1, "below", "large", "lower")
        finding = f"2J/n is {value:.3g}, far {side} 1: for {n:,} observations it should be from {low:.2g} to {high:.3g}"
        keys = ", ".join(f"observations.{name}.error" for name in case.tables)
        fallback = f"σo or σb is too {size}, or their correlations are wrong ({change} {keys}, or background_error)"
        if all("truth" in rows for rows in case.tables.values()):
            remedy = f"{change} the sigma in background_error, or change its length_km"
            fallback = f"the noise agrees with R, so B does not describe the background's errors ({remedy})"
        yield finding, case.causes(sign, sign) or fallback


def chance_ratio(independent: float) -> float:
    r"""Calculate the ratio of an analysis's r.m.s. error to its background's that chance alone hardly exceeds.

    A sound analysis's error is independent of its increment. Over N independent values the cosine c between the two
    gives Student's :math:`t = c \sqrt{(N - 1) / (1 - c^2)}`. Whatever the increment's size, the ratio is at most

    .. math:: 1 / \sqrt{1 - c^2} = \sqrt{1 + t^2 / (N - 1)}
    """
    if independent < 1.5:
        return np.inf
    t = special.stdtrit(independent - 1, _WORSE_LEVEL)
    return max(float(np.sqrt(1 + t**2 / (independent - 1))), _WORSE_FLOOR)


def _against_background(case: _Case, data: Mapping[str, xr.Dataset]) -> Iterator[tuple[str, str]]:
    """Find where the analysis is further than its background from the truth, or from the withheld observations."""
    scored, worse = case.scored, []
    for name in ("humidity", "temperature", "surface_pressure", "refractivity"):
        if f"{name}_background_error" in scored and (before := scored[f"{name}_background_error"].mean()) > 0:
            ratio = scored[f"{name}_error"].mean() / before
            if ratio > _WORSE_FLOOR and ratio > chance_ratio(len(scored) * _independent(name, data, case.config)):
                worse.append(f"its error in {name.replace('_', ' ')} is {ratio:.3g} times as large")
    for name, rows in case.tables.items():
        if len(rows := rows[rows["flag"] == _WITHHELD].dropna(subset=["o_minus_b", "o_minus_a"])):
            before, after = np.sqrt((rows[["o_minus_b", "o_minus_a"]] ** 2).mean())
            if after > before * chance_ratio(count := place_names(rows).nunique()):
                worse.append(f"at {count} withheld sites of '{name}', O − A is {after / before:.3g} times O − B")
    if worse:
        fallback = "B does not describe the background's errors (check the sigma and length_km in background_error)"
        yield f"the analysis is worse than its background: {'; '.join(worse)}", case.causes(1, -1) or fallback


def _independent(name: str, data: Mapping[str, xr.Dataset], config: dict[str, Any]) -> float:
    """Estimate how many independent values a variable's error has, from the domain's size and B's length scales.

    An increment may lie all in B's leading mode, so the count is B's trace over its largest eigenvalue. For a Gaussian
    correlation of length L that is about √(1 + D² / (2π L²)) along a side D. Other shapes count as Gaussians of 1.5 L.
    A user's own B states no length scales, so our default ones stand in.
    """
    section, key, field = config["background_error"], _SECTIONS.get(name, name), data["background"]
    section = BackgroundError().model_dump() if section.get("name") else section
    errors = StoredErrors(section["file"]).correlation(key) if section.get("file") else section[key]
    latitude, longitude = field["latitude"].to_numpy(), field["longitude"].to_numpy()
    width = min(np.ptp(longitude % 360), np.ptp((longitude + 180) % 360)) * np.cos(np.radians(latitude)).mean()
    sides = EARTH_RADIUS_KM * np.radians([np.ptp(latitude), width])
    length = np.sqrt(2 * np.pi) * max(errors["length_km"], 1e-3) * (1 if errors["shape"] == "gaussian" else 1.5)
    count = min(np.prod(np.hypot(1, sides / length)), latitude.size * (longitude.size if latitude.ndim < 2 else 1))
    if name in (profiles := data["errors"]):
        sigma, heights = np.nan_to_num(profiles[name].to_numpy()[0]), profiles["height"].to_numpy()
        apart = np.subtract.outer(heights, heights) / max(errors["vertical_length"], 1e-3)
        count *= sigma @ sigma / np.linalg.eigvalsh(np.outer(sigma, sigma) * np.exp(-(apart**2) / 2))[-1]
    return float(count)
