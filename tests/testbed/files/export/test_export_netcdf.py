"""Exports to synthetic CF and WRF files, read again by our reader and compared by netCDF4."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from support.export import (
    INSIDE,
    LATITUDE,
    LEVELS,
    LONGITUDE,
    TIMES,
    cf_dataset,
    delay_misfit,
    netcdf_differences,
    read,
    store_run,
    weather,
)

from operators import Grid, RefractivityField
from testbed.files.datasets import to_dataset
from testbed.files.netcdf import write_dataset


def restated(d, name, values, units, new_name=None, **attrs):
    return d.drop_vars(name).assign({new_name or name: (values.dims, values.to_numpy(), {"units": units} | attrs)})


def other_units():
    d = cf_dataset("t q gh u")
    d = restated(restated(d, "t", d["t"] - 273.15, "degC"), "gh", d["gh"] / 10, "dam")
    return restated(d, "q", 1e3 * d["q"] / (1 - d["q"]), "g/kg", "mixing_ratio")


def hybrid():
    d = cf_dataset("t q u sp orog")
    axis = "level", LEVELS / 1.01e5, {"formula_terms": "sigma: level ps: sp"}
    return d.assign_coords(level=axis)


def pressure_field(heights="moving"):
    d = cf_dataset("t q gh u sp").drop_vars("level")
    p = d["sp"] * xr.DataArray(LEVELS / 1.01e5, dims="level") + 20 * d["u"] * (d["level"] % 2)
    d = d.assign(p=p.assign_attrs(units="Pa")).drop_vars("sp")
    if heights == "moving":
        return d
    return restated(d, "gh", d["gh"].isel(time=1, drop=True), "m", "z_mc")


def model_levels():
    """As the CDS gives ERA5's: ln ps and the orography on level 1, and missing on the others."""
    numbers = np.array([1, 60, 75, 90, 105, 118, 128, 137])
    d = cf_dataset("t q u sp").isel(level=slice(None, None, -1)).assign_coords(level=numbers)
    first = (0 * d["t"]).where(d["level"] == 1)
    lnsp, z = (first + np.log(d["sp"])).assign_attrs(units="~"), (first + 50).assign_attrs(units="m2 s-2")
    return d.assign(lnsp=lnsp, z=z).drop_vars("sp")


def with_expver():
    d = cf_dataset()
    return xr.concat([d.where(d["time"] == time) for time in TIMES], "expver").assign_coords(expver=[1, 5])


def with_own_levels():
    d = cf_dataset("t r gh u")
    r = d["r"].isel(level=slice(None, None, -1)).rename(level="isobaric2")
    return d.drop_vars("r").assign(r=r)


def twice():
    d = cf_dataset()
    d["t"].attrs["standard_name"] = "air_temperature"
    return d.assign(t_again=d["t"])


