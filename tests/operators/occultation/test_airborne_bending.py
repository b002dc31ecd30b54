"""Bending at a receiver inside the atmosphere, against a quadrature without the operator's approximations."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from support import RADIUS
from support.occultation import atmosphere, occultation, profile, smooth_refractivity, with_layer

from operators.checks import check_operator
from testbed import make_operator

HEIGHTS = 100e3 * (np.arange(280) / 279) ** 2
LAYERED = profile(HEIGHTS, smooth_refractivity(HEIGHTS))
AIRBORNE, PARTIAL = make_operator("ro-airborne"), make_operator("ro-airborne-partial")


def impact_height(height):
    return height + 1e-6 * smooth_refractivity(height) * (RADIUS + height)


def exact(impact, bottom, top):
    """Integrate −a (dn/dr) / (n √(n² r² − a²)) between two heights, in the root of the height above the first."""

    def integrand(root):
        height = bottom + root**2
        fall = 1e-6 * (275 / 7500 * np.exp(-height / 7500) + 55 / 2400 * np.exp(-height / 2400))
        x, index = impact_height(height), 1 + 1e-6 * smooth_refractivity(height)
        return 2 * root * (RADIUS + impact) * fall / index / np.sqrt((x - impact) * (2 * RADIUS + x + impact))

    return quad(integrand, 0, np.sqrt(top - bottom), epsrel=1e-7)[0]


@pytest.mark.parametrize("receiver", [5e3, 13e3, 20e3])
def test_rays_from_below_and_above_the_horizon_and_their_difference_match_a_quadrature(receiver):
    impacts = np.linspace(2600, impact_height(receiver) - 300, 9)
    tangents = [brentq(lambda h, a=a: impact_height(h) - a, 0, receiver, xtol=1e-10) for a in impacts]
    partial = np.array([2 * exact(a, h, receiver) for a, h in zip(impacts, tangents, strict=True)])
    above = np.array([exact(a, receiver, 200e3) for a in impacts])
    table = occultation(impacts, receiver_height=receiver)
    np.testing.assert_allclose(AIRBORNE.simulate(LAYERED, table).value, partial + above, rtol=1e-3)
    np.testing.assert_allclose(AIRBORNE.simulate(LAYERED, table.assign(above_horizon=1)).value, above, rtol=1e-3)
    np.testing.assert_allclose(PARTIAL.simulate(LAYERED, table).value, partial, rtol=1e-3)


def test_a_steep_ray_from_above_has_an_impact_parameter_under_the_ground():
    impacts = (RADIUS + impact_height(13e3)) * np.cos(np.radians([0.1, 2, 5, 20, 60])) - RADIUS
    table = occultation(impacts[:4], receiver_height=13e3, above_horizon=True)
    expected = [exact(a, 13e3, 200e3) for a in impacts[:4]]
    np.testing.assert_allclose(AIRBORNE.simulate(LAYERED, table).value, expected, rtol=1e-3)
    low_top = profile(HEIGHTS[:130], smooth_refractivity(HEIGHTS[:130]))  # to 21 km
    assert AIRBORNE.simulate(low_top, table).ok.all()
    near_top = table.assign(receiver_height=20.5e3)
    assert set(AIRBORNE.simulate(low_top, near_top).flag) == {"model top too low for this observation"}


@pytest.mark.parametrize(("receiver", "tolerance"), [(800e3, 0), (190e3, 1e-6)])
def test_with_its_receiver_above_the_air_it_is_ro_1d(receiver, tolerance):
    state, table = atmosphere(weather=True), occultation(np.linspace(3500, 40e3, 30), receiver_height=receiver)
    expected, expected_jacobian = make_operator("ro-1d").linearise(state, table)
    for operator in (AIRBORNE, PARTIAL):
        simulation, jacobian = operator.linearise(state, table)
        assert simulation.ok.all()
        np.testing.assert_allclose(simulation.value, expected.value, rtol=tolerance)
        change = state.typical_errors()
        np.testing.assert_allclose(jacobian @ change, expected_jacobian @ change, rtol=100 * tolerance)


@pytest.mark.parametrize("measured", [np.nan, 62.0])
def test_the_jacobian_holds_on_both_sides_of_the_horizon_and_close_to_it(measured):
    table = occultation([4e3, 9e3, 13.2e3] * 2, receiver_height=13e3, receiver_refractivity=measured)
    table["above_horizon"] = [0, 0, 0, 1, 1, 1]
    for rows in (table[:3], table[3:]):
        assert AIRBORNE.simulate(atmosphere(), rows).ok.all()
        assert [check for check in check_operator(AIRBORNE, atmosphere(), rows) if not check.passed] == []


def test_a_measured_refractivity_sets_the_horizon():
    table = occultation([impact_height(13e3) + 20] * 3, receiver_height=13e3)
    table["receiver_refractivity"] = smooth_refractivity(13e3) + np.array([np.nan, 0, 5])
    too_high = "impact parameter greater than n r at the receiver"
    assert list(PARTIAL.simulate(LAYERED, table).flag) == [too_high, too_high, "ok"]


def test_a_duct_under_the_receiver_stops_only_the_rays_that_reach_it():
    table = occultation([3000, 3000, 6000, -2000], receiver_height=[9e3, 9e3, 9e3, -500], above_horizon=[0, 1, 0, 1])
    expected = ["super-refraction on the ray", "ok", "ok", "station too far below the model ground"]
    assert list(AIRBORNE.simulate(with_layer(-200), table).flag) == expected
    assert not make_operator("ro-1d").simulate(LAYERED, table).ok.any()
