"""The polynomial logarithm and exponential, against NumPy's."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from operators.jit.elementary import exp, log


def test_log_is_accurate_to_rounding():
    draw = np.random.default_rng(0)
    x = np.concatenate([np.exp(draw.uniform(-700, 700, 2000)), draw.uniform(0.5, 2, 2000), [1, 1 + 1e-12, 2**-0.5]])
    assert_allclose([*map(log, x)], np.log(x), rtol=7e-16, atol=0)
    assert np.isnan([*map(log, [0.0, -1.0, np.inf, np.nan, 1e-310])]).all()


def test_exp_is_accurate_to_the_rounding_of_its_argument():
    draw = np.random.default_rng(0)
    x = np.concatenate([draw.uniform(-708, 709, 2000), draw.uniform(-10, 10, 2000)])
    assert (np.abs([*map(exp, x)] / np.exp(x) - 1) < 7e-16 + 2e-16 * np.abs(x)).all()
    assert_array_equal([*map(exp, [0.0, -800.0, -np.inf, 800.0, np.inf, np.nan])], [1, 0, 0, np.inf, np.inf, np.nan])
