"""Li et al. (2001): the bundled experiment, and the occultation scan behind it."""

import numpy as np
import pytest
from scipy import stats
from support import shared

import testbed
from testbed.figures.papers import paper_figures
from testbed.figures.papers.li2001_shooting import PUBLISHED_ROWS
from testbed.files.datasets import dataset_to_table
from testbed.runs.runner import read_experiment

NAME = "li2001-ray-shooting"
SMALLER = {"network.count": 3, "profile.count": 25, "truth.points": [37, 72]}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return testbed.run(NAME, tmp_path_factory.mktemp("li"), SMALLER)


def test_li2001_experiment_meets_its_expectations_and_supports_its_claims(result):
    assert result.checks and result.passed, result.checks
    for claim in read_experiment(NAME).claims:
        assert np.isfinite(result.metrics[claim.metric])
        assert claim.reason or claim.verdict(result.metrics) == "same behaviour", claim.what
        assert (result.folder / "figures" / f"{claim.plot}.csv").exists()


def test_the_published_rows_give_the_counts_in_the_papers_text_and_no_significant_gain():
    old, new = np.moveaxis(np.array(list(PUBLISHED_ROWS.values())), -1, 0)
    assert (new < old).sum(axis=0).tolist() == [10, 7, 6]
    assert stats.ttest_rel(new[:, 1], old[:, 1]).pvalue == pytest.approx(0.26, abs=0.005)  # as the claim's reason says


def test_table_1_sets_our_occultations_beside_the_papers_ten(result):
    figure, table = paper_figures(result)
    assert [panel.get_title() for panel in figure.figure.axes] == ["(a) Runge–Kutta", "(b) Symplectic leapfrog"]
    cells = table.cells.set_index("Occultation")
    assert cells.loc["5", ["Time, paper (s)", "Time, ours (s)"]].tolist() == ["393.00 / 108.10", "–"]
    ours = [float(each) for each in cells.loc["Mean", "R.m.s. error, ours (µrad)"].split(" / ")]
    assert ours == pytest.approx([1e6 * result.metrics[f"{name}.rms_error"] for name in ("rk4", "leapfrog")], abs=5e-4)
    assert (
        cells.loc["New is smaller", "R.m.s. error, ours (µrad)"] == f"{result.metrics['leapfrog.rms_error_wins']} of 3"
    )


def test_the_interval_of_an_error_ratio_is_that_of_the_paired_t_test(result):
    scores = dataset_to_table(result.data["scores"]).pivot(index="occultation", columns="operator", values="rms_error")
    limits = np.array(stats.ttest_rel(scores["ro-2drk"], scores["rk4"]).confidence_interval()) / scores["rk4"].mean()
    assert [result.metrics[f"ro-2drk.rms_error_ratio_{end}"] - 1 for end in ("low", "high")] == pytest.approx(limits)


def test_rms_error_matches_that_recomputed_from_the_stored_rays(result):
    rays = dataset_to_table(testbed.load_run(result.folder).data["rays"]).query(
        "operator == 'leapfrog' and flag == 'ok'"
    )
    each = [np.sqrt(np.mean((own["model"] - own["value"]) ** 2)) for _, own in rays.groupby("occultation")]
    assert result.metrics["leapfrog.rms_error"] == pytest.approx(np.mean(each))
    assert result.metrics["n_used"] == len(rays)


def test_li2001_experiment_misses_its_expectation_with_too_long_a_leapfrog_step():
    found = testbed.run(NAME, None, SMALLER | {"network.count": 1, "operators.leapfrog.step": 50_000})
    assert "leapfrog.numerical_error" in [check["name"] for check in found.checks if not check["passed"]]
    assert found.metrics["leapfrog.largest_difference"] > found.metrics["leapfrog.numerical_error"]


@pytest.mark.filterwarnings("ignore:.*no humidity at 20 hPa")
def test_cosmic2_bending_angles_agree_with_gfs_to_within_climate_variability(tmp_path):
    """The two are ten years apart, so they agree only as well as the climate does."""
    settings = {
        "truth.file": shared("data/models/gfs_global_20111011T00.grib2"),
        "file": shared("data/occultation/ro_cosmic2_2021214_G16.bufr"),
        "operators": {"local": "ro-1d", "plane": "ro-2d"},
        "reference": "ro-2drk",
    }
    with pytest.warns(testbed.InputWarning, match="no ray is within 3 h"):
        metrics = testbed.run(NAME, tmp_path, settings).metrics
    assert metrics["n_occultations"] == 1 and metrics["n_used"] > 100
    assert 0.005 < metrics["plane.relative_error"] < 0.2
    assert metrics["plane.numerical_error"] < metrics["local.numerical_error"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"operators.rk4": "std"}, "operators.rk4: std gives no bending angles"),
        ({"shown": 4}, "there are 3 occultations, not 4"),
        ({"layers_km": [10, 5]}, "layers_km: give two or more ascending"),
        ({"layers_km": [70, 80]}, "no ray from 70 to 80 km"),
        ({"network.count": 0}, "there are 0 occultations"),
        ({"profile": {"bottom": 0, "top": 100, "count": 2}}, "profile: no ray can be modelled"),
    ],
)
def test_invalid_occultation_scan_settings_are_refused_with_the_cause(settings, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.run(NAME, None, SMALLER | settings)
