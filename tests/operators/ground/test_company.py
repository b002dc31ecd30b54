"""Rays share work space and vector lanes, yet none depends on which others are simulated with it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from operators import OPERATORS, Grid, RefractivityField


@pytest.mark.parametrize(("name", "options"), [("std", {}), ("ltt", {}), ("ltt", {"iterate": True, "geometric": True})])
def test_a_ray_gives_the_same_value_flag_and_row_alone_as_among_others(name, options):
    draw, heights, count = np.random.default_rng(3), np.append(0, np.geomspace(100, 30e3, 24)), 43
    refractivity = 320 * np.exp(-heights / 7500) * (1 + 0.01 * draw.normal(size=(9, 9, heights.size)))
    refractivity[:, :4, 0] += 80  # a duct in the west
    state = RefractivityField(Grid(np.linspace(40, 56, 9), np.linspace(0, 16, 9)), heights, refractivity)
    table = {
        "latitude": draw.uniform(39, 56, count),
        "longitude": draw.uniform(0, 16, count),
        "height": draw.choice([0.0, 50.0, 4000.0], count),
        "elevation": draw.choice([-1, 0.1, 1, 3, 10, 45, 90], count),
        "azimuth": draw.uniform(0, 360, count),
    }
    operator, increment = OPERATORS[name](**options), draw.normal(size=state.vector.size)
    together, jacobian = operator.linearise(state, table)
    alone = [operator.linearise(state, {key: values[[i]] for key, values in table.items()}) for i in range(count)]
    assert together.ok.sum() > 20 and len(set(together.code)) > 3
    assert_array_equal(together.code, [each.code[0] for each, _ in alone])
    assert_array_equal(together.value, [each.value[0] for each, _ in alone])
    assert_array_equal(jacobian @ increment, [(row @ increment)[0] for _, row in alone])
