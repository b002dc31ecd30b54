"""The polynomial logarithm, against NumPy's."""

import numpy as np
from numpy.testing import assert_allclose

from operators.jit.logarithm import log


def test_log_is_accurate_to_rounding():
    draw = np.random.default_rng(0)
    x = np.concatenate([np.exp(draw.uniform(-700, 700, 2000)), draw.uniform(0.5, 2, 2000), [1, 1 + 1e-12, 2**-0.5]])
    assert_allclose([*map(log, x)], np.log(x), rtol=7e-16, atol=0)
    assert np.isnan([*map(log, [0.0, -1.0, np.inf, np.nan, 1e-310])]).all()
