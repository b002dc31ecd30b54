"""xarray datasets in place of model files, and states, increments and sensitivities as datasets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import shared
from xarray.backends import BackendArray
from xarray.core import indexing

import testbed
from testbed import InputError, read_model, to_dataset
from testbed.workbench import check

pytestmark = pytest.mark.filterwarnings("ignore::testbed.InputWarning")
TIMES = pd.date_range("2020-01-01", periods=4, freq="6h")
STATION = pd.DataFrame({"latitude": [52.0], "longitude": [10.0], "height": [0.0]})


@pytest.fixture(scope="module")
def state():
    return testbed.nature_run(points=[9, 10], levels=12, terrain=0)


def same(one, other):
    return np.array_equal(one.vector, other.vector) and np.array_equal(one.heights, other.heights)


@pytest.mark.parametrize(
    "name",
    [
        "era5_eda_10members_brazil",
        "era5_ml_socal_20200130T14",
        "era5_pl_hainan_20200101_24h",
        "era5_pl_mexico_20180327T13",
        "geos_72_socal_20200130",
        "metno_hybrid49_latlon",
        "spain_era5_pl600_20150101_24h",
        "wrfout_mexico_20100625T00",
    ],
)
def test_a_real_file_and_its_dataset_give_one_state(name):
    path, member = shared(f"data/models/{name}.nc"), 3 if "members" in name else None
    expected = read_model(path, member=member)
    with xr.open_dataset(path) as dataset, xr.open_dataset(path, decode_cf=False) as raw:
        first = dataset.isel({dim: 0 for dim in dataset.dims if dim.lower() == "time"})
        before = {key: dict(variable.attrs) for key, variable in raw.variables.items()}
        assert same(read_model(dataset, member=member), expected)
        assert same(read_model(raw, member=member), expected)
        assert same(read_model(first.sel(number=member) if member else first), expected)
        np.testing.assert_equal({key: variable.attrs for key, variable in raw.variables.items()}, before)


class Counted(BackendArray):
    """Values that note which of them are read."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.read = (
            values,
            values.shape,
            values.dtype,
            np.zeros(values.shape, bool),
        )

    def __deepcopy__(self, memo):
        return self  # as copies of a lazy dataset share its file

    def __getitem__(self, key):
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._get)

    def _get(self, key):
        places = xr.Variable([f"d{i}" for i in range(self.ndim)], np.arange(self.size).reshape(self.shape))[key].values
        self.read.flat[places] = True
        return self.values.flat[places]


@pytest.mark.parametrize("form", ["indexed", "dask", "split", "expver"])
def test_only_the_needed_times_variables_and_area_are_read(form):
    wide = testbed.nature_run(points=[30, 30], levels=8, terrain=0, latitude=[20, 70], longitude=[-40, 60])
    one = to_dataset(wide).drop_attrs(deep=False)
    eager = xr.concat([one.assign(wind=one.altitude.drop_attrs())] * 4, pd.Index(TIMES, name="time"))
    eager = eager.assign(ap=one.ap, b=one.b)
    if form == "expver":
        eager = eager.assign({k: v.expand_dims(expver=[1, 5], axis=-1) for k, v in eager.items() if v.ndim > 1})
    counted = {name: Counted(v.to_numpy()) for name, v in eager.items() if v.ndim > 1}
    lazy = eager.assign(
        {k: xr.Variable(eager[k].dims, indexing.LazilyIndexedArray(v), eager[k].attrs) for k, v in counted.items()}
    )
    if form == "dask":
        pytest.importorskip("dask")
        lazy = lazy.chunk(time=1, latitude=3, longitude=3)
    if form == "split":
        lazy = [lazy.drop_vars("wind"), lazy[["wind"]].isel(level=[0, 1])]
    table = STATION.assign(time=TIMES[2])
    found = testbed.forward(lazy, table, "ztd")["model"][0]
    assert found == pytest.approx(testbed.forward(wide, STATION, "ztd")["model"][0], abs=1e-6)
    read = counted["air_temperature"].read
    assert [bool(each.any()) for each in read] == [False, False, True, False]
    assert read[2].mean() < 0.25
    assert not counted["wind"].read.any()


def as_cfgrib():
    """Lay out synthetic air as cfgrib.open_datasets does GFS's: by type of level, with "t" in several."""
    pressure = np.array([1000.0, 850, 700, 500, 300, 200, 50])
    column = {"t": np.linspace(288, 215, 7), "r": np.full(7, 60.0), "gh": 7600 * np.log(1013 / pressure)}
    coords = {"latitude": [53.0, 52, 51], "longitude": [9.0, 10, 11], "time": TIMES[0], "step": TIMES[1] - TIMES[0]}
    grib = {"GRIB_Nx": 360, "GRIB_iDirectionIncrementInDegrees": 1.0}

    def part(levels, at, **fields):
        dims = (levels,) * np.ndim(at) + ("latitude", "longitude")
        attrs = {
            k: grib | {"units": u, "GRIB_typeOfLevel": levels, "GRIB_shortName": k} for k, (_, u) in fields.items()
        }
        data = {k: (dims, np.multiply.outer(v, np.ones((3, 3))), attrs[k]) for k, (v, _) in fields.items()}
        axis = {levels: (dims[: np.ndim(at)], at, {"units": "hPa"})}
        return xr.Dataset(data, coords | axis | {"valid_time": TIMES[1]}, {"GRIB_centre": "kwbc"})

    return [
        part("tropopause", 0.0, t=(210.0, "K")),
        part("isobaricInhPa", np.append(pressure, 10), r=(np.append(column["r"], 1), "%")),
        part("isobaricInhPa", pressure, t=(column["t"], "K"), gh=(column["gh"], "gpm")),
        part("isobaricInhPa", pressure[:5], clwmr=(np.full(5, 1e-4), "kg kg**-1")),
        part("surface", 0.0, t=(300.0, "K")),
    ]


