"""What a report and the terminal say first."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats
from support import ROOT

import testbed
from testbed.config.sweep import Sweep
from testbed.files.netcdf import write_dataset
from testbed.runs import report, runner
from testbed.runs.opening.compose import opening
from testbed.runs.opening.evidence import run_evidence, seeds_ratio
from testbed.runs.opening.flattery import flattery
from testbed.runs.opening.terminal import opening_text, side_by_side
from testbed.runs.sweep.table import sweep_dataset
from testbed.studies.base import Result

TWINS = {
    "observations": {"ztd": {"operator": "ztd"}, "twin": {"operator": "ztd"}},
    "cases": {"first": {"observations": ["ztd"]}, "second": {"observations": ["twin"]}},
}


def test_one_draw_tells_a_gain_from_noise(osse):
    result = testbed.run(osse | TWINS, settings={"truth.points": [24, 24], "network.count": 150})
    found, ratio = opening(result), result.metrics["humidity_error_ratio"]
    assert found.question == "Does the case second give a smaller humidity error than first?"
    assert f"{100 * (1 - ratio):.0f}% below the background's, and within sampling noise of first's" in found.answer[0]
    assert "surface pressure error" in found.answer.details[1] and "within sampling noise" in found.answer.details[1]
    assert found.certainty.startswith("This is one draw")
    assert max(map(len, opening_text(found, Path("out")).splitlines())) <= 100


def test_points_that_are_not_scored_do_not_widen_the_interval(osse):
    result = testbed.run(osse)
    truth, analysis = result.data["truth"], result.data["analysis"].copy(deep=True)
    truth["scored"] = truth["altitude"] > truth["altitude"][0]
    analysis["specific_humidity"][0, :3] += 1.0
    clean, spoilt = map(run_evidence, (result, replace(result, data=result.data | {"analysis": analysis})))
    for measure in clean.measures:
        assert clean.ratio(measure, "analysis", None) == spoilt.ratio(measure, "analysis", None)


def test_repeats_give_student_s_interval_unless_they_share_one_background(osse):
    result = testbed.run(osse | {"repeats": 5, "spin_up": 1})
    ratios, evidence = result.data["repeats"]["humidity_error_ratio"].values[1:], run_evidence(result)
    expected = stats.t.interval(0.95, 3, ratios.mean(), stats.sem(ratios))
    assert evidence.ratio(evidence.measures[0], "analysis", None)[1:] == pytest.approx(expected)
    assert "4 paired repeats" in opening(result).certainty
    result.config["background"]["method"] = "lag"
    assert run_evidence(result).ratio(evidence.measures[0], "analysis", None)[1:] != pytest.approx(expected)
    assert "one draw" in opening(result).certainty


def test_a_run_of_the_first_release_is_answered():
    assert "within sampling noise" in opening(testbed.load_run(ROOT / "tests/fixtures/run-1")).answer.sentence


def swept(osse, errors):
    section = {"vary": {"network.count": [10, 20, 40]}, "seeds": len(errors[0])}
    found = {
        (i, j): {"n_used": 1, "humidity_error": e / 1e3} for i, row in enumerate(errors) for j, e in enumerate(row)
    }
    data = {"sweep": sweep_dataset(Sweep(**section), range(section["seeds"]), [], found)}
    return opening(Result({"n_used": 1}, data, config=runner.read_experiment(osse | {"sweep": section}).resolved()))


def test_a_sweep_names_its_best_setting_only_beyond_noise(osse):
    found = swept(osse, [[5.0, 6.01, 7.0, 8.02], [3.1, 3.9, 5.2, 5.9], [3.0, 4.0, 5.0, 6.0]]).answer.sentence
    assert "least with 40 stations, at 4.5 g/kg" in found
    assert "less than with 10 stations, but within sampling noise of that with 20 stations" in found
    lucky = [[3.1, 4.2, 5.33, 6.2], [3.1, 3.9, 5.2, 5.9], [3.0, 4.0, 5.0, 6.0]]
    assert 0.05 / 3 < stats.ttest_rel(lucky[0], lucky[2]).pvalue < 0.05
    assert "No setting is shown to be the best" in swept(osse, lucky).answer.sentence
    single = swept(osse, [[5.0], [4.0], [3.0]])
    assert "may be chance" in single.answer.sentence and "one draw" in single.certainty


def test_seeds_that_withhold_from_the_same_stations_are_not_independent():
    ratios = np.array([0.8, 0.9, 0.7, 0.85])
    config = {"study": "analysis", "withhold": {"fraction": 0.2}, "sweep": {"vary": {}}}
    half_width = stats.t.ppf(0.975, 3) * np.sqrt((1 / 4 + 2 / 8) * ratios.var(ddof=1))
    assert seeds_ratio(ratios, np.ones(4), config, 0.95).high == pytest.approx(ratios.mean() + half_width)
    assert np.isnan(seeds_ratio(ratios, np.ones(4), config | {"withhold": {"stations": ["A"]}}, 0.95).high)


TWIN = {"Synthetic truth", "Same B", "Same grid", "Same operator", "Same R", "Independent ZTD errors"}
CLEAN = "No bias or gross errors"
OTHER_B = {"a": {}, "b": {"set": {"background_error.specific_humidity.length_km": 50}}}


@pytest.mark.parametrize(
    ("settings", "later_keys", "gone", "new"),
    [
        ({}, {}, [], []),
        ({"truth.file": "afgl:tropical"}, {}, ["Synthetic truth"], []),
        ({"background.error_scale": 2}, {}, ["Same B"], ["Same correlations in B"]),
        ({"cases": OTHER_B}, {}, ["Same B"], ["Same B (case a)", "Unequal B (case b)"]),
        ({"observations.ztd.simulate_with.constants": "rueger"}, {}, ["Same operator"], []),
        ({"observations.ztd.noise": {"name": "constant", "value": 0.005}}, {}, [], []),
        ({"observations.ztd.noise.value": 0.01}, {}, ["Same R"], []),
        ({"observations.ztd.error": "ztd-covariance"}, {}, ["Independent ZTD errors"], []),
        ({"observations.ztd.noise_scale": 0}, {}, ["Same R", "Independent ZTD errors"], ["Perfect observations"]),
        ({"observations.ztd.injected_bias.constant": 0.01}, {}, [CLEAN], ["No gross errors"]),
        ({"sweep.vary.observations.ztd.noise.value": [0.005, 0.01]}, {}, ["Same R"], ["Same R (1 of the 2 settings)"]),
        ({"sweep.vary.background_error.temperature.length_km": [50, 90]}, {}, [], ["The background follows B"]),
        ({"study": "cycling", "spin_up": 2}, {}, ["Same B"], ["Same forecast model"]),
        ({}, {"background": {"method": "displace", "spacing_km": 50}}, ["Same B", "Same grid"], []),
        ({}, {"background_error": {"ensemble": {"members": 9, "weight": 0.5}}}, [], ["Ideal ensemble"]),
        ({}, {"background_error": {"ensemble": {"file": "members.nc", "weight": 0.5}}}, [], []),
    ],
)
def test_flattery_is_listed_only_where_it_is_true(osse, settings, later_keys, gone, new):
    config = runner.read_experiment(osse, settings).resolved() | later_keys
    assert {words for words, _ in flattery(Result({}, config=config))} == {*TWIN, CLEAN, *new} - set(gone)


@pytest.mark.parametrize("method", ["draw", "displace"])
def test_repeats_share_a_files_background_unless_it_is_displaced(osse, tmp_path, method):
    write_dataset(testbed.run(osse).data["background"], tmp_path / "model.nc")
    experiment = osse | {"background": {"file": str(tmp_path / "model.nc"), "method": method}, "repeats": 3}
    result = testbed.run(experiment)
    differ = np.ptp(result.data["repeats"]["humidity_background_error"].to_numpy()) > 0
    assert differ == (method == "displace")
    assert ("3 paired repeats" if differ else "shared by 3 repeats") in opening(result).certainty
    hybrid = result.config | {"background_error": {"ensemble": {"members": 9, "weight": 0.5}}}
    assert ("Ideal ensemble" in dict(flattery(Result({}, config=hybrid)))) == differ


def test_many_cases_stay_within_100_columns():
    table = [["", *(f"case-{k}" for k in range(9))], ["Error (K)", *(f"0.9{k} (0.80–1.10) ~" for k in range(9))]]
    lines = list(side_by_side(table))
    assert max(map(len, lines)) <= 100
    assert all(cell in "\n".join(lines) for row in table for cell in row)


def test_the_command_prints_the_answer_and_warnings_and_its_advice_runs(osse, command, tmp_path, monkeypatch):
    run_study = runner.run_study
    monkeypatch.setattr(runner, "run_study", lambda *given: replace(run_study(*given), warnings=["It <is> ill."] * 2))
    monkeypatch.setattr(report, "plots", lambda result: [])
    expect = {"humidity_error": {"max": 0.002}}
    (tmp_path / "x.yaml").write_text(yaml.safe_dump(osse | TWINS | {"expect": expect}))
    outcome = command("run", "x.yaml", "-o", "my run")
    assert outcome.err.count("warning: It <is> ill.\n") == 1
    for line in (r"humidity_error +0\.000\d+", r" +background +first +second", "met     humidity_error = .*"):
        assert re.search(f"^{line}$", outcome.out, re.MULTILINE)
    page = (tmp_path / "my run/report.html").read_text()
    assert page.index("the humidity error is") < page.index("It &lt;is&gt; ill.") < page.index("What flatters")
    assert "<td>≤ 2</td>" in page  # in g/kg, as the value beside it
    assert "_" not in re.sub("<[^>]*>", "", page[page.index("<body>") : page.index("<details>")])

    advice = re.search("^  testbed (.*)", outcome.out, re.MULTILINE)[1]
    assert "10 paired seeds" in command(*shlex.split(advice)).out
