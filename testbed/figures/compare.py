"""The figures and tables of a comparison of two operators."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.ticker import NullFormatter, ScalarFormatter

from testbed.figures.fields import display, is_water
from testbed.figures.labels import VARIABLES, further_fields
from testbed.figures.style import COLOURS, GREY, Plot, escape_label, panel_grid, panels
from testbed.files.datasets import dataset_to_table
from testbed.studies.base import Result

_UNITS = {"m": ("mm", 1e3), "rad": ("µrad", 1e6), "1": ("N-units", 1.0)}
_ELEVATIONS = [0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 90]
_PERTURBATIONS = {"temperature": "1 K", "specific_humidity": "10% of humidity", "refractivity": "1% of refractivity"}
_STYLES: dict[str, dict[str, Any]] = {"a": {"color": COLOURS[0]}, "b": {"color": COLOURS[1], "linestyle": "--"}}


class _Rays(NamedTuple):
    """The rays that both operators can simulate, in the displayed unit, with the label of their coordinate."""

    table: pd.DataFrame
    along: str
    unit: str
    factor: float

    @property
    def by_elevation(self) -> bool:
        """Whether the coordinate is elevation, and not height or latitude."""
        return self.along.startswith("Elevation")


def _rays(result: Result) -> _Rays:
    table = dataset_to_table(result.data["rays"]).dropna(subset=["a", "b"])
    unit, factor = _UNITS.get(table["units"].iloc[0], (escape_label(table["units"].iloc[0]), 1.0))
    if unit == "N-units" and "quantity" in table and table["quantity"].iloc[0] != "refractivity":
        unit = "1"
    if "elevation" in table and table["elevation"].min() < 90:
        along, x = "Elevation (°)", table["elevation"]
    elif "impact_parameter" in table:
        along, x = "Impact height (km)", (table["impact_parameter"] - table["radius_of_curvature"]) / 1e3
    else:
        along, x = ("Height (km)", table["height"] / 1e3) if "height" in table else ("Latitude (°)", table["latitude"])
    shown = {"B − A": table["b"] - table["a"]} | {key.upper(): table[key] - table["reference"] for key in "ab"}
    table = (factor * pd.DataFrame(shown)).assign(x=x, jacobian=100 * table["jacobian_difference"])
    return _Rays(table, along, unit, factor)


def _binned(rays: _Rays) -> pd.DataFrame:
    x = rays.table["x"]
    groups = rays.table.groupby(pd.cut(x, _ELEVATIONS if rays.by_elevation else 12, include_lowest=True), observed=True)
    rms = groups.agg(lambda values: np.sqrt((values**2).mean()))
    columns = {
        f"{rays.along}, from": groups["x"].min(),
        "to": groups["x"].max(),
        "Rays": groups.size(),
        f"Mean B − A ({rays.unit})": groups["B − A"].mean(),
        f"R.m.s. B − A ({rays.unit})": rms["B − A"],
        f"R.m.s. error of A ({rays.unit})": rms["A"],
        f"R.m.s. error of B ({rays.unit})": rms["B"],
        "Jacobians differ by (%)": rms["jacobian"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def compare_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate both operators' errors and times, their differences, and how far their analyses differ."""
    rays, metrics = _rays(result), result.metrics
    rows = {
        "error_rms": (f"R.m.s. error against the reference ({rays.unit})", rays.factor),
        "simulate_seconds": ("Processor time to simulate (ms)", 1e3),
        "linearise_seconds": ("Processor time to linearise (ms)", 1e3),
        "n_used": ("Observations used in the analysis", 1),
        "chi2_per_obs": ("2J/n", 1),
    }
    variables = VARIABLES | further_fields(result.config)
    rows |= {f"{v}_error_ratio": (f"Error in {v.replace('_', ' ')}, analysis ÷ background", 1) for v in variables}
    sides = [
        [title, *(metrics.get(f"{key}_{name}", np.nan) * factor for key in "ab")]
        for name, (title, factor) in rows.items()
        if f"a_{name}" in metrics or f"b_{name}" in metrics
    ]
    yield "Side by side", pd.DataFrame(sides, columns=["", "A", "B"])
    yield "Differences", _binned(rays)
    keys = {name.replace("_", " "): f"{name}_analysis_difference" for name in variables}
    changes = [[name, 100 * metrics[key]] for name, key in keys.items() if key in metrics]
    yield "Between the analyses", pd.DataFrame(changes, columns=["Variable", "R.m.s. B − A, in % of A's increment"])


def compare_plots(result: Result) -> Iterator[Plot]:
    """Draw the differences between the operators' values, their Jacobians and their analyses."""
    rays = _rays(result)
    yield _difference_plot(rays)
    yield _jacobian_plot(rays, result.data["sensitivity"])
    if "errors" in result.data:
        yield _analysis_plot(result.data["errors"])


