"""Cloud, precipitation and other fields, from model files and back."""

import numpy as np
import pytest
import xarray as xr
from support import shared

import testbed
from testbed import InputError, InputWarning, read_model, to_dataset
from testbed.workbench import ColumnOperator

pytestmark = pytest.mark.filterwarnings("ignore::testbed.InputWarning")


@pytest.fixture(scope="module")
def model():
    """Synthetic air as someone else's file, from the top down."""
    state = testbed.nature_run(points=[4, 5], levels=12)
    return to_dataset(state).drop_attrs(deep=False).isel(level=slice(None, None, -1))


def field(model, scale=1e-3, **attrs):
    values = scale * np.random.default_rng(0).random(model.altitude.shape)
    return xr.DataArray(values, model.altitude.coords, model.altitude.dims, attrs={"units": "kg kg-1"} | attrs)


def upright(variable):
    return variable.transpose(..., "level").to_numpy()[..., ::-1]


@pytest.mark.parametrize(
    ("asked", "name", "attrs", "factor", "per_dry_air"),
    [
        ("rain", "crwc", {}, 1, False),
        ("ice", "x", {"standard_name": "mass_fraction_of_cloud_ice_in_air", "units": "g/kg"}, 1e-3, False),
        ("snow", "snmr", {}, 1, True),
        ("graupel", "qg", {"long_name": "Graupel mixing ratio"}, 1, True),
        ("rwmr", "rwmr", {"units": "g/kg"}, 1, False),
    ],
)
def test_a_field_is_found_and_converted(model, asked, name, attrs, factor, per_dry_air):
    given = model.assign({name: field(model, **attrs)})
    state = read_model(given, fields=[asked])
    vapour = state.specific_humidity / (1 - state.specific_humidity)
    assert state.fields[asked] == pytest.approx(factor * upright(given[name]) / (1 + vapour * per_dry_air), rel=1e-12)
    assert state.field_units == {asked: "g/kg" if asked == name else "kg kg-1"}
    assert not read_model(given).fields


def test_a_field_may_be_in_files_of_its_own_with_its_levels_spread_over_them(model, tmp_path):
    rain = field(model).to_dataset(name="crwc")
    for number, part in enumerate([model, rain.isel(level=slice(4)), rain.isel(level=slice(3, None))]):
        part.to_netcdf(tmp_path / f"{number}.nc")
    assert np.array_equal(read_model(tmp_path / "*.nc", fields=["rain"]).fields["rain"], upright(rain.crwc))
    with pytest.raises(InputError, match=r"holds rain \('crwc'\) twice"):
        read_model([model, rain, rain.copy(data={"crwc": 2 * rain.crwc.data})], fields=["rain"])


def test_a_stored_state_comes_back_whole_even_if_a_field_has_the_name_of_a_role(model, tmp_path):
    values = upright(field(model))
    state = read_model(model).with_fields(
        {"pres": 5 * values, "rain": values, "Rain": -values}, {"pres": "Pa", "Rain": "1"}
    )
    to_dataset(state).to_netcdf(tmp_path / "state.nc")
    again = read_model(tmp_path / "state.nc")
    assert list(again.field_units.items()) == list(state.field_units.items())
    assert again.vector == pytest.approx(state.vector, rel=1e-14)


def test_forward_reads_a_field_for_a_user_s_operator(model):
    class Rain(ColumnOperator):
        quantity, units = "load", "1"

        def forward(self, column, observation):
            return column.at(3000.0).rain

    given, table = (
        model.assign(crwc=0 * field(model) + 2e-3),
        {"latitude": [52.0], "longitude": [10.0], "height": [500.0]},
    )
    assert testbed.forward(given, table, Rain(), fields=["rain"])["model"][0] == pytest.approx(2e-3)
    with pytest.raises(ValueError, match="rain"):
        testbed.forward(given, table, Rain())


