"""Maps and sections of stored states."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from testbed.figures.style import Plot, panels, signed


class Shown(NamedTuple):
    """A stored variable as figures show it."""

    variable: str
    label: str
    unit: str
    factor: float


SHOWN = {
    "humidity": Shown("specific_humidity", "Specific humidity", "g/kg", 1e3),
    "temperature": Shown("air_temperature", "Temperature", "K", 1.0),
    "refractivity": Shown("refractivity", "Refractivity", "N-units", 1.0),
}


def mesh(state: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude of each column, with no jump at the date line."""
    latitude, longitude = (each.to_numpy() for each in xr.broadcast(state["latitude"], state["longitude"]))
    return np.unwrap(np.unwrap(longitude, period=360, axis=1), period=360, axis=0), latitude


def level_heights(state: xr.Dataset) -> np.ndarray:
    """Kilometres above sea level, [level, y, x]."""
    if "altitude" in state:
        return state["altitude"].to_numpy() / 1e3
    return np.broadcast_to(state["height"].to_numpy()[:, None, None] / 1e3, state["refractivity"].shape)


def draw_map(axes: Axes, state: xr.Dataset, values: np.ndarray, **colours: Any) -> Any:
    longitude, latitude = mesh(state)
    x, y = (
        np.linspace(each[0, 0], each[-1, -1], n)
        for each, n in zip((longitude, latitude), values.shape[::-1], strict=True)
    )
    drawn: Any
    if np.allclose((longitude, latitude), np.meshgrid(x, y), rtol=0, atol=1e-3):  # an image is far quicker to draw
        dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
        extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
        drawn = axes.imshow(values, origin="lower", extent=extent, interpolation="bilinear", **colours)
    else:
        drawn = axes.pcolormesh(longitude, latitude, values, shading="gouraud", rasterized=True, **colours)
    axes.set(xlabel="Longitude (°E)", ylabel="Latitude (°N)", aspect=1 / max(np.cos(np.radians(latitude.mean())), 0.2))
    axes.set(xlim=(longitude.min(), longitude.max()), ylim=(latitude.min(), latitude.max()))
    axes.grid(False)
    return drawn


def map_size(state: xr.Dataset, width: float) -> tuple[float, float]:
    """A panel's size that suits the domain's shape."""
    longitude, latitude = mesh(state)
    shape = np.ptp(latitude) / (np.ptp(longitude) * max(np.cos(np.radians(latitude.mean())), 0.2))
    return width, float(np.clip(0.72 * width * shape + 0.8, 2.2, 5.0))


def mark_places(axes: Axes, state: xr.Dataset, table: pd.DataFrame, **style: Any) -> None:
    places, middle = table[["longitude", "latitude"]].drop_duplicates(), mesh(state)[0].mean()
    axes.scatter((places["longitude"] - middle + 180) % 360 + middle - 180, places["latitude"], **style)


def increment_plot(name: str, background: xr.Dataset, analysis: xr.Dataset, truth: xr.Dataset | None) -> Plot:
    """A map and a section through the strongest increments, beside what a perfect analysis would have."""
    shown = SHOWN[name]
    targets = {"Analysis − background": analysis} | ({} if truth is None else {"Truth − background": truth})
    changes = {
        k: (v[shown.variable] - background[shown.variable]).to_numpy() * shown.factor for k, v in targets.items()
    }
    heights, (longitude, latitude) = level_heights(background), mesh(background)
    increment, label = changes["Analysis − background"], f"{shown.label} ({shown.unit})"
    top = 12.0 if name == "humidity" else 30.0
    levels = max(int((heights.mean(axis=(1, 2)) <= top).sum()), 2)
    strength = (increment[:levels] ** 2 * np.cos(np.radians(latitude))).sum(axis=2)
    level = int(strength.sum(axis=1).argmax())
    row = int(strength[level].argmax())
    at = f"{heights[level].mean():.1f} km"

    width, height = map_size(background, 4.6)
    figure, axes = panels(2, len(changes), (width, (height + 2.6) / 2), height_ratios=[height, 2.6])
    maps, sections = axes.reshape(2, -1)
    on_map = signed(*(change[level] for change in changes.values()))
    on_section = signed(*(change[:levels, row] for change in changes.values()))
    for above, below, (title, change) in zip(maps, sections, changes.items(), strict=True):
        mapped = draw_map(above, background, change[level], **on_map)
        above.plot(longitude[row], latitude[row], "k--", linewidth=0.8)
        above.set_title(f"{title} at {at}")
        along = np.broadcast_to(longitude[row], heights[:levels, row].shape)
        cut = below.pcolormesh(
            along, heights[:levels, row], change[:levels, row], shading="gouraud", rasterized=True, **on_section
        )
        below.set(xlabel="Longitude (°E)", ylabel="Height (km)", title="Along the dashed line", facecolor="#bbbbbb")
        below.set_ylim(top=heights[levels - 1, row].min())
        below.grid(False)
    figure.colorbar(mapped, ax=list(maps), label=label)
    figure.colorbar(cut, ax=list(sections), label=label)

    data = xr.Dataset(coords={"longitude": (("y", "x"), longitude), "latitude": (("y", "x"), latitude)})
    data["section_height"] = ("level", "x"), heights[:levels, row], {"units": "km"}
    for key, change in zip(("increment", "needed"), changes.values(), strict=False):
        data[f"map_{key}"] = ("y", "x"), change[level], {"long_name": label}
        data[f"section_{key}"] = ("level", "x"), change[:levels, row], {"long_name": label}
    caption = f"The increment of {shown.label.lower()} on the level where it is largest, and in a section."
    if truth is not None:
        caption += " A perfect analysis would equal the right-hand side."
    return Plot(f"increment-{name}", caption, figure, data)
