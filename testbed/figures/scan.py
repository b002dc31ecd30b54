"""The figures and tables of an operator scan."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from testbed.figures.papers import gives_plot
from testbed.figures.style import COLOURS, Plot, legend_entries, line_style, panels
from testbed.studies.base import Result

_RAYS = ("day", "station", "azimuth")
_MAX_BARS = 3  # side by side at one angle


def in_words(name: str) -> str:
    """Write an operator's or a model's key as a label: "ltt" as "LTT", and "8-steps" as "8 steps"."""
    if name in ("ltt", "gpc", "std"):
        return name.upper()
    return name.replace("-", " ") if re.fullmatch(r"[a-z0-9]+(-[a-z]+)+", name) else name


def angle_label(scan: xr.Dataset) -> str:
    """Name the scan's kind of angle, with its unit."""
    return f"{scan['angle'].attrs['long_name'].capitalize()} (°)"


def _reference_label(result: Result) -> str:
    reference, labels = result.config["reference"], result.data["scan"]["label"].to_series()
    return ", ".join(map(in_words, filter(None, [reference["operator"], labels.get(reference["model"])])))


def pivot(values: xr.DataArray, against: str, skip: dict[str, Any] | None = None) -> pd.DataFrame:
    """Tabulate values by ``against``, with a column for each model, operator and angle except ``skip``."""
    others = [name for name in ("model", "operator", "angle") if name in values.dims and name != against]
    named = [name for name in others if values.sizes[name] > 1] or ["operator"]
    skip = {name: value for name, value in (skip or {}).items() if value}
    columns = {}
    for index in np.ndindex(*(values.sizes[name] for name in others)):
        line = values.isel(dict(zip(others, index, strict=True)))
        if not (skip and all(name in others and line[name] == value for name, value in skip.items())):
            words = {"model": line["label"], "operator": line["operator"]}
            parts = [f"{line[n].item():g}°" if n == "angle" else words[n].item() for n in named if n in others]
            columns[", ".join(map(in_words, parts)) or "All"] = line.to_numpy()
    rows = values["label" if against == "model" else against].to_numpy()
    return pd.DataFrame(columns, list(map(in_words, rows)) if against in ("model", "operator") else rows)


def summaries(result: Result) -> dict[str, pd.DataFrame]:
    """Tabulate the mean delays and the chosen statistic of the differences, keyed by their axis labels."""
    scan, config = result.data["scan"], result.config
    against, pooled = config["against"], [name for name in _RAYS if name != config["against"]]
    delay = scan["delay"]
    tables = {f"{delay.attrs['long_name'].capitalize()} ({config['unit']})": pivot(delay.mean(pooled), against)}
    if "difference" in scan:
        largest = config["statistic"] == "largest"
        values = abs(scan["difference"]).max(pooled) if largest else scan["difference"].mean(pooled)
        words = "Largest difference" if largest else "Mean difference" if _is_pooled(scan, against) else "Difference"
        label = f"{words} from {_reference_label(result)} ({config['difference_unit']})"
        tables[label] = pivot(values, against, config["reference"])
    return {label: table for label, table in tables.items() if table.size}


def _is_pooled(scan: xr.Dataset, against: str) -> bool:
    """Test whether each point of the figure stands for several rays."""
    return any(scan.sizes[name] > 1 for name in _RAYS if name != against)


def _x_label(result: Result) -> str:
    others = {"azimuth": "Azimuth (°)", "model": "Model", "operator": "Operator"}
    return others.get(result.config["against"], angle_label(result.data["scan"]))


