"""What every bending-angle operator must do."""

import numpy as np
import pandas as pd
import pytest
from support import RADIUS, reference, reference_field
from support.occultation import atmosphere, levels_of, occultation, profile, with_layer

from operators import Atmosphere, Grid, RefractivityField, flags, use_threads
from operators.checks import check_operator
from operators.occultation import Bending1D, Bending2D, Bending2DRungeKutta, RayShooting

PLANAR = [Bending2D(), Bending2DRungeKutta()]
SHOOTING = [RayShooting(flag_multipath=False), RayShooting(scheme="rk4", step=10e3, flag_multipath=False)]


def each(operators):
    return pytest.mark.parametrize("operator", operators, ids=lambda operator: operator.name)


every = each([Bending1D(), *PLANAR, *SHOOTING])
each_nonlocal = each([*PLANAR, SHOOTING[0]])


@every
@pytest.mark.parametrize("front", [False, True])
def test_bending_matches_exact_rays_with_and_without_a_front(operator, front):
    """All are within 0.1%, except ro-1d at the front, whose horizontal gradients it ignores."""
    table = reference("bending-front" if front else "bending-layered")
    error = np.abs(operator.simulate(reference_field(front), table).value / table.exact_bending.to_numpy() - 1).max()
    assert error == pytest.approx(0.024, abs=1e-3) if front and operator.name == "ro-1d" else error < 1e-3


@each([*PLANAR, Bending2D(steps=1), Bending2DRungeKutta(steps=2, top=1e5)])
@pytest.mark.parametrize("levels", [60, 137])
def test_dense_2d_profile_matches_ro_1d_without_spikes(operator, levels):
    state = atmosphere(levels)
    x = levels_of(operator, state)[2]
    near_levels = x[(x > 2500) & (x < 40e3), None] + [-3, -1, -0.1, -1e-6, 0, 1e-6, 0.1]
    table = occultation(np.sort(np.r_[np.arange(2500, 40e3, 10), near_levels.ravel()]))
    misfit = operator.simulate(state, table).value / Bending1D().simulate(state, table).value - 1
    assert np.abs(misfit).max() < 2e-3
    assert np.abs(misfit[1:-1] - 0.5 * (misfit[2:] + misfit[:-2])).max() < 5e-4


@pytest.mark.parametrize("levels", [60, 137])
def test_dense_shooting_profile_has_no_spikes(levels):
    table = occultation(np.arange(2500, 20e3, 20))
    logarithm = np.log(SHOOTING[0].simulate(atmosphere(levels), table).value)
    assert np.abs(logarithm[1:-1] - 0.5 * (logarithm[2:] + logarithm[:-2])).max() < 1e-3


@each(
    [
        Bending1D(),
        *PLANAR,
        *SHOOTING,
        Bending2D(impact_correction=True, receiver_weight=0.8, top=8e3, drift=True),
        Bending2DRungeKutta(impact_correction=True, columns=5, steps=2, top=1e5),
        RayShooting(impact_correction=True, receiver_weight=0.8),
    ]
)
@pytest.mark.parametrize("weather", [False, True])
def test_bending_jacobian_passes_the_operator_checks(operator, weather):
    heights = np.random.default_rng(2).permutation([-1e3, *np.geomspace(3e3, 50e3, 13)])
    table = occultation(heights, occultation=["A", "B"] * 7, latitude=50.1 + 0.03 * np.arange(14))
    checks = check_operator(operator, atmosphere(weather=weather), table)
    assert [check for check in checks if not check.passed] == []


@each([Bending1D(), *PLANAR, SHOOTING[0]])
def test_jacobian_stays_bounded_when_the_tangent_point_is_on_a_level(operator):
    state = atmosphere()
    x = levels_of(operator, state)[2]
    offsets = np.array([-50, -2, -0.5, -1e-3, -1e-8, 0, 1e-8, 1e-3])
    table = occultation((x[(x > 3e3) & (x < 25e3), None] + offsets).ravel())
    simulation, jacobian = operator.linearise(state, table)
    rows = jacobian @ np.diag(state.typical_errors())
    sizes = (np.linalg.norm(rows, axis=1) / simulation.value).reshape(-1, offsets.size)
    assert (sizes < 5 * sizes[:, :1]).all()


