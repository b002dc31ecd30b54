"""An atmosphere's fields and links, which are calculated in blocks of columns, and the memory that they hold."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from operators import Atmosphere, Grid, use_threads
from operators.air import REFRACTIVITY_CONSTANTS
from operators.states import columns
from operators.states.state import Medium

MEDIUM = Medium(REFRACTIVITY_CONSTANTS["bevis"])


def atmosphere(top=0.01, points=7):
    draw, b = np.random.default_rng(1), np.linspace(0.99, top, 21)
    grid, shape = Grid(np.linspace(40, 50, points), np.linspace(0, 10, points)), (points, points, b.size)
    temperature, humidity = 220 + 60 * b + draw.normal(size=shape), 0.01 * b**3 * draw.random(shape)
    return Atmosphere(grid, 0 * b, b, temperature, humidity, draw.uniform(9e4, 1e5, shape[:2]))


@pytest.mark.parametrize("top", [0.01, 0.3])
@pytest.mark.parametrize("interpolate_state", [False, True])
def test_results_do_not_depend_on_blocks_threads_or_stored_derivatives(top, interpolate_state, monkeypatch):
    medium = MEDIUM._replace(interpolate_state=interpolate_state)

    def results():
        state = atmosphere(top)
        link, data = state.link(medium), state.field(medium).data.ravel()
        first, second = (np.concatenate([link @ state.typical_errors(), link.T @ data]) for _ in range(2))
        assert_array_equal(first, second)
        return np.concatenate([data, first])

    whole = results()
    monkeypatch.setattr(columns, "_BLOCK_POINTS", 150)
    with use_threads(3):
        assert_array_equal(results(), whole)


def test_heights_and_pressure_are_those_of_the_field_whether_or_not_it_is_built():
    state = atmosphere(0.3)
    heights, pressure = state.heights, state.pressure
    data = state.field(MEDIUM._replace(interpolate_state=True)).data[:, 1:22].reshape(*state.shape, 4)
    assert_array_equal(heights, data[..., 0])
    assert_array_equal(heights, state.heights)
    assert_allclose(np.log(pressure), data[..., 1], rtol=1e-15)
    assert (state.with_vector(state.vector * 1.001).reach().top > state.reach().top).all()


def test_a_state_holds_derivatives_only_while_a_link_is_in_repeated_use():
    state = atmosphere(points=40)
    increment = state.typical_errors()
    atmosphere().link(MEDIUM) @ atmosphere().vector  # compiles
    tracemalloc.start()
    try:
        link, held = state.link(MEDIUM), []
        for _ in range(2):
            state.link(MEDIUM) @ increment
            held.append(tracemalloc.get_traced_memory()[0] / increment.nbytes)
        del link
        held.append(tracemalloc.get_traced_memory()[0] / increment.nbytes)
    finally:
        tracemalloc.stop()
    assert held[0] < 0.1 and held[1] > 2 and held[2] < 0.1


def test_a_state_whose_link_is_in_use_can_be_pickled():
    state = atmosphere()
    link = state.link(MEDIUM)
    assert_array_equal(pickle.loads(pickle.dumps(state)).link(MEDIUM) @ state.vector, link @ state.vector)
