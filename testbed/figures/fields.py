"""Maps and sections of stored states."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from operators.states.further_fields import HYDROMETEORS
from testbed.figures.style import (
    MAP_LABELS,
    Plot,
    diverging_scale,
    escape_label,
    longitude_scale,
    panels,
    wrap_longitude,
)
from testbed.files.geography import coastlines, has_real_mark, levels_above_ground
from testbed.files.gridded.variables import FURTHER_MARK

_GROUND = "#bbbbbb"


class Display(NamedTuple):
    """How figures show a stored variable: its name in the dataset, its label, its unit, and the factor from SI."""

    variable: str
    label: str
    unit: str
    factor: float


DISPLAY = {
    "humidity": Display("specific_humidity", "Specific humidity", "g/kg", 1e3),
    "temperature": Display("air_temperature", "Temperature", "K", 1.0),
    "refractivity": Display("refractivity", "Refractivity", "N-units", 1.0),
}
DISPLAY |= {name: Display(name, name.replace("_", " ").capitalize(), "g/kg", 1e3) for name in HYDROMETEORS}


def display(name: str, stored: xr.DataArray) -> Display:
    """Return how a variable is shown. A field of the user's own keeps its name, and the unit of ``stored``."""
    words, unit = name.replace("_", " "), escape_label(stored.attrs.get("units", "1"))
    return DISPLAY.get(name) or Display(name, words[0].upper() + words[1:], unit, 1.0)


def displays(state: xr.Dataset) -> dict[str, Display]:
    """Return how each of a stored state's variables on levels is shown, by the name under which it is scored."""
    found = {name: shown for name, shown in DISPLAY.items() if shown.variable in state}
    for variable, values in state.data_vars.items():
        if name := values.attrs.get(FURTHER_MARK):
            found[name] = display(name, values)._replace(variable=str(variable))
    return found


def is_water(name: str) -> bool:
    """Tell whether a variable is one that figures show in the troposphere only."""
    return name == "humidity" or name in HYDROMETEORS


def main_field(state: xr.Dataset) -> Display:
    """Return the field that stands for a state in figures: humidity if it has any, else refractivity."""
    return DISPLAY["humidity" if "specific_humidity" in state else "refractivity"]


