"""A Jacobian on a subgrid, against SciPy's interpolation and the Jacobian on the whole grid."""

import numpy as np
import pyproj
import pytest
from scipy.interpolate import RegularGridInterpolator

from operators import OPERATORS, Atmosphere, Grid, base, use_threads
from operators.states import row_matrix
from operators.states.subgrid import Subgrid

LAMBERT = pyproj.Proj("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=50 +lon_0=0 +R=6371000")
GRIDS = {
    "regional": Grid(np.linspace(44, 56, 23), np.linspace(-9, 9, 30)),
    "global": Grid(np.linspace(-90, 90, 37), np.arange(1.0, 360, 360 / 50)),
    "projected": Grid(*LAMBERT(*np.meshgrid(5e4 * np.arange(-12, 13), 5e4 * np.arange(-10, 11)), inverse=True)[::-1]),
}


def problem(grid, name, count=150):
    """A rough state, and rays about 50°N 0°E, which is on the global grid's seam."""
    rng, b = np.random.default_rng(0), np.exp(-np.linspace(0.01, 5, 14))
    noise = rng.standard_normal((3, *grid.shape, b.size))
    temperature, humidity = np.maximum(285 * b**0.19, 215) + noise[0], 0.008 * b**3 * (1 + 0.05 * noise[1])
    state = Atmosphere(grid, 0 * b, b, temperature, humidity, 1e5 + 50 * noise[2, ..., 0], orography=0.0)
    table = {
        "latitude": rng.uniform(48.5, 51.5, count),
        "longitude": rng.uniform(-3, 3, count),
        "height": 30.0,
        "elevation": rng.uniform(7, 90, count),
        "azimuth": rng.uniform(0, 360, count),
        "radius_of_curvature": 6371e3,
        "impact_parameter": 6371e3 + rng.uniform(5e3, 25e3, count),
    }
    operator = OPERATORS[name]()
    return state, operator.linearise(state, {key: table[key] for key in operator.geometry})[1]


@pytest.mark.parametrize("name", GRIDS)
def test_interpolation_from_a_subgrid_is_bilinear_in_the_indices(name):
    grid = GRIDS[name]
    subgrid = Subgrid(grid, (3, 4))
    assert subgrid.y[[0, -1]].tolist() == [0, grid.shape[0] - 1] and np.diff(subgrid.y).max() == 3
    assert subgrid.grid.is_periodic == grid.is_periodic and np.diff(subgrid.x).max() == 4
    values = closed = np.random.default_rng(1).standard_normal(subgrid.grid.shape)
    x = subgrid.x
    if grid.is_periodic:
        x, closed = np.append(x, grid.shape[1]), np.hstack([values, values[:, :1]])
    expected = RegularGridInterpolator((subgrid.y, x), closed)(np.indices(grid.shape).reshape(2, -1).T)
    np.testing.assert_allclose(subgrid.interpolation @ values.ravel(), expected, atol=1e-13)


@pytest.mark.parametrize("operator", ["std", "ztd", "ro-1d", "ro-2d"])
@pytest.mark.parametrize("name", GRIDS)
def test_jacobian_on_a_subgrid_reads_the_whole_states_field_interpolated_from_the_kept_columns(name, operator):
    state, jacobian = problem(GRIDS[name], operator)
    subgrid, rng = Subgrid(state.grid, (3, 4)), np.random.default_rng(2)
    increment = state.typical_errors() * rng.standard_normal(state.vector.size)
    expected = 0.0
    for rays, medium in jacobian.terms:
        field = subgrid.take((state.link(medium) @ increment).reshape(*state.grid.shape, -1))
        expected += rays @ (subgrid.interpolation @ field.reshape(-1, field.shape[-1])).ravel()
    coarse = jacobian.on_subgrid(subgrid)
    kept = np.concatenate([subgrid.take(each).ravel() for each in state.unpack(increment).values()])
    assert np.count_nonzero(expected) > 100
    np.testing.assert_allclose(coarse @ kept, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    weights = expected + rng.standard_normal(expected.size) * expected.std()
    assert weights @ (coarse @ kept) == pytest.approx(kept @ (coarse.T @ weights), rel=1e-12)


@pytest.mark.parametrize("operator", ["std", "ro-1d"])
def test_rows_in_single_precision_keep_an_exact_adjoint_on_any_threads(operator, monkeypatch):
    monkeypatch.setattr(row_matrix, "_MIN_THREADED_VALUES", 0)
    state, jacobian = problem(GRIDS["regional"], operator)
    increment = state.typical_errors() * np.random.default_rng(3).standard_normal(state.vector.size)
    double = jacobian @ increment
    monkeypatch.setattr(base, "_MIN_ROUNDED_ROOM", 0)
    jacobian = problem(GRIDS["regional"], operator)[1]
    single = jacobian @ increment
    assert 0 < np.abs(single - double).max() < 1e-6 * np.abs(double).max()
    with use_threads(1):
        gradient = jacobian.T @ double
    assert double @ single == pytest.approx(increment @ gradient, rel=1e-12)
    with use_threads(5):
        assert np.array_equal(jacobian.T @ double, gradient) and np.array_equal(jacobian @ increment, single)
