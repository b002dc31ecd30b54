"""Test vectors, and what `verify` makes of right and wrong ports."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from operators import OPERATORS
from testbed.files.netcdf import write_dataset
from testbed.workbench.cases import port_rows, standard_state
from testbed.workbench.vectors import port_vectors


@cache
def vectors_of(name):
    return port_vectors(OPERATORS[name](), standard_state())


@pytest.mark.parametrize("name", ["ztd", "std", "ro-1d", "ro-airborne"])
def test_exported_columns_suffice_to_reproduce_each_rays_value_and_tangent_linear(name):
    operator, state, vectors = OPERATORS[name](), standard_state(), vectors_of(name)
    table = vectors.drop_dims(["column", "level"]).to_dataframe()
    assert {"on a grid point", "outside the domain", "longitude a turn away"} < set(table.case)
    assert (table.flag == "ok").sum() > 0.75 * len(port_rows(operator, state))
    for ray, row in table[table.flag == "ok"].iloc[::-3].iterrows():
        own = vectors.isel(column=slice(row.first_column, row.first_column + row.column_count))
        other, change = state.vector + state.typical_errors(), np.zeros(state.vector.size)
        for variable in state.variables:
            state.unpack(other)[variable][own.grid_y, own.grid_x] = own[variable]
            state.unpack(change)[variable][own.grid_y, own.grid_x] = own[f"d_{variable}"]
        found, jacobian = operator.linearise(state.with_vector(other), table.loc[[ray]])
        assert (found.value[0], (jacobian @ change)[0]) == pytest.approx((row.value, row.tangent), rel=1e-10)
        product = sum((own[f"adjoint_{x}"] * own[f"d_{x}"]).sum().item() for x in state.variables)
        assert product == pytest.approx(row.tangent * row.dy, rel=1e-10)


def repeat_for_columns(vectors, values):
    return xr.DataArray(np.repeat(values.values, vectors.column_count), dims="column")


def sine_of_degrees(v):
    elevation = repeat_for_columns(v, v.elevation)
    return v.adjoint_specific_humidity * np.sin(np.radians(elevation)) / np.sin(elevation)


def without_temperature(v):
    terms = (v.adjoint_temperature * v.d_temperature).sum("level")
    return v.tangent - np.bincount(repeat_for_columns(v, v.ray), terms, v.sizes["ray"]) / v.dy


PORTING_ERRORS = [
    (
        "adjoint_temperature",
        lambda v: v.adjoint_temperature.where(v.level != 5, -v.adjoint_temperature),
        "level 5 for",
        "sign is reversed",
    ),
    (
        "adjoint_temperature",
        lambda v: v.adjoint_temperature.shift(level=1, fill_value=0),
        "levels 0–29",
        "level i holds what belongs to level i − 1",
    ),
    ("adjoint_temperature", lambda v: v.adjoint_temperature[:, ::-1], "levels 0–29", "upside down"),
    ("adjoint_temperature", lambda v: v.adjoint_temperature.where(v.level < 29, 0), "level 29 for", "are zero"),
    ("adjoint_specific_humidity", sine_of_degrees, "levels 0–29", "elevation in degrees where radians are wanted"),
    (
        "adjoint_log_surface_pressure",
        lambda v: np.degrees(v.adjoint_log_surface_pressure),
        "differs for",
        "ratio of degrees and radians",
    ),
    (
        "adjoint_log_surface_pressure",
        lambda v: v.adjoint_log_surface_pressure.roll(column=-1),
        "differs for",
        "belongs to column i + 1",
    ),
    ("tangent", without_temperature, "differs for", "the term in temperature is 0 times the reference"),
    ("value", lambda v: v.value.fillna(0), "outside the domain", "should be flagged"),
    ("value", lambda v: v.value.where(v.case != "at the zenith"), "1 of", "not finite"),
]


@pytest.mark.parametrize(("name", "mistake", "where", "what"), PORTING_ERRORS)
def test_verify_diagnoses_common_porting_errors(invoke, name, mistake, where, what):
    vectors = vectors_of("std")
    write_dataset(vectors, Path("vectors.nc"))
    vectors.assign({name: mistake(vectors)}).to_netcdf("results.nc")
    status, printed = invoke("port verify vectors.nc results.nc")
    assert (status, printed.count("FAILED")) == (1, 1)
    assert all(part in printed for part in (f"FAILED  {name} ", where, what)), printed


def test_verify_exit_status_distinguishes_complete_partial_and_misshapen_results(invoke):
    assert invoke("port export ztd")[0] == 0
    vectors = xr.load_dataset("vectors.nc")
    vectors.transpose("level", ...).to_netcdf("turned.nc")
    vectors[["value"]].astype("f4").to_netcdf("forward.nc")
    vectors.isel(level=slice(1, None)).to_netcdf("short.nc")
    vectors[["dy"]].to_netcdf("other.nc")
    for line, status, told in [
        ("verify vectors.nc turned.nc", 0, "passed  adjoint_temperature"),
        ("verify vectors.nc forward.nc", 1, "absent  tangent"),
        ("verify vectors.nc forward.nc --partial", 0, "absent  tangent"),
        ("verify vectors.nc forward.nc --partial --tolerance 1e-10", 1, "FAILED  value"),
        ("verify vectors.nc short.nc", 2, "short.nc: adjoint_temperature must be numbers on (column = "),
        ("verify vectors.nc other.nc", 2, "holds none of"),
        ("verify forward.nc vectors.nc", 2, "not test vectors"),
        ("verify vectors.nc absent.nc", 2, "absent.nc"),
        ("export ztd", 2, "already exists"),
    ]:
        found, printed = invoke(f"port {line}")
        assert (found, told in printed) == (status, True), printed


def test_export_uses_the_users_model_and_observations(invoke):
    Path("profile.csv").write_text("height,refractivity\n0,300\n5000,150\n20000,20\n")
    Path("rays.csv").write_text("latitude,longitude,height,elevation,azimuth\n45,0,10,5,0\n45,0,10,-3,0\n")
    assert invoke("port export std --model profile.csv --observations rays.csv")[0] == 0
    vectors = xr.load_dataset("vectors.nc")
    assert vectors.refractivity[0].values == pytest.approx([300, 150, 20])
    assert list(vectors.flag.values) == ["ok", "satellite below the horizon"]
    assert invoke("port verify vectors.nc vectors.nc")[1].count("passed") == 3


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
@pytest.mark.parametrize(
    ("right", "wrong", "told"),
    [
        ("", "", []),
        (
            "+ [q_ad(0), q_ad(n + 1)]",
            "+ [q_ad(0), -q_ad(n + 1)]",
            ["FAILED  adjoint_specific_humidity", "at level 29 for"],
        ),
        (
            "t_in_ad = t_ad(1:n)",
            "t_in_ad = t_ad(2:n + 1)",
            ["FAILED  adjoint_temperature", "at levels 0–", "off by one"],
        ),
        ("degree*c%latitude", "c%latitude", ["FAILED  adjoint_temperature", "at levels 0–", "latitude in degrees"]),
    ],
)
def test_fortran_ztd_passes_verify_and_planted_errors_are_diagnosed(invoke, example, right, wrong, told):
    source = Path(example("ztd.f90"))
    assert not right or source.read_text().count(right) == 1
    source.write_text(source.read_text().replace(right, wrong))
    write_dataset(vectors_of("ztd"), Path("vectors.nc"))
    subprocess.run("gfortran -std=f2018 -fcheck=bounds -shared -fPIC ztd.f90 -o ztd.so".split(), check=True)  # noqa: SIM905
    subprocess.run([sys.executable, example("run_ztd.py"), "./ztd.so", "vectors.nc", "results.nc"], check=True)
    status, printed = invoke("port verify vectors.nc results.nc")
    assert status == bool(told), printed
    assert all(part in printed for part in ("passed  value", "passed  tangent", *told)), printed
