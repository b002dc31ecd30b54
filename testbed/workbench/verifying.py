"""Comparison of a port's results with the test vectors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from operators import Array
from operators.checks import name_levels
from testbed.files.netcdf import load_dataset
from testbed.support.errors import InputError
from testbed.workbench.porting_errors import Comparison, diagnose, wrong_tangent_term

_MIN_SCALE = 0.01  # lower limit of an adjoint variable's scale, as a fraction of the ray's largest term
_MAX_LISTED = 4  # number of wrong rays that a message names


class Finding(NamedTuple):
    """The verdict on one variable: its largest relative ``error`` (None if absent), and ``details`` if it failed."""

    name: str
    error: float | None
    details: list[str]


def verify(vectors_file: Path, results_file: Path, tolerance: float) -> list[Finding]:
    """Compare a port's value, tangent linear and adjoint with the test vectors.

    Parameters
    ----------
    vectors_file : pathlib.Path
        The NetCDF file from ``testbed port export``.
    results_file : pathlib.Path
        The port's NetCDF file, with the same variable names and shapes.
    tolerance : float
        The largest acceptable relative error. docs/porting.md says what each error is relative to.

    Returns
    -------
    list of Finding
        One for the value, one for the tangent linear, and one for the adjoint of each state variable.
    """
    vectors, results = load_dataset(vectors_file), load_dataset(results_file)
    variables = vectors.attrs.get("state_variables", "").split()
    names = ["value", "tangent", *(f"adjoint_{name}" for name in variables)]
    if not variables or not {*names, "column_count", "case", "dy"} <= set(vectors):
        raise InputError(f"{vectors_file}: not test vectors; the first file must be from `testbed port export`")
    if not any(name in results for name in names):
        raise InputError(f"{results_file}: holds none of {', '.join(names)}")

    column_ray = np.repeat(np.arange(vectors.sizes["ray"]), vectors["column_count"])
    dy = vectors["dy"].to_numpy()
    terms = {}  # what each variable and level adds to each ray's tangent linear
    for name in variables:
        products = _as_2d(vectors[f"adjoint_{name}"] * vectors[f"d_{name}"]) / dy[column_ray, None]
        terms[name] = np.zeros((vectors.sizes["ray"], products.shape[1]))
        np.add.at(terms[name], column_ray, products)

    greatest = np.max([np.abs(each).max(axis=1) for each in terms.values()], axis=0)

    findings = []
    for name in names:
        if name not in results:
            findings.append(Finding(name, None, []))
            continue
        expected, ported = _as_2d(vectors[name]), _as_2d(_aligned(results[name], vectors[name], results_file))
        rays = column_ray if name.startswith("adjoint_") else np.arange(len(expected))
        scale = np.zeros(vectors.sizes["ray"])
        np.fmax.at(scale, rays, np.abs(expected).max(axis=1))
        if name == "tangent":  # its terms may cancel
            scale = np.sum([np.abs(each).sum(axis=1) for each in terms.values()], axis=0)
        elif name != "value":  # so may an adjoint's, as for the sensitivity of a delay to temperature in dry air
            step = np.abs(vectors[name.replace("adjoint_", "d_", 1)]).max().item() or np.inf
            scale = np.maximum(scale, _MIN_SCALE * greatest * np.abs(dy) / step)
        scale = np.maximum(scale, 1e-6 * scale.max() or 1.0)
        comparison = Comparison(expected / scale[rays, None], ported / scale[rays, None], rays, scale, tolerance)
        details = _details(comparison, vectors, expected, ported) if comparison.wrong.any() else []
        if details and (cause := diagnose(comparison, vectors)):
            details.append(cause)
        elif details and name == "tangent" and (term := wrong_tangent_term((ported - expected).ravel(), terms)):
            details.append(term)
        findings.append(Finding(name, float(comparison.error.max()), details))
    return findings


def _as_2d(variable: xr.DataArray) -> Array:
    """Return a variable as floats of shape (ray or column, level), with one level if it has none."""
    return variable.to_numpy().astype(float).reshape(len(variable), -1)


def _aligned(ported: xr.DataArray, expected: xr.DataArray, source: Path) -> xr.DataArray:
    """Put a result's dimensions in the vectors' order, and replace NetCDF's default fill value by NaN."""
    if set(ported.dims) == set(expected.dims):
        ported = ported.transpose(*expected.dims)
    if ported.shape != expected.shape or ported.dtype.kind not in "fi":
        wanted = ", ".join(f"{dimension} = {size}" for dimension, size in expected.sizes.items())
        found = f"{ported.dtype} of shape {ported.shape}"
        raise InputError(f"{source}: {expected.name} must be numbers on ({wanted}), not {found}")
    return ported.where(~((ported > 9.96e36) & (ported < 9.98e36)))


def _details(comparison: Comparison, vectors: xr.Dataset, expected: Array, ported: Array) -> list[str]:
    """Describe the levels and rays that differ, and the worst value."""
    error, cases = comparison.error, vectors["case"].to_numpy()
    rays = np.unique(comparison.rays[comparison.wrong.any(axis=1)])
    row, level = divmod(error.argmax(), error.shape[1])
    where = f" at {name_levels(error.max(axis=0), comparison.tolerance)}" if error.shape[1] > 1 else ""
    named = ", ".join(f"{ray} ({cases[ray]})" for ray in rays[:_MAX_LISTED]) + ", …" * (len(rays) > _MAX_LISTED)
    ray = comparison.rays[row]
    worst = f"ray {ray}" + f", column {row}" * (len(expected) != len(cases)) + f", level {level}" * (error.shape[1] > 1)
    flag = str(vectors["flag"].to_numpy()[ray])
    reference = f"{expected[row, level]:.9g}" if flag == "ok" else f"none ({flag})"
    return [
        f"differs{where} for {len(rays)} of {len(cases)} rays: {named}",
        f"worst for {worst}: {ported[row, level]:.9g}, expected {reference}",
    ]
