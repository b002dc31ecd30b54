"""The assimilation window: FGAT, and 4D-Var's H through the forecast model."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import testbed
from operators import Atmosphere, Grid
from operators.geometry.geodesy import MEAN_RADIUS
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.variational import Assimilation, Minimizer
from testbed.assimilation.window import ForecastTrajectory, Window
from testbed.observing.trajectory import fgat_offset
from testbed.simulation.evolution import TransportConfig
from testbed.simulation.networks import OneStation, RandomNetwork
from testbed.simulation.sources import TimedSet


def windowed(truth, sets, network):
    model = TransportConfig(wind={"speed": 15, "direction": 270}).build(truth, perfect=True)
    window = Window(model, 2, 6, timedelta(hours=1), datetime(2020, 1, 1))
    truths = [model.advance(truth, window.start, steps) for steps in range(6)]
    sources = [TimedSet(**each).observe(name, window, truths, network, 1, {}) for name, each in sets.items()]
    return window, [source.load() for source in sources]


def test_fgat_and_4dvar_match_the_truth_at_each_row_s_time_and_the_adjoint_is_exact():
    state, rng = testbed.nature_run(points=[16, 16], levels=10), np.random.default_rng(4)
    sets = {"ztd": {"operator": "ztd", "hours": [2, -3]}, "ro": {"operator": "ro-refractivity"}}
    window, observations = windowed(state, sets, RandomNetwork(count=9))
    assert set(observations[0].table["time"].dt.hour) == {12, 17}
    assert (
        observations[1].table.groupby("station")["time"].nunique().max() == 1 < observations[1].table["time"].nunique()
    )
    simulations, jacobian = window.linearise(state, observations)
    middle = window.model.advance(state, window.start, 3)
    for each, simulation in zip(observations, simulations, strict=True):
        np.testing.assert_allclose(simulation.value, each.table["truth"], 1e-13)
        now = each.setting.operator.simulate(middle, each.table)
        offset = fgat_offset(ForecastTrajectory(window, state), middle, each, now)
        np.testing.assert_allclose(now.value + offset, each.table["truth"], 1e-13)
        assert np.abs(offset).max() > 1e-3

    x, y = rng.normal(size=state.vector.size) * state.typical_errors(), rng.normal(size=jacobian.shape[0])
    assert abs((jacobian @ x) @ y - x @ (jacobian.T @ y)) < 1e-12 * abs((jacobian @ x) @ y)
    up, down = (
        np.concatenate(
            [each.value for each in window.simulate(state.with_vector(state.vector + size * x), observations)]
        )
        for size in (1e-4, -1e-4)
    )
    np.testing.assert_allclose((up - down) / 2e-4, jacobian @ x, rtol=1e-4, atol=1e-7)


def test_4dvar_increment_of_a_late_observation_lies_upstream_by_wind_times_time():
    grid = Grid(np.linspace(46, 56, 51), np.linspace(-9, 9, 61))
    state = Atmosphere(grid, np.zeros(3), [0.95, 0.6, 0.3], [285.0, 265.0, 230.0], [8e-3, 3e-3, 3e-4], 1e5)
    late = {"operator": "ztd", "hours": [2], "noise_scale": 0, "injected_bias": {"constant": 0.005}}
    window, observations = windowed(state, {"ztd": late}, OneStation(latitude=51, longitude=3))
    assimilation = Assimilation(BackgroundError(), Minimizer())
    analysis = assimilation.run(state, observations, np.random.default_rng(5), observer=window).state
    increment = (analysis.specific_humidity - state.specific_humidity)[..., 0]
    latitude, longitude = (np.average(each, weights=increment) for each in state.grid.mesh())
    upstream = np.degrees(15 * 5 * 3600 / (MEAN_RADIUS * np.cos(np.radians(51))))
    assert increment.max() > 0 and longitude == pytest.approx(3 - upstream, abs=0.05)
    assert latitude == pytest.approx(51, abs=0.05)


def test_4dvar_takes_rows_in_any_order_and_refuses_those_outside_the_window():
    state = testbed.nature_run(points=[10, 10], levels=8)
    window, (ordered,) = windowed(state, {"ztd": {"operator": "ztd", "hours": [-3, 0, 2]}}, RandomNetwork(count=4))
    order = np.random.default_rng(0).permutation(12)
    shuffled = replace(ordered, table=ordered.table.iloc[order])
    (simulation,), jacobian = window.linearise(state, [shuffled])
    np.testing.assert_allclose(simulation.value, shuffled.table["truth"], 1e-13)
    change = state.typical_errors()
    np.testing.assert_allclose(jacobian @ change, (window.linearise(state, [ordered])[1] @ change)[order])
    early = replace(ordered, table=ordered.table.assign(time=ordered.table["time"] - timedelta(hours=1)))
    with pytest.raises(ValueError, match="4 rows are outside the window"):
        window.simulate(state, [early])


def test_4dvar_says_that_it_does_not_use_a_coarser_inner_grid():
    state = testbed.nature_run(points=[10, 10], levels=8)
    window, observations = windowed(state, {"ztd": {"operator": "ztd", "hours": [2]}}, RandomNetwork(count=4))
    assimilation = Assimilation(BackgroundError(), Minimizer(inner_grid_km=400))
    with pytest.warns(UserWarning, match="inner_grid_km: has no effect in 4D-Var"):
        assert assimilation.run(state, observations, np.random.default_rng(5), observer=window).n_used == 4
