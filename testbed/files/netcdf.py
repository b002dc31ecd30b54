"""Opening and writing NetCDF, and the version mark on all that we store."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from testbed.errors import InputError, blame
from testbed.files.text import is_gzipped, read_bytes

FORMAT_VERSION = 1


def check_version(stored: object, source: object) -> None:
    if isinstance(stored, int | np.integer) and stored > FORMAT_VERSION:
        raise InputError(f"{source}: has format {stored}, from a later release; this one reads up to {FORMAT_VERSION}")


@contextmanager
def open_netcdf(path: str | Path) -> Iterator[netCDF4.Dataset]:
    """The file, gzipped or not. Faults met while it is open are blamed on it."""
    path = Path(path)
    try:
        memory = read_bytes(path) if is_gzipped(path) else None
        with netCDF4.Dataset(path, memory=memory) as file:
            check_version(getattr(file, "testbed_format", None), path)
            # The classic format's reader returns zeros for what a cut file lacks.
            needed = sum(v.size * np.dtype(v.dtype).itemsize for v in file.variables.values())
            if file.data_model.startswith("NETCDF3") and len(memory or b"") + path.stat().st_size < needed:
                raise InputError(f"{path}: the NetCDF file is cut short: its variables need {needed:,} bytes")
            with blame(path):
                yield file
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def open_dataset(path: str | Path) -> Iterator[xr.Dataset]:
    """The file through xarray. Values are read only when asked for."""
    with open_netcdf(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        yield xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=True)


def load_dataset(path: Path) -> xr.Dataset:
    with open_dataset(path) as dataset:
        loaded = dataset.load()
    loaded.set_close(None)
    return loaded


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of ``path`` only once it is whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with blame(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            partial.replace(path)
    except RuntimeError as error:  # how the NetCDF library reports a failed write
        raise InputError(f"{path}: cannot be written (is the disk full?): {error}") from None
    finally:
        if partial.exists():
            partial.unlink()


def write_dataset(dataset: xr.Dataset, path: str | Path) -> None:
    """Store a dataset as CF NetCDF."""
    path = Path(path)
    writer = f"gnss-testbed {version('gnss-testbed')}"
    marks = {"Conventions": "CF-1.11", "title": path.stem, "source": writer, "history": f"written by {writer}"}
    dataset = dataset.drop_encoding().assign_attrs(marks | dataset.attrs | {"testbed_format": np.int32(FORMAT_VERSION)})
    encoding: dict = {name: {"_FillValue": None} for name, axis in dataset.coords.items() if name in dataset.dims}
    for name, variable in dataset.variables.items():
        if variable.attrs.get("units") == "K":
            scale = "on_scale" if variable.attrs.get("standard_name") == "air_temperature" else "unknown"
            variable.attrs = {"units_metadata": f"temperature: {scale}"} | variable.attrs
        if variable.dtype.kind == "M":
            units = {"units": "microseconds since 1970-01-01", "calendar": "standard", "dtype": "float64"}
            encoding[name] = encoding.get(name, {}) | units
            variable.attrs = {"standard_name": "time", "units_metadata": "leap_seconds: none"} | variable.attrs
    with replacing(path) as partial:
        dataset.to_netcdf(partial, engine="netcdf4", encoding=encoding)
