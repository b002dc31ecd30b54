"""Synthetic model files and stored runs, and comparisons of a file with its export that use only its own library."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from operators import OPERATORS
from operators.air import saturation_pressure
from testbed import InputWarning, Result
from testbed.files.axes import Area
from testbed.files.datasets import to_dataset
from testbed.files.models import Model
from testbed.runs.folder import write_data, write_summary

LATITUDE, LONGITUDE = np.arange(50.0, 55), np.arange(-2.0, 4)
LEVELS = np.array([100000.0, 92500, 85000, 70000, 50000, 30000, 15000, 5000])
TIMES = np.array(["2021-03-01T00", "2021-03-01T06"], "datetime64[ns]")
AREA = Area(51, 53, -1, 2)
INSIDE = np.isin(LATITUDE, [51, 52, 53])[:, None] & np.isin(LONGITUDE, [-1, 0, 1, 2])


def weather(seed=0, pressure=LEVELS):
    """Synthetic fields by ECMWF's names, each [latitude, longitude, level], and the surface's."""
    pattern = np.random.default_rng(seed).uniform(0, 1, (LATITUDE.size, LONGITUDE.size, 1))
    t = np.maximum(285 * (pressure / 1e5) ** 0.19, 215) + 3 * pattern
    q = 4e-3 * (1 + pattern / 2) * (pressure / 1e5) ** 3.5
    r = 100 * q * pressure / (0.622 + 0.378 * q) / saturation_pressure(t)
    sp = 101000 + 300 * pattern[..., 0]
    z = 287.04 * np.cumsum(t * -np.diff(np.log(pressure + 0 * t), prepend=np.log(sp[..., None])), axis=2)
    return {"t": t, "q": q, "r": r, "z": z, "gh": z / 9.80665, "u": 10 * pattern + 0 * t, "sp": sp, "orog": 0 * sp}


def cf_dataset(names="t q z u"):
    units = {"t": "K", "q": "kg kg-1", "r": "%", "z": "m2 s-2", "gh": "gpm", "u": "m s-1", "sp": "Pa", "orog": "m"}
    fields = {name: np.array([weather(seed)[name] for seed in range(2)]) for name in names.split()}
    dims = "time", "lat", "lon", "level"
    variables = {name: (dims[: v.ndim], v, {"units": units[name]}) for name, v in fields.items()}
    coords = {"time": TIMES, "lat": LATITUDE, "lon": LONGITUDE, "level": ("level", LEVELS, {"units": "Pa"})}
    return xr.Dataset(variables, coords, {"title": "synthetic"})


def read(files, time=TIMES[1], area=AREA, member=None, fields=()):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return Model(files, member, fields).state(time, area)


def perturbed(state, seed=1):
    """A state with up to 2 K, 20% of its humidity and 3 hPa added, differently in each column and on each level."""
    rng, vector = np.random.default_rng(seed), state.vector.copy()
    for name, values in state.unpack(vector).items():
        noise = rng.uniform(0.5, 1, (*state.grid.shape, 1))
        noise = noise[..., 0] if values.ndim == 2 else noise * np.linspace(1, 0.3, values.shape[2])
        values += noise * {"temperature": 2, "log_surface_pressure": 3e-3}.get(name, 0.2 * values)
    return state.with_vector(vector)


def store(folder, result):
    Path(folder).mkdir()
    write_data(result, Path(folder))
    write_summary(result, Path(folder))


def store_run(files, time=TIMES[1], area=AREA, member=None, fields=()):
    """Store a run whose analysis is a file's state, perturbed; return its background and analysis."""
    files = files if isinstance(files, list) else [files]
    background = read(files, time, area, member, fields)
    states = {"background": background, "analysis": perturbed(background)}
    config = {"study": "analysis", "background": {"file": [str(Path(f).absolute()) for f in files], "member": member}}
    store("run", Result({}, {name: to_dataset(state, name, time) for name, state in states.items()}, config=config))
    return background, states["analysis"]


def delay_misfit(background, analysis, exported):
    """The r.m.s. error of the exported state's zenith and slant delays, over their r.m.s. increment."""
    inner = tuple(slice(1, -1, max(size // 12, 1)) if size > 2 else slice(None) for size in background.grid.shape)
    latitude, longitude = (each[inner].ravel() for each in background.grid.mesh())
    height = np.maximum(background.ground()[0], background.heights[..., 0])[inner].ravel() + 30
    zenith = {"latitude": latitude, "longitude": longitude, "height": height}
    tables = {"ztd": zenith, "std": zenith | {"elevation": 30.0, "azimuth": 40.0}}
    before, after, found = (
        np.concatenate([OPERATORS[name]().simulate(state, table).value for name, table in tables.items()])
        for state in (background, analysis, exported)
    )
    return np.sqrt(np.nanmean((found - after) ** 2) / np.nanmean((after - before) ** 2))


def netcdf_differences(one, other):
    """Map each variable whose stored numbers differ to where they do. All metadata must be the same."""
    with netCDF4.Dataset(one) as old, netCDF4.Dataset(other) as new:
        assert (old.data_model, list(old.variables)) == (new.data_model, list(new.variables))
        np.testing.assert_equal(vars(old), vars(new))
        found = {}
        for name in old.variables:
            np.testing.assert_equal(*((vars(f[name]), f[name].dtype, f[name].dimensions) for f in (old, new)))
            old.set_auto_maskandscale(False), new.set_auto_maskandscale(False)
            a, b = (np.asarray(file[name][...]) for file in (old, new))
            if (differs := (a != b) & (a == a)).any():
                found[name] = differs
        return found


def grib_messages(path):
    """List each message's bytes, some keys, and the positions and values of its points."""
    import eccodes

    found = []
    with Path(path).open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            keys = "shortName typeOfLevel level validityDate validityTime packingType bitsPerValue decimalScaleFactor"
            message = {key: eccodes.codes_get(handle, key) for key in [*keys.split(), "md5GridSection"]}
            message["step"] = (
                2.0 ** eccodes.codes_get(handle, "binaryScaleFactor") / 10 ** message["decimalScaleFactor"]
            )
            found.append(message | {"bytes": eccodes.codes_get_message(handle)})
            eccodes.codes_release(handle)
    return found


def grib_points(message):
    import eccodes

    handle = eccodes.codes_new_from_message(message["bytes"])
    points = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes", "values")]
    eccodes.codes_release(handle)
    return points


def changed_messages(one, other):
    """Pair the messages that differ in any byte. They must describe and pack the same field in the same way."""
    pairs = [(a, b) for a, b in zip(grib_messages(one), grib_messages(other), strict=True) if a["bytes"] != b["bytes"]]
    for old, new in pairs:
        assert {key for key in old if old[key] != new[key]} <= {"bytes", "bitsPerValue", "step"}
    return pairs