def test_cfgrib_s_layout_is_read_as_gfs_defines_it():
    parts = as_cfgrib()
    found = read_model(parts, TIMES[1], fields=["cloud_water"])
    assert found.temperature[0, 0] == pytest.approx(np.linspace(288, 215, 7))
    t, e = found.temperature[0, 0, 4], found.specific_humidity[0, 0, 4] * 30000 / 0.622
    assert e == pytest.approx(0.6 * np.exp(28.9074 - 6143.7 / t), rel=0.01)  # over ice: Murphy and Koop (2005), eq. 2
    assert found.fields["cloud_water"][0, 0] == pytest.approx(
        1e-4 * (1 - found.specific_humidity[0, 0]) * (found.a >= 3e4)
    )


def test_errors_name_the_dataset_and_the_cause(state):
    dataset = to_dataset(state, time=TIMES[0])
    opened = dataset.drop_vars("specific_humidity")
    opened.encoding["source"] = "/data/run.nc"
    faults = {
        "^the dataset from run.nc: holds no humidity": opened,
        "^the dataset: holds neither temperature nor refractivity; found b": dataset[["b"]],
        "^dataset 2 of 2: has no latitude": [dataset, dataset[["altitude"]].drop_vars("latitude")],
        "^the dataset: 'air_temperature' needs one vertical dimension": dataset.isel(level=0),
        "^the dataset: .*no points along 'latitude'": dataset.sel(latitude=slice(60, 40)),
        "^the dataset: .*no points along 'time'": dataset.expand_dims("time").isel(time=[]),
        "type DataArray; give files or xarray Datasets": dataset.air_temperature,
        "is an empty list": [],
    }
    for message, given in faults.items():
        with pytest.raises(InputError, match=message):
            read_model(given)


def test_the_workbench_checks_an_operator_on_a_dataset(state):
    table = STATION.assign(latitude=51.0)
    assert [each.value for each in check("ztd", to_dataset(state), table)] == pytest.approx(
        [each.value for each in check("ztd", read_model(to_dataset(state)), table)], abs=0
    )


def test_a_labelled_sensitivity_times_a_labelled_increment_is_the_change_in_delay(state):
    rainy = state.with_fields({"rain": 1e-4, "ozone": 2.0}, {"ozone": "ppm"})
    operator = testbed.make_operator("ztd")
    simulation, H = operator.linearise(rainy, STATION)
    change = 1e-3 * rainy.typical_errors() * np.random.default_rng(0).random(rainy.vector.size)
    found = to_dataset(rainy, increment=change, sensitivity=H.T @ [1.0], sensitivity_of="m")
    units = {"air_temperature": ("K", "m K-1"), "log_surface_pressure": ("1", "m"), "ozone": ("ppm", "m (ppm)-1")}
    units |= dict.fromkeys(["specific_humidity", "rain"], ("kg kg-1", "m kg-1 kg"))
    assert {k: (found[f"{k}_increment"].units, found[f"{k}_sensitivity"].units) for k in units} == units
    moved = rainy.with_vector(rainy.vector + change)
    total = sum(float((found[f"{k}_increment"] * found[f"{k}_sensitivity"]).sum()) for k in units)
    assert total == pytest.approx((operator.simulate(moved, STATION).value - simulation.value)[0], rel=1e-3)
    after = to_dataset(moved)
    assert np.allclose(found.air_temperature + found.air_temperature_increment, after.air_temperature, rtol=1e-14)
    assert np.allclose(
        np.log(after.surface_air_pressure / found.surface_air_pressure), found.log_surface_pressure_increment
    )
    assert read_model(found).vector == pytest.approx(rainy.vector)
    with pytest.raises(InputError, match=r"increment: has the shape \(3,\); give one number for each of the"):
        to_dataset(state, increment=[1, 2, 3])


def test_an_analysis_gives_its_state_and_its_increment(state):
    table = STATION.assign(value=testbed.forward(state, STATION, "ztd")["model"] + 0.01)
    analysis = testbed.assimilate(state, {"gps": {"table": table, "operator": "ztd"}})
    found = to_dataset(analysis)
    difference = found.specific_humidity - to_dataset(state).specific_humidity
    assert difference.max() > 1e-5
    assert np.allclose(found.specific_humidity_increment, difference, rtol=0, atol=1e-15)
    assert repr(analysis).startswith(f"<Analysis: rows used: gps 1 of 1; J = {analysis.cost:.4g} after ")


def test_grids_simulations_and_jacobians_describe_themselves():
    state = testbed.nature_run(points=[4, 5], levels=10, terrain=0, latitude=[50, 54], longitude=[8, 12])
    simulation, H = testbed.make_operator("ztd").linearise(state, pd.concat([STATION, STATION.assign(latitude=0.0)]))
    assert repr(state.grid) == "<Grid: 4 × 5 columns over 50 to 54° N, 8 to 12° E>"
    assert repr(H).startswith("<Jacobian: 2 observations × 420 values of temperature, ")
    assert repr(simulation).startswith(f"<Simulation: 1 of 2 rows modelled, from {simulation.value[0]:.5g}")
    assert f"; 1 {simulation.flag[1]}" in repr(simulation)
