"""Profiles and maps of an analysis increment around one observation, and metrics of their shape."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy.integrate import trapezoid
from scipy.interpolate import make_interp_spline

from operators import Array, Atmosphere
from operators.geometry.geodesy import MEAN_RADIUS, local_axes
from operators.states.further_fields import HYDROMETEORS
from testbed.config.schema import Label, Section
from testbed.files.geography import ground_at, is_land, is_real, levels_above_ground

_VARIABLES = {"humidity": ("specific_humidity", "g/kg", 1e3), "temperature": ("temperature", "K", 1.0)}
_VARIABLES |= {name: (name, "g/kg", 1e3) for name in HYDROMETEORS}
_STEPS = 60  # grid intervals from a map's centre to its edge
_NEGLIGIBLE = 0.01  # of the peak; the position of a weaker extreme is not reported
_RADIUS_KM = MEAN_RADIUS / 1e3
_LOW_HPA = 925.0  # the level under which Eresmaa (2007), §4.3, finds most of the vapour


class Increment(NamedTuple):
    """One case's increment, and where to look at it.

    Attributes
    ----------
    background, analysis : Atmosphere
        The increment is their difference.
    sigma : numpy.ndarray
        The background error's standard deviation σb, laid out as the state vector.
    latitude, longitude, azimuth : float
        Those of the first observation that was used, in degrees.
    """

    background: Atmosphere
    analysis: Atmosphere
    sigma: Array
    latitude: float
    longitude: float
    azimuth: float


class View(Section):
    """One figure: the increment's profile above the first observation, or its map if ``pressure_hpa`` is given.

    Points under the ground are left out. The metrics are named ``VIEW.CASE.``, in g/kg or K. A profile has ``peak``,
    and the pressures at which the increment, the background and σb are largest: ``peak_hpa``, ``background_peak_hpa``
    and ``sigma_peak_hpa``. For humidity, ``share_below_925_hpa`` is the fraction of the background's column of vapour
    between the ground and that level. A map has ``peak``; ``highest_east_km``, ``highest_north_km`` and the same for
    ``lowest``; ``dipole``, the weaker of opposite extremes over the stronger; and ``width_km`` and
    ``cross_width_km``, the length scales of a Gaussian that spreads as far along the first observation's azimuth
    and across it. Later cases are compared with the first in ``peak_ratio``, ``width_ratio`` and ``correlation``.
    Without ``CASE.``, each of these three is the value that is furthest from 1.
    """

    variable: Label = Field("humidity", description="`humidity`, `temperature`, or a further field such as `rain`.")
    cases: list[Label] | None = Field(None, min_length=1, description="The cases to show; by default all.")
    pressure_hpa: float | None = Field(None, gt=0, le=1100, description="A map's level in hPa; omit it for a profile.")
    radius_km: float = Field(600.0, ge=1, le=5000, description="The half-width of a map, in km.")
    interval: float | None = Field(None, gt=0, description="Contour spacing in g/kg or K; by default automatic.")
    note: str = Field("", description="A sentence to end the figure's caption.")

    def evaluate(self, increments: Mapping[str, Increment]) -> tuple[xr.Dataset, dict[str, float]]:
        """Extract the view from each case's increment, and measure it.

        Parameters
        ----------
        increments : mapping of Increment
            By case.

        Returns
        -------
        view : xarray.Dataset
            ``increment`` in g/kg or K, along (case, level) for a profile or (case, north, east) for a map.
        metrics : dict
            Named CASE.METRIC or METRIC, as listed for the class.
        """
        names = self.cases or list(increments)
        extract, measure = (self._map, _map_metrics) if self.pressure_hpa else (self._profile, _profile_metrics)
        parts = [extract(increments[name]) for name in names]
        first, *others = found = [measure(part) for part in parts]
        for part, metrics in zip(parts[1:], others, strict=True):
            if self.pressure_hpa and "width_km" in first and "width_km" in metrics:
                a, b = (each["increment"].fillna(0.0).to_numpy().ravel() for each in (parts[0], part))
                metrics["correlation"] = a @ b / np.sqrt((a @ a) * (b @ b))
                metrics["peak_ratio"] = metrics["peak"] / first["peak"]
                metrics["width_ratio"] = metrics["width_km"] / first["width_km"]
        view = xr.concat(parts, "case", data_vars="all", join="outer").assign_coords(case=names)
        units = self._shown(increments[names[0]])[1]
        view["increment"].attrs = {"long_name": f"increment of {self.variable}", "units": units}
        named = {f"{name}.{k}": v for name, metrics in zip(names, found, strict=True) for k, v in metrics.items()}
        for key in ("correlation", "peak_ratio", "width_ratio"):
            if others and all(key in each for each in others):
                named[key] = max((each[key] for each in others), key=lambda value: abs(value - 1))
        return view, named

    def _shown(self, increment: Increment) -> tuple[str, str, float]:
        """Return the variable's name in the state, the unit in which it is shown, and the factor to that."""
        return _VARIABLES.get(self.variable) or (self.variable, increment.background.field_units[self.variable], 1.0)

    def _columns(self, increment: Increment, latitude: Array, longitude: Array) -> list[Array]:
        """Interpolate pressure in hPa, background, increment, σb and height to (place, level); NaN off the grid."""
        name, _, factor = self._shown(increment)
        before, after = (state.variables[name] * factor for state in (increment.background, increment.analysis))
        weights = increment.background.grid.interpolation(latitude, longitude)
        inside = np.where(weights.sum(axis=1) > 0, 1.0, np.nan)[:, None]
        sigma = increment.background.unpack(increment.sigma)[name] * factor
        fields = increment.background.pressure / 100, before, after - before, sigma, increment.background.heights
        return [inside * (weights @ field.reshape(weights.shape[1], -1)) for field in fields]

    def _profile(self, increment: Increment) -> xr.Dataset:
        latitude, longitude = np.array([[increment.latitude], [increment.longitude]])
        pressure, background, change, sigma, heights = (c[0] for c in self._columns(increment, latitude, longitude))
        ground = ground_at(increment.background, pd.DataFrame({"latitude": latitude, "longitude": longitude}))
        in_air = levels_above_ground(heights, ground, latitude, longitude, real=False)[0]
        units = {"units": self._shown(increment)[1]}
        variables = {
            "pressure": ("level", pressure, {"units": "hPa"}),
            "background": ("level", background, units),
            "sigma": ("level", sigma, units | {"long_name": "standard deviation of the background's error"}),
            "increment": ("level", change),
        }
        profile = xr.Dataset(variables, {"level": np.arange(pressure.size)}).isel(level=in_air)
        if self.variable == "humidity":
            surface = np.exp(make_interp_spline(heights, np.log(pressure), k=1)(ground[0]))
            profile["share_below_925_hpa"] = _share_below(_LOW_HPA, surface, pressure[in_air], background[in_air])
        return profile.assign(latitude=increment.latitude, longitude=increment.longitude)

    def _map(self, increment: Increment) -> xr.Dataset:
        """Map the increment on an azimuthal equidistant plane, so that distances from the centre are true."""
        axis = self.radius_km * np.arange(-_STEPS, _STEPS + 1) / _STEPS
        x, y = (each[..., None] / _RADIUS_KM for each in np.meshgrid(axis, axis))
        east, north, up = local_axes(increment.latitude, increment.longitude)
        arc = np.hypot(x, y)
        a, b, c = np.moveaxis(np.cos(arc) * up + np.sinc(arc / np.pi) * (x * east + y * north), -1, 0)
        latitude, longitude = np.degrees([np.arctan2(c, np.hypot(a, b)), np.arctan2(b, a)])
        pressure, _, change, _, heights = self._columns(increment, latitude, longitude)
        values, height = (_at_pressure(each, pressure, self.pressure_hpa or np.nan) for each in (change, heights))
        places = pd.DataFrame({"latitude": latitude.ravel(), "longitude": longitude.ravel()})
        values[height < ground_at(increment.background, places)] = np.nan
        variables = {
            "increment": (("north", "east"), np.reshape(values, latitude.shape)),
            "latitude": (("north", "east"), latitude, {"units": "degrees_north"}),
            "longitude": (("north", "east"), longitude, {"units": "degrees_east"}),
            "azimuth": ((), increment.azimuth, {"units": "degree"}),
        }
        if is_real(increment.background):
            variables["land"] = ("north", "east"), 1.0 * is_land(latitude, longitude), {"long_name": "1 on land"}
        return xr.Dataset(variables, {name: (name, axis, {"units": "km"}) for name in ("north", "east")})


