"""Fields beyond temperature and humidity: cloud, precipitation, and any variable by its own name."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from operators.states.further_fields import MASS_FRACTION
from testbed.files.gridded.packing import valid_values
from testbed.files.gridded.variables import DRY_LEVELS, FURTHER_MARK, Fields, description, in_si
from testbed.support.errors import warn


class Hydrometeor(NamedTuple):
    """How a kind of condensed water may appear in a dataset. Names are in lower case, and separated by spaces.

    Attributes
    ----------
    standard_names : str
        Its standard names as a mass fraction. The first is CF's.
    fractions : str
        Its usual names as a mass fraction: per kg of moist air.
    mixing_ratios : str
        Its usual names, and standard names, as a mixing ratio: per kg of dry air.
    """

    standard_names: str
    fractions: str
    mixing_ratios: str


HYDROMETEORS = {
    "cloud_water": Hydrometeor(
        "mass_fraction_of_cloud_liquid_water_in_air",
        "clwc clw qc ql specific_cloud_liquid_water_content",
        "clwmr clmr qcloud cloud_liquid_water_mixing_ratio cloud_mixing_ratio_isobaric",
    ),
    "rain": Hydrometeor(
        "mass_fraction_of_liquid_precipitation_in_air mass_fraction_of_rain_in_air",
        "crwc qr specific_rain_water_content",
        "rwmr qrain rain_mixing_ratio_isobaric",
    ),
    "ice": Hydrometeor(
        "mass_fraction_of_cloud_ice_in_air",
        "ciwc cli qi specific_cloud_ice_water_content",
        "icmr qice cloud_ice_mixing_ratio ice_water_mixing_ratio_isobaric",
    ),
    "snow": Hydrometeor(
        "mass_fraction_of_snow_in_air", "cswc qs specific_snow_water_content", "snmr qsnow snow_mixing_ratio_isobaric"
    ),
    "graupel": Hydrometeor("mass_fraction_of_graupel_in_air", "qg", "grle qgraup graupel_snow_pellets_isobaric"),
}


class Further(NamedTuple):
    """A further field: its values, [y, x, level], and their unit."""

    values: np.ndarray
    units: str


def usual_names(field: str) -> list[str]:
    """List the names in lower case that a field's variable may have, the preferred ones first."""
    return [field.lower(), *" ".join(HYDROMETEORS.get(field, ())).split()]


def find_further(dataset: xr.Dataset, field: str) -> xr.DataArray | None:
    """Find the variable of a further field: one that we stored, or else by its own, standard or usual name."""
    names = usual_names(field)

    def rank(variable: xr.DataArray) -> int | None:
        if FURTHER_MARK in variable.attrs:
            return -2 if variable.attrs[FURTHER_MARK] == field else None
        if variable.name == field:
            return -1
        said = [str(variable.attrs.get("standard_name")), str(variable.name).lower()]
        if field in HYDROMETEORS and "saturation" in description(variable):  # "qs" is that too
            return None
        return min((names.index(name) for name in said if name in names), default=None)

    found = [(v.ndim, order, v) for v in dataset.data_vars.values() if (order := rank(v)) is not None]
    return min(found, key=lambda each: (-each[0], each[1]))[2] if found else None  # WRF's SNOW is on the ground


def further_names(dataset: xr.Dataset, asked: Iterable[str]) -> list[str]:
    """List the further fields to read: those of a state that we stored, and then those asked for."""
    stored = [v.attrs[FURTHER_MARK] for v in dataset.data_vars.values() if FURTHER_MARK in v.attrs]
    return list(dict.fromkeys([*stored, *asked]))


def further_variables(dataset: xr.Dataset, asked: Iterable[str]) -> list[Hashable]:
    """List the names of the variables that hold those of `further_names` which a dataset has."""
    found = (find_further(dataset, field) for field in further_names(dataset, asked))
    return [variable.name for variable in found if variable is not None]


def read_further(
    fields: Fields, asked: Sequence[str], humidity: np.ndarray, pressure: np.ndarray, source: object
) -> dict[str, Further]:
    """Read the further fields, on the model's own levels.

    Parameters
    ----------
    fields : Fields
        The model's fields.
    asked : sequence of str
        Keys of ``HYDROMETEORS``, or variables' own names.
    humidity : numpy.ndarray
        Specific humidity q in kg/kg, [y, x, level]. A mixing ratio w becomes the mass fraction w (1 − q).
    pressure : numpy.ndarray
        In Pa, broadcastable to that shape.
    source : object
        What a warning calls the model.

    Returns
    -------
    dict of Further
        Hydrometeors are in kg/kg, and zero on a level above 300 hPa that lacks them. Other fields keep their unit.
    """
    found, column = {}, np.broadcast_to(pressure, humidity.shape)[0, 0]
    for name in further_names(fields.dataset, asked):
        variable = _on_levels(fields, name)
        fields.note_time_method(variable)
        if name not in HYDROMETEORS:
            values, units = valid_values(variable), variable.attrs.get("units") or "1"
        else:
            values, units = in_si(variable, "mass_fraction"), MASS_FRACTION
            values *= 1 - humidity if is_mixing_ratio(variable, HYDROMETEORS[name]) else 1
            if (absent := np.isnan(values).all(axis=(0, 1)) & (column < DRY_LEVELS)).any():
                values[..., absent] = 0.0
                levels = ", ".join(f"{p / 100:.3g}" for p in column[absent])
                warn(f"{source}: no {name.replace('_', ' ')} at {levels} hPa; it is taken as zero there")
        found[name] = Further(fields.require_complete(values, name, variable), str(units))
    return found


def is_mixing_ratio(variable: xr.DataArray, kind: Hydrometeor) -> bool:
    """Judge by the standard name, else by the variable's name, else by its description."""
    standard, text = variable.attrs.get("standard_name"), description(variable)
    if standard in kind.standard_names.split():
        return False
    named = {standard, str(variable.name).lower()} & set(kind.mixing_ratios.split())
    return bool(named) or ("mixing ratio" in text and "specific" not in text)


def _on_levels(fields: Fields, name: str) -> xr.DataArray:
    """Return a further field's variable on the levels of temperature, or refuse it and say what there is."""

    def placed(variable: xr.DataArray) -> xr.DataArray | None:
        return fields.on_axis(variable) if variable.ndim == 3 and variable.dims[:2] == ("_y", "_x") else None

    variable = find_further(fields.dataset, name)
    if variable is not None and (found := placed(variable)) is not None:
        return found
    held = [str(v.name) for v in fields.dataset.data_vars.values() if v.dims == ("_y", "_x", fields.axis.name)]
    held += fields.dataset.encoding.get("unread", [])
    unread = {each.lower() for each in fields.dataset.encoding.get("unread", [])}
    known = [
        field
        for field in HYDROMETEORS
        if unread & set(usual_names(field)) or getattr(find_further(fields.dataset, field), "name", None) in held
    ]
    has = f"on its levels it has {', '.join(held)}" + f", which give {', '.join(known)}" * bool(known)
    if variable is not None:
        raise ValueError(f"its '{variable.name}' is not on the levels and columns of temperature; {has}")
    raise ValueError(f"holds no field '{name}'; {has}")