def test_only_high_levels_may_lack_a_hydrometeor(model):
    rain = field(model)
    rain[0] = np.nan
    with pytest.warns(InputWarning, match="no rain at .* hPa; it is taken as zero"):
        assert not read_model(model.assign(crwc=rain), fields=["rain"]).fields["rain"][..., -1].any()
    with pytest.raises(InputError, match="is missing at 20 of 240 points"):
        read_model(model.assign(crwc=rain), fields=["crwc"])
    rain[-1] = np.nan
    with pytest.raises(InputError, match=r"'crwc' \(rain\) is missing at 20 of 240 points"):
        read_model(model.assign(crwc=rain), fields=["rain"])


def test_a_field_that_cannot_be_had_is_refused(model):
    given = model.assign(
        b_surface=model.surface_altitude.drop_attrs(),
        clwc=field(model),
        qs=field(model, long_name="saturation humidity"),
        qi=field(model, units="m"),
    )
    faults = {
        "snow": "holds no field 'snow'; on its levels it has .*clwc.*, which give cloud_water, ice$",
        "b_surface": "'b_surface' is not on the levels",
        "ice": "'qi' has the unit 'm'",
        "pressure": "cannot name a further field",
    }
    for name, message in faults.items():
        with pytest.raises(InputError, match=message):
            read_model(given, fields=[name])
    with pytest.raises(InputError, match=r"afgl:tropical: is a single profile.* no field 'rain'"):
        read_model("afgl:tropical", fields=["rain"])


def test_wrf_s_cloud_keeps_its_mass_and_moves_between_levels_as_its_humidity_does():
    with xr.open_dataset(shared("data/models/wrfout_mexico_20100625T00.nc")) as wrf:
        state = read_model(wrf.assign(QICE=wrf.QVAPOR), fields=["cloud_water", "ice"])
        own = ((wrf.QCLOUD / (1 + wrf.QVAPOR))[0] * -wrf.DNW[0] * (wrf.PSFC[0] - wrf.P_TOP[0])).sum()
        thickness = -wrf.DNW[0].to_numpy() * (state.surface_pressure[..., None] - float(wrf.P_TOP[0]))
    assert state.fields["ice"] == pytest.approx(state.specific_humidity, rel=1e-9, abs=1e-12)
    assert (state.fields["cloud_water"] * thickness).sum() == pytest.approx(float(own), rel=0.01)
    assert own > 0


def test_gfs_s_cloud_is_what_eccodes_decodes():
    eccodes, path = pytest.importorskip("eccodes"), shared("data/models/gfs_global_20111011T00.grib2")
    state, sums = read_model(path, fields=["cloud_water"]), {}
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            if [eccodes.codes_get(handle, key, int) for key in ("parameterCategory", "parameterNumber")] == [1, 22]:
                sums[100 * eccodes.codes_get(handle, "level")] = eccodes.codes_get_values(handle).sum()
            eccodes.codes_release(handle)
    found = (state.fields["cloud_water"] / (1 - state.specific_humidity)).sum(axis=(0, 1))
    assert len(sums) == 21
    assert found == pytest.approx([sums.get(level, 0) for level in state.a])


def test_grib_1_gives_ecmwf_s_rain(tmp_path):
    eccodes, source = pytest.importorskip("eccodes"), shared("data/models/era5_pl_eastasia_20101017T14.grb")
    with source.open("rb") as file, (tmp_path / "rain.grb").open("wb") as out:
        while handle := eccodes.codes_grib_new_from_file(file):
            if eccodes.codes_get(handle, "shortName") == "q":  # relabelled, as synthetic rain
                eccodes.codes_set(handle, "indicatorOfParameter", 75)
                eccodes.codes_write(handle, out)
            eccodes.codes_release(handle)
    state = read_model([source, tmp_path / "rain.grb"], fields=["rain"])
    assert np.array_equal(state.fields["rain"], state.specific_humidity)
    with pytest.raises(InputError, match=r"holds no field 'ice'; on its levels it has .*crwc, which give rain"):
        read_model([source, tmp_path / "rain.grb"], fields=["ice"])
