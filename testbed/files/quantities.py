"""Selection of the quantity that goes in ``value`` and ``error``, and checks on its range.

A reader gives one table for each kind of row (zenith, slant, level). It has either a column for each quantity with
NAME_error beside it, or ``value`` and ``error`` already.
"""

import numpy as np
import pandas as pd

from testbed.files.cells import convert_unit, locate
from testbed.files.columns import normalise_unit
from testbed.support.errors import InputError, warn
from testbed.support.quantities import QUANTITIES, Quantity, platform

MIN_STATION_HEIGHT, MAX_STATION_HEIGHT = -500.0, 9000.0  # m: under the Dead Sea's shore, and over Everest
_SI = {"", "n", "kgkg", *(normalise_unit(kind.units) for kind in QUANTITIES.values())}
_STATION_PRESSURE = QUANTITIES["pressure"]._replace(valid_range=(2e4, QUANTITIES["pressure"].valid_range[1]))
_COMPONENTS = {"gradient_north": 0.0, "gradient_east": 90.0}
_GNSS = {"ground", "occultation"}
_PLACE = ("latitude", "longitude", "height", "azimuth")
_GROUND_NUMBERS = (*_PLACE, "elevation", "value", "error")
_RAY = ("radius_of_curvature", "undulation", "impact_parameter", "receiver_height")
_OCCULTATION_NUMBERS = (*_PLACE, *_RAY, "value", "error")


def is_occultation(table: pd.DataFrame) -> bool:
    """Test whether a table's rows belong to radio occultations."""
    return "occultation" in table or "impact_parameter" in table


def quantities_in(table: pd.DataFrame) -> list[str]:
    """List the quantities of which a table has values, the primary one first."""
    names = [table.attrs["quantity"]] if "value" in table and "quantity" in table.attrs else []
    names += [name for name in QUANTITIES if any(table[column].notna().any() for column in _columns_of(table, name))]
    return list(dict.fromkeys(names))


def _columns_of(table: pd.DataFrame, quantity: str) -> list[str]:
    names = [quantity, *_COMPONENTS] if quantity == "gradient" else [quantity]
    return [name for name in names if name in table and table[name].dtype.kind in "fi"]


def no_rows(table: pd.DataFrame, quantity: str | None) -> pd.DataFrame:
    """Give a table without rows every column that an operator of the quantity may ask for."""
    in_limb = platform(quantity) == "occultation"
    types = {"occultation" if in_limb else "station": "str", "time": "datetime64[ns]"}
    types |= dict.fromkeys(_OCCULTATION_NUMBERS if in_limb else _GROUND_NUMBERS, "float64")
    table = table.assign(**{name: pd.Series(dtype=kind) for name, kind in types.items()})
    return _with_quantity(table, quantity) if quantity else table


def likely_quantity(table: pd.DataFrame) -> str:
    """Return the quantity in ``value``: the one that the table states, or else a guess from geometry and size."""
    if "quantity" in table.attrs:
        return str(table.attrs["quantity"])
    if is_occultation(table):
        choices = ["bending_angle", "refractivity"] if "impact_parameter" in table else ["refractivity"]
    elif "elevation" in table and (table["elevation"] < 90).any():
        choices = ["std"]
    else:
        choices = ["ztd", *["gradient"] * ("azimuth" in table), "iwv", "pressure"]
    values = table["value"].dropna() if "value" in table else pd.Series(dtype=float)
    plausible = (name for name in choices if values.between(*_limits(table, name).valid_range).mean() >= 0.5)
    return next(plausible, choices[0])


def _limits(table: pd.DataFrame, name: str) -> Quantity:
    return _STATION_PRESSURE if name == "pressure" and "station" in table else QUANTITIES[name]


def select_quantity(tables: list[pd.DataFrame], quantity: str | None, source: object) -> pd.DataFrame:
    """Select the rows that hold a quantity, and put it in ``value`` and ``error``.

    Parameters
    ----------
    tables : list of pandas.DataFrame
        A file's tables, one for each kind of row.
    quantity : str or None
        A key of ``QUANTITIES``, or None for the file's primary quantity.
    source : object
        What messages call the file.

    Returns
    -------
    pandas.DataFrame
        The rows, with ``attrs["quantity"]`` where it is known. A file that lacks the quantity gives its geometry,
        without ``value``.
    """
    first = tables[0]
    if quantity and "quantity" in first and (first["quantity"] == quantity).any():
        return _with_quantity(first[first["quantity"] == quantity], quantity)
    if "value" in first and (quantity is None or first.attrs.get("quantity") == quantity):
        return first
    available = [name for table in tables for name in quantities_in(table)]
    wanted = quantity or next((name for name in available if platform(name) in _GNSS), next(iter(available), None))
    if "value" not in first and not _GNSS & set(map(platform, available)):  # the column may be there, but empty
        named = [name for name in ([wanted] if wanted else QUANTITIES) if _columns_of(first, name)]
        if named and named[0] not in available:
            return _move_to_value(first, named[0])
    if wanted is None:
        return first
    for table in tables:
        if wanted in quantities_in(table):
            if "error" in table and "value" not in table and (primary := quantities_in(table)[0]) != wanted:
                # The column 'error' belongs to the primary quantity.
                table = _with_implied_units(_move_to_value(table, primary), primary, source)
            return _move_to_value(table, wanted)
    if "value" in first and "quantity" not in first.attrs and "quantity" not in first:
        return _with_quantity(first, wanted)
    if wanted == "std" and "ztd" in available:  # the slant at 90°
        zenith = select_quantity(tables, "ztd", source)
        return _with_quantity(zenith.assign(elevation=90.0, azimuth=0.0), wanted)
    platforms = _GNSS & set(map(platform, available))
    if platform(wanted) in _GNSS and platforms - {platform(wanted)}:
        raise InputError(f"{source}: holds {', '.join(available)}, not {wanted}")
    if platforms:
        warn(f"{source}: holds {', '.join(available)}, but no {wanted}; only its geometry is used")
    return _with_quantity(_move_from_value(first), wanted)