LAYOUTS = {
    "plain": (cf_dataset, "t q z"),
    "reordered": (
        lambda: (
            cf_dataset().isel(lat=slice(None, None, -1), level=[2, 0, 1, 7, 5, 6, 4, 3]).transpose("lon", "level", ...)
        ),
        "t q z",
    ),
    "across 0°": (lambda: cf_dataset().assign_coords(lon=LONGITUDE % 360).sortby("lon"), "t q z"),
    "other units": (other_units, "t mixing_ratio gh"),
    "over water": (lambda: cf_dataset("t r gh sp orog u"), "t r gh sp"),
    "over ice": (lambda: cf_dataset("t r z u").assign_attrs(institution="ECMWF"), "t r z"),
    "own levels": (with_own_levels, "t r gh"),
    "sigma": (hybrid, "t q sp"),
    "model levels": (model_levels, "t q lnsp"),
    "expver": (with_expver, "t q z"),
    "twice": (twice, "t t_again q z"),
    "pressure field": (pressure_field, "t q gh p"),
    "fixed heights": (lambda: pressure_field("fixed"), "t q p"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_export_is_the_analysis_and_nothing_else_changes(layout, command):
    make, names = LAYOUTS[layout]
    (dataset := make()).to_netcdf("model.nc")
    background, analysis = store_run("model.nc")
    done = command("export", "run", "--like", "model.nc", "-o", "new.nc")
    assert (done.status, done.err) == (0, "")
    found, is_exact = read("new.nc"), "p" not in dataset
    assert delay_misfit(background, analysis, found) < (1e-6 if is_exact else 0.03)  # two interpolations on 8 levels
    if is_exact:
        np.testing.assert_allclose(found.temperature, analysis.temperature, atol=1e-9)
        np.testing.assert_allclose(found.specific_humidity, analysis.specific_humidity, rtol=1e-9)
        np.testing.assert_allclose(found.heights, analysis.heights, atol=1e-5)
    differences = netcdf_differences("model.nc", "new.nc")
    assert set(differences) == set(names.split()) == {line.split()[0] for line in done.out.splitlines()[1:-1]}
    for name, differs in differences.items():
        where = dataset[name].copy(data=differs)
        assert not where.sel(time=TIMES[0]).any()
        where = where.any(set(where.dims) - {"lat", "lon"}).assign_coords(lon=(where["lon"] + 180) % 360 - 180)
        np.testing.assert_array_equal(where.sortby(["lat", "lon"]).transpose("lat", "lon"), INSIDE)


def test_every_humidity_of_a_file_follows(command):
    cf_dataset("t q r z").to_netcdf("model.nc")
    store_run("model.nc")
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    xr.load_dataset("new.nc").drop_vars("q").to_netcdf("relative.nc")
    np.testing.assert_allclose(read("relative.nc").specific_humidity, read("new.nc").specific_humidity, rtol=1e-4)


def test_surface_pressure_without_orography_follows_the_heights(command):
    dataset = cf_dataset("t q z sp")
    dataset["sp"][:] = LEVELS[2]
    dataset.to_netcdf("model.nc")
    store_run("model.nc")
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    old, new = (xr.load_dataset(name).isel(time=1, level=2) for name in ("model.nc", "new.nc"))
    density = LEVELS[2] / (287.05 * old["t"] * (1 + 0.608 * old["q"]))
    assert (new["sp"] - old["sp"]).max() > 200
    np.testing.assert_allclose(new["sp"] - old["sp"], density * (new["z"] - old["z"]), rtol=5e-3)


def test_only_the_runs_member_changes(command):
    d = cf_dataset()
    xr.concat([d, d, d], "number").assign_coords(number=[4, 5, 6]).to_netcdf("model.nc")
    background, analysis = store_run("model.nc", member=5)
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    assert delay_misfit(background, analysis, read("new.nc", member=5)) < 1e-6
    assert netcdf_differences("model.nc", "new.nc")["t"].any(axis=(1, 2, 3, 4)).tolist() == [False, True, False]


def test_a_repeated_meridian_changes_twice(command):
    d = cf_dataset().assign_coords(lon=np.arange(6) * 72.0).isel(lon=[0, 1, 2, 3, 4, 0])
    d.assign_coords(lon=np.arange(6) * 72.0).to_netcdf("model.nc")
    store_run("model.nc", area=None)
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    new = xr.load_dataset("new.nc")["t"]
    np.testing.assert_array_equal(new.sel(lon=0), new.sel(lon=360))
    assert (new[1] > d["t"][1].to_numpy()).all()


def test_one_column_takes_an_increment(command):
    cf_dataset().isel(lat=2, lon=2).to_netcdf("model.nc")
    _, analysis = store_run("model.nc", area=None)
    assert command("export", "run", "--like", "model.nc", "-o", "new.nc").status == 0
    np.testing.assert_allclose(read("new.nc").temperature, analysis.temperature)


@pytest.mark.parametrize("kind", ["air", "refractivity"])
def test_our_own_files_take_an_increment(kind, command):
    cf_dataset().to_netcdf("model.nc")
    heights = np.linspace(0, 3e4, 8)
    layered = RefractivityField(Grid(LATITUDE, LONGITUDE), heights, 300 * np.exp(-heights / 7e3))
    own = to_dataset(read("model.nc", area=None) if kind == "air" else layered, time=TIMES[1])
    write_dataset(own.isel({"level" if kind == "air" else "height": slice(None, None, -1)}), "own.nc")
    _, analysis = store_run("own.nc")
    assert command("export", "run", "--like", "own.nc", "-o", "new.nc").status == 0
    np.testing.assert_allclose(read("new.nc").vector, analysis.vector, rtol=1e-9)


def packed(dataset, spare, number=np.float64):
    """Pack as the CDS does, with the range of the values filling 1 / (1 + spare) of the type's."""
    for v in dataset.data_vars.values():
        scale, offset = (1 + spare) * np.ptp(v.to_numpy()) / 65532, (v.min().item() + v.max().item()) / 2
        v.encoding = {"dtype": "i2", "scale_factor": number(scale), "add_offset": number(offset), "_FillValue": -32767}
    return dataset


def test_values_that_fit_keep_their_packing(command):
    packed(cf_dataset(), 0.5).to_netcdf("model.nc", format="NETCDF3_64BIT")
    background, analysis = store_run("model.nc")
    assert command("export", "run", "--like", "model.nc", "-o", "new.nc").err == ""
    assert [each[0].any() for each in netcdf_differences("model.nc", "new.nc").values()] == [False] * 3
    assert delay_misfit(background, analysis, read("new.nc")) < 0.01


@pytest.mark.parametrize("number", [np.float64, np.float32])
def test_values_that_overflow_widen_the_packing_and_say_so(number, command):
    dataset = packed(cf_dataset(), 0.001, number)
    dataset["t"][0, 0, 0, 0] = np.nan
    dataset.to_netcdf("model.nc", format="NETCDF3_64BIT")
    _, analysis = store_run("model.nc", area=None)
    done = command("export", "run", "--like", "model.nc", "-o", "new.nc")
    assert "'t' no longer fits its packing in int16" in done.err and "'q' no longer fits" in done.err
    with netCDF4.Dataset("model.nc") as old, netCDF4.Dataset("new.nc") as new:
        step = new["t"].scale_factor
        assert new["t"].dtype == np.int16 and type(step) is number and 1 < step / old["t"].scale_factor < 1.05
        assert np.abs(new["t"][1] - analysis.temperature).max() < 0.55 * step
        assert np.abs(new["t"][0] - old["t"][0]).max() < 0.55 * step
        assert np.argwhere(new["t"][:].mask).tolist() == [[0, 0, 0, 0]]
        assert new["q"][:].min() >= 0


def test_values_beyond_a_valid_range_are_cut_off_with_a_warning(command):
    dataset = cf_dataset("t r z")
    dataset["r"].attrs["valid_range"] = np.array([0, top := np.ceil(dataset["r"].max().item())])
    dataset.to_netcdf("model.nc")
    store_run("model.nc", area=None)
    assert "'r' is cut off at its valid range" in command("export", "run", "--like", "model.nc", "-o", "new.nc").err
    assert xr.load_dataset("new.nc")["r"].max() == top


def test_an_increment_on_a_level_without_humidity_gets_a_warning(command):
    dataset = cf_dataset()
    dataset["q"][..., -1] = np.nan
    dataset.to_netcdf("model.nc")
    store_run("model.nc")
    assert (
        "no humidity at 50 hPa, so its increment" in command("export", "run", "--like", "model.nc", "-o", "new.nc").err
    )
    assert xr.load_dataset("new.nc")["q"][..., -1].isnull().all()


def test_a_variable_that_serves_all_times_is_refused(command, tmp_path):
    dataset = hybrid()
    dataset.assign(sp=dataset["sp"].isel(time=0, drop=True)).to_netcdf("model.nc")
    store_run("model.nc")
    done = command("export", "run", "--like", "model.nc", "-o", "new.nc")
    assert done.status == 2 and "'sp' serves all its times" in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.nc", "run"]


def wrf(is_hybrid):
    """A history file whose columns are in WRF's hydrostatic balance."""
    half, top = np.linspace(1, 0, 21), 5000.0
    eta, depth = (half[1:] + half[:-1]) / 2, -np.diff(half)
    b = half**2 if is_hybrid else half
    c1, mu = -np.diff(b) / depth, weather()["sp"] - top - 300
    dry = (c1 * mu[..., None] + (1 - c1) * (1e5 - top)) * depth
    air = weather(pressure=top + eta * (1e5 - top))
    weight = dry * (1 + air["q"])
    p = top + weight[..., ::-1].cumsum(2)[..., ::-1] - weight / 2
    theta = air["t"] * (1e5 / p) ** (2 / 7)
    phi = np.pad((287 * air["t"] * (1 + 461.6 / 287 * air["q"]) / p * dry).cumsum(2), ((0, 0), (0, 0), (1, 0)))
    flat, mass, stag = ("south_north", "west_east"), "bottom_top", "bottom_top_stag"
    on_mass = {"P": p - p[0, 0], "PB": p[0, 0] + 0 * p, "P_HYD": p, "T": theta - 300, "QVAPOR": air["q"], "W": air["u"]}
    on_mass |= {"THM": theta * (1 + 461.6 / 287 * air["q"]) - 300, "QRAIN": air["q"] / 10}
    latitude, longitude = np.meshgrid(LATITUDE, LONGITUDE, indexing="ij")
    surface = {"PSFC": top + weight.sum(2), "MU": mu - 9e4, "MUB": 9e4 + 0 * mu, "HGT": 0 * mu}
    surface |= {"XLAT": latitude + 0.02 * longitude, "XLONG": longitude}
    variables = {name: ((*flat, mass), v) for name, v in on_mass.items()} | {k: (flat, v) for k, v in surface.items()}
    variables |= {"PH": ((*flat, stag), phi - phi[0, 0]), "PHB": ((*flat, stag), phi[0, 0] + 0 * phi)}
    variables |= {"ZNU": (mass, eta), "ZNW": (stag, half), "P_TOP": top}
    if is_hybrid:
        c3 = (b[1:] + b[:-1]) / 2
        terms = {"C1H": c1, "C2H": (1 - c1) * (1e5 - top), "C3H": c3, "C4H": (eta - c3) * (1e5 - top)}
        variables |= {name: (mass, v) for name, v in terms.items()}
    dataset = xr.Dataset(variables, attrs={"USE_THETA_M": 1}).expand_dims(Time=2).transpose("Time", ..., *flat)
    dataset["QRAIN"].attrs["units"] = "kg kg-1"
    return dataset.assign(Times=("Time", np.array([b"2021-03-01_00:00:00", b"2021-03-01_06:00:00"])))


@pytest.mark.parametrize(("is_hybrid", "without"), [(False, []), (True, ["T"]), (False, ["MU", "P_HYD"])])
def test_wrf_gives_the_analysis(is_hybrid, without, command):
    wrf(is_hybrid).drop_vars(without).to_netcdf("model.nc")
    background, analysis = store_run("model.nc")
    assert command("export", "run", "--like", "model.nc", "-o", "new.nc").status == 0
    assert delay_misfit(background, analysis, read("new.nc")) < 0.01
    differences = netcdf_differences("model.nc", "new.nc")
    assert set(differences) == {"T", "THM", "QVAPOR", "P", "P_HYD", "PSFC", "MU", "PH"} - set(without)
    assert not any(each[0].any() for each in differences.values()) and not differences["PH"][:, 0].any()


@pytest.mark.parametrize("is_hybrid", [False, True])
def test_wrf_diagnoses_the_exported_pressure_from_its_prognostic_variables(is_hybrid, command):
    wrf(is_hybrid).to_netcdf("model.nc")
    store_run("model.nc")
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    new = {
        name: v.to_numpy()
        for name, v in xr.load_dataset("new.nc").isel(Time=1).transpose(..., "bottom_top", "bottom_top_stag").items()
    }
    dry = (new.get("C1H", 1) * (new["MU"] + new["MUB"])[..., None] + new.get("C2H", 0)) * -np.diff(new["ZNW"])
    volume = np.diff(new["PH"] + new["PHB"]) / dry
    pressure = 1e5 * (287 * (new["THM"] + 300) / (1e5 * volume)) ** 1.4  # the equation of state
    np.testing.assert_allclose(pressure, new["P"] + new["PB"], atol=1)
    np.testing.assert_allclose(new["P_TOP"] + (dry * (1 + new["QVAPOR"])).sum(2), new["PSFC"], atol=0.01)


def test_further_fields_take_their_increments_in_their_own_form(command):
    d = cf_dataset()
    d.assign(rwmr=(100 * d["q"]).assign_attrs(units="g/kg"), clwc=d["q"]).to_netcdf("model.nc")
    _, analysis = store_run("model.nc", fields=["rain", "u"])
    assert command("export", "run", "--like", "model.nc", "-o", "new.nc").status == 0
    np.testing.assert_allclose(read("new.nc", fields=["rain", "u"]).vector, analysis.vector, rtol=1e-5)
    np.testing.assert_allclose(read("new.nc", fields=["rain"]).fields["rain"], analysis.fields["rain"], rtol=1e-9)
    assert set(netcdf_differences("model.nc", "new.nc")) == {"t", "q", "z", "rwmr", "u"}
    for words, other in ("holds no field 'rain'", d), ("rain by up to", d.assign(crwc=d["q"])):
        other.to_netcdf("other.nc")
        done = command("export", "run", "--like", "other.nc", "-o", "refused.nc")
        assert done.status == 2 and words in done.err


def test_wrf_takes_an_increment_of_rain(command):
    wrf(False).to_netcdf("model.nc")
    background, analysis = store_run("model.nc", fields=["rain"])
    command("export", "run", "--like", "model.nc", "-o", "new.nc")
    before, after, found = (s.fields["rain"] for s in (background, analysis, read("new.nc", fields=["rain"])))
    assert np.abs(found - after).max() < 0.02 * np.abs(after - before).max()
