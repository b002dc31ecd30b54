"""Opening and writing of NetCDF files, and the format version that stored files carry."""

import io
import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from testbed.files.text import is_gzipped, read_bytes
from testbed.support.errors import InputError, errors_at

FORMAT_VERSION = 1
FORMAT_MARK = {"testbed_format": np.int32(FORMAT_VERSION)}
# Columns of text with more rows are stored as characters, since NetCDF's strings take 50 bytes and 1 µs each.
LONG_TEXT = 100_000
_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # in bytes, indexed by the classic format's type code


def check_version(stored: object, source: object) -> None:
    """Raise an InputError if a stored format version is later than this release can read."""
    if isinstance(stored, int | np.integer) and stored > FORMAT_VERSION:
        raise InputError(f"{source}: has format {stored}, from a later release; this one reads up to {FORMAT_VERSION}")


def _classic_size(file: netCDF4.Dataset, stream: BinaryIO) -> int:
    """Calculate the size in bytes that a classic-format file must have, from the offsets in its header."""
    variant = stream.read(4)[3]
    word = 8 if variant == 5 else 4

    def read_integer(size: int = word) -> int:
        return int.from_bytes(stream.read(size))

    def skip(size: int) -> None:
        stream.seek(size + -size % 4, os.SEEK_CUR)

    def entries() -> Iterator[None]:
        """Move past each name of a list in turn."""
        read_integer(4)
        for _ in range(read_integer()):
            skip(read_integer())
            yield None

    def skip_attributes() -> None:
        for _ in entries():
            skip(_TYPE_SIZES[read_integer(4)] * read_integer())

    records = read_integer()
    for _ in entries():
        read_integer()
    skip_attributes()
    lengths = {}  # by the offset of each variable: its bytes in one record, and whether it has records
    for _, variable in zip(entries(), file.variables.values(), strict=False):
        skip(word * read_integer())
        skip_attributes()
        skip(4 + word)
        has_records = bool(variable.ndim) and variable.get_dims()[0].isunlimited()
        size = math.prod(variable.shape[has_records:]) * variable.dtype.itemsize
        lengths[read_integer(4 if variant == 1 else 8)] = size, has_records
    parts = [size for size, has_records in lengths.values() if has_records]
    stride = sum(size + -size % 4 * (len(parts) > 1) for size in parts)
    ends = [start + size + has_records * (records - 1) * stride for start, (size, has_records) in lengths.items()]
    return max([0, *ends])


@contextmanager
def open_netcdf(path: str | Path) -> Iterator[netCDF4.Dataset]:
    """Open a file, gzipped or not, with netCDF4. Errors in the block become an InputError that names the file."""
    path = Path(path)
    try:
        memory = read_bytes(path) if is_gzipped(path) else None
        with netCDF4.Dataset(path, memory=memory) as file:
            check_version(getattr(file, "testbed_format", None), path)
            # The library reads a truncated classic file without complaint, and fills it with zeros.
            if file.data_model.startswith("NETCDF3"):
                with io.BytesIO(memory) if memory else path.open("rb") as stream:
                    needed, size = _classic_size(file, stream), stream.seek(0, os.SEEK_END)
                if size < needed:
                    raise InputError(f"{path}: the NetCDF file is cut short: it has {size:,} of {needed:,} bytes")
            with errors_at(path):
                yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None


@contextmanager
def open_dataset(path: str | Path) -> Iterator[xr.Dataset]:
    """Open a file lazily with xarray, handling compression and errors as ``open_netcdf`` does."""
    with open_netcdf(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_timedelta=True)
        dataset.encoding["source"] = str(path)
        yield dataset


def load_dataset(path: Path) -> xr.Dataset:
    """Read a whole NetCDF file into memory, and close it."""
    with open_dataset(path) as dataset:
        loaded = dataset.load()
    loaded.set_close(None)
    return loaded


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Write a file atomically: yield a temporary path, and rename it to ``path`` if the block succeeds."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with errors_at(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            partial.replace(path)
    except RuntimeError as error:  # how the NetCDF library reports a failed write
        raise InputError(f"{path}: cannot be written (is the disk full?): {error}") from None
    finally:
        if partial.exists():
            partial.unlink()


def _as_characters(text: xr.Variable) -> xr.Variable:
    """Encode a column of strings as characters of one width, which xarray and netCDF4 read back as strings.

    Text that is not ASCII stays as it is, since netCDF4 1.7.2 would cut its rows in the wrong places.
    """
    codes, entries = pd.factorize(text.to_numpy(), use_na_sentinel=False)
    strings = ["" if pd.isna(entry) else str(entry) for entry in entries]
    if not all(map(str.isascii, strings)):
        return text
    encoded = np.array([each.encode() for each in strings])
    return xr.Variable(text.dims, encoded[codes], text.attrs | {"_Encoding": "utf-8"})


def write_dataset(dataset: xr.Dataset, path: str | Path) -> None:
    """Write a dataset atomically as CF NetCDF, with the format version."""
    path = Path(path)
    writer = f"gnss-testbed {version('gnss-testbed')}"
    header = {"Conventions": "CF-1.11", "title": path.stem, "source": writer, "history": f"written by {writer}"}
    dataset = dataset.drop_encoding().assign_attrs(header | dataset.attrs)
    dataset.attrs.pop("testbed_format", None)  # so that it is always the last attribute
    dataset.attrs |= FORMAT_MARK
    coarse = [name for name, variable in dataset.variables.items() if variable.dtype in ("M8[s]", "M8[ms]")]
    # xarray would lose times in seconds or milliseconds when it encodes them as microseconds.
    dataset = dataset.assign({name: dataset[name].variable.astype("M8[us]") for name in coarse})
    texts = {name: each.variable for name, each in dataset.items() if each.dtype.kind in "OU" and each.ndim == 1}
    dataset = dataset.assign({name: _as_characters(text) for name, text in texts.items() if text.size > LONG_TEXT})
    encoding: dict = {name: {"_FillValue": None} for name, axis in dataset.coords.items() if name in dataset.dims}
    for name, variable in dataset.variables.items():
        if variable.attrs.get("units") == "K":
            scale = "on_scale" if variable.attrs.get("standard_name") == "air_temperature" else "unknown"
            variable.attrs = {"units_metadata": f"temperature: {scale}"} | variable.attrs
        if variable.dtype.kind == "M":
            units = {"units": "microseconds since 1970-01-01", "calendar": "standard", "dtype": "float64"}
            encoding[name] = encoding.get(name, {}) | units
            variable.attrs = {"standard_name": "time", "units_metadata": "leap_seconds: none"} | variable.attrs
    # `to_netcdf` would import Dask's scheduler, if that is installed, which takes longer than writing most runs.
    with atomic_write(path) as partial, netCDF4.Dataset(partial, "w") as file:
        dataset.compute().dump_to_store(xr.backends.NetCDF4DataStore(file), encoding=encoding)
