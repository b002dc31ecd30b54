"""Reading and writing of observation files of any format."""

import gzip
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from testbed.files.datasets import dataset_to_table, table_to_dataset
from testbed.files.delimited import format_csv
from testbed.files.derived import PARTIAL_BENDING, with_excess_phase, with_receivers
from testbed.files.frames import as_table, with_impossible_flagged
from testbed.files.gridded.variables import ROLES, find_variable
from testbed.files.netcdf import atomic_write, open_dataset, open_netcdf, write_dataset
from testbed.files.orbits import orbit_format
from testbed.files.paths import Sources, expand_paths, source_name
from testbed.files.points import as_time_column, in_stated_units, is_points, read_points
from testbed.files.products.bernese import is_crd, is_trp, read_crd, read_trp
from testbed.files.products.bufr import bufr_format, read_bufr
from testbed.files.products.cost import is_cost, read_cost
from testbed.files.products.ioda import is_ioda, mark_airborne, read_ioda
from testbed.files.products.ioda_writer import write_ioda
from testbed.files.products.sinex import is_sinex, read_sinex
from testbed.files.products.suominet import is_suominet, read_suominet
from testbed.files.products.ucar import read_ucar, ucar_format
from testbed.files.quantities import check_ranges, no_rows, quantities_in, select_quantity
from testbed.files.stations import read_stations, with_positions
from testbed.files.tables import columns_first, read_table
from testbed.files.text import file_kind, is_blank, read_bytes, read_text
from testbed.support.errors import InputError, errors_at, suggest, warn
from testbed.support.quantities import QUANTITIES

_LEADING_COLUMNS = (
    *("station", "occultation", "time", "latitude", "longitude", "height", "elevation", "azimuth"),
    *("radius_of_curvature", "undulation", "impact_parameter", "value", "error", "quality", "centre"),
)
_LAYOUTS = {".ioda": "ioda", ".ioda.nc": "ioda", ".csv": "csv", ".csv.gz": "csv", ".nc": "netcdf"}
# Formats of observations that are not read, by a variable that only they have.
_UNREAD_NETCDF = {
    "latitude@MetaData": "IODA of version 1, without groups",
    "exL1": "a UCAR file of excess phases (atmPhs or conPhs)",
    "x_LEO": "a UCAR file of total electron content (podTec)",
    "bangle": "in ROPP's format",
    "refLatitude": "in the format of the AWS registry of occultations",
}
_READ_NETCDF = "use IODA with groups, atmPrf, wetPrf, SuomiNet, or CF points with latitude and longitude"


class ObservationFile(NamedTuple):
    """The content of an observation file, before a quantity is selected.

    Attributes
    ----------
    format : str
        The format's name.
    tables : list of pandas.DataFrame
        One for each kind of row, such as zenith and slant.
    is_product : bool
        Whether it is in a data provider's format, whose unused rows and columns are dropped.
    is_own_format : bool
        Whether this package wrote it as NetCDF or IODA, so that impossible values are flagged but never refused.
    """

    format: str
    tables: list[pd.DataFrame]
    is_product: bool = True
    is_own_format: bool = False

    def _holds(self, quantity: str) -> bool:
        """Test whether the file has values of a quantity, in a column of their own or labelled row by row."""
        return any(quantity in (*quantities_in(table), *set(table.get("quantity", ()))) for table in self.tables)

    def rows(self, quantity: str | None, source: object) -> pd.DataFrame:
        """Return the rows of a quantity (by default the primary one), with it in ``value`` and ``error``."""
        if quantity == "excess_phase" and not self._holds(quantity) and self._holds("refractivity"):
            return with_excess_phase(self.rows("refractivity", source), source)
        tables = sorted(self.tables, key=lambda table: quantity is not None and table.attrs.get("for") != quantity)
        if quantity == "partial_bending" and not self._holds(quantity):
            tables = [mark_airborne(table).rename(columns={PARTIAL_BENDING: quantity}) for table in tables]
        table = with_receivers(mark_airborne(select_quantity(tables, quantity, source)))
        if doubt := tables[0].attrs.get("doubts", {}).get(quantity):
            warn(f"{source}: {doubt}")
        if self.is_product:
            table = table[table["value"].notna()] if "value" in table else table
            table = table[[name for name in table if name in ("value", "error") or table[name].notna().any()]]
        if not len(table) and (quantity or self.is_product):
            return no_rows(table, quantity)
        return with_impossible_flagged(table, source) if self.is_own_format else check_ranges(table, source)


