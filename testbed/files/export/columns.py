"""Where a run's columns are among a file's points."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from operators import Grid
from testbed.files.comparison import domain

_SAME_PLACE = 5e-3  # degrees; the GRIB reader lets the messages of one time differ by this much


def _points(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    return np.stack([np.asarray(latitude, float) + 180, (np.asarray(longitude, float) + 720) % 360], axis=-1)


def find_columns(latitude: np.ndarray, longitude: np.ndarray, grid: Grid) -> np.ndarray:
    """Return, for each position in degrees, the flat index of the grid's column there, or −1 if there is none.

    Two positions may share a column, as 0° and 360° do.
    """
    tree = KDTree(_points(*grid.mesh()).reshape(-1, 2), boxsize=360)
    spacing = tree.query(tree.data, k=[2], p=np.inf)[0].min()
    within = min(_SAME_PLACE, spacing / 4)
    distance, index = tree.query(_points(latitude, longitude), p=np.inf, distance_upper_bound=within)
    return np.where(np.isfinite(distance), index, -1)


def on_columns(dataset: xr.Dataset, own: Grid, wanted: Grid) -> xr.Dataset:
    """Cut a dataset, whose dimensions ``_y`` and ``_x`` are those of the grid ``own``, to the columns of another."""
    index = find_columns(*wanted.mesh(), own)
    rows, columns = np.divmod(index, own.shape[1])
    if (index < 0).any():
        run = f"the run's {index.size:,} columns, over {domain(wanted)}"
        raise Mismatch(f"its grid has no point at {np.count_nonzero(index < 0):,} of {run}")
    if (rows != rows[:, :1]).any() or (columns != columns[:1]).any():
        raise Mismatch("the rows of its grid are not the run's")
    return dataset.isel(_y=rows[:, 0], _x=columns[0])


def at_points(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give each point the value, of an array [y, x, …], in its column from `find_columns`; 0 if it has none."""
    found = values.reshape(-1, *values.shape[2:])[columns]
    found[columns < 0] = 0
    return found


class Mismatch(Exception):
    """Raised for a file that is not a run's background. Its text says what differs."""
