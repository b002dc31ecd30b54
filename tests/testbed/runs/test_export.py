"""The command that exports: what it takes and refuses, and the real files."""

import gzip
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, shared
from support.export import (
    TIMES,
    cf_dataset,
    changed_messages,
    delay_misfit,
    grib_points,
    netcdf_differences,
    read,
    store,
    store_run,
)

import testbed
from operators import OPERATORS
from testbed.files.axes import Area
from testbed.files.datasets import from_dataset
from testbed.files.models import Model

pytestmark = pytest.mark.filterwarnings("ignore::testbed.support.errors.InputWarning")


@pytest.fixture
def export(command):
    """Export to new.nc; a synthetic model.nc and its run are at hand."""
    cf_dataset().to_netcdf("model.nc")
    store_run("model.nc")
    return lambda *more, run="run", like="model.nc", out="new.nc": command(
        "export", run, "--like", like, "-o", out, *more
    )


def refused(done, *words):
    assert done.status == 2 and all(each in done.err for each in words), done.err
    assert not Path("new.nc").exists() and not list(Path().glob(".*"))


def test_no_input_is_written_over_by_any_name(export):
    content = Path("model.nc").read_bytes()
    (
        Path("soft.nc").symlink_to("model.nc"),
        Path("hard.nc").hardlink_to("model.nc"),
        Path("copy.nc").write_bytes(content),
    )
    for out in ("model.nc", "soft.nc", "hard.nc", ".", "run/../model.nc", "absent/../model.nc", "run/analysis.nc"):
        refused(export("--overwrite", out=out), "never written over")
    refused(export("--overwrite", like="copy.nc", out="model.nc"), "never written over")
    assert Path("model.nc").read_bytes() == content


def test_another_file_is_replaced_only_on_request(export):
    Path("old.nc").write_text("precious")
    refused(export(out="old.nc"), "already exists", "--overwrite")
    refused(export("--overwrite", out="old.nc/new.nc"), "old.nc/new.nc")
    assert Path("old.nc").read_text() == "precious"
    assert export("--overwrite", out="old.nc").status == 0
    assert set(netcdf_differences("model.nc", "old.nc")) == {"t", "q", "z"}
    assert [export("--overwrite", out="run/beside.nc").status for _ in range(2)] == [0, 0]
    refused(export("--overwrite", out="run/summary.json"), "never written over")
    refused(export(like="old.nc"), "is not the background", "temperature by up to 1.9")  # never added twice


OTHERS = {
    "temperature by up to 0.01 K": lambda d: d.assign(t=d["t"].copy(data=d["t"] + 0.01)),
    "specific humidity by up to": lambda d: d.assign(q=d["q"].copy(data=d["q"] * 1.01)),
    "the run is valid at 2021-03-01 06:00:00, and its fields at 2021-03-01 00:00:00": lambda d: d.isel(time=[0]),
    "its grid has no point at 12 of the run's 12 columns": lambda d: d.assign_coords(lat=d["lat"] + 0.1),
    "its grid has no point at 3 of": lambda d: d.isel(lon=slice(2, None)),
    "it has 7 levels, and the run's 8": lambda d: d.isel(level=slice(1, None)),
    "only it has orography": lambda d: cf_dataset("t q z sp orog"),
    "holds no humidity": lambda d: d.drop_vars("q"),
    "the run names no member": lambda d: xr.concat([d, d], "number"),
}


def test_another_file_is_refused_with_what_differs(export):
    for words, change in OTHERS.items():
        change(cf_dataset()).to_netcdf("other.nc")
        refused(export(like="other.nc"), "other.nc", words, "model.nc")
    Path("profile.csv").write_text("height,refractivity\n0,300\n10000,90\n20000,20\n")
    refused(export(like="profile.csv"), "single profile")


def test_gzipped_files_go_in_and_come_out(export):
    Path("model.nc.gz").write_bytes(gzip.compress(Path("model.nc").read_bytes()))
    assert [export(like="model.nc.gz", out=out).status for out in ("new.nc", "new.nc.gz")] == [0, 0]
    assert gzip.decompress(Path("new.nc.gz").read_bytes()) == Path("new.nc").read_bytes()
    assert set(netcdf_differences("model.nc", "new.nc")) == {"t", "q", "z"}


def test_a_background_in_several_files_goes_to_a_folder(command):
    d = cf_dataset("t q z sp orog")
    parts = {"low": d[["t", "q"]].isel(level=slice(3)), "high": d[["t", "q"]].isel(level=slice(3, None)), "z": d[["z"]]}
    parts = {name: part.isel(time=[1]) for name, part in (parts | {"sp": d[["sp"]]}).items()}
    parts |= {"orography": d[["orog"]].isel(time=[0]), "earlier": d.drop_vars("orog").isel(time=[0])}
    for name, part in parts.items():
        part.to_netcdf(f"part-{name}.nc")
    background, analysis = store_run(sorted(Path().glob("part-*")))
    refused(command("export", "run", "--like", "part-low.nc", "-o", "new.nc"), "all the files of its time")
    refused(command("export", "run", "--like", "part-*", "-o", ".", "--overwrite"), "never written over")
    assert command("export", "run", "--like", "part-*", "-o", "new").status == 0
    assert {path.stem[5:] for path in Path("new").iterdir()} == {"low", "high", "z", "sp"}
    assert delay_misfit(background, analysis, read(["new/*", "part-orography.nc"])) < 1e-6


def osse(folder, **keys):
    experiment = {"study": "osse", "truth": {"file": "model.nc", "time": str(TIMES[1])[:16]}}
    experiment |= {"network": {"name": "random", "count": 5}, "observations": {"ztd": {"operator": "ztd"}}}
    store(folder, result := testbed.run(experiment | keys))
    return result


