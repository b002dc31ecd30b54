"""Figures of departures, by elevation or by height."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, ScalarFormatter

from testbed.figures.style import COLOURS, GREY, Plot, escape_label, legend_entries, panel_grid, panels
from testbed.observing.geometry import are_profiles, are_slants, have_impact_heights
from testbed.studies.base import Result
from testbed.support.quantities import QUANTITIES
from testbed.verification.departures import bin_coordinate, departure_statistics, departures_by_stage

ELEVATION_EDGES = np.array([0, 3, 5, 7, 10, 14, 20, 28, 40, 55, 70, 90.001])
_EVEN_BINS = 16
_OPERATOR_NAMES = {"ro-1d": "1D", "ro-2d": "2D", "ro-2drk": "2DRK", "ro-shoot": "Ray shooting"}
_OPERATOR_NAMES |= {name: name.upper() for name in ("ztd", "iwv", "std", "ltt", "gpc")}


def operator_name(label: str) -> str:
    """Give a built-in operator the name that it has in its paper. A user's own label stays."""
    return _OPERATOR_NAMES.get(label) or escape_label(label)


def claimed_set(result: Result, plot: str) -> str | None:
    """Return the set of an O − B study that a paper's figure shows: the one in its first claim's metric."""
    for claim in result.config.get("claims", ()) if result.complete else ():
        if claim["plot"] == plot and claim["metric"]:
            return next(
                (name for name in result.config["observations"] if claim["metric"].startswith(f"{name}.")), None
            )
    return None


def display_unit(table: pd.DataFrame) -> tuple[str, float | None]:
    """Return the unit in which a set's departures are shown, and the factor from SI (None for % of H(x))."""
    quantity = QUANTITIES.get(table["quantity"].iloc[0])
    return quantity.display if quantity else (escape_label(table["units"].iloc[0]), 1.0)


def vertical_coordinate(table: pd.DataFrame) -> tuple[str, pd.Series] | None:
    """Return the axis label and the heights in km of a set of profiles; None for any other set."""
    height = bin_coordinate(table, "height")
    if not are_profiles(table) or height is None:
        return None
    return "Impact height (km)" if have_impact_heights(table) else "Height (km)", height / 1e3


def _binned(values: pd.DataFrame, along: pd.Series, edges: np.ndarray) -> pd.DataFrame:
    groups = values.assign(at=along).groupby(np.digitize(along, edges))
    return groups.mean().join(groups.std().drop(columns="at").add_suffix("_spread")).assign(count=groups.size())


def _panel(axes: Axes, table: pd.DataFrame) -> pd.DataFrame:
    unit, factor = display_unit(table)
    factor = factor or 100 / table["model"]
    values = table[["o_minus_b", "o_minus_a"]].mul(factor, axis=0)
    values["expected"] = np.hypot(table["error"], table["background_error"]) * factor
    series = [("o_minus_b", "O − B", COLOURS[1]), ("o_minus_a", "O − A", COLOURS[0])]
    vertical = vertical_coordinate(table)
    if vertical is None and not (are_slants(table) and table["elevation"].nunique() > 1):
        limit = float(values.abs().max().max()) or 1.0
        edges = np.linspace(-limit, limit, 32)
        counts = {key: np.histogram(values[key], edges)[0] for key, _, _ in series}
        for key, label, colour in series:
            axes.stairs(counts[key], edges, label=label, color=colour, linewidth=1.6)
        axes.set(xlabel=f"Departure ({unit})", ylabel="Count")
        if limit < 0.1:  # as in a user's own unit, whose ticks have long labels
            axes.locator_params(axis="x", nbins=4)
        return pd.DataFrame({"at": (edges[1:] + edges[:-1]) / 2} | counts)

    if vertical:
        bins = _binned(values, vertical[1], np.linspace(vertical[1].min(), vertical[1].max() + 1e-6, 25))
        axes.set(xlabel=f"Departure ({unit})", ylabel=vertical[0])
    else:
        bins = _binned(values, table["elevation"].clip(lower=0.5), ELEVATION_EDGES)
        axes.set(xlabel="Elevation (°)", ylabel=f"Departure ({unit})", xscale="log")
        axes.set_xticks([e for e in (1, 2, 3, 5, 10, 20, 45, 90) if e > 0.8 * bins["at"].min()])
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_locator=NullLocator())
    lines = [(f"{key}_spread", f"{label}, s.d.", colour, "-") for key, label, colour in series]
    lines += [(key, f"{label}, mean", colour, "--") for key, label, colour in series]
    for key, label, colour, dashes in [*lines, ("expected", "√(σo² + σb²)", GREY, ":")]:
        pair = (bins[key], bins["at"]) if vertical else (bins["at"], bins[key])
        axes.plot(*pair, dashes, color=colour, label=label)
    return bins


def departures_plot(sets: Mapping[str, pd.DataFrame]) -> Plot:
    """Draw O − B and O − A, with one panel for each set."""
    columns = min(len(sets), 2 if len(sets) == 4 else 3)
    figure, axes = panel_grid(len(sets), columns, (3.6 if columns == 3 else 4.6, 3.5))
    data = []
    for panel, (title, table) in zip(axes, sets.items(), strict=True):
        data.append(_panel(panel, table).assign(panel=title))
        panel.set_title(f"{title} ({len(table):,})")
    curves = legend_entries(axes)
    figure.legend(curves.values(), curves, loc="outside lower center", ncols=1 + 2 * columns)
    caption = "Departures, after quality control, from the background (O − B) and the analysis (O − A)."
    return Plot("departures", caption, figure, pd.concat(data))


def fractional_figure(table: pd.DataFrame) -> tuple[Figure, pd.DataFrame]:
    """Draw slants' mean (O − B) / B ± its s.d. in even bins of elevation, above each bin's share of the slants.

    Returns the figure, and each bin's statistics with its middle ``elevation`` in degrees.
    """
    edges = np.linspace(np.floor(table["elevation"].min()), 90, _EVEN_BINS + 1)
    middles = pd.cut(table["elevation"], edges, labels=(edges[1:] + edges[:-1]) / 2, include_lowest=True).astype(float)
    bins = departure_statistics(departures_by_stage(table)["before"], middles).rename_axis("elevation").reset_index()
    bins["share"] = bins["count"] / bins["count"].sum()
    figure, (upper, lower) = panels(2, 1, (6.0, 2.4), sharex=True, height_ratios=[3, 2])
    mean, spread = 100 * bins["fractional_mean"], 100 * bins["fractional_std"]
    upper.errorbar(bins["elevation"], mean, spread, color="black", linewidth=1.3, capsize=3, label="Mean ± s.d.")
    upper.set(ylabel="(O − B) / B (%)")
    upper.margins(y=0.3)
    lower.bar(bins["elevation"], 100 * bins["share"], 0.9 * (edges[1] - edges[0]), color=GREY)
    lower.set(xlabel="Elevation (°)", ylabel="Share of the delays (%)", xlim=(0, 90))
    return figure, bins
