"""A B that was estimated and stored: its file, and its use on a background with any grid and levels."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from covariance import VariableCovariance
from covariance.correlations import SHAPES
from covariance.layered import LayeredCovariance
from operators import Array, Atmosphere, Grid, RefractivityField
from testbed.assimilation.error_scales import horizontal_correlation
from testbed.assimilation.humidity import saturation_humidity
from testbed.files.netcdf import load_dataset
from testbed.support.errors import InputError, errors_at, warn

STORED_NAME = "background-error"
# Each variable's unit of σ in the file, and its words. Humidity is a fraction of saturation, refractivity of itself.
STORED_VARIABLES = {
    "temperature": ("K", "temperature"),
    "specific_humidity": ("1", "specific humidity over that at saturation"),
    "surface_pressure": ("Pa", "surface pressure"),
    "refractivity": ("1", "refractivity over its mean"),
}
_AIR = ["temperature", "specific_humidity", "surface_pressure"]
_LENGTH_STEP = 1.2  # levels whose length scales lie within this factor share a horizontal correlation
_LONGEST_KM = 5000.0
_DEEPEST = 500.0  # m; levels further under the file's lowest get a warning


def mean_length_km(data: xr.Dataset, name: str) -> float | None:
    """Average a variable's stored horizontal length scales, weighted by variance; None if it does not vary."""
    variance = data[f"{name}_sigma"] ** 2
    return float(data[f"{name}_length"].weighted(variance).mean()) if variance.any() else None


class StoredErrors:
    """The statistics in the file that the study ``estimate-background`` wrote. A bad file raises an InputError."""

    def __init__(self, path: str) -> None:
        wanted = f"give the {STORED_NAME}.nc that the study estimate-background wrote"
        if not Path(path).is_file():
            raise InputError(f"{path}: is not a file; {wanted}")
        self._path, self._data = path, load_dataset(Path(path))
        self._names = ["refractivity"] if "refractivity_sigma" in self._data else _AIR
        if "correlation_shape" not in self._data.attrs or "testbed_format" not in self._data.attrs:
            raise InputError(f"{path}: holds no background error statistics; {wanted}")
        with errors_at(f"{path}: is damaged"):
            _check(self._data, self._names)
        self._shape, self._heights = self._data.attrs["correlation_shape"], self._data["height"].to_numpy()

    def blocks(self, background: Atmosphere | RefractivityField, scale: float) -> list[VariableCovariance]:
        """Build each variable's block of B for a background, with every σ times ``scale``."""
        if background.has_air != (self._names == _AIR):
            kinds = ["refractivity", "temperature, humidity and surface pressure"]
            held, needed = kinds if background.has_air else kinds[::-1]
            raise InputError(f"{self._path}: holds the errors of {held}, but the background's variables are {needed}")
        grid, weights = background.grid, self._interpolation(background.mean_heights)
        if isinstance(background, RefractivityField):
            return [self._upper_air("refractivity", grid, weights, scale * background.refractivity)]
        sigma, length = (float(self._data[f"surface_pressure_{part}"]) for part in ("sigma", "length"))
        horizontal = horizontal_correlation(grid, min(length, _LONGEST_KM), self._shape) if sigma else None
        return [
            self._upper_air("temperature", grid, weights, np.full(background.shape, scale)),
            self._upper_air("specific_humidity", grid, weights, scale * saturation_humidity(background)),
            VariableCovariance(scale * sigma / background.surface_pressure, horizontal),
        ]

    def correlation(self, name: str) -> dict[str, Any]:
        """Sum a variable's correlations up under the keys of its section."""
        length = mean_length_km(self._data, name) or 0.0
        vertical = self._data.get(f"{name}_vertical_length", 0.0)
        return {"length_km": length, "vertical_length": float(vertical), "shape": self._shape}

    def _interpolation(self, heights: Array) -> Array:
        """Build the weights [level, stored level], linear in mean height. Levels above the stored range get none."""
        stored = self._heights
        above, below = heights > 1.5 * stored[-1] - 0.5 * stored[-2], heights < stored[0] - _DEEPEST
        covers = f"{self._path}: covers heights of {stored[0]:,.0f} to {stored[-1]:,.0f} m"
        if (above | below).all():
            raise InputError(f"{covers}, and no level of the background ({heights[0]:,.0f} to {heights[-1]:,.0f} m)")
        if above.any():
            warn(f"{covers}; B is zero on the background's {above.sum()} levels above that, which are not analysed")
        if below.any():
            warn(f"{covers}; the background's {below.sum()} levels far under that share the lowest one's errors")
        return np.stack([np.interp(heights, stored, unit) * ~above for unit in np.eye(stored.size)], axis=1)

    def _upper_air(self, name: str, grid: Grid, weights: Array, unit: Array) -> VariableCovariance:
        """Build the block of a variable on levels. ``unit`` [y, x, level] turns the stored σ into the state's unit."""
        sigma, length, stored = (self._data[f"{name}_{part}"].to_numpy() for part in ("sigma", "length", "correlation"))
        shares = weights * sigma  # each stored level's part in the error of each level
        new_sigma = shares.sum(axis=1)
        if not (varies := new_sigma > 0).any():
            return VariableCovariance(0 * unit)
        covariance = shares @ stored @ shares.T
        spread = np.sqrt(covariance.diagonal().clip(np.finfo(float).tiny))
        correlation = covariance / spread / spread[:, None]
        np.fill_diagonal(correlation, 1.0)

        log_length = shares[varies] @ np.log(np.where(sigma > 0, length, 1.0)) / new_sigma[varies]
        steps = (log_length - log_length.min()) // np.log(_LENGTH_STEP)
        layers = []
        for step in np.unique(steps):
            km = min(float(np.exp(log_length[steps == step].mean())), _LONGEST_KM)
            layers.append((np.flatnonzero(varies)[steps == step], horizontal_correlation(grid, km, self._shape)))
        return LayeredCovariance(new_sigma * unit, layers, correlation)


