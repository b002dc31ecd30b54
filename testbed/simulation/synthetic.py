"""The synthetic nature run: an AFGL climate with terrain, a sloping moist front and mesoscale weather."""

from copy import copy
from typing import Literal, Self

import numpy as np
from pydantic import Field
from scipy import special

from operators import Array, Atmosphere, Grid
from operators.air import saturation_pressure, specific_humidity
from operators.geometry.geodesy import local_axes
from operators.jit.compiled import in_parallel
from operators.states.further_fields import HYDROMETEORS
from testbed.assimilation.background_error import FieldNames
from testbed.config.schema import Latitudes, Longitudes, Section
from testbed.files.profiles import Climate, afgl_table
from testbed.simulation.clouds import hydrometeors
from testbed.simulation.turbulence import positions_km, random_field
from testbed.support.seeds import stream

_BY_LATITUDE = {15.0: "tropical", 45.0: "midlatitude-summer", 65.0: "subarctic-summer", 90.0: "subarctic-winter"}
_SURFACE = np.zeros(1)
_POINTS_PER_BLOCK = 40_000  # so that the work arrays stay in the cache


class Front(Section):
    """A front through the middle of the domain, warm and moist on one side."""

    azimuth: float = Field(130.0, description="The direction of the warm side, in degrees from north.")
    width_km: float = Field(70.0, gt=0, description="Half the width of the frontal zone, in km.")
    slope: float = Field(0.015, gt=0, description="Its rise over the cold air, in m per m.")
    temperature: float = Field(6.0, ge=0, le=25, description="The temperature contrast at the ground, in K.")
    moisture: float = Field(1.0, ge=0, le=4, description="Scales the relative humidity's contrast and moist band.")


