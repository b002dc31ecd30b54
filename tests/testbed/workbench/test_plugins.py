"""Users' files and entry points: finding them, repeating runs with them, and telling their faults."""

import pickle
import subprocess
import sys

import pytest
import yaml

import testbed
from testbed.runs.runner import read_experiment
from testbed.workbench import ColumnOperator

PLUG_INS = """
    class Zenith(ColumnOperator):
        gain: float = 1.0

        def forward(self, column, observation):
            air = column.above(observation.height)
            return self.gain * 1e-6 * np.trapezoid(air.refractivity, air.height)

    class ByLatitude(ErrorModel):
        def sigma(self, table):
            return 1e-4 * table.latitude

    class North(Filter):
        limit: float = 53.0

        def reject(self, table):
            return table.latitude > self.limit

    class Eastward(Predictor):
        def terms(self, table):
            return ["longitude"], table[["longitude"]].to_numpy() / 10
"""
EXPERIMENT = {
    "study": "osse",
    "truth": {"points": [12, 12], "levels": 12},
    "network": {"name": "random", "count": 12},
    "observations": {
        "ztd": {
            "operator": {"name": "mine.py:Zenith", "gain": 1.001},
            "error": "mine.py:ByLatitude",
            "filters": ["mine.py:North"],
            "bias": {"predictors": ["constant", "mine.py:Eastward"]},
        }
    },
    "cases": {"all": {"set": {"observations.ztd.filters.0.limit": 90}}, "south": {}},
}


@pytest.fixture
def experiment(write, tmp_path):
    write(PLUG_INS, "own/mine.py")
    (tmp_path / "own/osse.yaml").write_text(yaml.safe_dump(EXPERIMENT))
    return tmp_path / "own/osse.yaml"


def test_every_kind_plugs_in_and_the_resolved_experiment_runs_from_anywhere(experiment, tmp_path, monkeypatch):
    result = testbed.run(experiment)
    rows = result.data["observations"]
    assert set(rows.flag[rows.latitude > 53].values) == {"rejected by North"}
    assert result.metrics["all.n_used"] == 12 > result.metrics["n_used"] == (rows.latitude <= 53).sum()
    assert rows.error.values == pytest.approx(1e-4 * rows.latitude.values)
    assert "Eastward: longitude" in str(result.data["bias-ztd"].to_dict())
    assert sorted(path.name for path in experiment.parent.iterdir()) == ["mine.py", "osse.yaml"]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(result.config, sort_keys=False))
    assert testbed.run("config.yaml").metrics == result.metrics


def test_another_process_rebuilds_plugins_from_the_config_or_a_pickle(experiment):
    study = read_experiment(experiment)
    script = (
        "import pickle, sys; from testbed.studies.kinds import build_study;"
        "config, study = pickle.load(sys.stdin.buffer);"
        "assert build_study(config).observations == study.observations;"
        "print(study.observations['ztd'].operator.gain)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps((study.resolved(), study)), capture_output=True
    )
    assert done.stdout.strip() == b"1.001", done.stderr.decode()


def test_operator_defined_in_memory_runs_in_an_experiment():
    class Local(ColumnOperator):
        def forward(self, column, observation):
            return 2e-5 * column.pressure[0]

    settings = {"observations": {"ztd": {"operator": Local()}}, "cases": {"one": {}}}
    assert testbed.run(EXPERIMENT | settings).metrics["n_used"] == 12


