"""Experiments from a notebook: datasets in place of files, and results that show themselves."""

import gc
import pickle

import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import small_osse

import testbed
from testbed import InputError
from testbed.files import in_memory
from testbed.runs import runner

pytestmark = pytest.mark.filterwarnings("ignore::testbed.InputWarning")


def weather(seed=1):
    return testbed.to_dataset(testbed.nature_run(seed, **small_osse()["truth"] | {"terrain": 0}))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A run of a dataset that is no longer in memory."""
    folder = tmp_path_factory.mktemp("notebook")
    weather().to_netcdf(folder / "truth.nc")
    with xr.open_dataset(folder / "truth.nc") as dataset:
        testbed.run(small_osse(), folder / "run", {"truth.file": dataset})
    del dataset
    gc.collect()
    return folder / "run"


def test_datasets_give_the_run_that_their_files_give(tmp_path):
    datasets, paths = [weather(seed) for seed in range(5)], [str(tmp_path / f"{seed}.nc") for seed in range(5)]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)

    def run(truth, background, *members):
        settings = {"truth.file": truth, "background_error.ensemble.file": [truth, *members]}
        return testbed.run(small_osse() | {"background": {"file": background}}, settings=settings)

    found, expected = run(*datasets), run(*paths)
    assert found.metrics == pytest.approx(expected.metrics, rel=1e-12, nan_ok=True)
    assert any("is the truth, so it is left out" in note for note in found.notes)
    del datasets, dataset
    gc.collect()
    assert testbed.run(found.config).metrics == pytest.approx(found.metrics, nan_ok=True)


def test_a_stored_run_says_that_its_input_was_a_dataset(stored):
    result = testbed.load_run(stored)
    (note,) = (note for note in result.notes if note.startswith("truth.file was <dataset "))
    assert f"opened from {stored.parent / 'truth.nc'}, and may have been changed" in note
    with pytest.raises(InputError, match=r"line \d+: truth.file: <dataset \w+ from truth.nc> was an xarray Dataset"):
        testbed.run(stored / "config.yaml")
    again = testbed.run(stored / "config.yaml", settings={"truth.file": weather()})
    assert {name: again.metrics[name] for name in result.metrics} == pytest.approx(result.metrics)


def test_a_dataset_is_refused_where_no_model_is_meant():
    with pytest.raises(InputError, match=r"background_error.file: is an xarray Dataset, which can stand only for a"):
        testbed.run(small_osse(), settings={"background_error.file": weather()})


def test_what_is_nearly_a_dataset_is_refused_in_one_line():
    dataset = weather()
    for given, advice in [
        (dataset.altitude, "give the Dataset"),
        (testbed.read_model(dataset), "to_dataset"),
        ([dataset] * 2, "merge"),
    ]:
        with pytest.raises(InputError, match=rf"^--set truth.file=.*: truth.file: .*{advice}.*$"):
            testbed.run(small_osse(), settings={"truth.file": given})


def test_a_sweep_sends_its_dataset_with_each_case_and_reuses_none(tmp_path, monkeypatch):
    dataset = weather().copy(deep=True)
    study = runner.read_experiment(small_osse() | {"sweep": {"seeds": 2}}, {"truth.file": dataset})
    before = runner.run_study(study, tmp_path)
    dataset["specific_humidity"] *= 0.5
    after = runner.run_study(study, tmp_path)
    assert after.metrics != pytest.approx(before.metrics, nan_ok=True)
    assert sum("truth.file was" in note for note in after.notes) == 1

    sent = pickle.loads(pickle.dumps({study.truth.file: dataset}))
    config = study.resolved() | {"sweep": None}
    monkeypatch.setattr(in_memory, "_named", {})  # as in a worker
    assert runner._run_case(sent, config).metrics["humidity_error_ratio"] > 0


def test_a_result_draws_the_figures_of_its_report_and_writes_nothing(stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = testbed.load_run(stored)
    assert isinstance(result, testbed.Result)
    assert set(result.figures()) == {path.stem for path in stored.glob("figures/*.png")}
    figure = result.figure("convergence")
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match=r"no figure 'convergance'; did you mean 'convergence'\?"):
        result.figure("convergance")


def test_a_result_describes_itself_briefly():
    checks = [{"name": "a<b", "value": 2.0, "expected": "< 1", "passed": False}]
    result = testbed.Result({"a<b": 2.0}, {"analysis": weather()}, checks=checks, config={"study": "osse"})
    assert repr(result) == "<Result of osse: 1 metric, 0 of 1 checks passed; data: analysis>"
    assert "<li>Missed: a&lt;b, expected &lt; 1</li>" in result._repr_html_()
