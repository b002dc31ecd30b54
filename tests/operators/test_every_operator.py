"""What must hold for any operator."""

import numpy as np
import pandas as pd
import pytest
from support import small_osse

import testbed
from operators import OPERATORS, use_threads
from operators.checks import check_operator
from testbed.workbench.cases import standard_case

every = pytest.mark.parametrize("name", OPERATORS)


def case(name):
    operator = testbed.make_operator(name)
    return operator, *standard_case(operator)


@every
def test_every_operator_passes_the_tangent_linear_and_adjoint_checks(name):
    checks = check_operator(*case(name))
    assert {"adjoint", "tangent linear"} <= {check.test for check in checks}
    assert [check for check in checks if not check.passed] == []


@every
def test_every_operator_passes_them_with_aparicio_and_laroche_in_a_real_gas(name):
    plain, state, table = case(name)
    operator = testbed.make_operator(name, constants="aparicio-laroche")
    assert [check for check in check_operator(operator, state, table) if not check.passed] == []
    ours, default = (each.simulate(state, table).value for each in (operator, plain))
    assert 0 < np.nanmax(np.abs(ours - default)) < 0.01 * np.nanmax(np.abs(default))


@every
def test_results_do_not_depend_on_threads(name):
    operator, state, table = case(name)
    table = pd.concat([table] * (1 if name == "ro-shoot" else 200 // len(table) + 1), ignore_index=True)
    outcomes = []
    for threads in (1, 2):
        with use_threads(threads):
            simulation, jacobian = operator.linearise(state, table)
            outcomes.append((simulation.value, jacobian @ state.typical_errors(), jacobian.T @ np.ones(len(table))))
    for one, two in zip(*outcomes, strict=True):
        np.testing.assert_array_equal(one, two)


@every
def test_rows_keep_their_values_in_any_order(name):
    operator, state, table = case(name)
    order = np.random.default_rng(0).permutation(len(table))
    shuffled = operator.simulate(state, table.iloc[order]).value
    np.testing.assert_allclose(shuffled, operator.simulate(state, table).value[order], rtol=1e-9)


@every
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_bad_geometry_is_flagged_and_leaves_other_rows_intact(name, bad):
    operator, state, table = case(name)
    ok = operator.simulate(state, table).ok
    for column in operator.geometry:
        spoilt = table.copy()
        spoilt.loc[0, column] = bad
        simulation, jacobian = operator.linearise(state, spoilt)
        assert simulation.flag[0] != "ok"
        assert np.isnan(simulation.value[0])
        np.testing.assert_array_equal(np.isfinite(simulation.value[1:]), ok[1:])
        change = jacobian @ state.typical_errors()
        assert change[0] == 0
        assert np.isfinite(change).all()


@every
def test_an_empty_table_gives_empty_values_and_jacobian(name):
    operator, state, table = case(name)
    simulation, jacobian = operator.linearise(state, table[:0])
    assert simulation.value.shape == (jacobian @ state.vector).shape == (0,)


@every
def test_an_analysis_with_each_operator_reduces_its_departures(name):
    observations = {"some": {"operator": name, "sky": {"name": "random", "count": 4, "cutoff": 10}}}
    if name.startswith("ro-"):
        observations["some"]["profile"] = {"bottom": 5000, "top": 20000, "count": 6}
    network = {"name": "random", "count": 6, "margin": 0.42}
    truth = {"latitude": [43, 61], "longitude": [-5, 25], "points": [16, 16], "levels": 20}
    metrics = testbed.run(small_osse(observations=observations, network=network, truth=truth)).metrics
    assert metrics["n_used"] >= 6
    assert metrics["some_o_minus_a_rms"] < metrics["some_o_minus_b_rms"]


def test_conventional_operators_match_the_model_at_its_grid_points():
    state = testbed.nature_run(points=[6, 6], levels=20)
    place = {"latitude": state.grid.latitude[2], "longitude": state.grid.longitude[3]}
    levels = place | {"height": state.heights[2, 3, :-1]}
    for name, field in (("sonde-temperature", state.temperature), ("sonde-humidity", state.specific_humidity)):
        np.testing.assert_allclose(testbed.make_operator(name).simulate(state, levels).value, field[2, 3, :-1])
    at_ground = testbed.make_operator("surface-pressure").simulate(state, place | {"height": state.orography[2, 3]})
    assert at_ground.value[0] == pytest.approx(state.surface_pressure[2, 3], abs=2.0)
