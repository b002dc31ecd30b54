"""The bending in one layer whose refractivity is exponential in x = n r (Healy et al. 2006, eq. 2).

Eq. 2 gives the bending of half a ray between two levels, Δα = −a ∫ (d ln n/dx) / √(x² − a²) dx. Take
ln n ≈ 10⁻⁶ N, x + a ≈ 2a and N ∝ exp(−k x), and substitute s = √(x − a), which removes the singularity at the
tangent point. Then::

    Δα = 10⁻⁶ √(a/2) f,    f = ∫ 2 k N ds

This module calculates f and its partial derivatives, which the adjoints use. Throughout the package s is this
root, in √m; the paper's s, the distance along the ray, is called ``length``. Any float here may be ``Lanes``.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from operators.jit.compiled import helper
from operators.jit.lanes import anywhere, where

_ROUNDING = 2.0  # m under each level, over which ``soft_root`` departs from the square root
_THICK = 0.1  # where ln N falls by less than this across a layer, the closed form loses digits by cancellation

# erfcx(z) / t is a polynomial in t = 3 / (3 + z) to 1e-10. These are its coefficients, the highest first.
_FIT = np.polynomial.Chebyshev.interpolate(lambda t: special.erfcx(3 / t - 3) / t, 15, domain=(0, 1))
_ERFCX = _FIT.convert(kind=np.polynomial.Polynomial).coef[::-1].copy()


class Layer(NamedTuple):
    """A layer in which N ∝ exp(−k x)."""

    decay: float  # k in 1/m, negative where N rises with height
    root_decay: float  # √|k|
    lower: float  # N at the bottom
    middle: float  # the geometric mean of ``lower`` and ``upper``
    upper: float  # N at the top; 0 if the layer extends to infinity


class LayerIntegral(NamedTuple):
    """f = ∫ 2 k N ds, and its partial derivatives with respect to k, and to ln N and s at either end."""

    value: float
    df_ddecay: float
    df_dlog_lower: float
    df_dlog_upper: float
    df_ds_start: float
    df_ds_end: float


@helper
def erfcx(z: float) -> float:
    """Calculate exp(z²) erfc(z) for z ≥ 0, without a call or a branch, so that loops over it vectorise."""
    t, total = 3 / (3 + z), 0.0
    for i in range(16):
        total = total * t + _ERFCX[i]
    return total * t


@helper
def soft_root(depth: float) -> tuple[float, float]:
    """Calculate the square root of a level's distance above the tangent point, rounded off near zero.

    dN/dx jumps at each level, so the bending has a cusp whenever the tangent point reaches one. A parabola
    replaces the root over the last two metres, which keeps the derivative finite.

    Parameters
    ----------
    depth : float
        The distance in m.

    Returns
    -------
    s, ds_ddepth : float
        The root in √m, and its derivative.
    """
    near, fraction, root = depth < _ROUNDING, depth / _ROUNDING, math.sqrt(depth)
    parabola, slope = math.sqrt(_ROUNDING) * fraction * (1.5 - 0.5 * fraction), (1.5 - fraction) / math.sqrt(_ROUNDING)
    return where(near, parabola, root), where(near, slope, 0.5 / root)


@helper
def make_layer(decay: float, lower: float, upper: float) -> Layer:
    """Describe a layer, given k in 1/m and N at its bottom and top."""
    return Layer(decay, math.sqrt(abs(decay)), lower, math.sqrt(lower * upper), upper)


@helper
def _closed_form(layer: Layer, s_start: float, s_end: float) -> LayerIntegral:
    """Calculate f = √(πk) [N₀ erfcx(√k s₀) − N₁ erfcx(√k s₁)], for a layer in which N falls."""
    k, factor = layer.decay, math.sqrt(math.pi) * layer.root_decay
    lower = factor * layer.lower * erfcx(layer.root_decay * s_start)
    upper = factor * layer.upper * erfcx(layer.root_decay * s_end)
    # d erfcx(z)/dz = 2 z erfcx(z) − 2/√π, so these are the two terms' derivatives with respect to s, over 2k.
    at_start, at_end = s_start * lower - layer.lower, s_end * upper - layer.upper
    df_ddecay = 0.5 * (lower - upper) / k + s_start * at_start - s_end * at_end
    return LayerIntegral(lower - upper, df_ddecay, lower, -upper, 2 * k * at_start, -2 * k * at_end)


@helper
def _series(layer: Layer, s_start: float, s_end: float) -> LayerIntegral:
    """Calculate f by a series about the layer's middle, to fourth order in k of either sign."""
    k, width = layer.decay, s_end - s_start
    log_fall = k * width * (s_start + s_end)
    p, q = k * width * width, log_fall * log_fall
    # The mean over s of N / layer.middle.
    mean = 1 + p * (1 / 6 + p * (1 / 60 + p * (1 / 840 + p / 15120)))
    mean += q * (1 / 24 + p * (1 / 240 + p / 3360) + q / 1920)
    half = k * width * layer.middle * mean  # f / 2

    dmean_dp = 1 / 6 + p * (1 / 30 + p * (1 / 280 + p / 3780)) + q * (1 / 240 + p / 1680)
    dmean_dq = 1 / 24 + p * (1 / 240 + p / 3360) + q / 960
    # Each end's s enters through the width and p, and through q.
    through_width, through_q = mean + 2 * p * dmean_dp, 4 * k * width * log_fall * dmean_dq
    df_ddecay = 2 * width * layer.middle * (mean + p * dmean_dp + 2 * q * dmean_dq)
    df_ds_start = -2 * k * layer.middle * (through_width + through_q * s_start)
    df_ds_end = 2 * k * layer.middle * (through_width + through_q * s_end)
    return LayerIntegral(2 * half, df_ddecay, half, half, df_ds_start, df_ds_end)


@helper
def layer_bending(layer: Layer, s_start: float, s_end: float) -> LayerIntegral:
    """Calculate the integral f = ∫ 2 k N ds across a layer (Healy et al. 2006, eq. 2).

    Parameters
    ----------
    layer : Layer
        k, and N at the two limits.
    s_start, s_end : float
        The limits, √(x − a) in √m.

    Returns
    -------
    LayerIntegral
        f in the units of N per √m, and its partial derivatives.
    """
    is_thick = (layer.decay * (s_end - s_start) * (s_end + s_start) > _THICK) | (layer.upper == 0)
    thin = _series(layer, s_start, s_end)
    if not anywhere(is_thick):
        return thin
    thick = _closed_form(layer, s_start, s_end)
    return LayerIntegral(
        where(is_thick, thick.value, thin.value),
        where(is_thick, thick.df_ddecay, thin.df_ddecay),
        where(is_thick, thick.df_dlog_lower, thin.df_dlog_lower),
        where(is_thick, thick.df_dlog_upper, thin.df_dlog_upper),
        where(is_thick, thick.df_ds_start, thin.df_ds_start),
        where(is_thick, thick.df_ds_end, thin.df_ds_end),
    )
