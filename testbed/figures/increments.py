"""The figures and tables of a study of increments."""

from collections.abc import Iterator
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import binary_erosion

from testbed.figures.fields import display, is_water
from testbed.figures.style import GREY, Plot, escape_label, legend_entries, line_style, panels
from testbed.figures.tables import at_first_position, observation_tables
from testbed.observing.geometry import are_slants
from testbed.studies.base import Result

WHOLE_VIEW_LAYOUTS = ("healy2006-fig2", "healy2006-fig3")  # they draw every map of a view, so the study need not
_MAX_CONTOURS = 25  # of each sign
_MAPS_IN_A_ROW = 3
_CUT_OFF = 0.1  # of the peak; a Gaussian that ends at this value seems about 1% narrower than it is
_COAST = "#7A5C2E"
_RAY_TOP_KM = 5.0  # slant rays are drawn until they are this high
_COLUMNS = {
    "peak": "Peak",
    "peak_hpa": "At (hPa)",
    "sigma_peak_hpa": "Largest σb at (hPa)",
    "share_below_925_hpa": "Share of the vapour below 925 hPa",
    "dipole": "Dipole",
    "highest_east_km": "Highest, east (km)",
    "lowest_east_km": "Lowest, east (km)",
    "width_km": "Width along (km)",
    "cross_width_km": "Width across (km)",
    "correlation": "Correlation with the first",
}


def case_labels(result: Result) -> dict[str, str]:
    """Return each case's label in figures, by its name."""
    return {name: case["label"] or name for name, case in result.config["cases"].items()} or {"analysis": "Analysis"}


def claimed_views(result: Result, *plots: str) -> list[str]:
    """List the views whose metrics are judged by the claims that name one of these figures."""
    metrics = (claim["metric"] or "" for claim in result.config.get("claims", ()) if claim["plot"] in plots)
    return [name for name in (metric.split(".")[0] for metric in metrics) if name in result.config.get("views", ())]


def place_name(view: xr.Dataset) -> str:
    """Write the position of a view's first observation, as in "57.40°N 11.93°E"."""
    middle = view.isel(case=0)
    if "east" in view.dims:
        middle = middle.sel(east=0, north=0, method="nearest")
    latitude, longitude = middle["latitude"].item(), (middle["longitude"].item() + 180) % 360 - 180
    return f"{abs(latitude):.2f}°{'NS'[latitude < 0]} {abs(longitude):.2f}°{'EW'[longitude < 0]}"


def set_up(view: xr.Dataset) -> str:
    """Say what the background and B are, if the run stored that and the view's cases share them."""
    texts = set(view["set_up"].to_numpy()) if "set_up" in view else set()
    return f" {texts.pop()}" if len(texts) == 1 else ""


def is_cut_off(case: xr.Dataset) -> bool:
    """Tell whether one case's increment is still large where the map, the model or the air ends."""
    size = abs(case["increment"]).to_numpy()
    known = np.isfinite(size)
    return bool(size[known & ~binary_erosion(known)].max(initial=0) > _CUT_OFF * size[known].max(initial=0))


def _profile_plot(name: str, setting: dict[str, Any], view: xr.Dataset, result: Result) -> Plot:
    shown = display(setting["variable"], view["increment"])
    figure, (left, right) = panels(1, 2, (3.7, 4.2), sharey=True, width_ratios=[2, 3])
    same = all(np.array_equal(each, view["background"][0], equal_nan=True) for each in view["background"])
    for number, case in enumerate(view["case"].to_numpy()):
        profile = view.sel(case=case)
        label = escape_label(case_labels(result)[case])
        right.plot(profile["increment"], profile["pressure"], label=label, **line_style(number))
        if not (same and number):
            style = {"color": "black", "linestyle": "--"} if same else line_style(number)
            left.plot(profile["background"], profile["pressure"], **style)
    top = 200 if is_water(setting["variable"]) else 0
    left.set(xlabel=f"{shown.label} ({shown.unit})", ylabel="Pressure (hPa)", title="Background")
    left.set_ylim(float(view["pressure"].max()), top)
    right.set(xlabel=f"{shown.label} ({shown.unit})", title="Analysis increment")
    right.legend(handlelength=3)
    caption = f"Profiles of the background's {shown.label.lower()} and of its increment, over the observation."
    caption += set_up(view)
    return Plot(name, f"{caption} {setting['note']}".strip(), figure, view.to_dataframe().reset_index())


