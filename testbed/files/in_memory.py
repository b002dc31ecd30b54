"""Datasets that stand in for model files, and the names by which an experiment, which is plain data, refers to them."""

import re
import secrets
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr

from testbed.support.errors import InputError

_NAME = re.compile(r"<dataset [0-9a-f]{8}( from [^/]*)?>")
_named: WeakValueDictionary[str, xr.Dataset] = WeakValueDictionary()  # a name lasts as long as its dataset


def origin(dataset: xr.Dataset) -> str:
    """Return " from FILE" for a dataset that says where it was opened, and otherwise nothing."""
    source = dataset.encoding.get("source")
    return f" from {Path(source).name}" if isinstance(source, str | Path) else ""


def is_dataset_name(name: object) -> bool:
    """Test whether a text or a path is a name that `with_names` gave, in any process."""
    return isinstance(name, str | Path) and bool(_NAME.fullmatch(str(name)))


def with_names(value: Any) -> Any:
    """Replace each dataset in nested dicts and lists by its name.

    The name is random, so that one in a stored experiment never finds the dataset of another process.
    """
    if isinstance(value, xr.Dataset):
        name = next((name for name, known in _named.items() if known is value), None)
        name = name or f"<dataset {secrets.token_hex(4)}{origin(value)}>"
        _named[name] = value
        return name
    if isinstance(value, dict):
        return {key: with_names(item) for key, item in value.items()}
    return type(value)(map(with_names, value)) if type(value) in (list, tuple) else value


def named_dataset(name: str | Path) -> xr.Dataset:
    """Return the dataset of a name, or raise an InputError if it is no longer in memory."""
    if (dataset := _named.get(str(name))) is None:
        advice = "give it again from Python, as in settings={KEY: dataset}, or name a file"
        raise InputError(f"{name} was an xarray Dataset in memory, which is not stored with a run; {advice}")
    return dataset


def describe_dataset(name: str) -> str:
    """Write what a report's reader can be told of a dataset, as the end of a sentence."""
    dataset = named_dataset(name)
    sizes = ", ".join(f"{dimension} {size}" for dimension, size in dataset.sizes.items())
    opened = f" It was opened from {dataset.encoding['source']}, and may have been changed." if origin(dataset) else ""
    return f"{name}, an xarray Dataset in memory ({sizes}).{opened} It is not stored: to repeat the run, give it again."


def dataset_keys(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield the dotted key and the name of each dataset in an experiment."""
    if isinstance(value, dict):
        for word, item in value.items():
            yield from dataset_keys(item, f"{key}.{word}".removeprefix("."))
    elif isinstance(value, list):
        for item in value:
            yield from dataset_keys(item, key)
    elif is_dataset_name(value):
        yield key, value


def adopt(datasets: Mapping[str, xr.Dataset]) -> None:
    """Make datasets that came from another process known by their names there."""
    _named.update(datasets)
