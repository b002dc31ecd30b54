"""The sampling noise of a ratio of r.m.s. errors, estimated from the spatial variation within a single draw."""

import numpy as np
from scipy import fft, special

from operators import Array
from operators.geometry.geodesy import local_axes
from testbed.verification.significance import Ratio

_BLOCKS = 4  # along each side of the grid
_HALVINGS = 3  # which leave at most 8 groups of stations
_LEAST_STATIONS = 3


def _jackknife(squares: Array, control: Array) -> float:
    """Estimate the variance of ½ ln(Σ squares / Σ control) by leaving out each of some independent parts in turn."""
    used = squares + control > 0
    squares, control = squares[used], control[used]
    if squares.size < 2:
        return np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((squares.size - 1) * np.var(np.log((squares.sum() - squares) / (control.sum() - control)) / 2))


def _interval(squares: Array, control: Array, variance: float, freedom: float, confidence: float) -> Ratio:
    if not control.sum() > 0:
        return Ratio(np.nan)
    ratio = float(np.sqrt(squares.sum() / control.sum()))
    factor = float(np.exp(special.stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(variance)))
    return Ratio(ratio, ratio / factor, ratio * factor)


def _squares(error: Array, control: Array, weights: Array) -> Array:
    """Sum weighted squares over levels: of each field by column, then of each and of their difference by mode."""
    roots, sums = np.broadcast_to(np.sqrt(weights), error.shape), np.zeros((5, *error.shape[1:]))
    for *level, root in zip(error, control, roots, strict=True):
        fields = np.where(root > 0, level, 0.0) * root
        modes = fft.dctn(fields, axes=(1, 2), norm="ortho")
        sums[:2] += fields**2
        sums[2:4] += modes**2
        sums[4] += (modes[0] - modes[1]) ** 2
    return sums


def _by_block(squares: Array) -> Array:
    strips = np.array_split(squares, _BLOCKS)
    return np.array([block.sum() for strip in strips for block in np.array_split(strip, _BLOCKS, axis=1)])


def field_ratio(error: Array, control: Array, weights: Array, confidence: float = 0.95) -> Ratio:
    r"""Divide the r.m.s. of one error field by another's, with an interval that allows for spatial correlation.

    Neighbouring columns are correlated, but the cosine modes of a homogeneous field are nearly independent, and their
    squares add up to the field's. The variance of the ratio's logarithm is therefore taken from a jackknife over the
    horizontal modes. Errors that sit in a few places are not homogeneous, so a jackknife over 4 × 4 blocks of columns
    is used where it gives more. Student's t has n − 1 degrees of freedom, from 1 to 15, where

    .. math:: n = \Big(\sum_k d_k\Big)^2 \Big/ \sum_k d_k^2

    is the effective number of modes in which the two fields differ, and :math:`d_k` is their square difference in
    mode k. The method is our own; docs/reports.md gives its measured coverage.

    Parameters
    ----------
    error, control : numpy.ndarray, shape (level, y, x)
        Two states, each less the truth, in the same unit.
    weights : numpy.ndarray
        Each point's weight in the mean square, broadcast to that shape; 0 leaves it out.
    confidence : float, optional
        The level of the interval.

    Returns
    -------
    Ratio
        Without limits for a single column.
    """
    *by_column, error_modes, control_modes, difference = _squares(error, control, weights)
    blocks = _by_block(by_column[0]), _by_block(by_column[1])
    if not difference.any():
        return _interval(*blocks, 0.0, 1.0, confidence)
    variance = np.maximum(_jackknife(error_modes, control_modes), _jackknife(*blocks))
    modes = difference.sum() ** 2 / (difference**2).sum()
    return _interval(*blocks, variance, np.clip(modes - 1, 1, _BLOCKS**2 - 1), confidence)


def station_ratio(squares: Array, control: Array, latitude: Array, longitude: Array, confidence: float = 0.95) -> Ratio:
    """Divide one r.m.s. departure by another, with an interval from a jackknife over groups of nearby stations.

    A station's rows share their errors, and so do neighbours. The stations are therefore halved three times, each
    time across their longest extent, and only the resulting groups count as independent.

    Parameters
    ----------
    squares, control : numpy.ndarray, shape (station,)
        Each station's sums of square departures.
    latitude, longitude : numpy.ndarray, shape (station,)
        In degrees.
    confidence : float, optional
        The level of the interval.

    Returns
    -------
    Ratio
        Without limits for fewer than three stations.
    """
    position, groups = local_axes(latitude, longitude)[2], [np.arange(len(squares))]
    for _ in range(_HALVINGS):
        ordered = [each[position[each, np.ptp(position[each], axis=0).argmax()].argsort()] for each in groups]
        groups = [half for each in ordered for half in np.array_split(each, 2) if half.size]
    squares, control = (np.array([values[each].sum() for each in groups]) for values in (squares, control))
    variance = _jackknife(squares, control) if len(groups) >= _LEAST_STATIONS else np.nan
    return _interval(squares, control, variance, len(groups) - 1, confidence)
