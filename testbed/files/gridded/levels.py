"""A model's vertical coordinate as hybrid levels: p = a + b ps, with a in Pa and b dimensionless."""

import re
from importlib.resources import files

import numpy as np
import xarray as xr

from testbed.files.gridded.variables import ROLES, Fields, in_si, term_names, units_of

HIGHEST_GROUND = 9e4  # m²/s²; no surface geopotential exceeds it
_USUAL_LEVELS = (1, 2, 3, 5, 7, 10, 20, 30, 70, *range(50, 1001, 25))  # hPa
_PRIOR_SIGMA = 1000.0  # Pa; where surface pressure varies by less than this, the fitted b stays near a sigma level's


def formula_terms(fields: Fields) -> dict[str, xr.DataArray]:
    """Return the variables that the levels' CF ``formula_terms`` name, other than surface pressure."""
    terms = term_names(fields.axis)
    terms.pop("ps", None)
    if missing := [name for name in terms.values() if name not in fields.dataset.variables]:
        raise ValueError(f"the formula of '{fields.axis.name}' names {', '.join(missing)}, which it does not hold")
    return {term: fields.dataset[name] for term, name in terms.items()}


def full_levels(half: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Calculate the coefficients of full levels as the means of those of the half levels around them.

    Parameters
    ----------
    half : numpy.ndarray
        a in Pa and b of the half levels, from the top down, [2, half level].
    numbers : numpy.ndarray
        The full levels wanted, numbered from 1 at the top, [level].

    Returns
    -------
    numpy.ndarray
        a and b, [2, level].
    """
    if numbers.min() < 1 or numbers.max() >= half.shape[1]:
        raise ValueError(f"has hybrid coefficients for levels 1 to {half.shape[1] - 1}, but fields on other levels")
    return 0.5 * (half[:, 1:] + half[:, :-1])[:, numbers.astype(int) - 1]


def stated_levels(fields: Fields) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a and b, each [level], if the file states them or has pressure levels; else None."""
    axis, terms = fields.axis, formula_terms(fields)
    if "sigma" in terms:
        b = in_si(terms["sigma"], "number")
        a = (1 - b) * (in_si(terms["ptop"], "pressure") if "ptop" in terms else 0.0)
    elif {"p0", "lev"} <= set(terms):
        a, b = _stated_pressure(terms["p0"]) * np.exp(-in_si(terms["lev"], "number")), np.zeros(axis.size)
    elif "b" in terms and "orog" not in terms and units_of(terms.get("a", axis)) not in ROLES["altitude"].units:
        return _hybrid_levels(axis, terms)
    elif units_of(axis) in ROLES["pressure"].units or _is_pressure_by_name(fields):
        a, b = _stated_pressure(axis), np.zeros(axis.size)
    elif (half := getattr(fields.variable("temperature"), "attrs", {}).get("GRIB_pv")) is not None:
        a, b = full_levels(np.reshape(half, (2, -1)), axis.to_numpy())
    else:
        return None
    return np.ravel(a), np.ravel(b)


def _stated_pressure(variable: xr.DataArray) -> np.ndarray:
    """Return pressures that reach the lower atmosphere, in Pa. Without a unit, values under 1,200 are in hPa."""
    values = in_si(variable, "pressure")
    return values * (100 if not units_of(variable) and values.max() < 1200 else 1)


def _is_pressure_by_name(fields: Fields) -> bool:
    """Test whether the levels' name says pressure, or they have no attributes and are the usual ones in hPa."""
    axis = fields.axis
    if re.search("isobaric|pres|plev", str(axis.name).lower()) or axis.attrs.get("standard_name") == "air_pressure":
        return axis.name in axis.coords
    usual = not units_of(axis) and np.isin(axis, _USUAL_LEVELS).all() and axis.max() > 137
    return bool(usual) and fields.variable("pressure") is None


def _hybrid_levels(axis: xr.DataArray, terms: dict[str, xr.DataArray]) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b from CF's p = ap + b ps or p = a p0 + b ps, where a term that is left out is zero."""
    b, term = np.ravel(in_si(terms["b"], "number")), terms.get("ap", terms.get("a"))
    if term is None:
        a = np.zeros(b.size)
    elif "ap" in terms or units_of(term) in ROLES["pressure"].units:
        a = np.ravel(in_si(term, "pressure"))
    elif "p0" in terms:
        a = np.ravel(in_si(term, "number") * _stated_pressure(terms["p0"]))
    else:
        raise ValueError(f"the formula of '{axis.name}' has the term a without p0; add the reference pressure")
    if terms["b"].dims == axis.dims:
        return a, b
    # CDO keeps all of a model's coefficients on a dimension of their own, and numbers the levels from the top.
    numbers, top_first = axis.to_numpy(), b[0] < b[-1]
    numbered = np.isin(numbers, np.arange(1, b.size + 1)).all()
    if b.size == axis.size and not (numbered and top_first):
        return a, b
    if not numbered:
        raise ValueError(f"has {b.size} hybrid coefficients, which do not match the {axis.size} levels '{axis.name}'")
    if b[0] == 1 and numbers.max() < b.size:
        cause = f"its coefficients '{terms['b'].name}' are those of half levels from the ground up"
        raise ValueError(f"{cause}; give one for each of the levels '{axis.name}', along that dimension")
    if top_first and b[-1] == 1 and numbers.max() < b.size:  # they end on the ground, so are those of half levels
        a, b = full_levels(np.array([a, b]), numbers)
        return a, b
    return a[numbers.astype(int) - 1], b[numbers.astype(int) - 1]


def ecmwf_levels(axis: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return a and b, each [level], for level numbers without coefficients, which must be ECMWF's 137."""
    numbers = axis.to_numpy()
    if numbers.max() != 137 or not np.isin(numbers, np.arange(1, 138)).all():
        lacks = "no unit of pressure, no coefficients and no pressure field"
        advice = "; have cfgrib read the coefficients, with read_keys=['pv']" * (axis.name == "hybrid")
        raise ValueError(f"its levels '{axis.name}' have {lacks}, and are not ECMWF's 137{advice}")
    if str(axis.attrs.get("positive")).lower() == "up":
        raise ValueError(f"its levels '{axis.name}' have positive = 'up', but ECMWF's 137 are numbered downwards")
    half = np.loadtxt(str(files("testbed") / "data" / "ifs-l137.csv"), delimiter=",", skiprows=1)
    a, b = full_levels(half[:, 1:].T, numbers)
    return a, b


def fitted_levels(pressure: np.ndarray, surface: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Fit hybrid levels to a field of pressure, by least squares regularised towards sigma levels.

    Parameters
    ----------
    pressure : numpy.ndarray
        In Pa, [y, x, level].
    surface : numpy.ndarray or None
        Surface pressure in Pa, [y, x]. Without it, each level gets its mean pressure.

    Returns
    -------
    a, b : numpy.ndarray
        Each [level].
    """
    mean = pressure.mean(axis=(0, 1))
    if surface is None:
        return mean, np.zeros(mean.size)
    departure = (surface - surface.mean())[..., None]
    prior = _PRIOR_SIGMA**2
    b = ((pressure * departure).mean(axis=(0, 1)) + prior * mean / surface.mean()) / (surface.var() + prior)
    return mean - b * surface.mean(), b


def interpolate_levels(given: np.ndarray, wanted: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
    """Interpolate fields to other pressures linearly in ln p, extrapolating beyond the first and last level.

    Parameters
    ----------
    given, wanted : numpy.ndarray
        The pressures of the fields and of the result, in Pa, [y, x, level] from the ground up.
    *values : numpy.ndarray
        The fields, of the same shape.

    Returns
    -------
    list of numpy.ndarray
        The fields at the pressures ``wanted``.
    """
    if (np.diff(given) >= 0).any() or given.min() <= 0:
        raise ValueError("its pressure is not positive, or does not fall from each level to the next")
    layer = np.zeros(given.shape, np.int16)
    for level in range(1, given.shape[2] - 1):
        layer += given[..., [level]] >= wanted

    def ends(field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.take_along_axis(field, layer, -1), np.take_along_axis(field, layer + 1, -1)

    bottom, top = ends(given)
    fraction = np.log(wanted / bottom) / np.log(top / bottom)
    return [lower + fraction * (upper - lower) for lower, upper in map(ends, values)]