def draw_lines(axes: Axes, table: pd.DataFrame, styles: list[str]) -> None:
    """Draw a line for each column. ``styles`` lists the names in the order in which they take colours."""
    for name, values in table.items():
        axes.plot(list(table.index), values.to_numpy(), label=name, **line_style(styles.index(name), len(table) <= 20))
    if table.index.dtype.kind != "f":
        for text in axes.get_xticklabels():
            text.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def delay_ranges(scan: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the least and the greatest delay at each angle."""
    return pivot(scan["delay"].min(_RAYS), "angle"), pivot(scan["delay"].max(_RAYS), "angle")


def rays_per_angle(scan: xr.Dataset) -> int:
    """Count the rays of one operator at one angle in one model."""
    return int(np.prod([scan.sizes[name] for name in _RAYS]))


def draw_bars(axes: Axes, least: pd.DataFrame, greatest: pd.DataFrame) -> None:
    """Draw each column's range at each angle as a bar, with the columns side by side."""
    width = 0.8 * np.diff(least.index).min() / least.shape[1]
    for number, (name, low) in enumerate(least.items()):
        x, colour = least.index + (number - (least.shape[1] - 1) / 2) * width, COLOURS[number % len(COLOURS)]
        axes.bar(x, greatest[name] - low, 0.85 * width, low, color=colour, edgecolor=colour, linewidth=0.6, label=name)
    axes.use_sticky_edges = False


def _delay_plot(result: Result) -> Plot:
    scan, against, tables = result.data["scan"], result.config["against"], summaries(result)
    styles = list(next(iter(tables.values())))
    ranges = against == "angle" and scan.sizes["angle"] > 1 and _is_pooled(scan, against) and len(styles) <= _MAX_BARS
    shown = dict(list(tables.items())[-1:]) if against in ("model", "operator") else tables
    figure, axes = panels(1, len(shown), (4.6 + 1.3 / len(shown), 3.7))
    angle = angle_label(scan).removesuffix(" (°)")
    handles: dict[str, Any] = {}
    only = f"{angle} {scan['angle'].item():g}°" if against != "angle" and scan.sizes["angle"] == 1 else ""
    for panel, (label, table) in zip(axes, shown.items(), strict=True):
        is_delay = label == next(iter(tables))
        if ranges and is_delay:
            least, greatest = delay_ranges(scan)
            draw_bars(panel, least, greatest)
            tables = tables | {f"Least: {label}": least, f"Greatest: {label}": greatest}
        elif not is_delay and result.config["statistic"] == "largest" and (table > 0).any(axis=None):
            draw_lines(panel, table.where(table > 0), styles)
            panel.set_yscale("log")
        else:
            draw_lines(panel, table, styles)
        panel.set(xlabel=_x_label(result), ylabel=label, title=only)
        handles = legend_entries([panel]) | handles
        if against != "model" and against != "operator":
            panel.xaxis.get_major_locator().set_params(steps=[1, 2, 5, 10], integer=True)
    title = angle if styles[0].endswith("°") else None
    names = [name for name in styles if name in handles]
    figure.legend([handles[name] for name in names], names, loc="outside right upper", handlelength=3, title=title)
    caption = f"{', and '.join(label[0].lower() + label[1:] for label in shown)}, by {_x_label(result).lower()}"
    caption += f", at {only.lower()}." if only else "."
    if ranges:
        caption += f" Each bar spans the {rays_per_angle(scan)} rays at its angle."
    return Plot("delays", caption[0].upper() + caption[1:], figure, joined(result, tables))


def joined(result: Result, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the tables of a figure, keyed by their labels, into the one that is stored beside it."""
    data = pd.concat(tables, axis=1)
    data.columns = [f"{label}: {name}" for label, name in data.columns]
    return data.rename_axis(_x_label(result)).reset_index()


def _timings(result: Result) -> dict[str, tuple[str, pd.DataFrame]]:
    """Return the y axis's label and the table of each timing figure, keyed by the figure's name."""
    scan, found = result.data["scan"], {}
    if "time_per_ray" in scan:
        table = pivot(scan["time_per_ray"], "angle")
        found["times"] = "Time for one delay (µs)", table.rename_axis(angle_label(scan))
    if "time_ratio" in scan:
        table = pivot(scan["time_ratio"], "cutoff", result.config["reference"])
        cutoff = angle_label(scan).replace(" (°)", " cut-off (°)")
        label = f"Time for a whole sky, over that of {_reference_label(result)}"
        found["time-ratios"] = label, table.rename_axis(cutoff)
    return {name: pair for name, pair in found.items() if pair[1].size}


def _replaced(result: Result) -> set[str]:
    """Name the figures that would repeat one in a paper's layout, unless a claim asks for them too."""
    claims, found = result.config.get("claims", ()), set[str]()
    for name, timing in {(claim["plot"], claim.get("timing", False)) for claim in claims}:
        if gives_plot(result, name):
            found |= {"delays", "times", "time-ratios"} if timing else {"delays"}
    return found - {claim["plot"] for claim in claims}


def scan_plots(result: Result) -> Iterator[Plot]:
    """Draw the delays and their differences, and the operators' times if they were measured."""
    sizes, replaced = result.data["scan"].sizes, _replaced(result)
    if "delays" not in replaced:
        yield _delay_plot(result)
    for name, (label, table) in _timings(result).items():
        if name in replaced:
            continue
        figure, (axes,) = panels(size=(5.8, 3.7))
        each = sizes["operator"] if name == "times" else max(table.shape[1] // sizes["model"], 1)
        for number, (series, values) in enumerate(table.items()):
            style = line_style(number % each, True) | {"color": COLOURS[number // each % len(COLOURS)]}
            axes.plot(table.index, values, label=series, **style)
        axes.set(xlabel=table.index.name, ylabel=label, ylim=(0, 1.1 * table.max(axis=None)))
        if name == "time-ratios":
            axes.set_xticks(table.index)
        figure.legend(loc="outside right upper", handlelength=3)
        yield Plot(name, f"{label}, on one core of the machine that made this run.", figure, table.reset_index())


def scan_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate the numbers of the scan's figures."""
    for number, (label, table) in enumerate(summaries(result).items()):
        exact = table if number else table.map("{:.6g}".format, na_action="ignore")
        yield label, exact.rename_axis(_x_label(result)).reset_index()
    for label, table in _timings(result).values():
        yield label, table.reset_index()