def test_each_case_of_an_osse_with_a_file_as_background_is_exported(export):
    dataset = cf_dataset()
    dataset["q"][:] *= 0.9
    dataset["q"][1, 0, 0, 0] = 0.02  # supersaturated, which an OSSE cuts off
    dataset.to_netcdf("other.nc")
    cases = {"few": {"set": {"network.count": 2}}, "many": {}}
    data = osse("osse", background={"file": "other.nc"}, cases=cases).data
    refused(export("--case", "mny", run="osse", like="other.nc"), "did you mean 'many'")
    refused(export("--case", "few"), "it has no cases")
    for flags, name in ([], "analysis"), (["--case", "many"], "analysis"), (["--case", "few"], "cases/few/analysis"):
        assert export(*flags, "--overwrite", run="osse", like="other.nc").status == 0
        np.testing.assert_allclose(
            read("new.nc", area=None).temperature, from_dataset(data[name]).temperature, rtol=1e-12
        )


@pytest.mark.parametrize(
    ("background", "cause"),
    [
        ({}, "plus a synthetic error"),
        ({"method": "displace"}, "with its weather displaced"),
        ({"method": "lag", "hours": 6}, "of 6 h earlier"),
        ({"file": "model.nc", "levels": 6}, "regridded by background.levels"),
    ],
)
def test_a_background_that_was_made_is_refused_with_the_cause(background, cause, export):
    osse("osse", background=background)
    refused(export(run="osse"), "is not the background of osse", cause)


def test_a_further_field_without_an_increment_stays(command):
    cf_dataset().to_netcdf("model.nc")
    store_run("model.nc", fields=["u"])
    analysis = xr.load_dataset("run/analysis.nc").assign(u=xr.load_dataset("run/background.nc")["u"])
    analysis.to_netcdf("run/analysis.nc")
    assert command("export", "run", "--like", "model.nc", "-o", "new.nc").status == 0
    assert set(netcdf_differences("model.nc", "new.nc")) == {"t", "q", "z"}


def test_runs_of_the_first_format_are_read(export):
    old = ROOT / "tests/fixtures/run-1"
    refused(export(run=old), "synthetic")
    refused(export(run=ROOT / "tests/fixtures/cycling-1"), "a forecast")
    assert export(run=old, like=old / "background.nc").status == 0
    np.testing.assert_allclose(*(testbed.read_model(f).vector for f in ("new.nc", old / "analysis.nc")), atol=1e-9)


def test_a_run_without_an_increment_is_refused(export):
    Path("run/analysis.nc").write_bytes(Path("run/background.nc").read_bytes())
    refused(export(), "its analysis is its background")
    summary = json.loads(Path("run/summary.json").read_text())
    Path("run/summary.json").write_text(json.dumps(summary | {"data": ["background"]}))
    refused(export(), "stores no analysis")
    refused(export(run="nowhere"), "holds no finished run")


def analyse(path):
    """Analyse synthetic zenith delays, 12 mm too long, near the middle of a real file."""
    model = Model(path)
    time = model.times[len(model.times) // 2]
    state, rng = model.state(time), np.random.default_rng(0)
    at = tuple(size // 2 + rng.integers(-1, 2, 6) * min(size // 3, 3) for size in state.grid.shape)
    latitude, longitude = (each[at] for each in state.grid.mesh())
    height = np.maximum(state.ground()[0], state.heights[..., 0])[at] + 20
    table = pd.DataFrame({"station": list("ABCDEF"), "latitude": latitude, "longitude": longitude, "height": height})
    table.assign(time=time, ztd=OPERATORS["ztd"]().simulate(state, table).value + 0.012).to_csv("ztd.csv", index=False)
    sets = {"ztd": {"file": "ztd.csv", "operator": "ztd"}}
    store("run", result := testbed.run({"study": "analysis", "background": {"file": str(path)}, "observations": sets}))
    background, analysis = (from_dataset(result.data[name]) for name in ("background", "analysis"))
    return background, analysis, time


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ("era5_pl_eastasia_2010", "t q z"),
        ("ifs_ml", "t q lnsp"),
        ("gfs", "t r gh sp"),
        ("metno", "air_temperature_ml specific_humidity_ml surface_air_pressure"),
        ("era5_pl_hainan", "t q z"),
        ("wrfout", "T QVAPOR P P_HYD PSFC MU PH"),
    ],
)
def test_real_files_give_the_analysis_and_keep_their_other_fields(name, changed, command):
    (path,) = shared("data").glob(f"models/{name}*")
    if is_grib := path.suffix != ".nc":
        pytest.importorskip("eccodes")
    with warnings.catch_warnings(action="ignore"):
        background, analysis, time = analyse(path)
    assert command("export", "run", "--like", path, "-o", "new").status == 0
    area = Area.around(*background.grid.mesh(), 1)
    assert delay_misfit(background, analysis, read("new", time, area)) < 0.1
    if not is_grib:
        assert set(netcdf_differences(path, "new")) == set(changed.split())
        return
    pairs = changed_messages(path, "new")
    assert set(changed.split()) - {"t"} <= {old["shortName"] for old, _ in pairs} <= set(changed.split())
    for old, new in pairs:
        assert old["typeOfLevel"] in ("isobaricInhPa", "hybrid") or old["shortName"] == "sp"
        (latitude, longitude, before), after = grib_points(old), grib_points(new)[2]
        assert np.abs(after - before)[~area.contains(latitude, longitude)].max(initial=0) <= old["step"] / 100
