"""The ground of a gridded model, and the heights of its levels."""

import re

import numpy as np
import xarray as xr

from operators.air import DRY_GAS_CONSTANT, VIRTUAL
from operators.geometry.geodesy import geopotential_from_height, height_from_geopotential
from testbed.files.gridded.levels import HIGHEST_GROUND, formula_terms
from testbed.files.gridded.variables import ROLES, Fields, description, in_si, units_of


def is_height(axis: xr.DataArray) -> bool:
    """Test whether a vertical coordinate is in a unit of length."""
    return units_of(axis) in (*ROLES["altitude"].units, "gpm")


def read_surface(fields: Fields) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return surface pressure in Pa and orography in m, each None if absent."""
    surface, orography = fields.get("surface_pressure"), fields.get("surface_altitude")
    ground = fields.get("surface_geopotential") if orography is None else None
    if (logarithm := fields.get_with_gaps("log_surface_pressure")) is not None:
        surface = np.exp(fields.require_complete(_first_level(fields, logarithm), "log_surface_pressure"))
        geopotential = fields.get_with_gaps("geopotential") if ground is None else None
        if geopotential is not None and is_ground(fields, geopotential):
            ground = fields.require_complete(_first_level(fields, geopotential), "geopotential")
    if orography is None and ground is not None:
        orography = height_from_geopotential(ground, fields.grid.mesh()[0])
    return surface, orography


def _first_level(fields: Fields, values: np.ndarray) -> np.ndarray:
    return values if values.ndim == 2 else values[..., fields.axis.to_numpy().argmin()]


def is_ground(fields: Fields, geopotential: np.ndarray) -> bool:
    """Test whether a geopotential on levels is really the surface's, which ECMWF stores as level 1 beside ln ps."""
    if fields.variable("log_surface_pressure") is None or (_first_level(fields, geopotential) > HIGHEST_GROUND).any():
        return False
    steps = np.diff(geopotential[..., np.argsort(fields.axis.to_numpy())])
    return not (steps < 0).all(axis=2).any()


def ground_below(
    latitude: np.ndarray, height: np.ndarray, pressure_ratio: np.ndarray, temperature: np.ndarray, humidity: np.ndarray
) -> np.ndarray:
    """Calculate the orography, in m, one hydrostatic step below the lowest level.

    The arguments, each [y, x], are that level's latitude (degrees), height (m), pressure over surface pressure,
    temperature (K) and specific humidity (kg/kg).
    """
    if pressure_ratio.min() < 0.95:
        raise ValueError("holds no orography, and its lowest level is too far from the ground to tell it; add it")
    step = DRY_GAS_CONSTANT * temperature * (1 + VIRTUAL * humidity) * np.log(pressure_ratio)
    return height_from_geopotential(geopotential_from_height(height, latitude) + step, latitude)


def level_heights(fields: Fields, orography: np.ndarray | None) -> np.ndarray | None:
    """Return the levels' geometric heights in m above sea level, or None if the file does not give them."""
    height = fields.variable("altitude")
    relative = height is not None and orography is None and _is_above_ground(height)
    if height is not None and not (relative and fields.variable("geopotential") is not None):
        return above_sea_level(height, np.asarray(fields.get("altitude")), orography)
    latitude = fields.grid.mesh()[0][..., None]
    if (geopotential := fields.get_with_gaps("geopotential")) is not None:
        if is_ground(fields, geopotential):
            return None
        return height_from_geopotential(fields.require_complete(geopotential, "geopotential"), latitude)
    terms = formula_terms(fields)

    def terrain(factor: str, name: str) -> np.ndarray | float:
        return in_si(terms[factor], "number") * in_si(terms[name], "altitude")[..., None] if name in terms else 0.0

    if {"a", "b", "orog"} <= set(terms):
        return in_si(terms["a"], "altitude") + terrain("b", "orog")
    if {"a", "ztop", "b1", "b2"} <= set(terms):  # SLEVE
        flat = in_si(terms["a"], "number") * in_si(terms["ztop"], "altitude")
        return flat + terrain("b1", "zsurf1") + terrain("b2", "zsurf2") + 0 * latitude
    if not is_height(fields.axis):
        return None
    if units_of(fields.axis) == "gpm" or fields.axis.attrs.get("standard_name") == "geopotential_height":
        return height_from_geopotential(in_si(fields.axis, "geopotential"), latitude)
    return above_sea_level(fields.axis, in_si(fields.axis, "altitude"), orography) + 0 * latitude


def _is_above_ground(variable: xr.DataArray) -> bool:
    if (standard := variable.attrs.get("standard_name")) in ROLES["altitude"].standard_names.split():
        return standard == "height"
    return bool(re.search(r"above (the )?(ground|surface)|\bagl\b", description(variable)))


def above_sea_level(variable: xr.DataArray, values: np.ndarray, orography: np.ndarray | None) -> np.ndarray:
    """Refer a variable's heights, ``values`` in m, to sea level, from the datum and the direction that it states."""
    if "ellipsoid" in description(variable):
        raise ValueError(f"'{variable.name}' is a height above the ellipsoid; give heights above sea level")
    if str(variable.attrs.get("positive")).lower() == "down":
        if values.mean() > 0:
            raise ValueError(f"'{variable.name}' has positive = 'down', which puts its levels underground; correct it")
        values = -values
    if not _is_above_ground(variable):
        return values
    if orography is None:
        advice = "if it is above sea level, give it the standard name 'altitude'"
        raise ValueError(f"'{variable.name}' is a height above the ground, which needs air with orography; {advice}")
    return values + orography[..., None]
