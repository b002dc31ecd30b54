"""Simulated occultations from aircraft, and the default errors of those and of excess phase."""

import numpy as np
import pytest
from support import small_osse, table_of

import testbed
from testbed.support.errors import InputError


def observations(operator, **profile):
    return small_osse(observations={"air": {"operator": operator, "profile": {"count": 4} | profile}})


def test_profiles_end_at_the_receiver_and_rays_from_above_bend_less():
    below, above = (
        table_of(testbed.run(observations("ro-airborne", bottom=6000, receiver_height=12e3, horizon=side)))
        for side in ("below", "above")
    )
    np.testing.assert_allclose((below["impact_parameter"] - below["radius_of_curvature"])[:4], [6e3, 8e3, 10e3, 12e3])
    assert (above["truth"] < below["truth"]).all()
    assert above["error"].min() == 1e-4


def test_excess_phase_has_darts_errors():
    table = table_of(testbed.run(observations("ro-excess-phase", bottom=5500, top=22_000))).dropna(subset="truth")
    expected = np.maximum(np.where(table["height"] < 11e3, 0.0075, 0.002) * table["truth"], 0.02)
    np.testing.assert_allclose(table["error"], expected, rtol=0.05)


def test_aircraft_cannot_observe_above_themselves_or_fly_in_orbit():
    with pytest.raises(InputError, match=r"profile\.bottom: is above the receiver"):
        testbed.run(observations("ro-airborne", bottom=14e3))
    with pytest.raises(InputError, match="receivers in orbit, not on aircraft"):
        testbed.run(observations("ro-airborne") | {"network": {"name": "occultations", "receivers": ["metop"]}})