def mesh(state: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's longitude and latitude in degrees, [y, x], with no jump unless the grid surrounds a pole."""
    latitude, longitude = (each.to_numpy() for each in xr.broadcast(state["latitude"], state["longitude"]))
    longitude = np.unwrap(np.unwrap(longitude, period=360, axis=1), period=360, axis=0)
    return wrap_longitude(longitude, 0.0) if _has_seam(longitude) else longitude, latitude


def _has_seam(longitude: np.ndarray) -> bool:
    """Tell whether neighbouring columns lie at opposite sides of the map, as some must on a grid around a pole."""
    return any((np.abs(np.diff(longitude, axis=axis)) > 180).any() for axis in (0, 1))


def _heights(state: xr.Dataset) -> np.ndarray:
    """Return the levels' heights in m above sea level, [level, y, x], without a copy."""
    if "altitude" in state:
        return state["altitude"].to_numpy()
    return np.broadcast_to(state["height"].to_numpy()[:, None, None], state["refractivity"].shape)


def mean_heights(state: xr.Dataset) -> np.ndarray:
    """Return each level's mean height in km above sea level."""
    return _heights(state).mean(axis=(1, 2)) / 1e3


def in_air(state: xr.Dataset) -> np.ndarray:
    """Tell which of a stored state's points, [level, y, x], are not under the ground."""
    own, (longitude, latitude) = state.get("surface_altitude"), mesh(state)
    heights, real = np.moveaxis(_heights(state), 0, -1), has_real_mark(state.attrs)
    above = levels_above_ground(heights, None if own is None else own.to_numpy(), latitude, longitude, real)
    return np.moveaxis(above, -1, 0)


def draw_coastlines(axes: Axes) -> None:
    """Add coastlines to a map in degrees whose limits are set. Islands and lakes too small to see are left out."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    lines = []
    for line in coastlines():
        low, high = line.min(axis=0), line.max(axis=0)
        if low[1] < north and high[1] > south and (high - low).max() > (east - west) / 80:
            turns = np.arange(np.ceil((west - high[0]) / 360), np.floor((east - low[0]) / 360) + 1)
            lines += [line + np.array([360 * turn, 0]) for turn in turns]
    shores = LineCollection(lines, colors="#222222", linewidths=0.5, zorder=1, rasterized=True, gid="coastlines")
    axes.add_collection(shores, autolim=False)


def draw_map(axes: Axes, state: xr.Dataset, values: np.ndarray, **colours: Any) -> Any:
    """Draw values [y, x] on a state's grid, and return the artist for a colour bar.

    A real state gets coastlines. Missing values, such as those under the ground, are grey.
    """
    longitude, latitude = mesh(state)
    x = np.linspace(longitude[0, 0], longitude[-1, -1], values.shape[1])
    y = np.linspace(latitude[0, 0], latitude[-1, -1], values.shape[0])
    drawn: Any
    if np.allclose((longitude, latitude), np.meshgrid(x, y), rtol=0, atol=1e-3):  # an image is far quicker to draw
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
        drawn = axes.imshow(values, origin="lower", extent=extent, interpolation="bilinear", **colours)
    elif _has_seam(longitude):  # the grid's own cells would streak across the map
        drawn = axes.tripcolor(longitude.ravel(), latitude.ravel(), values.ravel(), rasterized=True, **colours)
    else:
        drawn = axes.pcolormesh(longitude, latitude, values, shading="gouraud", rasterized=True, **colours)
    axes.set(**MAP_LABELS, aspect=1 / longitude_scale(latitude))
    axes.set(xlim=(longitude.min(), longitude.max()), ylim=(latitude.min(), latitude.max()))
    axes.locator_params(axis="x", nbins=6)
    axes.grid(False)
    if np.isnan(values).any():
        axes.set_facecolor(_GROUND)
    if has_real_mark(state.attrs):
        draw_coastlines(axes)
    return drawn


def map_size(state: xr.Dataset, width: float) -> tuple[float, float]:
    """Return the width and height in inches of a panel that suits the shape of a state's domain."""
    longitude, latitude = mesh(state)
    shape = np.ptp(latitude) / (np.ptp(longitude) * longitude_scale(latitude))
    return width, float(np.clip(0.72 * width * shape + 0.8, 2.2, 5.0))


def increment_plot(name: str, background: xr.Dataset, analysis: xr.Dataset, truth: xr.Dataset | None) -> Plot:
    """Draw a map and a section through the largest increments of a field, beside truth − background if known."""
    shown = displays(background)[name]
    targets = {"Analysis − background": analysis} | ({} if truth is None else {"Truth − background": truth})
    air = in_air(background if truth is None else truth)

    def change(state: xr.Dataset, *index: int | slice) -> np.ndarray:
        after, before = (each[shown.variable].to_numpy()[index] for each in (state, background))
        return (after - before) * np.where(air[index], shown.factor, np.nan)

    heights, (longitude, latitude) = mean_heights(background), mesh(background)
    label, top = f"{shown.label} ({shown.unit})", 12.0 if is_water(name) else 30.0
    levels = slice(max(int((heights <= top).sum()), 2))
    areas = np.cos(np.radians(latitude))
    strength = np.array([np.nansum(change(analysis, levels, j) ** 2 * area, axis=1) for j, area in enumerate(areas)])
    level = int(strength.sum(axis=0).argmax())
    row = int(strength[:, level].argmax())
    at, z = f"{heights[level]:.1f} km", _heights(background)[levels, row] / 1e3
    changes = {title: (change(state, level), change(state, levels, row)) for title, state in targets.items()}

    width, height = map_size(background, 4.6)
    figure, axes = panels(2, len(changes), (width, (height + 2.6) / 2), height_ratios=[height, 2.6])
    maps, sections = axes.reshape(2, -1)
    on_map, on_section = (diverging_scale(*fields) for fields in zip(*changes.values(), strict=True))
    for above, below, (title, (on_level, section)) in zip(maps, sections, changes.items(), strict=True):
        mapped = draw_map(above, background, on_level, **on_map)
        above.plot(longitude[row], latitude[row], "k--", linewidth=0.8)
        above.set_title(f"{title} at {at}")
        x = np.broadcast_to(longitude[row], z.shape)
        cut = below.pcolormesh(x, z, section, shading="gouraud", rasterized=True, **on_section)
        below.set(xlabel="Longitude (°E)", ylabel="Height (km)", title="Along the dashed line", facecolor=_GROUND)
        below.set_ylim(top=z[-1].min())
        below.locator_params(axis="x", nbins=6)
        below.grid(False)
    figure.colorbar(mapped, ax=list(maps), label=label)
    figure.colorbar(cut, ax=list(sections), label=label)

    data = xr.Dataset(coords={"longitude": (("y", "x"), longitude), "latitude": (("y", "x"), latitude)})
    data["section_height"] = ("level", "x"), z, {"units": "km"}
    for key, (on_level, section) in zip(("increment", "needed"), changes.values(), strict=False):
        data[f"map_{key}"] = ("y", "x"), on_level, {"long_name": label}
        data[f"section_{key}"] = ("level", "x"), section, {"long_name": label}
    caption = f"The increment of {shown.label.lower()} on the level where it is largest, and in a section."
    if truth is not None:
        caption += " A perfect analysis would equal the right-hand side."
    if not air.all():
        caption += " Grey is under the ground, or outside the domain."
    return Plot(f"increment-{name}", caption, figure, data)
