"""The logarithm and the exponential as polynomials, accurate to rounding.

A loop that calls the C library's functions does not vectorise. A port can use its own language's functions instead.
"""

import math

import numpy as np

from operators.jit.compiled import helper

_LN2 = math.log(2)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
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


@helper
def exp(x: float) -> float:
    """Calculate eˣ, which is 0 below x = −708 and infinite above 709."""
    # Write x = n ln 2 + r, with |r| ≤ ½ ln 2, and sum the Taylor series of eʳ.
    n = np.rint(x * (1 / _LN2))
    r = x - n * _LN2
    tail = 1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600))))
    middle = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6))) + (r * r) * (r * r) * (middle + (r * r) * (r * r) * tail)
    exponent = np.int32(n if abs(n) <= _EXPONENT_BIAS else 0.0)
    result = series * float(np.int64((exponent + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64))
    return 0.0 if x < -708 else math.inf if x > 709 else result
