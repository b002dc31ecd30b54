"""The column names and units that are recognised in tables."""

import math
import re
import unicodedata
from itertools import product
from typing import NamedTuple

from testbed.support.quantities import QUANTITIES

# The factor from each unit to the first of its kind, which is the one used internally.
LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
ANGLE = {"deg": 1.0, "degn": 1.0, "dege": 1.0, "n": 1.0, "e": 1.0, "rad": 180 / math.pi}
BENDING = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6}
PRESSURE = {"pa": 1.0, "hpa": 100.0, "mb": 100.0, "mbar": 100.0, "kpa": 1e3}
WATER = {"kgm2": 1.0, "mm": 1.0, "cm": 10.0}
MASS_RATIO = {"kgkg": 1.0, "gkg": 1e-3}
TEMPERATURE = {"k": 1.0, "c": 1.0, "degc": 1.0}
CELSIUS = ("c", "degc")
ANY_UNIT = LENGTH | BENDING | PRESSURE | {"kgm2": 1.0, "k": 1.0, "n": 1.0}

_SPELLINGS = {
    "deg": "degree degrees °",
    "degn": "degreesnorth degreenorth degreesn °n",
    "dege": "degreeseast degreeeast degreese °e",
    "degc": "°c celsius",
    "m": "metre metres meter meters masl mamsl mmsl",
    "s": "sec second seconds",
    "rad": "radian radians",
    "urad": "µrad μrad",
    "kgm2": "kgm²",
    "n": "nunits",
    "%": "percent pct",
}
_UNIT_OF_SPELLING = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


class ColumnSpec(NamedTuple):
    """How a known column may be written.

    Attributes
    ----------
    aliases : str
        Its other names, separated by spaces.
    units : dict or None
        The factor from each accepted unit to the internal one, which comes first. None for a column of text.
    limits : tuple of float
        The valid range in the internal unit.
    """

    aliases: str
    units: dict[str, float] | None = None
    limits: tuple[float, float] = (-math.inf, math.inf)


# The longest lists of aliases.
_STATION = "site station_id station_code station_name site_id site_code site_name stn sta marker name id code"
_HEIGHT = "altitude alt hgt msl_height height_msl h_msl orthometric_height station_height station_elevation"
_ELLIPSOIDAL_HEIGHT = "hae height_above_ellipsoid hell ellh " + " ".join(
    f"{height}_{datum} {datum}_{height}"
    for height in ("h", "hgt", "height", "alt", "altitude")
    for datum in ("el" + ending for ending in ("i", "l", "lip", "lips", "lipsoid", "lipsoidal"))
)
COLUMNS = {
    "station": ColumnSpec(_STATION),
    "occultation": ColumnSpec("occultation_id occ occ_id"),
    "centre": ColumnSpec("center processing_centre processing_center analysis_centre analysis_center"),
    "satellite": ColumnSpec("sat prn"),
    "time": ColumnSpec("datetime date_time epoch timestamp utc valid_time utc_time obs_time"),
    "date": ColumnSpec(""),
    "second_of_day": ColumnSpec("seconds_of_day sec_of_day sod", {"s": 1.0}, (0, 86401)),
    "quality": ColumnSpec(""),
    "flag": ColumnSpec(""),
    "units": ColumnSpec(""),
    "latitude": ColumnSpec("lat", ANGLE, (-90, 90)),
    "longitude": ColumnSpec("lon long lng", ANGLE, (-360, 360)),
    "height": ColumnSpec(_HEIGHT, LENGTH, (-1e3, 2e5)),
    "ellipsoidal_height": ColumnSpec(_ELLIPSOIDAL_HEIGHT, LENGTH, (-1e3, 2e5)),
    "undulation": ColumnSpec("geoid_undulation geoid_separation", LENGTH, (-150, 150)),
    "x": ColumnSpec("sta_x ecef_x x_ecef", LENGTH),
    "y": ColumnSpec("sta_y ecef_y y_ecef", LENGTH),
    "z": ColumnSpec("sta_z ecef_z z_ecef", LENGTH),
    "elevation": ColumnSpec("elev el elevation_angle", ANGLE, (-90, 90)),
    "zenith_angle": ColumnSpec("zenith zen", ANGLE, (0, 180)),
    "azimuth": ColumnSpec("az azi azim azimuth_angle", ANGLE, (-360, 360)),
    "vmf1_ah": ColumnSpec("ah a_h vmf_ah", {"1": 1.0}),
    "vmf1_aw": ColumnSpec("aw a_w vmf_aw", {"1": 1.0}),
    "radius_of_curvature": ColumnSpec("roc curvature_radius", LENGTH, (6.2e6, 6.6e6)),
    "impact_parameter": ColumnSpec("impact", LENGTH, (6.2e6, 7.5e6)),
    "receiver_height": ColumnSpec("aircraft_height", LENGTH, (-1e3, 1e8)),
    "receiver_refractivity": ColumnSpec("", {"n": 1.0}, (0, 1000)),
    "top_height": ColumnSpec("", LENGTH, (-1e3, 2e5)),
    "value": ColumnSpec("obs observed observation", ANY_UNIT),
    "error": ColumnSpec("sigma stddev std_dev stdev sd err uncertainty obs_error", ANY_UNIT),
    "ztd": ColumnSpec("trotot zenith_total_delay zenith_delay zpd", LENGTH),
    "std": ColumnSpec("slant_delay slant_total_delay", LENGTH),
    "gradient": ColumnSpec("", LENGTH),
    "gradient_north": ColumnSpec("north_gradient grad_n tgntot", LENGTH),
    "gradient_east": ColumnSpec("east_gradient grad_e tgetot", LENGTH),
    "iwv": ColumnSpec("pwv", WATER),
    "bending_angle": ColumnSpec("bending", BENDING),
    "refractivity": ColumnSpec("ref", {"n": 1.0}),
    "excess_phase": ColumnSpec("", LENGTH),
    "partial_bending": ColumnSpec("", BENDING),
    "pressure": ColumnSpec("pres p", PRESSURE, (0, 1.2e5)),
    "temperature": ColumnSpec("temp t", TEMPERATURE, (100, 500)),
    "dew_point": ColumnSpec("dewpoint dwpt td", TEMPERATURE, (100, 350)),
    "specific_humidity": ColumnSpec("q", MASS_RATIO, (0, 0.1)),
    "mixing_ratio": ColumnSpec("mixr", MASS_RATIO, (0, 0.1)),
    "relative_humidity": ColumnSpec("rh relh", {"%": 1.0}, (0, 120)),
    "vapour_pressure": ColumnSpec("vapor_pressure", PRESSURE, (0, 1.2e4)),
    "h2o": ColumnSpec("", {"ppmv": 1.0}, (0, 1e5)),
}
COLUMNS |= {f"{body}_{axis}": ColumnSpec("", LENGTH) for body in ("leo", "gnss") for axis in "xyz"}
for _name in (*QUANTITIES, "gradient_north", "gradient_east"):
    _pairs = product((_name, *COLUMNS[_name].aliases.split()), ("error", "err", "sigma", "sig", "stddev", "std", "sd"))
    COLUMNS[f"{_name}_error"] = ColumnSpec(" ".join(f"{a}_{b} {b}_{a}" for a, b in _pairs), COLUMNS[_name].units)
