"""The grouping of a table's rows."""

import numpy as np
import pytest

from operators.occultation.profiles import distinct_rows


@pytest.mark.parametrize("count", [0, 1, 200])
def test_distinct_rows_match_numpy(count):
    rng = np.random.default_rng(count)
    rows = np.repeat(rng.integers(0, 4, (count, 3)), rng.integers(1, 4, count), axis=0)
    first, numbers = distinct_rows(*rows.T[::-1])
    _, expected_first, expected_numbers = np.unique(rows, return_index=True, return_inverse=True, axis=0)
    np.testing.assert_array_equal(first, expected_first)
    np.testing.assert_array_equal(numbers, expected_numbers)
