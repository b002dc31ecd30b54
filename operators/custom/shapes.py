"""The three base classes for users' operators: on a column, on a vertical plane, and along a ray."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field as Option

from operators import OPERATORS, flags
from operators.base import Request
from operators.custom.base import CustomOperator
from operators.custom.footprints import Footprint, FootprintOfRow, GridLocations, locate_along_azimuth
from operators.geometry import geodesy
from operators.ground.slant import SlantDelay
from operators.ground.station import GroundOperator
from operators.ground.zenith import ZenithDelay
from operators.jit.compiled import Array, Integers
from operators.occultation.satellites import is_airborne
from operators.states.sampler import HEIGHT, LOG_N, Field

AT_STATIONS = ("ztd", "iwv", "gradient", "std")


def column_footprint(field: Field, columns: dict[str, Array], row: int) -> Footprint:
    """Return the footprint of the model column at a row's latitude and longitude."""
    places = locate_along_azimuth(field.axes, columns["latitude"][row], columns["longitude"][row], 0.0, np.zeros(1))
    return Footprint(places, {"ground": places.interpolate(field.ground).item()}, single=True)


class _OnLevels(CustomOperator, GroundOperator):
    """An operator on whole model columns. A built-in operator's ``quantity`` sets its units and geometry."""

    _extra_geometry: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "quantity" in vars(cls):
            similar = next((kind for kind in OPERATORS.values() if kind.quantity == cls.quantity), None)
            if "units" not in vars(cls):
                if similar is None:
                    known = ", ".join(dict.fromkeys(kind.quantity for kind in OPERATORS.values()))
                    raise TypeError(f"{cls.__name__} needs `units`, because its quantity is none of {known}")
                cls.units = similar.units
            if similar and "geometry" not in vars(cls):
                cls.geometry = similar.geometry + ("azimuth",) * (cls.quantity == "gradient")
        cls.geometry = tuple(dict.fromkeys(("latitude", "longitude", *cls.geometry, *cls._extra_geometry)))
        super().__pydantic_init_subclass__(**options)

    @property
    def _is_slant(self) -> bool:
        """Whether the observations are rays from stations: slant delays, or a quantity of the user's by elevation."""
        is_own = all(kind.quantity != self.quantity for kind in OPERATORS.values())
        return self.quantity == "std" or (is_own and "elevation" in self.geometry)

    def _codes(self, request: Request, columns: dict[str, Array]) -> Integers:
        """Flag the rows with bad geometry or outside the domain, and the stations that ``ztd`` would flag."""
        latitude, longitude = columns["latitude"], columns["longitude"]
        usable = np.isfinite(list(columns.values())).all(axis=0) & flags.valid_angles(latitude, longitude)
        if "radius_of_curvature" in columns:  # a plane's arcs are divided by it
            usable &= flags.valid_radius(columns["radius_of_curvature"])
        codes = np.where(usable, flags.OK, flags.BAD_GEOMETRY)
        if self.quantity == "bending_angle":
            codes = np.where(is_airborne(request.table), flags.AIRBORNE, codes)
        if (self.quantity in AT_STATIONS or self._is_slant) and "height" in columns:
            stations = {name: columns[name] for name in GroundOperator.geometry}
            zenith = ZenithDelay(**self.model_dump(include=set(GroundOperator.model_fields)))
            further_codes = [self._rays(columns)[1], zenith.simulate(request.state, stations).code]
        else:
            inside = request.state.grid.interpolation(latitude, longitude).sum(axis=1) > 0
            further_codes = [np.where(inside, flags.OK, flags.OUTSIDE_DOMAIN)]
        for code in further_codes:
            codes = np.where(codes == flags.OK, code, codes)
        return codes.astype(np.int32)


