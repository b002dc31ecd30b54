"""Inner loops on a coarser grid, against those on the model's own."""

import numpy as np
import pandas as pd
import pytest

import testbed
from covariance import (
    BackgroundCovariance,
    ControlTransform,
    HorizontalCorrelation,
    HybridCovariance,
    VariableCovariance,
)
from covariance.layered import LayeredCovariance
from covariance.subgrid import KeptPoints, on_subgrid
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.hybrid import Ensemble
from testbed.support.errors import InputError, InputWarning

GRID = {"points": [31, 34], "levels": 12, "latitude": [50, 54], "longitude": [7, 14]}  # 15 km apart
TIGHT = {"solver": "cg", "tolerance": 1e-7, "iterations": 200}


@pytest.fixture(scope="module")
def background():
    return testbed.nature_run(**GRID)


@pytest.fixture(scope="module")
def sets(background):
    rng = np.random.default_rng(1)
    truth = background.with_vector(background.vector + 0.3 * BackgroundError().build(background).draw(rng))
    table = pd.DataFrame({"latitude": rng.uniform(51, 53, 60), "longitude": rng.uniform(9, 12, 60), "height": 1050.0})
    table = table.assign(elevation=rng.uniform(10, 90, 60), azimuth=rng.uniform(0, 360, 60))
    table = table[testbed.forward(truth, table, "std")["flag"] == "ok"]
    table = table.assign(value=testbed.forward(truth, table, "std")["model"] + rng.normal(0, 0.003, len(table)))
    assert len(table) > 20
    return {"std": {"table": table, "operator": "std", "error": {"name": "constant", "value": 0.003}, "filters": []}}


def transforms(background):
    static, (latitude, longitude) = BackgroundError().build(background), (np.linspace(-80, 80, 31), np.arange(340))
    members = [testbed.nature_run(seed, **GRID).vector for seed in (2, 3, 4)]
    horizontal = HorizontalCorrelation(background.grid.latitude, background.grid.longitude, 80)
    layers = [(np.arange(5), static.variables[0].horizontal), (np.arange(5, 12), horizontal)]
    by_fft = HorizontalCorrelation(latitude, longitude * 360 / 340, 120)
    assert by_fft._zonal is None
    return {
        "static": static,
        "no temperature": BackgroundError(temperature={"sigma": 0}, surface_pressure={"sigma": 0}).build(background),
        "hybrid": HybridCovariance(static, Ensemble().covariance(background, members), (0.3, 0.7)),
        "layered": BackgroundCovariance([LayeredCovariance(background.temperature, layers, 0.5 + 0.5 * np.eye(12))]),
        "global": BackgroundCovariance([VariableCovariance(np.ones((31, 340)), by_fft)]),
    }


@pytest.mark.parametrize("name", ["static", "no temperature", "hybrid", "layered", "global"])
def test_transform_on_a_subgrid_gives_the_whole_increments_values_there(background, name):
    transform, shape = transforms(background)[name], (31, 340 if name == "global" else 34)
    kept, rng = KeptPoints(np.array([0, 4, 9, 30]), np.array([0, 1, 17, 20, 33]), shape), np.random.default_rng(0)
    control = rng.standard_normal(transform.shape[1])
    whole = transform @ control
    fields = background.unpack(whole).values() if whole.size == background.vector.size else [whole]
    expected = np.concatenate([each.reshape(*shape, -1)[np.ix_(kept.y, kept.x)].ravel() for each in fields])
    part = on_subgrid(transform, kept)
    np.testing.assert_allclose(part @ control, expected, rtol=1e-9, atol=1e-14 * np.abs(expected).max())
    assert expected @ expected == pytest.approx(control @ (part.T @ expected), rel=1e-12)


@pytest.mark.parametrize("filters", [[], ["variational"]])
def test_a_coarse_first_loop_leads_to_the_minimum_at_full_resolution(background, sets, filters):
    sets, solver = {"std": sets["std"] | {"filters": filters}}, TIGHT | {"outer_loops": 3}
    exact = testbed.assimilate(background, sets, minimizer=solver).solution
    coarse = testbed.assimilate(background, sets, minimizer=solver | {"inner_grid_km": 45}).solution
    errors = [np.linalg.norm(loop.x - exact.control) / np.linalg.norm(exact.control) for loop in coarse.loops]
    assert 0.01 < errors[0] < 0.3 and errors[1] > 0.01 and errors[2] < 1e-3


def test_a_transform_of_the_users_own_class_gives_the_same_coarse_analysis(background, sets):
    static = BackgroundError().build(background)

    class Own(ControlTransform):
        sigma, _matvec, _rmatvec = static.sigma, staticmethod(static.matvec), staticmethod(static.rmatvec)

    own = Own(*static.shape)
    ours, theirs = (
        testbed.assimilate(background, sets, background_error=each, minimizer=TIGHT | {"inner_grid_km": 45})
        for each in (static, own)
    )
    np.testing.assert_allclose(theirs.solution.loops[0].x, ours.solution.loops[0].x, atol=1e-4)


def test_a_grid_too_coarse_for_b_is_refused_and_one_too_fine_has_no_effect(background, sets):
    with pytest.raises(InputError, match=r"inner_grid_km: on a grid of 120 km, .* humidity would be wrong by \d\d%"):
        testbed.assimilate(background, sets, minimizer={"inner_grid_km": 120})
    with pytest.raises(InputError, match="inner_grid_km: needs two outer_loops"):
        testbed.assimilate(background, sets, minimizer={"inner_grid_km": 45, "outer_loops": 1})
    uncorrelated = {"temperature": {"length_km": 0}}
    with pytest.raises(InputError, match="increments of temperature would be wrong by"):
        testbed.assimilate(background, sets, background_error=uncorrelated, minimizer={"inner_grid_km": 45})
    with pytest.warns(InputWarning, match="has no effect, as 20 km is less than two steps"):
        same = testbed.assimilate(background, sets, minimizer={"inner_grid_km": 20})
    assert same.cost == testbed.assimilate(background, sets).cost