def _at_pressure(field: Array, pressure: Array, level: float) -> Array:
    """Interpolate a field [place, level] linearly in ln p; NaN where the level is beyond the column's."""
    upper = (pressure > level).sum(axis=1).clip(1, pressure.shape[1] - 1)
    pair = np.arange(upper.size), np.array([upper - 1, upper])
    (p0, p1), (f0, f1) = pressure[pair], field[pair]
    return np.where((p0 >= level) & (level >= p1), f0 + (f1 - f0) * np.log(level / p0) / np.log(p1 / p0), np.nan)


def _share_below(level: float, surface: float, pressure: Array, humidity: Array) -> float:
    """Calculate ∫ q dp from a level to the surface, over that of the whole column; q is constant under its last level.

    The pressures are in one unit, and the profiles start at the bottom.
    """
    nodes = np.unique(np.minimum([level, surface, *pressure], surface))
    q, low = np.interp(nodes, pressure[::-1], humidity[::-1]), nodes >= level
    return float(trapezoid(q[low], nodes[low]) / (trapezoid(q, nodes) or np.inf))


def _profile_metrics(profile: xr.Dataset) -> dict[str, float]:
    pressure, background, change = (profile[name].to_numpy() for name in ("pressure", "background", "increment"))
    peak, sigma = np.abs(change).argmax(), profile["sigma"].to_numpy()
    metrics = {"peak": change[peak], "background_peak_hpa": pressure[background.argmax()]}
    if sigma.any():
        metrics["sigma_peak_hpa"] = pressure[sigma.argmax()]
    if "share_below_925_hpa" in profile:
        metrics["share_below_925_hpa"] = profile["share_below_925_hpa"].item()
    return metrics | ({"peak_hpa": pressure[peak]} if change[peak] else {})


def _map_metrics(view: xr.Dataset) -> dict[str, float]:
    change = view["increment"].fillna(0.0).to_numpy().ravel()
    east, north = (each.ravel() for each in np.meshgrid(view["east"], view["north"]))
    high, low = change.max(), change.min()
    metrics = {"peak": max(high, low, key=abs)}
    if not change.any():
        return metrics
    metrics["dipole"] = max(min(high, -low), 0.0) / max(high, -low)
    for name, index, size in (("highest", change.argmax(), high), ("lowest", change.argmin(), -low)):
        if size > _NEGLIGIBLE * max(high, -low):
            metrics |= {f"{name}_east_km": east[index], f"{name}_north_km": north[index]}
    # The square of exp(−s²/2L²) has the variance L²/2.
    rotated = (north + 1j * east) * np.exp(-1j * np.radians(view["azimuth"].item()))
    for name, distance in (("width_km", rotated.real), ("cross_width_km", rotated.imag)):
        metrics[name] = np.sqrt(2 * np.cov(distance, aweights=change**2, ddof=0))
    return metrics