def _contours(view: xr.Dataset, interval: float | None) -> tuple[np.ndarray, float]:
    """Choose contour levels that span the values, without zero, and give their interval.

    An interval that gives too many, or none, is replaced.
    """
    low, high = (float(np.nan_to_num(each)) for each in (view["increment"].min(), view["increment"].max()))
    largest = max(high, -low) or 1.0
    if not (interval and 1 < largest / interval <= _MAX_CONTOURS):
        interval = float(np.diff(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, largest))[0])
    steps = np.arange(min(np.floor(low / interval), -1), max(np.ceil(high / interval), 1) + 1)
    return interval * steps[steps != 0], interval


def _draw_geometry(axes: Axes, table: pd.DataFrame, radius: float) -> None:
    """Mark the first observation, with the plane of its occultation or the slant rays of its station."""
    table = at_first_position(table[table["flag"] == "ok"])
    for row in table.groupby("set", sort=False).filter(are_slants).itertuples():
        reach, azimuth = min(_RAY_TOP_KM / np.tan(np.radians(max(row.elevation, 1.0))), radius), np.radians(row.azimuth)
        east, north = [0, reach * np.sin(azimuth)], [0, reach * np.cos(azimuth)]
        axes.plot(east, north, color="black", linewidth=1, label=f"Rays, up to {_RAY_TOP_KM:g} km high")
    rays = table[table["quantity"].isin(["bending_angle", "partial_bending", "excess_phase"])]
    for azimuth in np.radians(rays.get("azimuth", pd.Series(dtype=float)).dropna().unique()[:1]):
        axes.axline((0, 0), (np.sin(azimuth), np.cos(azimuth)), color=GREY, linewidth=1, label="Occultation plane")
    label = (
        "Tangent point" if len(rays) else "Station" if table["quantity"].isin(["std", "ztd"]).any() else "Observation"
    )
    axes.plot(0, 0, "o", color="black", markerfacecolor="white", label=label)