def _scatter(axes: Any, rays: _Rays, values: pd.Series, title: str, log: bool = False, **style: Any) -> None:
    """Plot values against the rays' coordinate, with elevation on the x axis or height on the y axis."""
    values, x = values.where(values > 0) if log else values, rays.table["x"]
    points = (x, values) if rays.by_elevation else (values, x)
    axes.scatter(*points, s=5 if len(x) > 200 else 16, alpha=0.6, linewidths=0, **style)
    own, other = ("y", "x") if rays.by_elevation else ("x", "y")
    axes.set(**{f"{own}label": title, f"{own}scale": "log" if log else "linear", f"{other}label": rays.along})
    if rays.by_elevation and x.min() > 0.2:
        axes.set_xscale("log")
        axes.set_xticks([tick for tick in _ELEVATIONS if tick >= 0.9 * x.min()])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())


def _difference_plot(rays: _Rays) -> Plot:
    figure, axes = panels(1, 2, (4.6, 3.8))
    _scatter(axes[0], rays, rays.table["B − A"], f"B − A ({rays.unit})", color=COLOURS[2])
    exact = [key for key in "AB" if not rays.table[key].any()]
    sizes = rays.table[["A", "B"]].abs().where(lambda size: size > 0)
    log = bool(sizes.max(axis=None) > 100 * sizes.min(axis=None))
    for key in [key for key in "AB" if key not in exact] or exact:
        title = f"Size of the error against the reference ({rays.unit})"
        _scatter(axes[1], rays, rays.table[key].abs(), title, log=log, label=key, color=_STYLES[key.lower()]["color"])
    axes[1].legend(markerscale=2)
    caption = "The difference between the operators on each ray, and how far each is from the reference."
    caption += "".join(f" {key} is the same as the reference." for key in exact)
    return Plot("differences", caption, figure, rays.table.rename(columns={"x": rays.along}))


def _jacobian_plot(rays: _Rays, sensitivity: xr.Dataset) -> Plot:
    names = [str(key)[2:] for key in sensitivity.data_vars if str(key).startswith("a_")]
    names = [name for name in names if name in _PERTURBATIONS or any(sensitivity[f"{k}_{name}"].any() for k in "ab")]
    figure, axes = panel_grid(1 + len(names), 2 if len(names) == 3 else min(1 + len(names), 3), (3.7, 3.8))
    _scatter(axes[0], rays, rays.table["jacobian"], "R.m.s. difference of H δx (%)", color=COLOURS[2])
    for panel, name in zip(axes[1:], names, strict=True):
        for key, style in _STYLES.items():
            response = sensitivity[f"{key}_{name}"] * rays.factor
            panel.plot(response, sensitivity["height"] / 1e3, label=key.upper(), **style)
        change = _PERTURBATIONS.get(name, f"10% of {name.replace('_', ' ')}")
        panel.set(xlabel=f"R.m.s. response\nto {change} ({rays.unit})", ylabel="Height of the level (km)")
        panel.locator_params(axis="x", nbins=5)
        panel.legend()
    caption = "First panel: how far B's tangent linear is from A's, for increments drawn from the background's errors. "
    caption += "The others: the rays' response to a change throughout one level."
    return Plot("jacobians", caption, figure, sensitivity)


def _analysis_plot(errors: xr.Dataset) -> Plot:
    profiles = errors.swap_dims(state="state_name")
    names = [str(name) for name in errors.data_vars if name in VARIABLES or errors[name].max() > 0]
    figure, axes = panels(len(names), 2, (4.2, 3.3))
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        shown, heights = display(name, errors[name]), errors["height"] / 1e3
        curves = [
            (left, "background", "background", {"color": GREY}),
            *((left, key, f"analysis with {key.upper()}", style) for key, style in _STYLES.items()),
            (right, "increment", "increment with A", _STYLES["a"]),
            (right, "difference", "analysis with B − with A", {"color": COLOURS[2]}),
        ]
        for panel, key, label, style in curves:
            panel.plot(profiles[name].sel(state_name=key) * shown.factor, heights, label=label, **style)
        for panel, what in ((left, "error"), (right, "change")):
            panel.set(
                xlabel=f"R.m.s. {what} in {name.replace('_', ' ')} ({shown.unit})", ylabel="Height (km)", xlim=(0, None)
            )
            panel.set_ylim(0, min(float(heights.max()), 15 if is_water(name) else 35))
            panel.legend()
    caption = "The same observations and background, analysed with each operator: errors against the truth (left), "
    return Plot("analyses", caption + "and the analyses' difference beside the increment (right).", figure, errors)