def read_file(path: Path) -> ObservationFile | None:
    """Read an observation file of any format; return None for a gridded model or an orbit file."""
    kind = file_kind(path) if read_bytes(path, 1) else "text"
    if kind == "bufr":
        tables = read_bufr(path)
        return ObservationFile(bufr_format(tables), tables)
    if kind == "netcdf":
        return _read_netcdf(path)
    if kind == "grib" or orbit_format(text := read_text(path)):
        return None
    if is_blank(text):
        return ObservationFile("empty", [pd.DataFrame()])
    if is_trp(text):
        return ObservationFile("Bernese TRP", read_trp(path, text))
    if is_crd(text):
        return ObservationFile("Bernese CRD", [read_crd(path, text)], is_product=False)
    if is_sinex(text):
        return ObservationFile("SINEX_TRO", read_sinex(path, text))
    if is_cost(text):
        return ObservationFile("COST-716", read_cost(path, text))
    table = read_table(path, text, lenient=True)
    if "quantity" in table and len(names := table["quantity"].unique()) == 1 and str(names[0]).lower() in QUANTITIES:
        table = table.drop(columns="quantity")
        table.attrs["quantity"] = names[0].lower()
    return ObservationFile("CSV", [table], is_product=False)


def _read_netcdf(path: Path) -> ObservationFile | None:
    with open_netcdf(path) as file:
        own = "testbed_format" in file.ncattrs()
        if is_ioda(file):
            return ObservationFile("IODA", read_ioda(file), not own, own)
        if name := ucar_format(file):
            return ObservationFile(name, [read_ucar(file)])
        if is_suominet(file):
            return ObservationFile("SuomiNet", read_suominet(file))
        if name := next((name for mark, name in _UNREAD_NETCDF.items() if mark in file.variables), None):
            raise ValueError(f"is {name}, which is not read; {_READ_NETCDF}")
        if not own and is_points(file):
            return ObservationFile("NetCDF", [read_points(file)], is_product=False)
        content = [*file.variables, *(f"the group {name}" for name in file.groups)]
    with open_dataset(path) as dataset:
        table = dataset_to_table(dataset) if own and len(dataset.sizes) == 1 else None
        if table is None and any(find_variable(dataset, role) is not None for role in ROLES):
            return None
    if table is None:
        listed = ", ".join(content[:8]) + ", …" * (len(content) > 8) or "no variables"
        raise InputError(f"{path}: has {listed}: no known observations, nor a field that a model needs; {_READ_NETCDF}")
    with open_netcdf(path) as file:
        return ObservationFile("NetCDF", [in_stated_units(table, file)], False, True)


def read_observations(
    sources: Sources, quantity: str | None = None, stations: str | Path | None = None, geoid: str | Path | None = None
) -> pd.DataFrame:
    """Read observation files into one table, in SI units, degrees and UTC.

    The format is recognised from the content, and any file may be gzipped:

    - Ground-based delays: SINEX_TRO, COST-716, Bernese TRP, and BUFR 3 07 022 and 3 07 024.
    - Occultations: UCAR atmPrf and wetPrf, and BUFR 3 10 026 and 3 10 226.
    - NCEP's BUFR dumps of both, which carry their own tables. Other BUFR needs the ``grib`` extra.
    - JEDI's IODA, SuomiNet's NetCDF, and CF point data such as ``write_observations`` writes.
    - Delimited text, with a header that names the columns under Returns. Common aliases are recognised (``lat``,
      ``site``, ``sigma``), a quantity's name may stand for ``value``, and a header may state another unit, as in
      ``ztd [mm]`` or ``height_km``. Unknown columns pass through.

    Parameters
    ----------
    sources : str, pathlib.Path or a sequence of them
        Files, or patterns such as ``"tro/*.gz"``. Their formats may differ.
    quantity : str, optional
        What goes in ``value`` and ``error``: "ztd" (zenith total delay), "std" (slant total delay) or "gradient" (the
        component along ``azimuth``), in m; "iwv" (kg/m²); "bending_angle" or "partial_bending" (rad); "refractivity"
        (N-units); "excess_phase" (m), which is calculated from refractivity if need be; "pressure" (Pa); "temperature"
        (K); or "specific_humidity" (kg/kg). By default it is the file's primary quantity, such as the ZTD or the
        bending angle.
    stations : str or pathlib.Path, optional
        A table that supplies the positions that the files lack. It has ``station``, with either ``latitude``,
        ``longitude`` and ``height`` (or ``ellipsoidal_height``), or Earth-fixed ``x``, ``y`` and ``z`` in m. It may
        also be a Bernese CRD file.
    geoid : str or pathlib.Path, optional
        A geoid grid (GTX or GeoTIFF), to convert ellipsoidal heights where neither the file nor ``stations`` gives the
        height above sea level. By default it is the bundled EGM96.

    Returns
    -------
    pandas.DataFrame
        One row for each observation, with the quantity, if known, in ``attrs["quantity"]``. It has those of these
        columns that the files give:

        - ``station`` or ``occultation``: a name.
        - ``time``: UTC, without a time zone.
        - ``latitude``, ``longitude``: degrees north and east.
        - ``height``: m above sea level.
        - ``elevation`` (geometric), ``azimuth`` (clockwise from north): degrees.
        - ``impact_parameter``, ``radius_of_curvature``, ``undulation``: m, for occultations.
        - ``value``, ``error``: the observation, and the standard deviation of its error.
        - ``quality``: "ok", or in words why the provider or the range check flagged the row.
        - ``centre``, ``satellite``, and each other quantity as ``NAME`` and ``NAME_error``.

    Raises
    ------
    InputError
        If ``quantity`` is unknown; a file is missing, damaged or not of observations; a number or a date is ambiguous;
        most values are impossible in their unit; no station has a position; or the files hold different quantities.
        The message names the file, and the line of a text file.

    Warns
    -----
    InputWarning
        If some values are impossible or some stations have no position (those rows are kept), or a file is empty or may
        be cut short. Also if a file lacks ``quantity``: it then gives its geometry, without ``value``.

    Examples
    --------
    >>> slants = read_observations("tro/*.gz", "std", stations="stations.csv")  # doctest: +SKIP
    """
    if quantity is not None and quantity not in QUANTITIES:
        raise InputError(f"unknown quantity '{quantity}'; {suggest(quantity, QUANTITIES)}")
    positions = None if stations is None else read_stations(stations, geoid)
    tables = []
    for path in expand_paths(sources):
        if (file := read_file(path)) is None:
            raise InputError(f"{path}: holds a model or orbits, not observations")
        table = file.rows(quantity, path)
        table = table if file.is_own_format and positions is None else with_positions(table, positions, geoid, path)
        if file.is_product:
            table = columns_first(table if "quality" in table else table.assign(quality="ok"), _LEADING_COLUMNS)
        if table.empty and not file.is_own_format:
            warn(f"{path}: holds no observations")
        tables.append(table)
    return _concatenate(tables, source_name(sources))