def draw_maps(setting: dict[str, Any], view: xr.Dataset, result: Result) -> tuple[Figure, list[Axes], str]:
    """Draw a view's map of each case, on one colour scale that is white at zero.

    Parameters
    ----------
    setting : dict
        The view's section of the experiment.
    view : xarray.Dataset
        Its ``increment`` along (case, north, east), in g/kg or K.
    result : Result
        Gives the cases' labels and observations.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Still without its legend, which `map_legend` adds.
    panels : list of Axes
        One for each case.
    caption : str
        What is drawn, and on what data.
    """
    shown = display(setting["variable"], view["increment"])
    labels, tables = case_labels(result), observation_tables(result)
    cases, radius, (levels, interval) = (
        view["case"].to_numpy(),
        setting["radius_km"],
        _contours(view, setting["interval"]),
    )
    colours = colormaps["RdBu_r"](0.5 + (levels[:-1] + levels[1:]) / 4 / abs(levels).max())
    columns = min(len(cases), _MAPS_IN_A_ROW)
    size = (5.8, 5.3) if columns == 1 else (3.2 + 1.4 / columns, 4.2)
    figure, axes = panels(-(-len(cases) // columns), columns, size, sharex=True, sharey=True)
    for number, (panel, case) in enumerate(zip(axes, cases, strict=False)):
        field = view["east"], view["north"], view["increment"].sel(case=case)
        filled = panel.contourf(*field, levels, colors=colours)
        if (inside := levels[(levels > field[2].min().item()) & (levels < field[2].max().item())]).size:
            dashes = ["--" if level < 0 else "-" for level in inside]
            panel.contour(*field, inside, colors="black", linewidths=0.5, linestyles=dashes)
        if "land" in view and (land := view["land"].sel(case=case)).std() > 0:
            panel.contour(*field[:2], land, [0.5], colors=_COAST, linewidths=0.8)
            panel.plot([], [], color=_COAST, linewidth=0.8, label="Coast")
        _draw_geometry(panel, tables[case], radius)
        panel.set(xlabel="East (km)", ylabel="North (km)", xlim=(-radius, radius), ylim=(-radius, radius), aspect=1)
        letter = f"({ascii_lowercase[number % 26]}) " * (len(cases) > 1)
        panel.set(title=letter + escape_label(labels[case]), facecolor="#bbbbbb")
        panel.locator_params(nbins=8 if columns == 1 else 6, steps=[1, 2, 5, 10])
        panel.label_outer()
        panel.grid(False)
    for panel in axes[len(cases) :]:
        panel.set_visible(False)
    label, ticks = f"{shown.label} increment ({shown.unit})", MaxNLocator(7, steps=[1, 2, 5, 10])
    figure.colorbar(filled, ax=list(axes), label=label, spacing="proportional", ticks=ticks, shrink=0.9)
    where = f"at {setting['pressure_hpa']:g} hPa, about {place_name(view)}"
    figure.suptitle(f"{shown.label} increment {where}", fontsize=11)
    caption = (
        f"The increment of {shown.label.lower()} {where}. Contours are {interval:g} {shown.unit} apart; negative ones "
        "are dashed, and zero is left out."
    )
    caption += " Grey is under the ground, or outside the model." * bool(view["increment"].isnull().any())
    if any(is_cut_off(view.sel(case=case)) for case in cases):
        caption += " The increment is cut off by an edge or the ground, so its widths are only those of the part shown."
    for case in cases:
        if (used := (tables[case]["flag"] == "ok").sum()) < len(tables[case]):
            caption += f" “{labels[case]}” could use only {used} of its {len(tables[case])} observations."
    return figure, list(axes[: len(cases)]), caption + set_up(view)


def map_legend(figure: Figure, axes: list[Axes]) -> None:
    """Name, once each, the lines and marks of all the maps."""
    entries = legend_entries(axes)
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=4)


def _map_plot(name: str, setting: dict[str, Any], view: xr.Dataset, result: Result) -> Plot:
    figure, axes, caption = draw_maps(setting, view, result)
    map_legend(figure, axes)
    return Plot(name, f"{caption} {setting['note']}".strip(), figure, view)


def increment_plots(result: Result) -> Iterator[Plot]:
    """Draw each view of the increments: maps if it names a pressure, else profiles."""
    for name, setting in result.config["views"].items():
        if not setting["pressure_hpa"]:
            yield _profile_plot(name, setting, result.data[f"views/{name}"], result)
        elif name not in claimed_views(result, *WHOLE_VIEW_LAYOUTS):
            yield _map_plot(name, setting, result.data[f"views/{name}"], result)


def increment_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate the size and the shape of each case's increment, for each view."""
    labels = case_labels(result)
    shown = [(setting["variable"], setting["pressure_hpa"]) for setting in result.config["views"].values()]
    for name, setting in result.config["views"].items():
        view = result.data[f"views/{name}"]
        titles = _COLUMNS | {"peak": f"Peak ({view['increment'].attrs['units']})"}
        rows = [
            {"Case": labels[case]} | {title: result.metrics.get(f"{name}.{case}.{k}") for k, title in titles.items()}
            for case in view["case"].to_numpy()
        ]
        level = f"at {setting['pressure_hpa']:g} hPa" if setting["pressure_hpa"] else "over the observation"
        note = f". {setting['note']}" * (shown.count((setting["variable"], setting["pressure_hpa"])) > 1)
        table = pd.DataFrame(rows).dropna(axis=1, how="all")
        yield f"Increments of {setting['variable']} {level}{note}".rstrip(" ."), table
