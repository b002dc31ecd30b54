"""Mistakes in an experiment are named by file, line and key, before any work."""

import pytest

import testbed
from testbed.config import limits
from testbed.runs.runner import read_experiment

GOOD = """study: osse
truth: {points: [8, 8], levels: 8}
observations:
  std:
    operator: std
"""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GOOD + "    eror: zenith-angle\n", ["line 6", "observations.std.eror", "did you mean 'error'"]),
        (GOOD.replace("operator: std", "operator: sdt"), ["line 5", "did you mean 'std'"]),
        (GOOD + "    sky: {name: random, cutof: 3}\n", ["line 6", "did you mean 'cutoff'"]),
        (GOOD + "    error: {name: constant, value: -1}\n", ["line 6", "greater than 0"]),
        (GOOD + "    simulate_with: ztd\n", ["line 6", "gives ztd"]),
        (GOOD.replace("osse", "ose"), ["line 1", "did you mean 'osse'"]),
        (GOOD + "seed: many\n", ["line 6", "seed", "integer"]),
        (GOOD + "seed: 1\nseed: 2\n", ["line 7", "already given on line 6"]),
        (GOOD + "cases:\n  a: {observations: [sdt]}\n", ["line 7", "no set is named 'sdt'"]),
        (GOOD + "cases:\n  a:\n    set:\n      minimizer.iteration: 3\n", ["line 9", "did you mean 'iterations'"]),
        (GOOD + "cases:\n  a: {set: {seed: 3}}\n", ["line 7", "a case may set only"]),
        (GOOD + "cases:\n  ../up: {}\n", ["line 7", "letters, digits"]),
        (GOOD + "background: {file: nowhere.nc}\n", ["line 6", "no such file"]),
        (GOOD + "expect: {n_used: 3}\n", ["line 6", "[low, high]"]),
        (GOOD + "background_error:\n  temperature: {sigma: -1}\n", ["line 7", "none negative"]),
        (GOOD + "\tseed: 1\n", ["line 6", "tabs"]),
        (GOOD + "title: !!python/object/apply:os.getcwd []\n", ["line 6", "not valid YAML"]),
        (GOOD.replace("[8, 8]", "[100000, 100000]"), ["line 2", "GB of memory", "limit"]),
        (GOOD + "network: {name: random, count: 1000000000}\n", ["observations", "GB of memory"]),
        ("a: " + "[" * 5000 + "]" * 5000, ["deeper"]),
        ("a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25)), ["aliases"]),
        ("#" * 2_000_000, ["larger than"]),
        ("", ["mapping"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_invalid_experiment_exits_with_status_2_and_names_file_line_and_key(command, tmp_path, text, words):
    (tmp_path / "mine.yaml").write_text(text)
    outcome = command("run", "mine.yaml")
    assert outcome.status == 2
    assert [word for word in ["mine.yaml", *words] if word not in outcome.err] == []
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "osee"], "did you mean 'osse'"),
        (["run", "osse", "--set", "truth.level=3"], "--set truth.level=3: truth.level: unknown key; did you mean"),
        (["run", "osse", "--set", "seed"], "dotted.key=value"),
        (["new", "osee", "x.yaml"], "did you mean 'osse'"),
        (["check", "ro1d"], "did you mean 'ro-1d'"),
        (["reproduce", "zuss"], "no such paper"),
        (["report", "."], "no finished run"),
    ],
)
def test_invalid_arguments_exit_with_status_2_and_name_the_cause(command, arguments, words):
    outcome = command(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err


def test_an_expectation_of_an_unknown_metric_fails(tmp_path):
    (tmp_path / "mine.yaml").write_text(GOOD + "network: {name: grid, rows: 2}\nexpect: {n_usde: {min: 1e-3}}\n")
    (check,) = testbed.run(tmp_path / "mine.yaml").checks
    assert not check["passed"]
    assert "did you mean 'n_used'" in check["expected"]


def test_yaml_accepts_any_case_utf16_exponents_and_station_names_like_numbers(tmp_path):
    text = GOOD.replace("osse", "OSSE").replace("operator: std", "operator:\N{NO-BREAK SPACE}STD")
    text += (
        "    filters: [{name: blacklist, values: [NO, 0012]}]\n    ignore_correlations: yes\n    noise_scale: 1e-3\n"
    )
    (tmp_path / "mine.yaml").write_text(text, "utf-16")
    study = read_experiment(tmp_path / "mine.yaml", ["truth.time=31 Jan 2024 06:00"])
    setting = study.observations["std"]
    assert (setting.filters[0].values, setting.ignore_correlations, setting.noise_scale) == (
        ["NO", "0012"],
        True,
        0.001,
    )
    assert str(study.truth.time) == "2024-01-31 06:00:00"
    with pytest.raises(testbed.InputError, match="day/month or month/day"):
        read_experiment(tmp_path / "mine.yaml", ["truth.time=01/02/2024"])


def test_memory_that_observations_need_depends_on_their_kind(monkeypatch):
    monkeypatch.setattr(limits, "_machine_memory", lambda: 8e9)
    assert read_experiment("osse-global").network.count == 10_000
    slants = {"operator": "std", "sky": {"name": "random", "count": 200}}
    with pytest.raises(
        testbed.InputError, match=r"2,000,000 observations would need about 1\d GB .* this machine has 8 GB"
    ):
        read_experiment(
            {"study": "osse", "network": {"name": "random", "count": 10_000}, "observations": {"a": slants}}
        )