class ColumnOperator(_OnLevels):
    """The base class for an operator on the model column at each observation's position.

    Derive from it and define ``forward(self, air, observation)``, which returns one observation's value, or NaN to flag
    it. ``observation`` has the table's columns as attributes, with angles in degrees. ``air`` has read-only arrays of
    shape (level,), from the ground upwards, interpolated bilinearly along model levels:
    ``air.height`` (m above sea level), ``air.pressure`` and ``air.vapour_pressure`` (Pa), ``air.temperature`` (K),
    ``air.specific_humidity`` (kg/kg) and ``air.refractivity`` (N-units). ``air.ground`` is the ground's height in m.
    ``air.density`` is in kg/m³, and each of the state's further fields has its own name, as in ``air.rain``.

    ``air.at(heights)`` interpolates the column, and ``air.above(height)`` cuts it off below a height. A model of
    refractivity alone gives no pressure, temperature or humidity.

    Annotated class attributes become options. The Jacobian is automatic; see ``forward`` for its limits and for
    supplying your own. Test the class with ``check``, or ``testbed check FILE.py:Class``, and name it in an experiment
    as ``operator: FILE.py:Class``.

    Attributes
    ----------
    quantity : str
        What is simulated: "ztd" unless the subclass sets it.
        The quantity of a built-in operator, such as "ztd", "std", "iwv" or "refractivity", sets the next two.
    units : str
        The unit of the value. Set it for a new quantity.
    geometry : tuple of str
        The columns that the observation table must have. Latitude and longitude are always added.

    Examples
    --------
    >>> import numpy as np
    >>> from testbed.workbench import ColumnOperator, check
    >>> class WaterVapour(ColumnOperator):
    ...     quantity = "iwv"
    ...     gravity: float = 9.80665
    ...
    ...     def forward(self, air, observation):
    ...         above = air.above(observation.height)
    ...         return -np.trapezoid(above.specific_humidity, above.pressure) / self.gravity
    >>> all(test.passed for test in check(WaterVapour()))
    True
    """

    quantity: ClassVar[str] = "ztd"

    def _footprints(self, request: Request, columns: dict[str, Array]) -> tuple[Integers, FootprintOfRow]:
        field = request.state.field(self.medium)
        return self._codes(request, columns), lambda row: column_footprint(field, columns, row)


class PlaneOperator(_OnLevels):
    """The base class for an operator on a vertical plane: evenly spaced columns along each observation's azimuth.

    Derive from it and define ``forward(self, air, observation)``, which returns one observation's value, or NaN to flag
    it. ``observation`` has the table's columns as attributes, with angles in degrees. ``air`` has read-only arrays of
    shape (column, level), with levels from the ground upwards:
    ``air.height`` (m above sea level), ``air.pressure`` and ``air.vapour_pressure`` (Pa), ``air.temperature`` (K),
    ``air.specific_humidity`` (kg/kg) and ``air.refractivity`` (N-units). Two more have the shape (column,):
    ``air.distance``, along the azimuth in m at sea level, and ``air.ground``, the ground's height in m.
    ``air.density`` is in kg/m³, and each of the state's further fields has its own name, as in ``air.rain``.

    ``air[i]`` is one column, with the methods ``at`` and ``above`` as for ``ColumnOperator``. The plane starts at the
    station for "std" or an own quantity with elevations, and is otherwise centred. Beyond a regional grid,
    columns repeat its edge. A model of refractivity alone gives no pressure, temperature or humidity.

    Annotated class attributes become options. The Jacobian is automatic; see ``forward`` for its limits and for
    supplying your own. Test the class with ``check``, or ``testbed check FILE.py:Class``, and name it in an experiment
    as ``operator: FILE.py:Class``.

    Attributes
    ----------
    quantity : str
        What is simulated: "bending_angle" unless the subclass sets it.
        The quantity of a built-in operator, such as "ztd", "std", "iwv" or "refractivity", sets the next two.
    units : str
        The unit of the value. Set it for a new quantity.
    geometry : tuple of str
        The columns that the observation table must have. Latitude, longitude and azimuth are always added.

    Examples
    --------
    >>> import numpy as np
    >>> from testbed.workbench import PlaneOperator, check
    >>> class DelayGradient(PlaneOperator):
    ...     quantity = "gradient"
    ...
    ...     def forward(self, air, observation):
    ...         z = np.linspace(0, 15e3, 31)  # m above the station
    ...         first, last = (air[i].at(observation.height + z).refractivity for i in (0, -1))
    ...         dn_dx = (last - first) / (air.distance[-1] - air.distance[0])
    ...         return 1e-6 * np.trapezoid(z * dn_dx, z)
    >>> all(test.passed for test in check(DelayGradient(columns=2)))
    True
    """

    quantity: ClassVar[str] = "bending_angle"
    _extra_geometry: ClassVar[tuple[str, ...]] = ("azimuth",)

    columns: int = Option(31, ge=2, le=1001, description="Number of model columns in the plane.")
    spacing: float = Option(40_000.0, ge=100, le=500_000, description="Distance between neighbouring columns, in m.")

    def _footprints(self, request: Request, columns: dict[str, Array]) -> tuple[Integers, FootprintOfRow]:
        field = request.state.field(self.medium)
        distance = self.spacing * (np.arange(self.columns) - (not self._is_slant) * (self.columns - 1) / 2)
        distance.flags.writeable = False

        def footprint(row: int) -> Footprint:
            latitude, longitude, azimuth = (columns[name][row] for name in ("latitude", "longitude", "azimuth"))
            own = columns.get("radius_of_curvature")
            radius = geodesy.osculating_radius(latitude, azimuth) if own is None else own[row]
            places = locate_along_azimuth(field.axes, latitude, longitude, azimuth, distance / radius)
            return Footprint(places, {"distance": distance, "ground": places.interpolate(field.ground).ravel()})

        return self._codes(request, columns), footprint