def _concatenate(tables: list[pd.DataFrame], source: str) -> pd.DataFrame:
    if not tables:
        raise InputError("no observation file is named")
    tables = [table for table in tables if len(table)] or tables[:1]
    quantities = sorted({table.attrs["quantity"] for table in tables if "quantity" in table.attrs})
    if len(quantities) > 1:
        raise InputError(f"{source}: the files hold {' and '.join(quantities)}; choose one, or read them separately")
    joined = pd.concat(tables, ignore_index=True)
    for name, column in joined.items():
        if column.dtype.kind == "M":
            joined[name] = column.dt.as_unit("ns")
        elif column.dtype.kind == "O":
            joined[name] = column.fillna("ok" if name == "quality" else "").astype(str)
    joined.attrs = {"quantity": quantities[0]} if quantities else {}
    return joined


def write_observations(table: pd.DataFrame, path: str | Path, layout: str | None = None) -> None:
    """Write a table of observations, so that ``read_observations`` reads it back unchanged.

    There are three exceptions. IODA has single precision, the only one that JEDI reads, so an impact parameter loses up
    to 0.5 m. NetCDF keeps times to the microsecond. In CSV a text column of your own that holds only digits reads back
    as numbers.

    Parameters
    ----------
    table : pandas.DataFrame
        The columns that ``read_observations`` returns, in its units: SI, degrees and UTC. A ``time`` that is text or
        has a time zone reads back as UTC. Columns of your own are stored too, but the index is not.
        ``table.attrs["quantity"]``, such as "ztd", says what ``value`` and ``error`` hold; without it, IODA's variable
        is chosen from the geometry and the size of the values.
    path : str or pathlib.Path
        The file. Missing folders are created. An existing file is replaced only once the new one is complete.
    layout : {"csv", "netcdf", "ioda"}, optional
        By default it follows from the ending of ``path``:

        - "csv" (``.csv``, or ``.csv.gz`` to compress): UTF-8, with every digit, and the quantity in a last column.
        - "netcdf" (``.nc``): CF point data along the dimension ``observation``.
        - "ioda" (``.ioda``, ``.ioda.nc``): JEDI's groups MetaData, ObsValue, ObsError and PreQC. PreQC is 11, UFO's
          "rejected by pre-processing", where ``quality`` or ``flag`` is not "ok", and 0 elsewhere.

    Raises
    ------
    InputError
        If the layout is unknown or does not follow from the name, a time is no date, or the file cannot be written.

    Examples
    --------
    >>> write_observations(read_observations("delays.tro"), "delays.ioda.nc")  # doctest: +SKIP
    """
    path, table = Path(path).expanduser(), as_table(table, "the table")
    layout = layout or next((kind for ending, kind in _LAYOUTS.items() if path.name.lower().endswith(ending)), None)
    if "time" in table and (layout == "ioda" or (layout == "netcdf" and table["time"].dtype.kind == "O")):
        with errors_at(path):  # these layouts cannot pass through what is no time
            table = table.assign(time=as_time_column(table["time"], "the column 'time'"))
    if layout == "ioda":
        write_ioda(with_impossible_flagged(table, "the table"), path)
    elif layout == "netcdf":
        write_dataset(table_to_dataset(table, "GNSS observations"), path)
    elif layout == "csv":
        if "quantity" in table.attrs and "value" in table and "quantity" not in table:
            table = table.assign(quantity=table.attrs["quantity"])
        content = format_csv(table).encode()
        with atomic_write(path) as partial:
            partial.write_bytes(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)
    elif layout is None:
        raise InputError(f"{path}: the name must end in .csv, .nc, or for IODA .ioda or .ioda.nc")
    else:
        raise InputError(f"{path}: unknown layout '{layout}'; {suggest(layout, set(_LAYOUTS.values()))}")
