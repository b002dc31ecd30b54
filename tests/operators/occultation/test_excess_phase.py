"""The non-local operator, against a quadrature, and against what an occultation retrieves at a front."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import RADIUS, reference_field
from support.occultation import atmosphere, occultation, profile, smooth_refractivity

from operators.geometry.geodesy import local_axes
from operators.occultation import inverse_abel
from testbed import make_operator

OPERATOR = make_operator("ro-excess-phase")


def lines(heights, **columns):
    return occultation(heights, **columns).drop(columns="impact_parameter").assign(height=heights)


def across_the_front(distance):
    """Return the position and azimuth of a plane square to the front, at a distance in m from it."""
    (east, north, up), angle = local_axes(52.0, 13.0), distance / RADIUS
    across = np.sin(np.pi / 3) * east + np.cos(np.pi / 3) * north
    point, along = np.cos(angle) * up + np.sin(angle) * across, np.cos(angle) * across - np.sin(angle) * up
    latitude, longitude = np.degrees([np.arcsin(point[2]), np.arctan2(point[1], point[0])])
    east, north, _ = local_axes(latitude, longitude)
    return {
        "latitude": latitude,
        "longitude": longitude,
        "azimuth": np.degrees(np.arctan2(along @ east, along @ north)),
    }


def exact(height, top, distance=0.0, front=0):
    def refractivity(length):
        h = np.hypot(RADIUS + height, length) - RADIUS
        across = RADIUS * np.sin(distance / RADIUS + np.arctan2(length, RADIUS + height))
        return smooth_refractivity(h) + 30 * front * np.tanh(across / 150e3) * np.exp(-h / 2400)

    end = np.sqrt((RADIUS + top) ** 2 - (RADIUS + height) ** 2)
    return 1e-6 * quad(refractivity, -end, end)[0]


@pytest.mark.parametrize("front", [0, 1])
@pytest.mark.parametrize("top", [20e3, 60e3])
def test_it_matches_a_quadrature(front, top):
    heights = np.linspace(100, top - 100, 12)
    table = lines(heights, **across_the_front(120e3))
    value = make_operator("ro-excess-phase", top=top).simulate(reference_field(front), table).value
    np.testing.assert_allclose(value, [exact(h, top, 120e3, front) for h in heights], rtol=1e-4)


def test_the_observed_counterpart_ends_with_its_profile_and_bridges_a_gap():
    heights = np.random.default_rng(0).permutation(np.arange(500, 30_001, 100.0))
    table = lines(heights, refractivity=np.where(heights == 5000, np.nan, smooth_refractivity(heights)))
    value, top = OPERATOR.observed(table)
    assert top == 30e3
    np.testing.assert_allclose(value, [np.nan if h == 5000 else exact(h, top) for h in heights], rtol=1e-4)
    model = OPERATOR.simulate(reference_field(0), table.assign(top_height=top))
    np.testing.assert_allclose(model.value[value > 0], value[value > 0], rtol=1e-4)
    assert list(model.flag[heights == top]) == ["tangent point not under the top of the integral"]


def retrieval_errors(distance, **options):
    """Trace and invert an occultation at the front. Return both operators' relative errors under 5 km."""
    state, plane = reference_field(1), across_the_front(distance)
    rays = occultation(np.r_[np.arange(2600, 12e3, 100), np.arange(12e3, 80e3, 1000)], **plane)
    bending = make_operator("ro-2drk", **options).simulate(state, rays)
    radius, retrieved = inverse_abel(rays["impact_parameter"][bending.ok], bending.value[bending.ok])
    table = lines(radius - RADIUS, refractivity=retrieved, **plane)
    local = make_operator("ro-refractivity").simulate(state, table).value / retrieved - 1
    low = (table["height"] < 5e3).to_numpy()
    return local[low], OPERATOR.simulate(state, table).value[low] / OPERATOR.observed(table)[0][low] - 1


@pytest.mark.parametrize("doppler", [False, True])
@pytest.mark.parametrize("distance", [-200e3, -100e3, 100e3, 200e3])
def test_at_the_front_it_errs_less_than_local_refractivity(distance, doppler):
    local, excess = retrieval_errors(distance, impact_correction=doppler)
    assert np.abs(local).max() > 0.004
    assert np.linalg.norm(excess) < 0.5 * np.linalg.norm(local)


def test_lines_that_cannot_be_followed_are_flagged():
    state = atmosphere(weather=True)
    table = lines([5e3, 15e3, -100, 5e3], longitude=[27.5, 27.5, 10, 40], azimuth=90.0)
    expected = ["ray leaves the side of the domain", "ok", "tangent point under the model ground"]
    assert list(OPERATOR.simulate(state, table).flag) == [*expected, "outside the model domain"]
    valley = lines([state.orography[9, 18]], latitude=47.0, longitude=9.0)  # the ground slopes to the north
    slopes = [OPERATOR.simulate(state, valley.assign(azimuth=azimuth)).flag[0] for azimuth in (0.0, 90.0)]
    assert slopes == ["ray hits the terrain", "ok"]


def test_under_a_low_model_top_the_line_must_end_there_or_pass_well_below():
    heights = np.arange(0, 20_001, 500.0)
    state, table = profile(heights, smooth_refractivity(heights)), lines([5e3, 15e3])
    assert list(OPERATOR.simulate(state, table).flag) == ["ok", "model top too low for this observation"]
    assert make_operator("ro-excess-phase", top=19e3).simulate(state, table).ok.all()
