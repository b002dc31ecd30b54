"""An analysis's increment in the variables that model files hold, and on their own levels."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from operators import Atmosphere, Grid, State
from operators.air import DRY_GAS_CONSTANT, EPSILON, VIRTUAL
from operators.geometry.geodesy import geopotential_from_height
from testbed.files.export.tally import with_change
from testbed.files.gridded.further import HYDROMETEORS, find_further, is_mixing_ratio, read_further
from testbed.files.gridded.humidity import producer_saturation, read_humidity
from testbed.files.gridded.levels import ecmwf_levels, interpolate_levels, stated_levels
from testbed.files.gridded.state import with_vertical_axis
from testbed.files.gridded.surface import above_sea_level, read_surface
from testbed.files.gridded.variables import Fields, find_variable, in_si, role_variables
from testbed.files.gridded.wrf import is_wrf, wrf_as_cf

HUMIDITIES = ("specific_humidity", "mixing_ratio", "relative_humidity")


class VariableChange(NamedTuple):
    """What to add to one variable: ``values``, [y, x] or [y, x, level], on the run's columns and in its own units."""

    name: str
    values: np.ndarray
    is_amount: bool  # whether it cannot be negative


class Air(NamedTuple):
    """The air on a file's levels, in the file's order. Each array is [y, x, level], in SI units."""

    pressure: np.ndarray
    temperature: np.ndarray
    humidity: np.ndarray  # specific

    @property
    def mixing_ratio(self) -> np.ndarray:
        """The mass of vapour for each of dry air, w = q / (1 − q)."""
        return self.humidity / (1 - self.humidity)

    @property
    def vapour_pressure(self) -> np.ndarray:
        """The partial pressure e = q p / (ε + (1 − ε) q)."""
        return self.humidity * self.pressure / (EPSILON + (1 - EPSILON) * self.humidity)

    @property
    def scale_geopotential(self) -> np.ndarray:
        """The rise of geopotential as ln p falls by one, R Tv."""
        return DRY_GAS_CONSTANT * self.temperature * (1 + VIRTUAL * self.humidity)


def file_fields(dataset: xr.Dataset, grid: Grid, state: State) -> Fields:
    """Look a dataset's fields up as the reader did when it made ``state`` of them."""
    dataset = wrf_as_cf(dataset) if is_wrf(dataset) else dataset
    main = find_variable(dataset, "temperature" if state.has_air else "refractivity")
    assert main is not None
    dataset = with_vertical_axis(dataset, main.dims[2])
    return Fields(dataset, grid, dataset[main.dims[2]])


def file_order(fields: Fields, state: State) -> np.ndarray:
    """Return the index in the state, which runs from the ground up, of each of a file's levels."""
    if not state.has_air:
        return above_sea_level(fields.axis, in_si(fields.axis, "altitude"), None).argsort().argsort()
    if (pressure := fields.get("pressure")) is not None:
        return (-pressure.mean(axis=(0, 1))).argsort().argsort()
    a, b = stated_levels(fields) or ecmwf_levels(fields.axis)
    return (-(a + b * 1e5)).argsort().argsort()


