"""Observation files of any format, as one table."""

from pathlib import Path

import pandas as pd

from testbed.errors import InputError
from testbed.files.datasets import dataset_table, table_dataset
from testbed.files.netcdf import open_dataset, replacing, write_dataset
from testbed.files.paths import Sources, expand
from testbed.files.tables import format_csv, read_table
from testbed.files.text import container


def _read_one(path: Path) -> pd.DataFrame:
    kind = container(path)
    if kind == "text":
        return read_table(path)
    if kind == "netcdf":
        with open_dataset(path) as dataset:
            if len(dataset.sizes) == 1:
                return dataset_table(dataset)
    raise InputError(f"{path}: not a table of observations")


def read_observations(sources: Sources) -> pd.DataFrame:
    """The rows of one or more observation files, in SI units, degrees and UTC."""
    return pd.concat([_read_one(path) for path in expand(sources)], ignore_index=True)


def write_observations(table: pd.DataFrame, path: str | Path) -> None:
    """Store a table as CSV or NetCDF, by the name's ending."""
    path = Path(path)
    if path.suffix.lower() == ".nc":
        write_dataset(table_dataset(table, "GNSS observations"), path)
    elif path.suffix.lower() == ".csv":
        with replacing(path) as partial:
            partial.write_text(format_csv(table), "utf-8")
    else:
        raise InputError(f"{path}: the name must end in .csv or .nc")