def _with_quantity(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    table = table.copy(deep=False)
    table.attrs = table.attrs | {"quantity": quantity}
    return table


def _move_from_value(table: pd.DataFrame) -> pd.DataFrame:
    """Rename ``value`` and ``error`` after their quantity."""
    name = table.attrs.get("quantity", "observed")
    return _renamed(table, {"value": name, "error": f"{name}_error"}) if "value" in table else table


def _renamed(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    table = table.rename(columns=names)
    table.attrs["units"] = {names.get(name, name): factor for name, factor in table.attrs.get("units", {}).items()}
    return table


def _move_to_value(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Rename a quantity's columns to ``value`` and ``error``. A gradient's two components become two rows."""
    table, names = _move_from_value(table), {quantity: "value"}
    if f"{quantity}_error" in table:
        names |= {"error": "other_error", f"{quantity}_error": "error"}
    if quantity == "gradient" and quantity not in table:
        both = [f"{name}{ending}" for name in _COMPONENTS for ending in ("", "_error")]
        parts = [
            table.rename(columns={name: "value", f"{name}_error": "error"})
            .drop(columns=both, errors="ignore")
            .assign(azimuth=azimuth, _row=np.arange(len(table)))
            for name, azimuth in _COMPONENTS.items()
            if name in table
        ]
        table = pd.concat(parts).sort_values("_row", kind="stable").drop(columns="_row")
    return _with_quantity(_renamed(table, names), quantity)


def check_ranges(table: pd.DataFrame, source: object) -> pd.DataFrame:
    """Flag impossible values and errors in ``quality``. If most are impossible, raise an InputError instead."""
    if "value" not in table or ("quantity" in table and table["quantity"].nunique() > 1):
        return table
    if "units" in table:  # stated row by row
        others = [unit for unit in table["units"].unique() if normalise_unit(str(unit)) not in _SI]
        if (bad := table["units"].isin(others)).any():
            where = locate(source, table, bad)
            raise InputError(f"{where}: 'units' must be SI; another unit goes in the header, as 'value [mm]'")
        if "quantity" not in table.attrs:
            return table
    name = likely_quantity(table)
    if platform(name) == "ground" and "height" in table and (aloft := table["height"] > MAX_STATION_HEIGHT).any():
        warn(f"{locate(source, table, aloft)}: {aloft.sum()} stations are above any mountain; is the height in metres?")
    if platform(name) == "ground" and "height" in table and (sunk := table["height"] < MIN_STATION_HEIGHT).any():
        warn(f"{locate(source, table, sunk)}: {sunk.sum()} rows lie below any land, and are flagged in 'quality'")
        table = table.assign(quality=np.where(sunk, "impossible height", table.get("quality", "ok")))
    return flag_impossible(_with_implied_units(table, name, source), name, source)


def flag_impossible(table: pd.DataFrame, name: str, source: object, refuse: bool = True) -> pd.DataFrame:
    """Flag what is impossible for a quantity in ``quality``. With ``refuse``, raise an InputError if most rows are."""
    limits = _limits(table, name)
    for column, (low, high) in {"value": limits.valid_range, "error": (0.0, limits.max_error)}.items():
        if column not in table or not (bad := (table[column] < low) | (table[column] > high)).any():
            continue
        where, first = locate(source, table, bad), table[column][bad].iloc[0]
        problem = f"{where}: the {column} {first:g} is impossible for {name} in {limits.units} ({low:g} to {high:g})"
        if refuse and bad.sum() > table[column].count() / 2:
            raise InputError(f"{problem}; state the quantity and unit in the header, as 'ztd [mm]' or 'error [mm]'")
        warn(f"{problem}; {bad.sum()} of {len(table)} rows are out of range, and are flagged in 'quality'")
        table = table.assign(quality=np.where(bad, f"impossible {column}", table.get("quality", "ok")))
    return table


def _with_implied_units(table: pd.DataFrame, name: str, source: object) -> pd.DataFrame:
    """Apply the unit conversions that depend on the quantity. ``attrs["units"]`` holds the headers' factors."""
    factors = dict(table.attrs.get("units", {}))
    if name == "iwv":  # a millimetre of water is 1 kg/m²
        depths = [column for column in ("value", "error") if column in table and factors.get(column) in (1e-3, 1e-2)]
        table = table.assign(**{column: (table[column] * 1e3).round(9) for column in depths})
        factors |= {column: factors[column] * 1e3 for column in depths}
    if "error" in table and "error" not in factors and factors.get("value", 1) != 1:
        if table["error"].median() > QUANTITIES[name].max_error:
            return table.assign(error=convert_unit(table["error"], factors["value"]))
        warn(f"{source}: the value states a unit but the error does not; the error is read in {QUANTITIES[name].units}")
    return table