@every
def test_rays_in_or_under_a_duct_are_flagged(operator):
    state = with_layer(-200)
    top = levels_of(operator, state)[2][12]
    simulation, jacobian = operator.linearise(state, occultation(top + np.array([-1000, -200, -1, 150, 1000])))
    assert list(simulation.code) == [flags.SUPER_REFRACTION] * 3 + [flags.OK] * 2
    response = jacobian @ state.typical_errors()
    assert (response[:3] == 0).all() and (np.abs(response[3:]) < 0.2 * simulation.value[3:]).all()


@each(PLANAR)
def test_bending_is_least_at_the_bottom_of_a_layer_where_n_rises(operator):
    table = occultation(np.arange(3000, 5000, 25))
    bending = operator.simulate(with_layer(60), table).value
    bottom = levels_of(operator, with_layer(60))[2][11]
    assert abs(table.impact_parameter[bending.argmin()] - RADIUS - bottom) < 25
    np.testing.assert_allclose(bending, Bending1D().simulate(with_layer(60), table).value, atol=5e-5)


@every
def test_unusable_rows_are_flagged(operator):
    bad_values = [("impact_parameter", RADIUS + 1500), ("impact_parameter", RADIUS + 99e3), ("latitude", 20)]
    bad_values += [("latitude", 91), ("impact_parameter", 6380), ("undulation", 1e4), ("radius_of_curvature", 0)]
    bad_values += [(name, bad) for name in (*operator.geometry, "undulation") for bad in (np.nan, np.inf)]
    table = occultation([8e3] * (len(bad_values) + 1), undulation=0.0)
    for row, (name, value) in enumerate(bad_values):
        table.loc[row, name] = value
    state = atmosphere(weather=True)
    simulation, jacobian = operator.linearise(state, table)
    assert list(simulation.code[:3]) == [flags.UNDER_GROUND, flags.ABOVE_TOP, flags.OUTSIDE_DOMAIN]
    assert set(simulation.code[3:-1]) == {flags.BAD_GEOMETRY}
    assert list(np.flatnonzero(np.isfinite(simulation.value))) == [len(bad_values)]
    assert list(np.flatnonzero(jacobian @ state.typical_errors())) == [len(bad_values)]
    assert operator.linearise(state, table[:0])[0].value.size == 0


@each_nonlocal
def test_ray_leaving_the_domain_is_flagged_only_below_exit_height(operator):
    state, table = atmosphere(weather=True), occultation([4e3, 15e3], longitude=27.5, azimuth=90)
    assert list(operator.simulate(state, table).code) == [flags.LEAVES_DOMAIN, flags.OK]
    assert operator.model_copy(update={"exit_height": 0.0}).simulate(state, table).ok.all()


@each_nonlocal
def test_low_ray_that_hits_a_ridge_is_flagged(operator):
    flat = atmosphere(weather=True)
    ridge = np.where(flat.grid.mesh()[1] == 12, 4000.0, 0.0)
    state = Atmosphere(flat.grid, flat.a, flat.b, flat.temperature, 0.0, 101300 * np.exp(-ridge / 8400), ridge)
    table = occultation([3e3, 7e3, 3e3], azimuth=[90, 90, 0])
    assert list(operator.simulate(state, table).code) == [flags.HITS_TERRAIN, flags.OK, flags.OK]


@every
def test_undulation_is_equivalent_to_a_larger_radius_of_curvature(operator):
    raised = occultation([5e3, 15e3], undulation=40.0)
    same = occultation([5e3, 15e3], radius_of_curvature=RADIUS + 40)
    np.testing.assert_allclose(*(operator.simulate(atmosphere(), table).value for table in (raised, same)))


@each([Bending1D(), *PLANAR, RayShooting(step=20e3, flag_multipath=False)])
def test_results_do_not_depend_on_row_order_or_thread_count(operator):
    state, rng = atmosphere(weather=True), np.random.default_rng(3)
    heights, drift = np.linspace(3e3, 30e3, 50), np.linspace(0, 1, 50)
    table = pd.concat(occultation(heights, occultation=f"G{i}", longitude=5 + 3 * i + drift) for i in range(3))
    order, increment = rng.permutation(len(table)), state.typical_errors() * rng.standard_normal(state.vector.size)
    with use_threads(1):
        first, first_jacobian = operator.linearise(state, table)
    with use_threads(3):
        second, second_jacobian = operator.linearise(state, table.iloc[order])
    assert first.ok.all()
    np.testing.assert_allclose(second.value, first.value[order], rtol=1e-13)
    np.testing.assert_allclose(second_jacobian @ increment, (first_jacobian @ increment)[order], rtol=1e-9)


