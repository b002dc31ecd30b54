"""The choices of refractivity formula and of compressibility."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import testbed
from operators import Atmosphere, Grid, air
from operators.checks import check_operator
from operators.geometry.geodesy import geopotential_from_height
from operators.states.state import Medium
from testbed.workbench import PathOperator, built_in
from testbed.workbench.cases import standard_case, standard_state
from testbed.workbench.vectors import port_vectors

FULL = {"constants": "aparicio-laroche"}
CHOICES = [("aparicio-laroche", None), ("aparicio-laroche", False), ("bevis", True)]
STATION = {"latitude": 45.0, "longitude": 0.0, "height": 0.0}


def published(p, t, q, z):
    """Aparicio and Laroche's formula as they print it, in densities."""
    density, tau = p / (z * t * (287.04 * (1 - q) + 461.5 * q)), 273.15 / t - 1
    n0 = (222.682 + 0.069 * tau) * density * (1 - q) + (6701.605 + 6385.886 * tau) * density * q
    return n0 * (1 + 1e-6 * n0 / 6)


def summer():
    return testbed.read_model("afgl:midlatitude-summer")


def levels(state, *choice):
    """Height and N on the first column's own levels."""
    height, log_n = state.field(Medium(air.choose_formula(*choice))).data[0, 1 : state.a.size + 1].T
    return height, np.exp(log_n)


def test_compressibility_agrees_with_the_virial_coefficient_of_dry_air_and_with_healys_k1():
    t = np.array([233.15, 273.15, 303.15])
    virial = 0.349568e-4 - 0.668772e-2 / t - 0.210141e1 / t**2 + 0.924746e2 / t**3  # Hyland and Wexler (1983), m³/mol
    np.testing.assert_allclose(air.compressibility_factor(1e5, t, 0.0), 1 + virial * 1e5 / (8.31447 * t), atol=5e-5)
    standard = [air.refractivity(air.choose_formula(name), 101325.0, 273.15, 0.0) for name in ("healy", "rueger")]
    assert standard[0] == pytest.approx(standard[1], rel=1e-5)


@pytest.mark.parametrize("compressibility", [None, False])
def test_aparicio_and_laroche_is_the_published_formula(compressibility):
    state = testbed.read_model("afgl:tropical")
    p, t, q = state.pressure[0, 0], state.temperature[0, 0], state.specific_humidity[0, 0]
    z = air.compressibility_factor(p, t, q) if compressibility is None else 1.0
    np.testing.assert_allclose(levels(state, "aparicio-laroche", compressibility)[1], published(p, t, q, z), rtol=1e-12)


@pytest.mark.parametrize("choice", CHOICES)
def test_the_partial_derivatives_match_complex_steps(choice):
    k, rng = air.choose_formula(*choice), np.random.default_rng(0)
    for point in rng.uniform([7, 190, 0], [11.6, 315, 0.03], (20, 3)):
        log_p, t, q = point[:, None] + 1e-30j * np.eye(3)
        expected = np.log(air.refractivity.py_func(k, np.exp(log_p), t, q)).imag * 1e30
        np.testing.assert_allclose(air.log_refractivity_partials(k, *point), expected, rtol=1e-12)


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("interpolate_state", [False, True])
@pytest.mark.parametrize("variable", ["temperature", "specific_humidity", "log_surface_pressure"])
def test_the_link_is_exact_well_below_the_size_of_the_new_terms(choice, interpolate_state, variable):
    hybrid, medium = (
        testbed.nature_run(points=[4, 4], levels=20),
        Medium(air.choose_formula(*choice), interpolate_state),
    )
    fields = hybrid.temperature, hybrid.specific_humidity, hybrid.heights
    for state in hybrid, Atmosphere.on_pressure_levels(hybrid.grid, hybrid.pressure[0, 0], *fields):
        dx = np.zeros(state.vector.size)
        state.unpack(dx)[variable][:] = state.unpack(state.typical_errors())[variable]
        up, down = (state.with_vector(state.vector + step * dx).field(medium).data for step in (0.01, -0.01))
        expected, found = (up - down) / 0.02, (state.link(medium) @ dx).reshape(up.shape)
        assert (np.abs(found - expected) <= 1e-6 * np.abs(expected).max(axis=(0, 1)) + 1e-11).all()


