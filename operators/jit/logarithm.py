"""The natural logarithm as a polynomial, accurate to rounding.

A loop that calls the C library's function does not vectorise. A port can use its own language's function instead.
"""

import math

import numpy as np

from operators.jit.compiled import helper

_LN2 = math.log(2)
_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SMALLEST = float(np.finfo(float).smallest_normal)


@helper
def log(x: float) -> float:
    """Calculate ln x, which is NaN unless x is positive, finite and of full precision."""
    # Write x = 2ⁿ m, with m between √½ and √2. Then ln m = 2 artanh t, with t = (m − 1) / (m + 1).
    bits = np.float64(x).view(np.int64)
    n = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    m = float(np.int64(bits - (n << _MANTISSA_BITS)).view(np.float64))
    t = (m - 1) / (m + 1)
    s = t * t
    tail = 2 / 11 + s * (2 / 13 + s * (2 / 15 + s * (2 / 17 + s * (2 / 19))))
    result = np.int32(n) * _LN2 + t * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * tail)))))
    return result if (x >= _SMALLEST) & (x < math.inf) else math.nan