@each([Bending1D(), *PLANAR, Bending2D(impact_correction=True, top=5e3), RayShooting(step=20e3)])
def test_a_row_is_the_same_alone_as_among_others(operator):
    """Rays that are traced together start in different layers, and some fail on the way; the last twelve drift."""
    rng, heights = np.random.default_rng(4), np.r_[np.arange(0, 6e3, 200), 8e3, 12e3, 20e3, 40e3]
    rough = np.exp(-heights / 7e3 + rng.normal(0, 0.02, (9, 13, heights.size)))
    state = RefractivityField(Grid(np.arange(46.0, 55), np.arange(-8.0, 30, 3)), heights, 330 * rough)
    table = occultation(1500 + 25e3 * rng.random(48) ** 3, longitude=10 + 0.1 * np.arange(-35, 13).clip(0))
    increment = state.typical_errors() * rng.standard_normal(state.vector.size)
    together, jacobian = operator.linearise(state, table)
    alone = [operator.linearise(state, table[i : i + 1]) for i in range(len(table))]
    assert 10 < together.ok.sum() < 45
    np.testing.assert_array_equal(together.code, [simulation.code[0] for simulation, _ in alone])
    np.testing.assert_array_equal(together.value, [simulation.value[0] for simulation, _ in alone])
    np.testing.assert_array_equal(jacobian @ increment, [(row @ increment)[0] for _, row in alone])


@each_nonlocal
def test_drift_gives_each_ray_its_own_plane(operator):
    state = atmosphere(weather=True)
    table = occultation([3e3, 5.2e3, 9e3], longitude=[9.0, 10.0, 11.0], azimuth=[60, 70, 80])
    own, fixed = (operator.simulate(state, t).value for t in (table, table.assign(longitude=10.0, azimuth=70)))
    assert abs(own[0] / fixed[0] - 1) > 5e-3
    named = table.assign(occultation="G13")
    np.testing.assert_array_equal(operator.simulate(state, named).value, fixed)
    np.testing.assert_array_equal(operator.model_copy(update={"drift": True}).simulate(state, named).value, own)


@each(PLANAR)
@pytest.mark.parametrize("weight", [1.0, 0.0])
def test_impact_correction_matches_shooting(operator, weight):
    table, state = reference("bending-front"), reference_field(True)
    options = {"impact_correction": True, "receiver_weight": weight}
    shot = RayShooting(**options).simulate(state, table).value
    assert abs(shot[0] / table.exact_bending[0] - 1) > 0.015
    np.testing.assert_allclose(operator.model_copy(update=options).simulate(state, table).value, shot, rtol=1e-3)


@each(PLANAR)
def test_2d_bending_equals_ro_1d_above_the_top_option(operator):
    state, table = atmosphere(weather=True), occultation([3e3, 6e3, 25e3])
    layered = Bending1D().simulate(state, table).value
    np.testing.assert_allclose(operator.model_copy(update={"top": -1e4}).simulate(state, table).value, layered)
    assert list(np.isclose(operator.simulate(state, table).value, layered, rtol=1e-9, atol=0)) == [False, False, True]


@each([Bending1D(), *PLANAR, RayShooting(step=10e3), Bending2DRungeKutta(impact_correction=True)])
@pytest.mark.parametrize("seed", range(4))
def test_rough_profiles_give_a_flag_or_a_bounded_jacobian_row(operator, seed):
    rng = np.random.default_rng(seed)
    heights = np.r_[np.cumsum(rng.uniform(20, 400, 40)), 12e3, 20e3, 40e3]
    state = profile(heights, 330 * np.exp(-heights / 7e3 + np.cumsum(rng.normal(0, 0.015, heights.size))))
    simulation, jacobian = operator.linearise(state, occultation(rng.uniform(1e3, 15e3, 100)))
    assert simulation.ok.sum() > 10 and np.array_equal(np.isfinite(simulation.value), simulation.ok)
    assert np.abs(jacobian @ np.diag(state.typical_errors())).max() < 0.3  # rad for 1% of N at one level


def test_an_even_number_of_columns_is_refused():
    with pytest.raises(ValueError, match="odd number"):
        Bending2D(columns=30)
