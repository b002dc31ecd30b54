"""The figures and tables of an O − B study."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from testbed.figures.departures import claimed_set, display_unit, fractional_figure, operator_name
from testbed.figures.style import COLOURS, GREY, Plot, escape_label, panels, shared_legend
from testbed.figures.tables import quality_control_table
from testbed.files.datasets import dataset_to_table
from testbed.observing.geometry import are_profiles, have_impact_heights
from testbed.studies.base import Result
from testbed.verification.departures import bin_coordinate, departure_statistics, departures_by_stage, zenith_bin_widths

_AXES = {"zenith_angle": "Zenith angle (°)", "height": "Station height (m)", "station": "Station", "time": "Time (UTC)"}
_DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 2, 1, 2, 1, 2)))
_STAGES = {"before": "all", "after": "after QC and bias correction", "analysis": "O − A"}


def omb_plots(result: Result) -> Iterator[Plot]:
    """Draw each set's departure statistics by each coordinate, and those histograms that no paper's figure shows."""
    fractions_shown = claimed_set(result, "zus2015-fig13")
    histograms_shown = {claimed_set(result, name) for name in ("healy2006-fig4", "healy2006-section4.2")}
    observations = dataset_to_table(result.data["observations"])
    statistics = dataset_to_table(result.data["statistics"]) if "statistics" in result.data else None
    for name, table in observations.groupby("set", sort=False):
        if table["o_minus_b"].isna().all():
            continue
        drawn = [] if statistics is None else statistics[statistics["set"] == name].groupby("by", sort=False)
        for by, bins in drawn:
            yield _statistics_plot(name, by, table, bins.dropna(axis=1, how="all"))
            if by == "zenith_angle" and name != fractions_shown and not (table["model"] == 0).any():
                yield _fractional_plot(name, table)
        if name in histograms_shown:
            continue
        bands = result.config["observations"][name]["bands"]
        for label, band in bands.items():
            values = bin_coordinate(table, band["by"])
            if values is not None and "o_minus_a" in table and table["o_minus_a"].notna().any():
                yield _histogram_plot(f"{name}-{label}", table[values.between(*sorted(band["range"]))], band)
        if not len(drawn):
            yield _histogram_plot(name, table, None)


def _statistics_plot(name: str, by: str, table: pd.DataFrame, bins: pd.DataFrame) -> Plot:
    quantity = table["quantity"].iloc[0]
    unit, factor = display_unit(table)
    prefix = ""
    if factor is None or (quantity == "std" and by != "zenith_angle"):  # only fractions compare across elevations
        unit, factor, prefix = "%", 100.0, "fractional_"
    vertical, label = by == "height" and are_profiles(table), _AXES[by]
    if vertical:
        label = "Impact height (km)" if have_impact_heights(table) else "Height (km)"
    names = sorted(set(bins["station"])) if by == "station" else []
    position = bins["station"].map({n: i for i, n in enumerate(names)}) if names else bins[by]
    position = position / 1e3 if vertical else position
    shown = [
        (f"{prefix}mean", f"Mean O − B ({unit})", factor),
        (f"{prefix}std", f"S.d. of O − B ({unit})", factor),
        ("positive_share", "Positive O − B (%)", 100.0),
        ("count", "Count", 1.0),
    ]
    if by == "zenith_angle":  # the bins are uneven
        widths = zenith_bin_widths(bins[by], 90 - table["elevation"].min())
        bins, shown[-1] = (
            bins.assign(count_per_degree=bins["count"] / widths),
            ("count_per_degree", "Count per degree", 1.0),
        )
    if bins["count"].max() == 1:  # single departures have no spread
        shown = [(f"{prefix}mean", f"O − B ({unit})", factor)]
    shape = (1, len(shown), (2.5, 4.2)) if vertical else (2, 2, (4.6, 2.7)) if len(shown) > 1 else (1, 1, (7.5, 3.2))
    figure, axes = panels(*shape, sharex=not vertical, sharey=vertical)

    main, value_axis = bins["operator"].iloc[0], "x" if vertical else "y"
    lines: list[tuple[str, pd.DataFrame, dict[str, Any]]] = []
    operators = bins.groupby("operator", sort=False)
    widths = np.linspace(1.2, min(0.6 + len(operators), 4.2), len(operators))[::-1]  # so that equal curves all show
    for (operator, rows), colour, dashes, width in zip(operators, cycle(COLOURS), cycle(_DASHES), widths):
        style = {"color": colour, "linestyle": dashes, "linewidth": width}
        lines.append((operator_name(operator), rows[rows["stage"] == "before"], style))
    after = bins[(bins["operator"] == main) & (bins["stage"] == "after")]
    if not np.array_equal(after[["count", "mean"]], lines[0][1][["count", "mean"]]):
        before = lines[0][1]  # a bin that quality control has emptied keeps its place, as a gap
        after = after.set_index(by).reindex(before[by]).set_index(before.index)
        after = after.fillna({"count": 0, "count_per_degree": 0})
        lines.append((f"{operator_name(main)}, {_STAGES['after']}", after, {"color": GREY, "linewidth": 1.0}))
    for panel, (key, title, scale) in zip(axes, shown, strict=True):
        for text, rows, style in lines:
            marks: dict[str, Any] = {"marker": "o", "markersize": 3} if by != "zenith_angle" and not vertical else {}
            marks |= {"linestyle": "none"} if by in ("station", "height") and not vertical else {}
            pair = (position[rows.index], rows.get(key, np.nan * rows["count"]) * scale)
            panel.plot(*pair[:: -1 if vertical else 1], label=text, **(style | marks))
        panel.set(**{f"{value_axis}label": title})
        if not key.endswith("mean"):
            limits = {"positive_share": (-2, 102), "count": (0, 1.05 * bins["count"].max())}
            panel.set(**{f"{value_axis}lim": limits.get(key, 0)})
    for panel in axes[:1] if vertical else axes[-2:]:
        panel.set(**{"ylabel" if vertical else "xlabel": label})
        if 0 < len(names) <= 30:
            panel.set_xticks(range(len(names)), [escape_label(each) for each in names], rotation=90, fontsize=7)
        elif names:
            panel.set_xlabel("Station, numbered by name")
        if by == "time":
            panel.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
            panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    shared_legend(figure, axes[0], "outside upper center", min(len(lines), 6))
    return Plot(f"{name}-{by.replace('_', '-')}", f"The set {name}: O − B by {by.replace('_', ' ')}.", figure, bins)


def _fractional_plot(name: str, table: pd.DataFrame) -> Plot:
    operator = table["operator"].iloc[0]
    figure, bins = fractional_figure(table[table["operator"] == operator])
    figure.axes[0].legend()
    caption = f"The set {name}: fractional departures with {operator_name(operator)}, and where the data lie."
    return Plot(f"{name}-fractional", caption, figure, bins)


def _histogram_plot(name: str, table: pd.DataFrame, band: dict[str, Any] | None) -> Plot:
    unit, factor = display_unit(table)
    kind, factor = ("fractional", 100.0) if factor is None else ("absolute", factor)
    values = {operator: departures_by_stage(rows) for operator, rows in table.groupby("operator", sort=False)}
    wanted = {"after": "O − B", "analysis": "O − A"} if band else {"before": "O − B, all", "after": "O − B, kept"}
    limit = max(each[next(iter(wanted))][kind].abs().quantile(0.995) for each in values.values()) * factor
    edges = np.linspace(-1.05, 1.05, 36) * (limit if limit > 0 else 1.0)
    figure, axes = panels(1, len(wanted), (4.6, 3.4), sharey=True)
    data = pd.DataFrame({"centre": (edges[1:] + edges[:-1]) / 2})
    for panel, (stage, title) in zip(axes, wanted.items(), strict=True):
        for (operator, each), dashes in zip(values.items(), cycle(_DASHES)):
            departures = each[stage][kind] * factor
            counts = data[f"{operator}_{stage}"] = np.histogram(departures, edges)[0]
            label = f"{operator_name(operator)}: {departures.mean():.2f} ± {departures.std():.2f}"
            panel.stairs(counts, edges, label=label, linestyle=dashes, linewidth=1.5)
        panel.set(xlabel=f"{title} ({unit})")
        panel.legend(loc="upper left")
    axes[0].set(ylabel="Count", ylim=(0, 1.3 * max(data.iloc[:, 1:].max().max(), 1)))
    where = f" with {band['by'].replace('_', ' ')} from {band['range'][0]:g} to {band['range'][1]:g}" if band else ""
    return Plot(f"{name}-histogram", f"Departures{where}; the legend gives mean ± s.d.", figure, data)


def omb_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate the departures by set, operator and stage, and the outcomes of quality control."""
    observations, rows = dataset_to_table(result.data["observations"]), []
    for (name, operator), table in observations.groupby(["set", "operator"], sort=False):
        unit, factor = display_unit(table)
        prefix, factor = ("fractional_", 100.0) if factor is None else ("", factor)
        rows += [
            {"Set": name, "Operator": operator, "Rows": _STAGES[stage], "Count": found["count"], "Unit": unit}
            | {"Mean": found[f"{prefix}mean"] * factor, "S.d.": found[f"{prefix}std"] * factor}
            | {"Positive (%)": 100 * found["positive_share"]}
            for stage, values in departures_by_stage(table).items()
            for found in departure_statistics(values).to_dict("records")
        ]
    yield "Departures", pd.DataFrame(rows)
    yield quality_control_table(observations, "set", "operator")