class PathOperator(CustomOperator, SlantDelay):
    """The base class for an operator along the bent ray that ``std`` traces from a station to a satellite.

    Derive from it and define ``forward(self, air, observation)``, which returns one observation's value, or NaN to flag
    it. ``observation`` has the table's columns as attributes, with angles in degrees. ``air`` has read-only arrays of
    shape (node,), from the station upwards:
    ``air.height`` (m above sea level), ``air.pressure`` and ``air.vapour_pressure`` (Pa), ``air.temperature`` (K),
    ``air.specific_humidity`` (kg/kg) and ``air.refractivity`` (N-units).
    ``air.density`` is in kg/m³, and each of the state's further fields has its own name, as in ``air.rain``.

    ``air.length`` is each node's quadrature weight in m, so that ``np.sum(f * air.length)`` is ∫ f ds by Simpson's
    rule. ``air.geometric_delay`` is the ray's length minus the straight distance, in m. The derivative holds the path
    fixed, so there is none with respect to ``air.height``. A model of refractivity alone gives no pressure, temperature
    or humidity. The quantity is "std", in m, and the class has the options of ``std``.

    Annotated class attributes become options. The Jacobian is automatic; see ``forward`` for its limits and for
    supplying your own. Test the class with ``check``, or ``testbed check FILE.py:Class``, and name it in an experiment
    as ``operator: FILE.py:Class``.

    Examples
    --------
    >>> import numpy as np
    >>> from testbed.workbench import PathOperator, check
    >>> class Delay(PathOperator):
    ...     def forward(self, air, observation):
    ...         return 1e-6 * np.sum(air.refractivity * air.length) + air.geometric_delay
    >>> all(test.passed for test in check(Delay(nodes=31)))
    True
    """

    # By Fermat's principle, only the total delay is insensitive to a shift of the path. For any other integral along
    # it, holding the path fixed gives a larger error in the derivative.
    frozen_path_tolerance: ClassVar[float | None] = 0.1

    interpolation: Literal["refractivity"] = Option("refractivity", description="Fixed: the ray is traced in ln N.")

    def _footprints(self, request: Request, columns: dict[str, Array]) -> tuple[Integers, FootprintOfRow]:
        # The path is recovered from the Jacobian of `std`, which holds for each node the derivatives with respect to
        # ln N on the levels below and above. Their sum is 10⁻⁶ N times the node's length; their ratio gives its height.
        slant = SlantDelay(**self.model_dump(include=set(SlantDelay.model_fields)))
        traced = slant._evaluate(Request(request.path_state, columns, request.path_state, derivative=True, parts=False))
        assert traced.jacobian is not None
        data, records = request.path_state.field(slant.medium).data, []
        for block in traced.jacobian.terms[0].rays.blocks:
            for run in map(slice, np.append(0, block.ends[:-1]), block.ends):
                ddelay_dlogn = block.values[4 * run.start : 4 * run.stop].reshape(-1, 2, 2)[..., LOG_N]
                records.append((block.runs[run], block.fractions[run], ddelay_dlogn))

        def footprint(row: int) -> Footprint:
            runs, fractions, ddelay_dlogn = records[row]
            places, total = GridLocations(runs[:, :3], fractions), ddelay_dlogn.sum(axis=1)
            corners, weights = places.stencil()
            ends = data[corners[..., None], runs[:, 3, None, None] // 2 + np.arange(2)]
            node = np.einsum("pc,pl,pclv->vp", weights, ddelay_dlogn / total[:, None], ends)
            geometry = {"height": node[HEIGHT], "length": 1e6 * total / np.exp(node[LOG_N])}
            for values in geometry.values():
                values.flags.writeable = False
            return Footprint(places, geometry | {"geometric_delay": traced.value[row] - total.sum()}, node[HEIGHT])

        return traced.code, footprint