class Increment:
    """The change from a background to its analysis, as the background's file sees it.

    The state's levels are the file's, unless that has a field of pressure. The reader then interpolated, linearly in
    ln p, and both states are interpolated back. Only their difference is used, so the file keeps its own detail.

    Parameters
    ----------
    fields : Fields
        The file's, on the states' columns.
    background, analysis : Atmosphere
        The two states.

    Attributes
    ----------
    before : Air
        What the file holds.
    pressure, geopotential : numpy.ndarray
        Their changes on the file's levels, in Pa and m²/s², if those move as the state's do.
    """

    def __init__(self, fields: Fields, background: Atmosphere, analysis: Atmosphere) -> None:
        self.fields, self.background, self.analysis = fields, background, analysis
        self._order, own = file_order(fields, background), fields.get("pressure")
        self._is_interpolated = own is not None
        pressure = background.pressure[..., self._order] if own is None else own
        temperature = np.asarray(fields.get("temperature"))
        self.before = Air(pressure, temperature, read_humidity(fields, temperature, pressure, "the model"))
        latitude = background.grid.mesh()[0][..., None]
        old, new = (geopotential_from_height(state.heights, latitude) for state in (background, analysis))
        self._rise = new - old
        self.pressure, self.geopotential = self.on_levels(analysis.pressure - background.pressure, self._rise)

    def on_levels(self, *values: np.ndarray, state: Atmosphere | None = None, moved: np.ndarray | float = 0.0) -> list:
        """Bring fields of a state, by default the background, to the file's levels, with their pressure ``moved``."""
        if not self._is_interpolated:
            return [each[..., self._order] for each in values]
        return interpolate_levels((state or self.background).pressure, self.before.pressure + moved, *values)

    def after(self, pressure_change: np.ndarray) -> Air:
        """Return the air with the increment, on levels whose pressure changes by so many Pa."""
        warming, moistening = (self._change(name, pressure_change) for name in ("temperature", "specific_humidity"))
        pressure, temperature, humidity = self.before
        return Air(pressure + pressure_change, temperature + warming, with_change(humidity, moistening, True))

    def _change(self, name: str, pressure_change: np.ndarray) -> np.ndarray:
        """Return the change of one of the state's variables on the file's levels, as their pressure changes."""
        (old,) = self.on_levels(self.background.variables[name])
        (new,) = self.on_levels(self.analysis.variables[name], state=self.analysis, moved=pressure_change)
        return new - old

    def of_field(self, field: str, fields: Fields, pressure_change: np.ndarray) -> VariableChange:
        """Return the change of a further field, such as rain, in the variable of ``fields`` that it was read from."""
        variable, change = find_further(fields.dataset, field), self._change(field, pressure_change)
        assert variable is not None
        if variable.name in role_variables(fields.dataset):
            raise ValueError(f"'{variable.name}' is analysed both as part of the air and as the field '{field}'")
        if field not in HYDROMETEORS:
            return VariableChange(str(variable.name), change, False)
        if is_mixing_ratio(variable, HYDROMETEORS[field]):
            old = read_further(fields, [field], self.before.humidity, self.before.pressure, "the model")[field].values
            change = (old + change) / (1 - self.after(pressure_change).humidity) - old / (1 - self.before.humidity)
        size = unit_size(variable.name, variable.attrs.get("units", ""), "mass_fraction")
        return VariableChange(str(variable.name), change / size, True)

    @property
    def log_surface_pressure(self) -> np.ndarray:
        """The change of ln ps at the file's own ground, [y, x]."""
        background, name = self.background, "log_surface_pressure"
        surface = read_surface(self.fields)[0]
        if background.orography is not None or surface is None or "testbed_format" in self.fields.dataset.attrs:
            return self.analysis.variables[name] - background.variables[name]
        # Without orography the state's ps is at sea level. At any fixed height, δ ln p = δΦ / (R Tv).
        air = Air(background.pressure, background.temperature, background.specific_humidity)
        ground = np.broadcast_to(surface[..., None], background.shape)
        return interpolate_levels(air.pressure, ground, self._rise / air.scale_geopotential)[0][..., 0]

    def by_role(self, fixed_heights: bool = False) -> dict[str, np.ndarray]:
        """Return the change, in SI units, of each variable that a file may hold, by its key in ``ROLES``.

        Levels at ``fixed_heights`` cannot rise by δΦ, so their pressure rises by p δΦ / (R Tv) instead.
        """
        before, pressure, fields = self.before, self.pressure, self.fields
        if fixed_heights:
            if not self._is_interpolated:
                raise ValueError("its levels have both fixed heights and fixed pressures, so no increment fits them")
            pressure = pressure + before.pressure * self.geopotential / before.scale_geopotential
        after, logarithm = self.after(pressure), self.log_surface_pressure
        old, new = (air.vapour_pressure / producer_saturation(fields, air.temperature) for air in (before, after))
        changes = {
            "temperature": after.temperature - before.temperature,
            "specific_humidity": after.humidity - before.humidity,
            "mixing_ratio": after.mixing_ratio - before.mixing_ratio,
            "relative_humidity": new - old,
            "pressure": pressure,
            "log_surface_pressure": logarithm,
        }
        if (surface := read_surface(fields)[0]) is not None:
            changes["surface_pressure"] = surface * np.expm1(logarithm)
        elif "testbed_format" in fields.dataset.attrs:
            changes["sea_level_pressure"] = self.background.surface_pressure * np.expm1(logarithm)
        if not fixed_heights:
            changes["geopotential"] = self.geopotential
            (changes["altitude"],) = self.on_levels(self.analysis.heights - self.background.heights)
        return changes


def unit_size(name: object, units: object, role: str) -> float:
    """Return the size in SI units of one unit of a variable that plays a role."""
    one, two = in_si(xr.DataArray([1.0, 2.0], name=str(name), attrs={"units": units}), role)
    return float(two - one)
