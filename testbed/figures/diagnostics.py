"""Figures of observation impact, degrees of freedom for signal (DFS) and analysis error."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from testbed.figures.departures import ELEVATION_EDGES
from testbed.figures.fields import draw_coastlines, draw_map, in_air, main_field, map_size, mean_heights, mesh
from testbed.figures.style import GREY, MAP_LABELS, Plot, diverging_scale, map_longitudes, panels
from testbed.files.geography import has_real_mark
from testbed.observing.geometry import are_slants

_SHARES = {
    "impact": ("Square error removed (%)", 100.0, "the background's square error that the observations remove"),
    "signal": ("Degrees of freedom for signal", 1.0, "the degrees of freedom for signal"),
}


def diagnostic_plots(data: Mapping[str, xr.Dataset], table: pd.DataFrame) -> Iterator[Plot]:
    """Draw those of the impact, the DFS and the analysis error that a run has stored."""
    for name in _SHARES:
        if name in table:
            yield _share_plot(name, table[table["flag"] == "ok"], has_real_mark(data["background"].attrs))
    if "posterior" in data:
        yield _posterior_plot(data["posterior"], data["background"])


def _share_plot(name: str, table: pd.DataFrame, real: bool) -> Plot:
    label, factor, what = _SHARES[name]
    places = (table.groupby(["longitude", "latitude"])[name].sum() * factor).reset_index()
    is_slant = table["set"].isin([name for name, rows in table.groupby("set") if are_slants(rows)])
    slants = table[is_slant]
    bins = [f"{low:.0f}–{high:.0f}°" for low, high in pairwise(ELEVATION_EDGES)]
    groups = table[~is_slant].groupby("set", sort=False)[name].sum()
    if len(slants):
        by_elevation = pd.cut(slants["elevation"], ELEVATION_EDGES, labels=bins, right=False)
        groups = pd.concat([slants.groupby(by_elevation, observed=True)[name].sum(), groups])
    figure, (left, right) = panels(1, 2, (4.6, 3.8))
    colours = diverging_scale(places[name]) if name == "impact" else {"cmap": "viridis"}
    longitude, latitude = map_longitudes(places["longitude"]), places["latitude"]
    dots = left.scatter(longitude, latitude, 30, places[name], edgecolor=GREY, linewidth=0.4, **colours)
    figure.colorbar(dots, label=label)
    left.set(**MAP_LABELS)
    if real:
        draw_coastlines(left)
    right.barh(groups.index.astype(str), groups * factor)
    right.set(xlabel=label, ylabel="Elevation, or set")
    data = pd.concat([places, (groups * factor).rename_axis("group").reset_index()])
    return Plot(name, f"Shares of {what}, by place and by elevation.", figure, data)


def _posterior_plot(sigma: xr.Dataset, state: xr.Dataset) -> Plot:
    shown, air = main_field(state), in_air(state)
    before, after = (sigma[f"{which}_{shown.variable}"].where(air) ** 2 for which in ("background", "analysis"))
    heights, gridded = mean_heights(state), mesh(state)[0].size > 1
    table = pd.DataFrame({"height_km": heights})
    table["background"], table["analysis"] = (
        np.sqrt(v.mean(v.dims[1:]).values) * shown.factor for v in (before, after)
    )
    figure, axes = panels(1, 1 + gridded, map_size(state, 4.6) if gridded else (4.6, 3.8))
    for name in ("background", "analysis"):
        axes[0].plot(table[name][heights < 13], heights[heights < 13], label=name)
    axes[0].set(xlabel=f"{shown.label}: error s.d. ({shown.unit})", ylabel="Height (km)", xlim=0)
    axes[0].legend()
    if gridded:
        level = int(table["background"].argmax())
        ratio = (after / before.where(before > 0))[level].to_numpy()
        drawn = draw_map(axes[1], state, ratio, cmap="viridis", vmax=1.0)
        figure.colorbar(drawn, label=f"Analysis ÷ background\nvariance at {heights[level]:.1f} km")
    return Plot("posterior", "The errors that B and R predict, before and after the analysis.", figure, table)
