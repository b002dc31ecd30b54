"""Which rows of a table belong to one occultation. A name alone does not say, since files number theirs anew."""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from operators.base import Table
from operators.geometry.geodesy import MEAN_RADIUS, local_vertical
from operators.jit.compiled import Array

# The widest steps between neighbouring rows of one profile, whose tangent point drifts. Both are our own choices.
PROFILE_GAP = 300e3  # m
PROFILE_PAUSE = 600.0  # s
NO_NAME = ("", "nan", "None", "<NA>")
_CELLS = 32  # to a gap. Positions are rounded to these, so that a profile's thousands of rows are few points.


def distinct_rows(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give numbers to the distinct rows of some columns, in sorted order with the last column as the first key.

    Tables repeat a profile's values on consecutive rows, so only the rows that differ from the one before are sorted.

    Returns
    -------
    first : numpy.ndarray of int
        For each number, the first row that has it.
    numbers : numpy.ndarray of int
        Each row's number, from 0.
    """

    def changes(keys: Sequence[np.ndarray]) -> np.ndarray:
        is_new = np.ones(len(keys[0]), bool)
        is_new[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
        return is_new

    starts = np.flatnonzero(changes(columns))
    order = np.lexsort([column[starts] for column in columns])
    is_new, numbers = changes([column[starts[order]] for column in columns]), np.empty_like(order)
    numbers[order] = np.cumsum(is_new) - 1
    return starts[order[is_new]], np.repeat(numbers, np.diff(starts, append=len(columns[0])))


def split_by_distance(groups: np.ndarray, latitude: Array, longitude: Array, gap: float) -> np.ndarray:
    """Split groups of rows into chains, in which each row is within a distance of another (single linkage).

    Parameters
    ----------
    groups : numpy.ndarray of int
        Each row's group.
    latitude, longitude : numpy.ndarray
        In degrees. A group's rows that have no position form one chain.
    gap : float
        The distance in m, which holds to 5%.

    Returns
    -------
    numpy.ndarray of int
        Each row's chain, from 0.
    """
    if not len(groups):
        return np.zeros(0, int)
    with np.errstate(invalid="ignore"):
        cells = np.nan_to_num(np.rint(local_vertical(latitude, longitude) * (MEAN_RADIUS * _CELLS / gap)))
    first, point = distinct_rows(groups, *cells.T)
    points = np.column_stack([2.0 * _CELLS * groups[first], cells[first]])
    pairs = KDTree(points).query_pairs(_CELLS, output_type="ndarray").astype(np.int32)
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(points), len(points)))
    return connected_components(links, directed=False)[1][point].astype(int)


def profile_numbers(table: Table, latitude: Array, longitude: Array) -> np.ndarray:
    """Give one number to the rows that share a name in ``occultation``, with no gap over 10 minutes or 300 km.

    Parameters
    ----------
    table : Table
        It has ``occultation``, and may have ``time``.
    latitude, longitude : numpy.ndarray
        Each row's tangent point, in degrees.

    Returns
    -------
    numpy.ndarray of int
        Each row's profile; −1 for a row without a name.
    """
    names = np.broadcast_to(np.asarray(table["occultation"]).astype(str), latitude.shape)
    seconds = np.broadcast_to(_seconds(table), latitude.shape)
    named, name = distinct_rows(names)
    first, moment = distinct_rows(seconds, name)
    is_new = (np.diff(name[first], prepend=-1) != 0) | (np.diff(seconds[first], prepend=0.0) > PROFILE_PAUSE)
    chains = split_by_distance(np.cumsum(is_new)[moment], latitude, longitude, PROFILE_GAP)
    return np.where(np.isin(names[named], NO_NAME)[name], -1, chains)


def _seconds(table: Table) -> Array:
    """Return each row's time in s. Times that are missing, or are not dates, are equal and far from all others."""
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy warns as it converts a time zone to UTC
            times = np.asarray(table.get("time", "NaT"), "datetime64[s]")
    except (TypeError, ValueError):
        return np.zeros(1)
    return times.astype(np.int64).astype(float)
