"""The model state: temperature, specific humidity and ln ps on hybrid or pressure levels."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from operators.air import DRY_GAS_CONSTANT, REFRACTIVITY_CONSTANTS, VIRTUAL, is_compressible, saturation_pressure
from operators.arrays import as_floats
from operators.geometry import geodesy
from operators.geometry.grid import Grid
from operators.jit.compiled import Array
from operators.states.columns import AirColumns, Link, Links
from operators.states.further_fields import HYDROMETEORS, fit_fields, ignoring_the_rest
from operators.states.hydrostatic import ColumnConstants
from operators.states.sampler import HEIGHT
from operators.states.state import Medium, Reach, State, require, require_between
from operators.states.upper_air import continue_upwards, upper_air

# The saturation vapour pressure at a top, in Pa, above which the humidity over it is too uncertain for a delay.
# In real columns that are cut short, the zenith delay's error there is about 6 mm rms.
_MOST_VAPOUR = 450.0


class Atmosphere(State):
    """A model state of temperature, specific humidity and surface pressure on hybrid levels.

    The pressure on a level is ``a + b * surface_pressure``, and its height follows from hydrostatic balance. Levels run
    from the ground upwards. Each array may have any shape that broadcasts to the one given below. For data on pressure
    levels, use ``on_pressure_levels``. Masked values count as missing. An xarray DataArray's unit, order of dimensions
    and horizontal coordinates are honoured, or refused by name.

    Between a low top and 100 hPa, operators see the top level continued by a climatology.

    The state vector holds the variables ``temperature``, ``specific_humidity`` and ``log_surface_pressure``, and then
    any further ``fields``. A user's operator sees those; the built-in operators and the hydrostatic heights do not.

    Parameters
    ----------
    grid : Grid
        The horizontal grid, of shape [y, x].
    a, b : array_like
        Hybrid coefficients of the full levels, [level]: ``a`` in Pa, and ``b`` dimensionless.
    temperature : array_like
        In K, [y, x, level].
    specific_humidity : array_like
        In kg/kg, [y, x, level].
    surface_pressure : array_like
        In Pa, [y, x].
    orography : array_like, optional
        Height at which the surface pressure applies, in m above sea level, [y, x]. Without it, that height is sea level
        and the terrain is unknown, so rays are not checked against terrain.
    heights : array_like, optional
        The data producer's own geometric heights of the levels, in m above sea level, [y, x, level]. They are kept
        exactly, and only their response to an increment is hydrostatic.
    fields : dict of str to array_like, optional
        Further fields by name, each [y, x, level]. The hydrometeors ``cloud_water``, ``rain``, ``ice``, ``snow`` and
        ``graupel`` are in kg per kg of moist air.
    field_units : dict of str to str, optional
        The unit of each other field, unless it is a DataArray that states its own.

    Attributes
    ----------
    shape : tuple of int
        The sizes (y, x, level).

    Raises
    ------
    ValueError
        If a shape does not fit, or a value is missing or physically impossible.
    """

    has_air = True
    _reach: Reach | None

    def __init__(
        self,
        grid: Grid,
        a: ArrayLike,
        b: ArrayLike,
        temperature: ArrayLike,
        specific_humidity: ArrayLike,
        surface_pressure: ArrayLike,
        orography: ArrayLike | None = None,
        heights: ArrayLike | None = None,
        fields: Mapping[str, ArrayLike] | None = None,
        field_units: Mapping[str, str] | None = None,
    ) -> None:
        self.a, self.b = as_floats(a, "a", "Pa").copy(), as_floats(b, "b", "1").copy()
        if self.a.ndim != 1 or self.a.shape != self.b.shape or self.a.size < 2:
            raise ValueError(f"a and b have shapes {self.a.shape} and {self.b.shape}; give each for two levels or more")
        self.shape = (*grid.shape, self.a.size)
        surface = grid._fit(surface_pressure, "surface pressure", "Pa")
        require(surface > 0, "surface pressure is missing or not positive")
        variables = {
            "temperature": grid._fit(temperature, "temperature", "K", self.a.size),
            "specific_humidity": grid._fit(specific_humidity, "specific humidity", "kg/kg", self.a.size),
            "log_surface_pressure": np.log(surface),
        }
        self._lay_out(grid, variables, fields, field_units)
        self.orography = None if orography is None else grid._fit(orography, "orography", "m").copy()
        require(np.isfinite(self.ground()[0]), "orography is missing or not finite")
        self._validate()

        latitude = grid.mesh()[0]
        geopotential = geodesy.geopotential_from_height(self.ground()[0], latitude).ravel()
        gravity, radius = geodesy.surface_gravity(latitude).ravel(), geodesy.gravity_radius(latitude).ravel()
        self._upper = upper_air(self.a[-1] + self.b[-1] * 1e5)
        a, b = (continue_upwards(each, self._upper.pressure) for each in (self.a, self.b))
        self._constants = ColumnConstants(a, b, geopotential, gravity, radius, np.empty((0, 0)))
        if heights is not None:
            given = grid._fit(heights, "heights", "m", self.a.size)
            require(np.diff(given) > 0, "level heights are missing or do not rise as pressure falls")
            found, wanted = (geodesy.geopotential_from_height(h, latitude[..., None]) for h in (self.heights, given))
            offset = continue_upwards((wanted - found).reshape(-1, self.a.size), np.ones_like(self._upper.pressure))
            self._constants = self._constants._replace(offset=np.pad(offset, ((0, 0), (1, 1)), "edge"))

    def _lay_out(
        self,
        grid: Grid,
        air: dict[str, Array],
        fields: Mapping[str, ArrayLike] | None,
        units: Mapping[str, str] | None,
    ) -> None:
        """Make the state vector from the variables of the air and the further fields."""
        further, found = fit_fields(grid, self.a.size, {} if fields is None else fields, units or {})
        super().__init__(grid, air | further)
        self.field_units = found

    def with_fields(self, fields: Mapping[str, ArrayLike], field_units: Mapping[str, str] | None = None) -> Self:
        """Make a copy that has these further fields in place of its own.

        Parameters
        ----------
        fields : dict of str to array_like
            As for the class. ``state.fields | {"rain": rain}`` adds one, and ``{}`` removes all.
        field_units : dict of str to str, optional
            As for the class. A field that the state has already keeps its unit by default.

        Returns
        -------
        Atmosphere
            The same air, levels and ground.
        """
        units = {name: unit for name, unit in self.field_units.items() if name in fields} | dict(field_units or {})
        air = {name: values for name, values in self.variables.items() if name not in self.field_units}
        other = copy(self)
        other._lay_out(self.grid, air, fields, units)
        other._validate()
        return other

    @classmethod
    def on_pressure_levels(
        cls, grid: Grid, pressure: ArrayLike, temperature: ArrayLike, specific_humidity: ArrayLike, heights: ArrayLike
    ) -> "Atmosphere":
        """Make an atmosphere from fields on pressure levels.

        Its surface pressure is the lowest level's pressure reduced to sea level, and its terrain is unknown.
        ``with_fields`` adds further fields.

        Parameters
        ----------
        grid : Grid
            The horizontal grid, of shape [y, x].
        pressure : array_like
            The levels' pressures in Pa, from the ground upwards, [level].
        temperature : array_like
            In K, [y, x, level].
        specific_humidity : array_like
            In kg/kg, [y, x, level].
        heights : array_like
            Geometric heights of the levels, in m above sea level, [y, x, level].

        Returns
        -------
        Atmosphere
            The state, with ``a = pressure`` and ``b = 0``.
        """
        levels = as_floats(pressure, "pressure", "Pa")
        require(np.diff(levels, append=0.0) < 0, "level pressure does not fall upwards, or is missing,")
        t = grid._fit(temperature, "temperature", "K", levels.size)[..., 0]
        q = grid._fit(specific_humidity, "specific humidity", "kg/kg", levels.size)[..., 0]
        h = grid._fit(heights, "heights", "m", levels.size)[..., 0]
        mean_virtual = (t + 0.5 * 0.0065 * h) * (1 + VIRTUAL * q)
        thickness = geodesy.geopotential_from_height(h, grid.mesh()[0]) / (DRY_GAS_CONSTANT * mean_virtual)
        sea_level = levels[0] * np.exp(np.nan_to_num(thickness))  # the constructor reports missing values
        return cls(grid, levels, np.zeros(levels.size), temperature, specific_humidity, sea_level, heights=heights)

    @property
    def temperature(self) -> Array:
        """Temperature in K, [y, x, level]."""
        return self.variables["temperature"]

    @property
    def specific_humidity(self) -> Array:
        """Specific humidity in kg/kg, [y, x, level]."""
        return self.variables["specific_humidity"]

    @property
    def surface_pressure(self) -> Array:
        """Surface pressure in Pa, [y, x]."""
        return np.exp(self.variables["log_surface_pressure"])

    @property
    def pressure(self) -> Array:
        """Pressure on the levels in Pa, [y, x, level]."""
        pressure = self.b * self.surface_pressure[..., None]
        pressure += self.a
        return pressure

    @property
    def heights(self) -> Array:
        """Geometric heights of the levels in m above sea level, [y, x, level]."""
        return self._extended_heights()[:, 1 : self.a.size + 1].copy().reshape(self.shape)

    def reach(self) -> Reach:
        if self._reach is None:
            bottom, top = self._extended_heights()[:, [1, self.a.size]].T.copy()
            vapour = np.zeros(top.size)
            if self._upper.pressure.size:
                moist = self.specific_humidity.any(axis=-1)  # above a dry model there is no vapour to miss
                vapour = (moist * saturation_pressure(self.temperature[..., -1])).ravel()
            self._reach = Reach(bottom, top, vapour / _MOST_VAPOUR)
        return self._reach

    def typical_errors(self) -> Array:
        errors = np.zeros(self.vector.size)
        variables = self.unpack(errors)
        variables["temperature"][:] = 1.0
        variables["specific_humidity"][:] = 0.1 * np.abs(self.specific_humidity)
        variables["log_surface_pressure"][:] = 1e-3
        for name, values in self.fields.items():
            variables[name][:] = 0.1 * np.abs(values)
        return errors

    def link(self, medium: Medium) -> LinearOperator:
        link = Link(self._columns, medium.coefficients, medium.channels)
        return self._links.setdefault(medium, ignoring_the_rest(link, self.vector.size))

    @property
    def _columns(self) -> AirColumns:
        air = self.vector[: self._layout["log_surface_pressure"][0].stop]
        return AirColumns(air, self._constants, self._upper)

    def _adopt(self, vector: Array) -> None:
        super()._adopt(vector)
        self._reach, self._links = None, Links()

    def _validate(self) -> None:
        t, q, ps = self.temperature, self.specific_humidity, self.surface_pressure
        require_between(t, 100, 500, "temperature is outside 100–500 K")
        require_between(q, -0.02, 0.1, "specific humidity is outside −0.02 to 0.1 kg/kg")
        require_between(ps, 2e4, 1.2e5, "surface pressure is outside 20,000–120,000 Pa")
        for name, values in self.fields.items():
            if name in HYDROMETEORS:
                require_between(values, -0.02, 0.1, f"{name} is outside −0.02 to 0.1 kg/kg")
        for extreme in (ps.min(), ps.max()):
            require(np.diff(self.a + self.b * extreme, append=0.0) < 0, "level pressure does not fall upwards")

    def ground(self) -> tuple[Array, bool]:
        return (np.zeros(self.grid.shape), False) if self.orography is None else (self.orography, True)

    def _extended_heights(self) -> Array:
        """Return the heights as [column, extended level], from a field of an ideal gas if one has been built."""
        built = next((f for each, f in list(self._fields.items()) if not is_compressible(each.coefficients)), None)
        data = built.data if built else self._columns.field(REFRACTIVITY_CONSTANTS["bevis"], channels=1)
        return data[..., HEIGHT]

    def _field_data(self, medium: Medium) -> Array:
        # Height, ln p, T and q are the same for all refractivity constants, in one kind of gas.
        same = [field for other, field in list(self._fields.items()) if other.channels == medium.channels == 4]
        same = [field for field in same if is_compressible(field.coefficients) == is_compressible(medium.coefficients)]
        return same[0].data if same else self._columns.field(medium.coefficients, medium.channels)
