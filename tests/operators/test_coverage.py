"""Models whose levels stop short of the top or of the ground."""

import numpy as np
import pytest
from support import shared

import testbed
from operators import OPERATORS, Atmosphere, Grid, RefractivityField
from testbed.workbench import ColumnOperator, check

PLACE = {"latitude": 45.0, "longitude": 0.0}
SLANT = PLACE | {"height": 100.0, "elevation": 30.0, "azimuth": 0.0}
RAY = PLACE | {"azimuth": 0.0, "radius_of_curvature": 6371e3, "receiver_height": 800e3}
UNDER, LOW_TOP = "too far below the model's lowest level", "model top too low for this observation"


def cut(whole, top=0.0, bottom=2e5):
    keep = (whole.a >= top) & (whole.a <= bottom)
    fields = (each[..., keep] for each in (whole.temperature, whole.specific_humidity, whole.heights))
    return Atmosphere.on_pressure_levels(whole.grid, whole.a[keep], *fields)


def afgl(name="us-standard", **limits):
    return cut(testbed.read_model(f"afgl:{name}"), **limits)


def simulate(name, state, table):
    return OPERATORS[name]().simulate(state, table)


@pytest.mark.parametrize(("name", "millimetres"), [("us-standard", 0.5), ("midlatitude-winter", 3), ("tropical", 3)])
def test_zenith_delay_under_a_low_top_matches_the_whole_afgl_column(name, millimetres):
    whole, low = (simulate("ztd", afgl(name, top=top), SLANT | {"elevation": 90}).value for top in (0, 45000))
    assert low == pytest.approx(whole, abs=1e-3 * millimetres)


def test_zenith_delay_in_era5_cut_at_500_hpa_is_within_5_mm_of_the_whole_column():
    whole = testbed.read_model(shared("data/models/era5_pl_hainan_20200101_24h.nc"))
    latitude, longitude = (each.ravel() for each in whole.grid.mesh())
    table = {"latitude": latitude, "longitude": longitude, "height": 100.0}
    assert simulate("ztd", cut(whole, 50000), table).value == pytest.approx(
        simulate("ztd", whole, table).value, abs=5e-3
    )


@pytest.mark.parametrize("options", [{}, {"interpolation": "state"}])
def test_derivatives_under_a_low_top_pass_the_taylor_and_dot_product_tests(options):
    tests = check(OPERATORS["std"](**options), afgl(top=50000), SLANT | {"elevation": np.array([10.0, 40.0])})
    assert [test for test in tests if not test.passed] == []


@pytest.mark.parametrize("name", [name for name, kind in OPERATORS.items() if "height" in kind.geometry])
def test_point_far_under_the_lowest_level_is_flagged_by_every_operator(name):
    table = {column: SLANT[column] for column in OPERATORS[name].geometry}
    simulation, jacobian = OPERATORS[name]().linearise(state := afgl(bottom=40000), table)
    assert simulation.flag.tolist() == [UNDER] and np.isnan(simulation.value).all()
    assert not (jacobian @ state.typical_errors()).any()


@pytest.mark.parametrize("name", [name for name, kind in OPERATORS.items() if kind.quantity == "bending_angle"])
def test_tangent_points_beyond_or_near_the_ends_of_the_levels_are_flagged(name):
    state = afgl(top=22000, bottom=62000)  # from 4 to 11 km
    flags = simulate(name, state, RAY | {"impact_parameter": 6371e3 + np.array([3.5e3, 7e3, 10.8e3, 13e3])}).flag
    assert flags.tolist() == [UNDER, "ok", LOW_TOP, "above the model top"]


def test_users_operator_is_flagged_under_the_lowest_level_too():
    class Refractivity(ColumnOperator):
        quantity = "refractivity"

        def forward(self, air, observation):
            return air.at(observation.height).refractivity

    assert Refractivity().simulate(afgl(bottom=40000), PLACE | {"height": [100, 9000]}).flag.tolist() == [UNDER, "ok"]


def test_warm_low_top_flags_delays_but_not_points_under_it():
    state = afgl("tropical", top=70000)
    assert simulate("std", state, SLANT).flag.tolist() == [LOW_TOP]
    flags = simulate("sonde-temperature", state, PLACE | {"height": [1000, 5000]}).flag
    assert flags.tolist() == ["ok", "above the model top"]


def test_refractivity_that_ends_in_the_troposphere_gives_no_delay_unless_it_is_one_exponential():
    heights = np.arange(0, 10001.0, 500)
    dry = 270 * np.exp(-heights / 8000)
    assert simulate("std", RefractivityField(Grid.point(), heights, dry), SLANT).ok.all()
    moist = RefractivityField(Grid.point(), heights, dry + 50 * np.exp(-heights / 2500))
    assert simulate("std", moist, SLANT).flag.tolist() == [LOW_TOP]
