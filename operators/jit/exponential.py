"""The exponential without a call or a branch, for ``Lanes`` and for loops that are to vectorise.

A port can use its compiler's ``exp`` and ``expm1``.
"""

import math

import numpy as np

from operators.jit.compiled import helper
from operators.jit.lanes import Lanes, power_of_two, where

_LN_2 = math.log(2)


@helper
def _small_expm1(x: Lanes) -> Lanes:
    """Calculate exp(x) − 1 by its Taylor series, to rounding for |x| ≤ ½ ln 2."""
    square = x * x
    odd = 1 / 6 + square * (1 / 120 + square * (1 / 5040 + square * (1 / 362880 + square * (1 / 39916800))))
    even = 1 / 720 + square * (1 / 40320 + square * (1 / 3628800 + square * (1 / 479001600)))
    return x + square * (0.5 + x * odd + square * (1 / 24 + square * even))


@helper
def exp(x: Lanes) -> Lanes:
    """Calculate exp(x), with x clipped to ±700, as 2ⁿ exp(x − n ln 2)."""
    clipped = min(max(x, -700.0), 700.0)
    n = np.floor(clipped * (1 / _LN_2) + 0.5)
    return power_of_two(n) * (1 + _small_expm1(clipped - n * _LN_2))


@helper
def expm1(x: Lanes) -> Lanes:
    """Calculate exp(x) − 1, keeping its digits for a small x."""
    return where(abs(x) < 0.5 * _LN_2, _small_expm1(x), exp(x) - 1)