def _check(data: xr.Dataset, names: list[str]) -> None:
    """Raise a ValueError unless the file holds a valid covariance for each of these variables."""

    def read(name: str, unit: str, *dimensions: str) -> Array:
        if name not in data.variables:
            raise ValueError(f"it has no '{name}'")
        if data[name].dims != dimensions or data[name].attrs.get("units") != unit:
            raise ValueError(f"'{name}' must have the dimensions ({', '.join(dimensions)}) and the unit '{unit}'")
        return data[name].to_numpy().astype(float)

    if str(shape := data.attrs["correlation_shape"]) not in SHAPES:
        raise ValueError(f"its correlation_shape is '{shape}', not one of {', '.join(SHAPES)}")
    heights = read("height", "m", "level")
    if heights.size < 2 or not (np.isfinite(heights).all() and (np.diff(heights) > 0).all()):
        raise ValueError("'height' must ascend over two levels or more")
    for name in names:
        level = () if name == "surface_pressure" else ("level",)
        sigma, length = read(f"{name}_sigma", STORED_VARIABLES[name][0], *level), read(f"{name}_length", "km", *level)
        if not (np.isfinite(sigma) & (sigma >= 0)).all():
            raise ValueError(f"'{name}_sigma' is missing or negative")
        if not ((sigma == 0) | (np.isfinite(length) & (length > 0))).all():
            raise ValueError(f"'{name}_length' is missing or not positive")
        if level and not _is_correlation(read(f"{name}_correlation", "1", "level", "other_level")):
            raise ValueError(f"'{name}_correlation' is not a correlation matrix")


def _is_correlation(matrix: Array) -> bool:
    symmetric = matrix.shape == matrix.T.shape and np.isfinite(matrix).all() and np.allclose(matrix, matrix.T, 0, 1e-6)
    return bool(symmetric and np.allclose(matrix.diagonal(), 1) and np.linalg.eigvalsh(matrix)[0] > -1e-3)
