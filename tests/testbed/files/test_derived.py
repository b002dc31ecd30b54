"""Excess phase from files of refractivity, and the receiver and partial bending of an airborne file."""

import numpy as np
import pandas as pd
import pytest
from support import shared
from support.occultation import occultation, profile, smooth_refractivity

import testbed
from operators.occultation.excess_phase import ExcessPhase
from testbed.files.derived import with_receivers

AIRBORNE = "data/occultation/ioda_airborne_ro_2021012000.h5"
ATMPRF = "data/occultation/atmPrf_cosmic1_2007274_G13.nc"
HEIGHTS = np.arange(0, 70e3, 200)


def test_each_profile_of_a_file_is_integrated_alone_up_to_the_operators_top(tmp_path):
    levels = pd.DataFrame({"latitude": 50.0, "longitude": 10.0, "azimuth": 30.0, "height": HEIGHTS[5:200]})
    parts = [
        levels.assign(occultation=name, refractivity=scale * smooth_refractivity(levels["height"]))
        for name, scale in (("a", 1.0), ("b", 1.1))
    ]
    pd.concat([*parts, parts[0][:1].assign(occultation="short")]).to_csv(path := tmp_path / "n.csv", index=False)
    state = profile(HEIGHTS, smooth_refractivity(HEIGHTS))
    for operator, top in ((ExcessPhase(), HEIGHTS[199]), (ExcessPhase(top=15e3), 15e3)):
        with pytest.warns(UserWarning, match="a profile of 1 levels gives no excess phase"):
            table = testbed.forward(state, path, operator)
        assert table["quality"].iloc[-1] == "no excess phase from this refractivity"
        table = table[:-1].query("height < @top")
        assert (table["top_height"] == top).all()
        np.testing.assert_allclose(table["value"] / table["model"], np.where(table["occultation"] == "a", 1, 1.1))


@pytest.mark.parametrize("name", [ATMPRF, "data/occultation/ro_cosmic2_2021214_G16.bufr"])
def test_real_refractivity_gives_an_excess_phase_near_a_reference_atmospheres(name):
    table = testbed.forward("afgl:tropical", shared(name), "ro-excess-phase").query("8e3 < height < 30e3")
    assert len(table) > 50 and (table["flag"] == "ok").all()
    np.testing.assert_allclose(table["value"], table["model"], rtol=0.2)


@pytest.mark.parametrize("ending", ["csv", "nc", "ioda"])
@pytest.mark.parametrize(
    ("name", "operator"), [(ATMPRF, "ro-excess-phase"), (AIRBORNE, "ro-airborne"), (AIRBORNE, "ro-airborne-partial")]
)
def test_they_come_back_from_our_own_files(name, operator, ending, tmp_path):
    table = testbed.read_observations(shared(name), testbed.make_operator(operator).quantity)
    table = table[:: len(table) // 40].reset_index(drop=True)  # too few levels to calculate the same values anew
    testbed.write_observations(table, path := tmp_path / f"out.{ending}")
    before, after = (testbed.forward("afgl:us-standard", each, operator) for each in (table, path))
    assert before["model"].count() > 25
    np.testing.assert_allclose(after[["value", "model"]], before[["value", "model"]], rtol=1e-4)


def test_the_receiver_is_found_from_the_highest_rays_unless_they_are_far_under_it():
    state, rays = profile(HEIGHTS, smooth_refractivity(HEIGHTS)), occultation(np.arange(5e3, 13_301, 100))
    partial = testbed.make_operator("ro-airborne-partial").simulate(state, rays.assign(receiver_height=13e3)).value
    table = rays.assign(airborne=1, partial_bending=partial, refractivity=smooth_refractivity(13e3))
    np.testing.assert_allclose(with_receivers(table)["receiver_height"], 13e3, atol=1)
    assert with_receivers(table[:-20])["receiver_height"].isna().all()


def test_the_real_airborne_files_partial_bending_follows_from_its_own_refractivity():
    levels = testbed.read_observations(shared(AIRBORNE), "refractivity").sort_values("height")
    radius = levels["radius_of_curvature"] + levels["undulation"]
    state = profile(levels["impact_parameter"] / (1 + 1e-6 * levels["value"]) - radius, levels["value"])
    table = testbed.read_observations(shared(AIRBORNE), "partial_bending")
    model = testbed.make_operator("ro-airborne-partial").simulate(state, table)
    assert model.ok.sum() > 65
    assert np.sqrt(np.nanmean((table["value"] / model.value - 1) ** 2)) < 0.01
