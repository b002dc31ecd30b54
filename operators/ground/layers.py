"""The integral of refractivity across one exponential layer (Eresmaa et al. 2008, eq. 13)."""

from operators.compiled import helper


@helper
def layer_mean(lower: float, upper: float, log_ratio: float) -> tuple[float, float]:
    """The mean of N between two values, given ln(upper / lower), and its derivative by ln(upper).

    The derivative by ln(lower) is the difference of the two.
    """
    if abs(log_ratio) < 1e-3:  # the closed forms cancel
        x = log_ratio
        return lower * (1 + x * (1 / 2 + x * (1 / 6 + x / 24))), lower * (1 / 2 + x * (1 / 3 + x / 8))
    mean = (upper - lower) / log_ratio
    return mean, (upper - mean) / log_ratio
