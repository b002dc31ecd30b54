"""The arguments of a user's methods: the model's atmosphere, and one observation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from operators.air import DRY_GAS_CONSTANT, EPSILON, VIRTUAL
from operators.base import Table
from operators.jit.compiled import Array
from operators.states.further_fields import HYDROMETEORS

Inputs = dict[str, Array]

LOGARITHMIC = ("pressure", "refractivity")  # interpolated in their logarithms
_THERMODYNAMIC = ("pressure", "temperature", "specific_humidity")
_OF_THE_AIR = ("height", "refractivity", *_THERMODYNAMIC)  # any other variable is a further field
_LIGHT_RAIN = 1e-4  # kg/kg


class MissingField(AttributeError):
    """A user's code has asked the air for a field that the state lacks. Its ``name`` is the field's."""

    def __init__(self, name: str, held: list[str]) -> None:
        what = name if name in HYDROMETEORS else "a further field of the model"
        takers = "the truth or the background, or to read_model or forward (--field on the command line)"
        self.advice = f". For {what}, give 'fields: [{name}]' to {takers}"
        super().__init__(f"the air has no '{name}'; it has {', '.join(held)}{self.advice}", name=name)


class Air:
    """The model's atmosphere at some points, as read-only arrays of one shape. Levels run upwards along the last axis.

    Each kind of operator adds its own geometry. A model of refractivity alone has no pressure, temperature or humidity.
    Each of the state's further ``fields`` is an attribute too, such as ``rain`` in kg/kg.

    Attributes
    ----------
    height : numpy.ndarray
        Above sea level, in m.
    pressure : numpy.ndarray
        In Pa.
    temperature : numpy.ndarray
        In K.
    specific_humidity : numpy.ndarray
        In kg/kg.
    refractivity : numpy.ndarray
        N = 10⁶ (n − 1).
    """

    def __init__(self, variables: Mapping[str, Any], geometry: Mapping[str, Any] | None = None) -> None:
        self._variables, self._geometry = dict(variables), dict(geometry or {})
        vars(self).update(self._geometry, **variables)

    def __getattr__(self, name: str) -> Any:
        if name in _THERMODYNAMIC:
            raise AttributeError(f"there is no {name} here; the model may hold refractivity alone")
        raise MissingField(name, [known for known in vars(self) if not known.startswith("_")])

    @property
    def density(self) -> Array:
        """The density of the moist air in kg/m³, as an ideal gas. Times ``rain``, it gives kg of rain in a m³."""
        return self.pressure / (DRY_GAS_CONSTANT * self.temperature * (1 + VIRTUAL * self.specific_humidity))

    @property
    def vapour_pressure(self) -> Array:
        """The partial pressure of water vapour in Pa, e = p q / (ε + (1 − ε) q)."""
        return self.pressure * self.specific_humidity / (EPSILON + (1 - EPSILON) * self.specific_humidity)

    def __getitem__(self, index: Any) -> "Air":
        """Select points: ``plane[3]`` is a column, and ``column[-1]`` its top level."""
        variables = {name: values[index] for name, values in self._variables.items()}
        shape = np.shape(next(iter(self._variables.values())))
        geometry = {name: _select(values, shape, index) for name, values in self._geometry.items()}
        return Air(variables, geometry)

    def at(self, height: Any) -> "Air":
        """Interpolate a column to other heights: pressure and refractivity exponentially, the rest linearly.

        Parameters
        ----------
        height : float or numpy.ndarray
            Above sea level, in m. Beyond the column's ends, the lowest or highest layer is extrapolated.
            A further field keeps its value at the nearer end instead, but a hydrometeor is zero above the top.

        Returns
        -------
        Air
            The variables, in the shape of ``height``.
        """
        if np.ndim(self.height) != 1 or "height" not in self._variables:
            raise ValueError("only a single column can be interpolated in height; take one from a plane with plane[i]")
        k = np.clip(np.searchsorted(self.height, height, side="right") - 1, 0, len(self.height) - 2)
        fraction = (height - self.height[k]) / (self.height[k + 1] - self.height[k])
        variables = {}
        for name, x in self._variables.items():
            if name in LOGARITHMIC:
                variables[name] = x[k] * (x[k + 1] / x[k]) ** fraction
            elif name in _OF_THE_AIR:
                variables[name] = x[k] + fraction * (x[k + 1] - x[k])
            else:
                under, over = fraction < 0, fraction > 1
                within = x[k] + (fraction * ~(under | over) + over) * (x[k + 1] - x[k])
                variables[name] = within * ~over if name in HYDROMETEORS else within
        return Air(variables, self._geometry)

    def above(self, height: float) -> "Air":
        """Cut off a column below a height, such as a station's.

        Parameters
        ----------
        height : float
            Above sea level, in m.

        Returns
        -------
        Air
            The air interpolated to that height, followed by each model level above it.
        """
        first, higher = self.at(np.array([height]))._variables, self.height > height + 1e-6
        variables = {name: np.concatenate([first[name], x[higher]]) for name, x in self._variables.items()}
        return Air(variables, self._geometry)


def _select(geometry: Any, shape: tuple[int, ...], index: Any) -> Any:
    """Select the part of a plane's or a ray's geometry that belongs to the points ``index`` of air of this shape."""
    if not np.ndim(geometry):
        return geometry
    if np.shape(geometry) == shape:
        return geometry[index]
    selected = np.broadcast_to(geometry[:, None], shape)[index]  # a plane has one value for each column
    columns, levels = (each[index] for each in np.indices(shape))
    along_levels = np.ndim(selected) and selected.size and np.ptp(columns, axis=-1).max() == 0
    keeps_levels = along_levels and (np.ptp(levels) > 0 or np.ndim(selected) == 2)
    return selected.take(0, axis=-1) if keeps_levels else selected


def is_further(name: str) -> bool:
    """Tell whether one of the air's variables is a further field of the state."""
    return name not in _OF_THE_AIR


def typical_error(name: str, values: Array) -> Array:
    """Return a typical background error for one of the air's variables, in its unit, to scale perturbations."""
    if is_further(name):
        return 0.1 * (np.abs(values) + (_LIGHT_RAIN if name in HYDROMETEORS else np.abs(values).max() or 1.0))
    fractions = {"pressure": 1e-3, "refractivity": 1e-2, "specific_humidity": 0.1}
    return fractions[name] * (np.abs(values) + 1e-8) if name in fractions else np.ones(np.shape(values))


class Observation:
    """One row of the observation table. Read a column as ``observation.elevation`` or ``observation["elevation"]``."""

    def __init__(self, table: Table, columns: dict[str, np.ndarray], row: int) -> None:
        self._table, self._columns, self._row = table, columns, row

    def __getitem__(self, name: str) -> Any:
        if name not in self._columns:
            if name not in self._table:
                raise KeyError(f"the observations have no column '{name}'")
            self._columns[name] = np.asarray(self._table[name])
        values = self._columns[name]
        return values[self._row] if values.ndim else values[()]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (name in self._columns or name in self._table):
            raise AttributeError(f"the observations have no column '{name}'")
        return self[name]

    def __str__(self) -> str:
        names = [f"{name} {self[name]}" for name in ("station", "occultation") if name in self._table]
        numbers = [f"{name} {self[name]:.8g}" for name, values in self._columns.items() if values.dtype.kind == "f"]
        labels = getattr(self._table, "index", None)  # a DataFrame's, which may be a part of the user's table
        return f"observation {self._row if labels is None else labels[self._row]} ({', '.join(names + numbers)})"
