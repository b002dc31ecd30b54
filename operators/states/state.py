"""The base class of model states: what an operator needs from a state, whatever its variables are."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator

from operators.air import Coefficients, Formula
from operators.arrays import as_floats
from operators.geometry.grid import Grid
from operators.jit.compiled import Array
from operators.states.sampler import Field


class Medium(NamedTuple):
    """The refractivity that an operator reads: its constants, and whether T, q and ln p are interpolated, or ln N."""

    coefficients: Formula
    interpolate_state: bool = False

    @property
    def channels(self) -> int:
        """The number of channels in its field."""
        return 4 if self.interpolate_state else 2


class Reach(NamedTuple):
    """The part of each column that a state's own levels cover. Each array is [column]."""

    bottom: Array  # the lowest level's height, in m
    top: Array  # the highest level's
    shortfall: Array  # over 1 where the air above the top is too uncertain for a delay to be modelled


class State(ABC):
    """Base class of the model states x on which operators act.

    Use one of its subclasses: ``Atmosphere``, ``RefractivityField`` or ``operators.ground.ExponentialProfile``.
    A state is immutable; ``state.with_vector(state.vector + increment)`` makes a changed copy.

    Parameters
    ----------
    grid : Grid
        The horizontal grid.
    variables : mapping of str to numpy.ndarray
        The state's variables by name, in the order in which they make up the state vector. All must be finite.

    Attributes
    ----------
    grid : Grid
        The horizontal grid.
    vector : numpy.ndarray
        The state vector: all variables, flattened and concatenated. It is read-only.
    heights : numpy.ndarray
        Heights of the levels in m above sea level, with the levels along the last axis.
    has_air : bool
        Whether the state has pressure, temperature and humidity, and not refractivity alone.
    field_units : dict of str to str
        The unit of each of the further ``fields``.
    """

    grid: Grid
    heights: Any
    has_air = False

    def __init__(self, grid: Grid, variables: Mapping[str, Array]) -> None:
        for name, values in variables.items():
            require(np.isfinite(values), f"{name.replace('_', ' ')} is missing or not finite")
        self.grid = grid
        self.field_units: dict[str, str] = {}
        self._layout, start = {}, 0
        for name, values in variables.items():
            self._layout[name] = slice(start, start + values.size), values.shape
            start += values.size
        self._adopt(np.concatenate([values.ravel() for values in variables.values()], dtype=float))

    def __repr__(self) -> str:
        rows, columns = self.grid.shape
        south, north, west, east = (f(each) for each in self.grid.mesh() for f in (np.min, np.max))
        place = f"{rows} × {columns} columns over {south:.4g} to {north:.4g}° N, {west:.4g} to {east:.4g}° E"
        place = "one column" if self.grid.is_profile else place
        levels = next((f", {shape[2]} levels" for _, shape in self._layout.values() if len(shape) == 3), "")
        return f"<{type(self).__name__}: {place}{levels}; {', '.join(self._layout)}>"

    def _adopt(self, vector: Array) -> None:
        """Take ``vector`` as the state vector, and discard everything that was cached for the previous one."""
        vector.flags.writeable = False
        self.vector = vector
        self._fields: dict[Medium, Field] = {}

    @property
    def variables(self) -> dict[str, Array]:
        """The state's variables by name, as read-only views of ``vector``."""
        return self.unpack(self.vector)

    @property
    def fields(self) -> dict[str, Array]:
        """The further fields of an ``Atmosphere``, such as rain, by name: read-only, each [y, x, level]."""
        variables = self.variables
        return {name: variables[name] for name in self.field_units}

    @property
    def mean_heights(self) -> Array:
        """Each level's height in m, averaged over the columns."""
        return self.heights.reshape(-1, self.heights.shape[-1]).mean(axis=0)

    def unpack(self, vector: Array) -> dict[str, Array]:
        """Split a vector that has the layout of the state vector, such as an increment, by variable.

        Parameters
        ----------
        vector : numpy.ndarray
            An array with the shape of ``self.vector``.

        Returns
        -------
        dict of str to numpy.ndarray
            Views of it, each with the shape of its variable. Writing to them changes ``vector``.
        """
        return {name: vector[part].reshape(shape) for name, (part, shape) in self._layout.items()}

    def with_vector(self, vector: Array) -> Self:
        """Make a state with the same grid and levels, but other values.

        Parameters
        ----------
        vector : numpy.ndarray
            The new state vector, with the shape of ``self.vector``. It is copied.

        Returns
        -------
        State
            A state of the same class.

        Raises
        ------
        ValueError
            If the shape differs, or a value is not finite or is physically impossible.
        """
        if np.shape(vector) != self.vector.shape:
            raise ValueError(f"the vector has shape {np.shape(vector)}, expected the state's {self.vector.shape}")
        vector = as_floats(vector, "the vector")
        require(np.isfinite(vector), "the state is not finite")
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._adopt(np.array(vector, float))
        other._validate()
        return other

    def field(self, medium: Medium) -> Field:
        """Return the level heights and refractivity in the form that kernels read. The result is cached.

        Parameters
        ----------
        medium : Medium
            The refractivity constants and the order of interpolation, usually ``operator.medium``.

        Returns
        -------
        Field
            Its ``data`` is [column, level, channel], with one level added below the model's and one above (several
            above an atmosphere that ends under 100 hPa). The channels are height (m) and ln N or, if
            ``medium.interpolate_state``, height, ln p (Pa), T (K) and q (kg/kg).
        """
        if medium not in self._fields:
            if medium.interpolate_state:
                require_air(self, "interpolating the state")
            data = self._field_data(medium)
            ground, has_terrain = self.ground()
            ground = np.array(np.broadcast_to(ground, self.grid.shape), float).reshape(-1, 1, 1)
            highest = float(ground.max())
            # A field of ln N has one type whatever its formula, so that no kernel is compiled twice.
            formula = medium.coefficients if medium.interpolate_state else Coefficients(*medium.coefficients[:3])
            self._fields[medium] = Field(data, self.grid.axes, formula, ground, has_terrain, highest)
        return self._fields[medium]

    def ground(self) -> tuple[Array, bool]:
        """Return the height of the ground. For a state on fixed heights, that is the lowest level.

        Returns
        -------
        height : numpy.ndarray
            In m above sea level, [y, x].
        has_terrain : bool
            Whether that is real terrain, and not just the lower boundary of the model.
        """
        return np.full(self.grid.shape, self.heights[0]), False

    def reach(self) -> Reach | None:
        """Return the part of each column that the levels cover, or None for a state that is defined at all heights."""
        return None

    @abstractmethod
    def link(self, medium: Medium) -> LinearOperator:
        """Build the Jacobian of ``field(medium).data`` with respect to ``vector``, the first link in the chain of H.

        Parameters
        ----------
        medium : Medium
            The refractivity constants and the order of interpolation, usually ``operator.medium``.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
            Of shape [field(medium).data.size, vector.size].
        """

    @abstractmethod
    def typical_errors(self) -> Array:
        """Return the typical size of a forecast error, which scales the tangent-linear and adjoint tests.

        Returns
        -------
        numpy.ndarray
            One value for each element of ``vector``, in that element's units.
        """

    @abstractmethod
    def _validate(self) -> None:
        """Raise ValueError if the values are physically impossible."""

    @abstractmethod
    def _field_data(self, medium: Medium) -> Array:
        """Build ``field(medium).data``, [column, extended level, channel]."""


def require(good: np.ndarray, problem: str) -> None:
    """Raise ValueError unless ``good`` is true everywhere, giving the problem, its count and its first index."""
    if not np.all(good):
        bad = np.argwhere(~np.atleast_1d(good))
        raise ValueError(f"{problem} at {len(bad)} of {np.size(good)} points, first at index {bad[0].tolist()}")


def require_between(values: Array, low: float, high: float, problem: str) -> None:
    """Do as ``require`` does for values that must lie strictly between two bounds, making no array if they do."""
    if not low < values.min() <= values.max() < high:
        require((values > low) & (values < high), problem)


def require_air(state: State, user: str) -> None:
    """Raise ValueError, naming ``user``, unless the state has temperature and humidity."""
    if not state.has_air:
        raise ValueError(f"{user} needs temperature and humidity; this model holds refractivity alone")