class Synthetic(Section):
    """The grid and the weather of a synthetic nature run."""

    latitude: Latitudes = Field((47.0, 57.0), description="South and north limits in degrees.")
    longitude: Longitudes = Field((2.0, 18.0), description="West and east limits in degrees; 360° apart for a globe.")
    points: tuple[int, int] = Field((100, 100), description="The numbers of latitudes and of longitudes.")
    levels: int = Field(40, ge=5, le=2000, description="The number of hybrid levels, densest near the ground.")
    top: float = Field(50_000.0, ge=15_000, le=100_000, description="The height of the top level, in m.")
    climate: Climate | Literal["by-latitude"] = Field("midlatitude-summer", description="The AFGL mean atmosphere.")
    terrain: float = Field(1000.0, ge=0, le=3500, description="The height of the highest ground, in m.")
    front: Front | None = Field(Front(), description="A sloping moist front; null for none.")
    mesoscale: float = Field(
        0.35, ge=0, le=3, description="Scales the random weather: 0 for none, 0.35 like real weather, 1 far rougher."
    )
    fields: FieldNames = Field(
        [], description=f"Further fields to read from a file, or to make: {', '.join(HYDROMETEORS)}."
    )

    def grid(self) -> Grid:
        """Build the regular latitude–longitude grid."""
        closed = self.longitude[1] - self.longitude[0] >= 360
        longitude = np.linspace(*self.longitude, self.points[1], endpoint=not closed)
        return Grid(np.linspace(*self.latitude, self.points[0]), longitude)

    def generate(self, seed: int) -> Atmosphere:
        """Generate the atmosphere. One seed gives the same weather at every resolution, less the unresolved scales.

        Humidity is perturbed in the logit of relative humidity, which therefore stays between 0 and 1.
        """
        grid = self.grid()
        climate = _Climate(self.climate, grid)
        nominal_heights = 10.0 + (self.top - 10.0) * np.expm1(4 * np.linspace(0, 1, self.levels)) / np.expm1(4)
        a, b = _hybrid_levels(nominal_heights)

        def noise(purpose: str, heights: Array, outer_km: float, **spectrum: float) -> Array:
            return random_field(grid, heights, stream(seed, "truth", purpose), outer_km, **spectrum)

        hills = special.expit(2.5 * noise("terrain", _SURFACE, 600.0, slope=2.6)[..., 0] - 2.0)
        orography = self.terrain * hills / hills.max()
        across = self._across_front(grid) + 50.0 * self.mesoscale * noise("meander", _SURFACE, 900.0, slope=4.0)
        log_ps = climate.at(orography[..., None], "log_pressure")[..., 0]
        log_ps += 0.003 * self.mesoscale * noise("pressure", _SURFACE, 2500.0, slope=4.0)[..., 0]
        if self.front:
            log_ps -= 0.001 * self.front.temperature / np.hypot(1, across[..., 0] / 200.0)  # a trough along the front

        # Each row's noise is replaced by its weather, so that no other array has the grid's size.
        temperature = noise("temperature", nominal_heights, 1500.0, depth=2500.0, slope=3.0)
        humidity = noise("humidity", nominal_heights, 500.0)

        def fill(rows: slice) -> None:
            pressure = a + b * np.exp(log_ps[rows])[..., None]
            noises = temperature[rows], humidity[rows]
            temperature[rows], humidity[rows] = self._weather(climate.of_rows(rows), pressure, across[rows], *noises)

        rows = max(_POINTS_PER_BLOCK // temperature[0].size, 1)
        in_parallel(fill, [slice(start, start + rows) for start in range(0, len(temperature), rows)])
        state = Atmosphere(grid, a, b, temperature, humidity, np.exp(log_ps), orography)
        if not self.fields:
            return state
        band, warm = np.zeros_like(across), np.ones_like(across)
        if self.front:  # the rain falls from the sloping front, and so on its cold side
            band = np.exp(-((across / self.front.width_km + 0.5) ** 2))
            warm = special.expit(2 * across / self.front.width_km + 2)
        return state.with_fields(hydrometeors(state, self.fields, band, warm, noise("showers", _SURFACE, 150.0)))

    def _weather(
        self, climate: "_Climate", pressure: Array, across: Array, temperature_noise: Array, humidity_noise: Array
    ) -> tuple[Array, Array]:
        """Calculate temperature in K and specific humidity in kg/kg, from pressure in Pa and `_across_front`."""
        heights = climate.heights_of(pressure)
        temperature = climate.at(heights, "temperature")
        logit_rh = special.logit(np.exp(climate.at(heights, "log_relative_humidity")).clip(max=0.95))
        troposphere = special.expit((11_000.0 - heights) / 1000.0)
        temperature += 0.9 * self.mesoscale * temperature_noise
        logit_rh += 0.7 * self.mesoscale * troposphere * humidity_noise
        if self.front:
            side = np.tanh((across + heights / self.front.slope / 1e3) / self.front.width_km)
            temperature += 0.5 * self.front.temperature * side * np.exp(-((heights / 7000.0) ** 2))
            logit_rh += self.front.moisture * troposphere * (0.6 * side + 1.5 * (1 - side**2))
        vapour = special.expit(logit_rh) * _saturation(temperature)
        return temperature, specific_humidity(vapour, pressure)

    def _across_front(self, grid: Grid) -> Array:
        """Calculate the distance from the front towards its warm side in km, [latitude, longitude, 1]."""
        east, north, _ = local_axes(np.mean(self.latitude), np.mean(self.longitude))
        azimuth = np.radians(self.front.azimuth if self.front else 0.0)
        return (positions_km(grid) @ (np.sin(azimuth) * east + np.cos(azimuth) * north))[..., None]


def _saturation(temperature: Array) -> Array:
    """Calculate the saturation vapour pressure in Pa over water or ice, whichever is less."""
    return np.minimum(saturation_pressure(temperature), saturation_pressure(temperature, "ice"))


def _hybrid_levels(heights: Array) -> tuple[Array, Array]:
    """Calculate a (Pa) and b of p = a + b ps for levels at these standard heights in m; b is 0 above 100 hPa."""
    table = afgl_table("us-standard")
    pressure = np.exp(np.interp(heights, table["height"], np.log(table["pressure"])))
    sea_level = float(table["pressure"].iloc[0])
    b = ((pressure - 1e4) / (sea_level - 1e4)).clip(0) ** 1.4
    return pressure - b * sea_level, b


class _Climate:
    """AFGL profiles for each row of a grid: one for all, or a blend by latitude."""

    def __init__(self, name: str, grid: Grid) -> None:
        names = _BY_LATITUDE if name == "by-latitude" else {0.0: name}
        tables = [afgl_table(each) for each in names.values()]
        share = np.stack([np.interp(np.abs(grid.latitude), list(names), unit) for unit in np.eye(len(names))], axis=1)
        self.heights = tables[0]["height"].to_numpy()
        relative = [table["vapour_pressure"] / _saturation(table["temperature"].to_numpy()) for table in tables]
        self.rows = {
            "temperature": share @ [table["temperature"] for table in tables],
            "log_pressure": share @ np.log([table["pressure"] for table in tables]),
            "log_relative_humidity": share @ np.log(relative),
        }

    def of_rows(self, rows: slice) -> Self:
        """Select some of the grid's rows."""
        part = copy(self)
        part.rows = {name: profiles[rows] for name, profiles in self.rows.items()}
        return part

    def at(self, heights: Array, name: str) -> Array:
        """Interpolate one variable's profiles to heights in m, [latitude, longitude, level]."""
        return np.stack([np.interp(z, self.heights, row) for z, row in zip(heights, self.rows[name], strict=True)])

    def heights_of(self, pressure: Array) -> Array:
        """Find the heights in m at which the profiles have these pressures in Pa, [latitude, longitude, level]."""
        pairs = zip(np.log(pressure), self.rows["log_pressure"], strict=True)
        return np.stack([np.interp(-log_p, -row, self.heights) for log_p, row in pairs])
