"""The metrics and datasets that are stored for an analysis."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

from minimizer import desroziers
from testbed.assimilation.analysis import Analysis, gradient_reduction
from testbed.files.datasets import rows_where, table_to_dataset, to_dataset

_LOW_IMPACT_HEIGHT = 6000.0  # m; the rays below it give the metric low_fractional_spread
_SCORED = ["o_minus_b", "o_minus_a", "error", "background_error", "bias", "true_bias", "signal", "impact"]


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def set_metrics(table: pd.DataFrame, converged: bool = True) -> dict[str, float]:
    """Calculate one set's counts and departure statistics, and the skill of its QC and bias correction in an OSSE.

    Parameters
    ----------
    table : pandas.DataFrame
        One of ``Analysis.tables``.
    converged : bool
        The Desroziers ratios hold only at the minimum, and are left out otherwise.

    Returns
    -------
    dict
        Departures are in the observation's unit. ``desroziers_error`` and ``desroziers_background`` are the σo and σb
        that the departures imply (Desroziers et al. 2005), divided by the assumed ones: 1 if R and B are right.
    """
    ok = table["flag"] == "ok"
    used = rows_where(table.filter(_SCORED), ok)
    metrics: dict[str, float] = {"n": len(table), "n_used": len(used)}
    if used.empty:
        return metrics
    before, after = used["o_minus_b"], used["o_minus_a"]
    metrics |= {
        "o_minus_b_mean": before.mean(),
        "o_minus_b_rms": _rms(before),
        "o_minus_a_mean": after.mean(),
        "o_minus_a_rms": _rms(after),
        "positive_share": (before > 0).mean(),
    }
    if converged:
        found = desroziers(before / used["error"], after / used["error"])  # in units of the assumed σo
        metrics["desroziers_error"] = np.sqrt(max(found.observation_variance[0], 0.0))
        if assumed := ((used["background_error"] / used["error"]) ** 2).mean():
            metrics["desroziers_background"] = np.sqrt(max(found.background_variance[0], 0.0) / assumed)
    if "impact_parameter" in table:
        low = table["impact_parameter"] - table["radius_of_curvature"] < _LOW_IMPACT_HEIGHT
        metrics["low_fractional_spread"] = (table["o_minus_b"][low] / table["model"][low]).std()
    metrics |= {name: used[name].sum() for name in ("signal", "impact") if name in table}
    if used["bias"].any():
        metrics["uncorrected_positive_share"] = (before + used["bias"] > 0).mean()
    if "gross" in table:
        usable = table["o_minus_b"].notna()
        metrics["gross_caught"] = (~ok)[usable & table["gross"]].mean()
        metrics["good_lost"] = (~ok)[usable & ~table["gross"]].mean()
    if "true_bias" in table and used["true_bias"].any():
        metrics["bias_removed"] = 1 - _rms(used["bias"] - used["true_bias"]) / _rms(used["true_bias"])
    return metrics


def analysis_metrics(analysis: Analysis) -> dict[str, float]:
    """Calculate an analysis's counts, convergence and ``chi2_per_obs`` (2 J / n), and each set's `set_metrics`."""
    used = analysis.n_used
    metrics: dict[str, float] = {"n_used": used, "n_rejected": sum(map(len, analysis.tables.values())) - used}
    if (highest := analysis.max_relative_humidity) is not None:
        metrics["max_relative_humidity"] = highest
    if analysis.solution and used:
        metrics |= {
            "chi2_per_obs": 2 * analysis.cost / used,
            "iterations": sum(loop.iterations for loop in analysis.solution.loops),
            "gradient_reduction": gradient_reduction(analysis.solution),
        }
    for name, table in analysis.tables.items():
        metrics |= {f"{name}_{key}": value for key, value in set_metrics(table, analysis.converged).items()}
    if signals := [table["signal"].sum() for table in analysis.tables.values() if "signal" in table]:
        metrics["signal"] = sum(signals)
    return metrics


def observations_dataset(tables: Mapping[str, pd.DataFrame]) -> xr.Dataset:
    """Concatenate all sets' rows into one dataset, with each row's set named in the column ``set``."""
    parts = [table.assign(set=name) for name, table in tables.items()]
    if any("gross" in part for part in parts):
        parts = [part.assign(gross=np.int8(part.get("gross", 0))) for part in parts]
    table = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    return table_to_dataset(table, "Observations and their departures")


def analysis_datasets(analysis: Analysis, time: datetime | None) -> dict[str, xr.Dataset]:
    """Convert an analysis to datasets, by file name: its state, observations, bias coefficients and posterior σ."""
    state = to_dataset(analysis.state, "The analysis", time)
    data = {"analysis": state, "observations": observations_dataset(analysis.tables)}
    data |= {f"bias-{name}": each.dataset() for name, each in analysis.coefficients.items()}
    if analysis.sigma:
        like = state["refractivity" if "refractivity" in state else "air_temperature"]
        coords = like.drop_vars([like.dims[0]]).coords
        data["posterior"] = xr.Dataset(coords=coords, attrs={"title": "Standard deviations of error"})
        for which, sigma in zip(("background", "analysis"), analysis.sigma, strict=True):
            for name, values in analysis.state.unpack(sigma).items():
                attrs = {"long_name": f"standard deviation of the {which}'s error in {name}"}
                ordered = np.moveaxis(values, -1, 0) if values.ndim == 3 else values
                data["posterior"][f"{which}_{name}"] = like.dims[-values.ndim :], ordered, attrs
    return data


def convergence_dataset(analyses: Mapping[str, Analysis]) -> xr.Dataset:
    """Tabulate the cost and the gradient's norm at each iteration of each case."""
    rows = [
        (case, number + 1, cost, norm, str(loop.stop))
        for case, analysis in analyses.items()
        for number, loop in enumerate(analysis.solution.loops if analysis.solution else [])
        for cost, norm in zip(loop.costs, loop.gradient_norms, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["case", "outer_loop", "cost", "gradient_norm", "stop"])
    return table_to_dataset(table, "The minimisation")