def test_entry_points_load_by_name_and_survive_pickling(write, tmp_path, monkeypatch):
    write(PLUG_INS, "site/their_package.py")
    (info := tmp_path / "site/theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[gnss_testbed.operators]\ntheir-ztd = their_package:Zenith\nbroken = their_package:North\n"
        "[gnss_testbed.error_models]\ntheir-error = their_package:ByLatitude\n"
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    sets = {"ztd": {"operator": "their-ztd", "error": "their-error"}}
    study = read_experiment(EXPERIMENT | {"observations": sets, "cases": {}})
    resolved = pickle.loads(pickle.dumps(study)).resolved()["observations"]["ztd"]
    assert (resolved["operator"]["name"], resolved["error"]["name"]) == ("their-ztd", "their-error")
    for name, complaint in (("their-zt", "did you mean 'their-ztd'"), ("broken", "does not derive from Operator")):
        with pytest.raises(testbed.InputError, match=complaint):
            testbed.make_operator(name)


def test_an_edited_file_is_read_again_and_may_import_its_neighbours(write):
    write("\nGAIN = 3.0", "neighbour.py")
    assert testbed.make_operator(f"{write(PLUG_INS)}:Zenith").gain == 1.0
    edited = write("\n    from neighbour import GAIN" + PLUG_INS.replace("1.0", "GAIN"))
    assert testbed.make_operator(f"{edited}:Zenith").gain == 3.0


def test_the_new_operator_passes_and_check_writes_only_when_asked(invoke, tmp_path):
    assert invoke("new operator mine.py") == (0, "Edit mine.py, then: testbed check mine.py:MyOperator\n")
    status, printed = invoke("check mine.py:MyOperator --set extra_k3=15.6")
    assert (status, printed.count("passed"), [path.name for path in tmp_path.iterdir()]) == (0, 6, ["mine.py"])
    assert invoke("check ztd -o taylor.png")[0] == 0
    assert (tmp_path / "taylor.png").read_bytes().startswith(b"\x89PNG")
    for again in ("check ztd -o taylor.png", "new operator mine.py"):
        status, printed = invoke(again)
        assert status == 2
        assert "already exists" in printed


def test_a_failed_check_exits_with_1_and_names_the_fault(invoke, write):
    write("""
        class Wrong(ColumnOperator):
            def forward(self, air, observation):
                return air.temperature[3] ** 2

            def derivative(self, air, observation):
                return {"temperature": np.where(np.arange(air.temperature.size) == 3, air.temperature, 0)}
    """)
    status, printed = invoke("check mine.py:Wrong --model afgl:tropical")
    assert status == 1
    assert "FAILED Wrong your code" in " ".join(printed.split())
    assert "at fault: temperature at level 3; worst for observation" in printed


OPERATOR = "\nclass Mine(ColumnOperator):\n    def forward(self, air, observation):\n        "


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (
            OPERATOR + "return 1 / 0",
            ["mine.py, line 5, in forward: ZeroDivisionError", "1 / 0", "0 (station S0001, lat"],
        ),
        (OPERATOR + "return solve()\ndef solve():\n    np.linalg.inv([[0]])", ["mine.py, line 7, in solve: LinAlg"]),
        (OPERATOR + "return observation.elevation", ["line 5", "no column 'elevation'"]),
        (OPERATOR + "return air.height", ["line 4, in forward: must return one real number, not an array"]),
        (OPERATOR + "pass", ["not None"]),
        (OPERATOR + "raise SystemExit(0)", ["line 5, in forward: SystemExit"]),
        (OPERATOR + "return (", ["mine.py, line 5: SyntaxError"]),
        (OPERATOR + "return 1.0\n    derivative = lambda *_: {'t': 0}", ["must return a dict with any of height"]),
        (OPERATOR + "return 1.0\n    adjoint = forward", ["line 3", "needs both tangent_linear and adjoint"]),
        (OPERATOR + "return 1.0\n    geometry = ('cloud',)", ["cannot generate the column cloud"]),
        ("\nimport absent", ["mine.py, line 3", "No module named 'absent'"]),
        ("\nclass Mine(PathOperator): pass", ["needs the method forward"]),
        ("\nclass Mine(built_in('std')): pass", ["changes nothing"]),
        ("\nclass Mine(built_in('sdt')): pass", ["line 3", "no built-in operator is named 'sdt'"]),
        ("\nclass Mine(built_in('ztd')):\n    def refractivity(self, air): air[3][4]", ["line 4, in refractivity"]),
        (OPERATOR.replace("Mine", "Other") + "pass", ["has no operator 'Mine'; choose from mine.py:Other"]),
    ],
)
def test_check_reports_errors_in_user_code_by_file_and_line(invoke, write, text, told):
    write(text)
    status, printed = invoke("check mine.py:Mine")
    assert status == 2
    assert all(part in printed for part in told), printed


@pytest.mark.parametrize(
    ("right", "wrong", "told"),
    [
        ("table.latitude > self.limit", "table.lat > 1", "mine.py, line 18, in reject: AttributeError"),
        ("table.latitude > self.limit", "[1, 2]", "line 17, in reject: must return True or False for each row"),
        ("1e-4 * table.latitude", "table['sigma']", "line 12, in sigma: KeyError: 'sigma'"),
        ('["longitude"], table', "table", "in terms: must return a list of labels and an array"),
        ("self.gain *", "self.gian *", "line 8, in forward: AttributeError"),
    ],
)
def test_run_reports_errors_in_user_code_by_file_and_line(invoke, write, experiment, tmp_path, right, wrong, told):
    write(PLUG_INS.replace(right, wrong), "own/mine.py")
    status, printed = invoke("run own/osse.yaml -o out")
    assert status == 2
    assert told in printed
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "told"), [("absent.py:A", "no such file"), ("mine.py", "name the class too"), ("mine:A", "FILE.py:Class")]
)
def test_invalid_plugin_references_are_refused_with_a_hint(invoke, write, name, told):
    write(PLUG_INS)
    status, printed = invoke(f"check {name}")
    assert status == 2
    assert told in printed