# Names that a table of observations may use with another meaning or unit.
_AIR = ("pressure", "temperature", "dew_point", "specific_humidity", "mixing_ratio", "relative_humidity")
AMBIGUOUS_COLUMNS = (*_AIR, "vapour_pressure", "h2o", "refractivity", "x", "y", "z", "std")
_COLUMN_OF_ALIAS = {alias: name for name, spec in COLUMNS.items() for alias in (name, *spec.aliases.split())}


def _snake_case(text: str) -> str:
    return re.sub(r"[\s_.-]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID|ZTD|IWV|PWV)", "_", text).lower()).strip("_")


def normalise_unit(text: str) -> str:
    """Return a unit's standard spelling, without case or punctuation: "kgm2" for "kg/m²"."""
    compact = re.sub(r"[\s_./^*-]+", "", text.lower())
    return _UNIT_OF_SPELLING.get(compact, compact)


def parse_header(header: str) -> tuple[str | None, str]:
    """Split a column's header into its standard name (None if unknown) and its unit ("" if none is stated)."""
    header = unicodedata.normalize("NFKC", header).replace("\u200b", "").strip().strip("\"'#:").strip()
    if bracketed := re.fullmatch(r"(.*?)\s*[\[(](.*)[\])]", header):
        name, unit = _COLUMN_OF_ALIAS.get(_snake_case(bracketed[1])), normalise_unit(bracketed[2])
        if name == "height" and "ellips" in unit:  # as in "height (km above the ellipsoid)"
            stated = map(normalise_unit, re.findall(r"[a-z]+", bracketed[2].lower()))
            return "ellipsoidal_height", next((word for word in stated if word in LENGTH), "")
        return name, unit
    words = _snake_case(header.replace("/", " ")).split("_")
    if _COLUMN_OF_ALIAS.get("_".join(words[:-1])) == "time" and words[-1] in ("utc", "gmt", "gps", "gpst"):
        return "time", words[-1]
    for count in range(len(words), 0, -1):
        name, unit = _COLUMN_OF_ALIAS.get("_".join(words[:count])), normalise_unit("".join(words[count:]))
        if name and (not unit or unit in (COLUMNS[name].units or ()) or (name == "elevation" and unit in LENGTH)):
            return name, unit
    return None, ""
