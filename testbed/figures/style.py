"""The style and the building blocks that all figures share, and how a figure is stored."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.figures.second_process import render_soon
from testbed.files.axes import Area
from testbed.files.delimited import format_csv
from testbed.files.netcdf import write_dataset

Inches = tuple[float, float]  # width and height

# Okabe and Ito's palette, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#666666"
MARKERS = "osD^vP"
MAP_LABELS = {"xlabel": "Longitude (°E)", "ylabel": "Latitude (°N)"}
_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), ":")
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "grid.color": "#e4e7eb",
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "savefig.dpi": 150,
}


@dataclass(frozen=True)
class Plot:
    """A figure, with what is stored beside it.

    Parameters
    ----------
    name : str
        The stem of its files' names.
    caption : str
        Its caption in the report.
    figure : matplotlib.figure.Figure
        The drawing.
    data : pandas.DataFrame or xarray.Dataset, optional
        The numbers that it shows, stored as CSV or as NetCDF.
    """

    name: str
    caption: str
    figure: Figure
    data: pd.DataFrame | xr.Dataset | None = None


def house_style() -> AbstractContextManager:
    """Return a context in which figures are drawn in the project's style."""
    return matplotlib.rc_context(_STYLE)


def panels(rows: int = 1, columns: int = 1, size: Inches = (4.2, 3.4), **options: Any) -> tuple[Figure, Any]:
    """Create a figure with a grid of panels.

    Parameters
    ----------
    rows, columns : int, optional
        The shape of the grid.
    size : tuple of float, optional
        The width and height of one panel, in inches.
    **options
        Passed to ``Figure.subplots``.

    Returns
    -------
    figure : matplotlib.figure.Figure
        With constrained layout.
    axes : numpy.ndarray
        The panels, row by row, [panel].
    """
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def panel_grid(count: int, columns: int, size: Inches) -> tuple[Figure, Any]:
    """Create a figure with ``count`` panels in rows of ``columns``, as ``panels`` does."""
    figure, axes = panels(-(-count // columns), columns, size)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_entries(axes: Iterable[Axes]) -> dict[str, Any]:
    """Gather some panels' legend handles by label, so that each label stands once."""
    return {label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)}


def shared_legend(figure: Figure, panel: Axes, loc: Any = "outside lower center", ncols: int = 6) -> None:
    """Use one panel's legend for the whole figure."""
    figure.legend(*panel.get_legend_handles_labels(), loc=loc, ncols=ncols)


def escape_label(text: object) -> str:
    """Escape the dollar signs in a user's text, which Matplotlib would take for the start of a formula."""
    return str(text).replace("$", r"\$")


def wrap_longitude(longitude: Any, centre: float) -> Any:
    """Shift longitudes by whole turns to within 180° of a map's centre."""
    return (longitude - centre + 180) % 360 + centre - 180


def map_longitudes(longitude: Any) -> Any:
    """Shift scattered longitudes by whole turns, so that the edges of their map lie in the widest gap between them."""
    area = Area.around(0.0, longitude)
    return wrap_longitude(longitude, wrap_longitude(area.west + area.width / 2, 0.0))


def longitude_scale(latitude: np.ndarray) -> float:
    """Return the length of a degree of longitude on a map, in degrees of latitude. It is limited near the poles."""
    return max(np.cos(np.radians(latitude.mean())), 0.2)


def diverging_scale(*fields: Any) -> dict[str, Any]:
    """Return the options for a colour scale that is centred on zero and covers all the fields."""
    limit = max(float(np.nanmax(np.abs(field), initial=0.0)) for field in fields) or 1.0
    return {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}


def save_plot(plot: Plot, folder: Path) -> Path:
    """Store a figure as PNG and PDF with its data beside it, and return the PNG's path. See `render_soon`."""
    folder.mkdir(exist_ok=True)
    render_soon(plot.figure, folder / plot.name)
    if isinstance(plot.data, pd.DataFrame):
        (folder / f"{plot.name}.csv").write_text(format_csv(plot.data), "utf-8")
    elif plot.data is not None:
        write_dataset(plot.data, folder / f"{plot.name}.nc")
    return folder / f"{plot.name}.png"


def line_style(number: int, markers: bool = False) -> dict[str, Any]:
    """Return the colour, dashes and optional marker of the line with this number, counted from 0."""
    style = {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}
    return style | {"marker": MARKERS[number % len(MARKERS)] if markers else None}
