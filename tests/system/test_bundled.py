"""The bundled experiments meet their own expectations. The papers' are in tests/testbed/studies/papers."""

import json

import numpy as np
import pytest
from support import shared

import testbed
from testbed.config.catalogue import bundled, title
from testbed.runs.runner import read_experiment

COARSER = {"minimizer.inner_grid_km": 110, "background_error.specific_humidity.length_km": 250}
FEWER_ANGLES = {"observations.ro.profile.count": 30, "background_error.temperature.length_km": 900}


def missed(result):
    assert result.checks
    return [check for check in result.checks if not check["passed"]]


@pytest.mark.parametrize("name", bundled())
def test_bundled_experiment_is_valid_and_its_resolved_config_reads_back_unchanged(name):
    study = read_experiment(name)
    assert title(bundled()[name]) == study.title
    assert study.expect
    assert read_experiment(json.loads(json.dumps(study.resolved()))).resolved() == study.resolved()


def test_osse_slants_beat_zenith_delays_and_stored_files_reproduce_the_metrics(command, tmp_path):
    assert command("run", "osse", "-o", "out").status == 0
    result = testbed.load_run(tmp_path / "out")
    metrics = result.metrics
    assert metrics["n_used"] == metrics["slants.n_used"] >= 3000
    assert metrics["humidity_error"] <= min(
        0.9 * metrics["humidity_background_error"], metrics["ztd-only.humidity_error"]
    )
    truth, analysis = (testbed.read_model(tmp_path / f"out/{name}.nc") for name in ("truth", "analysis"))
    assert truth.shape == (100, 100, 40)
    error = np.sqrt(np.mean((analysis.specific_humidity - truth.specific_humidity) ** 2))
    assert error == pytest.approx(metrics["humidity_error"], rel=0.03)
    again = testbed.forward(analysis, tmp_path / "out/observations.nc", "std").dropna(subset="o_minus_a")
    np.testing.assert_allclose(again["value"] - again["model"], again["o_minus_a"], atol=1e-6)


@pytest.mark.parametrize("seed", [2, 3])
def test_osse_meets_its_expectations_with_other_seeds(seed):
    result = testbed.run("osse", settings={"seed": seed, "truth.points": [50, 50]})
    assert missed(result) == []
    assert result.metrics["humidity_error_ratio"] < 0.9


@pytest.mark.parametrize(
    "file", ["era5_pl_eastasia_20101017T14.grb", "era5_pl_mexico_20180327T13.nc", "wrfout_mexico_20100625T00.nc"]
)
def test_osse_meets_its_expectations_with_real_model_files_as_truth(file):
    result = testbed.run("osse", settings={"truth.file": shared(f"data/models/{file}")})
    assert missed(result) == []
    assert result.metrics["humidity_error_ratio"] < 0.95  # the sea has no stations
    assert result.metrics["max_relative_humidity"] < 1.001


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("quality-control", {"truth.points": [40, 40], "truth.levels": 20}),
        ("correlated-errors", {}),
        ("osse-ro", {"truth.points": [70, 70], "network.count": 40}),
        ("osse-combined", {"truth.points": [40, 40], "network.count": 80, "observations.ro.network.count": 20}),
        ("osse-large", {"truth.points": [50, 50], "network.count": 80, "observations.ro.network.count": 5} | COARSER),
        ("osse-global", {"truth.points": [31, 60], "truth.levels": 30, "network.count": 800} | FEWER_ANGLES),
    ],
)
def test_bundled_osse_variants_meet_their_expectations(name, settings):
    assert missed(testbed.run(name, settings=settings)) == []


@pytest.mark.parametrize(
    ("name", "settings"),
    [("diagnostics", {"truth.points": [24, 24], "network.count": 40}), ("omb", {"repeats": 2})],
)
def test_expectations_are_met_and_the_claimed_figures_drawn(name, settings, tmp_path):
    result = testbed.run(name, tmp_path, settings)
    assert missed(result) == []
    assert result.warnings == []
    for claim in result.config["claims"]:
        assert {claim["metric"], *(claim["interval"] or ())} <= set(result.metrics)
        assert (tmp_path / "figures" / f"{claim['plot']}.pdf").exists()


def test_the_refractivity_formulae_differ_as_expected_and_are_drawn_by_height(tmp_path):
    assert missed(testbed.run("refractivity-formulae", tmp_path, {"network.count": 12, "seed": 2})) == []
    assert (tmp_path / "figures/differences-by-height.png").exists()
    assert "Aparicio–Laroche, real gas" in (tmp_path / "report.html").read_text()


def test_static_correction_and_varbc_converge_as_one_over_root_n():
    """After n analyses a station's offset is known to σb/√n, and σb is about the size of the bias."""
    repeats = 40
    metrics = testbed.run("bias-correction", settings={"repeats": repeats, "spin_up": repeats - 10}).metrics
    assert metrics["std_uncorrected_positive_share"] > 0.75
    for scheme in ("static", "variational"):
        assert 1 - metrics[f"{scheme}.std_bias_removed"] < 1.25 / np.sqrt(repeats - 5)


def test_the_hybrid_beats_the_tuned_static_b_over_seeds():
    result = testbed.run("osse-displaced", settings={"sweep.seeds": 4, "truth.points": [40, 40]})
    assert missed(result) == []
    assert result.metrics["hybrid.humidity_error_ratio"] < 0.8 < result.metrics["static.humidity_error_ratio"] < 1
    assert result.metrics["humidity_error_ratio_p_value"] < 0.05