@pytest.mark.parametrize("given_heights", [False, True])
def test_a_real_gas_thins_each_layer_by_z_and_leaves_the_states_own_heights(given_heights):
    p, t, q = 1e5 * np.exp(-np.linspace(0, 5, 200)), np.linspace(295, 210, 200), np.geomspace(0.01, 1e-6, 200)
    state = Atmosphere(Grid.point(), 0 * p, p / 1e5, t, q, 1e5)
    if given_heights:
        state = Atmosphere(Grid.point(), 0 * p, p / 1e5, t, q, 1e5, heights=1.001 * state.heights)
    ideal, real = state.heights[0, 0], levels(state, "bevis", True)[0]
    np.testing.assert_array_equal(state.heights[0, 0], ideal)
    before, after = (geopotential_from_height(each, state.grid.latitude[0]) for each in (ideal, real))
    expected = cumulative_trapezoid(air.compressibility_factor(p, t, q) - 1, before, initial=0)
    np.testing.assert_allclose(after - before, expected, rtol=2e-3, atol=1e-6)
    for compressibility, heights in ((False, ideal), (True, real)):  # neither gas may be served the other's field
        data = state.field(Medium(air.choose_formula("bevis", compressibility), True)).data
        np.testing.assert_allclose(data[0, 1:-1, 0], heights, atol=1e-8)


def test_compressibility_changes_neither_the_mass_of_a_column_nor_its_water():
    def columns(**options):
        zenith, water = (
            testbed.make_operator(n, **options).simulate(summer(), STATION, parts=True) for n in ("ztd", "iwv")
        )
        np.testing.assert_allclose(water.parts["zwd"], zenith.parts["zwd"], rtol=1e-12)
        return np.concatenate([water.value, water.parts["mean_temperature"], zenith.parts["zhd"]])

    np.testing.assert_allclose(columns(compressibility=True), columns(), rtol=2e-6)
    np.testing.assert_allclose(columns(**FULL)[:2], columns()[:2], rtol=1e-4)


@pytest.mark.parametrize("interpolation", ["refractivity", "state"])
def test_slants_take_the_formula_in_either_order_and_dry_air_has_no_wet_part(interpolation):
    operator, rays = testbed.make_operator("std", interpolation=interpolation, **FULL), {"elevation": 90, "azimuth": 0}
    assert [check for check in check_operator(operator, *standard_case(operator)) if not check.passed] == []
    moist, plain = summer(), testbed.make_operator("std", interpolation=interpolation)
    slant = operator.simulate(moist, STATION | rays).value - plain.simulate(moist, STATION | rays).value
    new, old = (testbed.make_operator("ztd", **options).simulate(moist, STATION).value for options in (FULL, {}))
    np.testing.assert_allclose(slant, new - old, rtol=0.02)
    dry = Atmosphere(moist.grid, moist.a, moist.b, moist.temperature, 0.0, moist.surface_pressure)
    assert operator.simulate(dry, STATION | rays, parts=True).parts["wet"] == pytest.approx(0, abs=1e-12)


def test_a_users_operators_see_the_choice():
    class Path(PathOperator):
        def forward(self, air, observation):
            return 1e-6 * (air.refractivity * air.length).sum()

    class Same(built_in("ztd")):
        def refractivity(self, air):
            return air.refractivity

    for kind in Path, Same:
        state, table = standard_state(), standard_case(kind())[1]
        assert [check for check in check_operator(kind(**FULL), state, table) if not check.passed] == []
        ours = [testbed.make_operator(kind.quantity, **options).simulate(state, table).value for options in (FULL, {})]
        theirs = [kind(**options).simulate(state, table).value for options in (FULL, {})]
        np.testing.assert_allclose(np.subtract(*theirs)[-1], np.subtract(*ours)[-1], rtol=0.02)


@pytest.mark.parametrize("options", [{}, FULL, {"compressibility": True}])
def test_port_vectors_state_enough_to_rebuild_refractivity(options):
    v = port_vectors(testbed.make_operator("ztd", **options), standard_state())
    p, t, q = v.level_pressure.values, v.temperature.values, v.specific_humidity.values
    e = p * q / (q + (1 - q) * v.dry_gas_constant / v.vapour_gas_constant)
    z = air.compressibility_factor(p, t, q) if v.compressible else 1.0
    n0 = ((v.k1 + v.k4 / t) * (p - e) + (v.k2 + v.k3 / t) * e) / (z * t)
    np.testing.assert_allclose(v.level_refractivity, n0 * (1 + v.second_order * n0), rtol=1e-12)
