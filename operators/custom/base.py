"""The base class of users' operators, and the loop that calls their methods for each observation."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from operators import flags
from operators.base import Operator, Request, Simulation
from operators.custom.derivatives import Differentiator
from operators.custom.faults import UserCodeError, describe_error, location_of
from operators.custom.footprints import AirSample, FootprintOfRow, assemble_jacobian
from operators.custom.inputs import Air, Inputs, Observation
from operators.jit.compiled import Array, Integers


@dataclass(frozen=True)
class Call:
    """The arguments of a user's methods for one observation: its ``row`` number, the row itself, and the air."""

    row: int
    observation: Observation
    sample: AirSample

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Re-raise any exception as a ``UserCodeError`` with the user's file and line, and the observation."""
        try:
            yield
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{describe_error(error)}\n    for {self.observation}") from error

    def differentiate(self, method: Callable[..., Any], value: float, differentiator: Differentiator) -> Inputs:
        """Calculate the gradient of a user's method automatically, given its ``value`` on the sampled air."""
        with self.reporting_errors():
            return differentiator.gradient(partial(self._apply, method), self.sample.inputs, np.array(value))

    def _apply(self, method: Callable[..., Any], inputs: Inputs, *more: Any) -> Any:
        """Call a user's method on the air with these variables."""
        return method(Air(inputs, self.sample.footprint.geometry), self.observation, *more)

    def scalar(self, method: Callable[..., Any], *more: Any, inputs: Inputs | None = None) -> float:
        """Call a method that must return one real number, on the sampled air or else on ``inputs``."""
        with self.reporting_errors():
            value = self._apply(method, inputs or self.sample.inputs, *more)
            if np.ndim(value) or np.asarray(value).dtype.kind not in "fi":
                what = f"an array of shape {np.shape(value)}" if np.ndim(value) else repr(value)
                raise UserCodeError(f"{location_of(method)}: must return one real number, not {what}")
        return float(value)

    def gradient(self, method: Callable[..., Any], *more: Any) -> Inputs:
        """Call a method that must return a dict of derivatives, and fill in zeros for the variables left out."""
        inputs = self.sample.inputs
        with self.reporting_errors():
            given = self._apply(method, inputs, *more)
            if not (isinstance(given, Mapping) and set(given) <= set(inputs)):
                what = f"one with {', '.join(map(str, given))}" if isinstance(given, Mapping) else type(given).__name__
                names = ", ".join(inputs)
                raise UserCodeError(f"{location_of(method)}: must return a dict with any of {names}, not {what}")
            for name, values in given.items():
                if np.shape(values) != inputs[name].shape:
                    shapes = f"{np.shape(values)}, but air.{name} has {inputs[name].shape}"
                    raise UserCodeError(f"{location_of(method)}: the derivative for {name} has the shape {shapes}")
            return {name: np.asarray(given.get(name, 0 * values), float) for name, values in inputs.items()}


def evaluate(
    operator: Operator,
    request: Request,
    codes: Integers,
    calls: Iterator[Call],
    forward: Callable[..., Any],
    own_gradient: Callable[[Call], Inputs] | None = None,
) -> Simulation:
    """Call a user's forward code for each observation, and build the Jacobian if it is requested.

    Parameters
    ----------
    operator : Operator
        Provides the refractivity constants, and the name for warnings.
    request : Request
        The state, and whether derivatives are wanted.
    codes : numpy.ndarray of int, shape (observations,)
        The flags so far. Rows without a call keep theirs.
    calls : iterator of Call
        One for each unflagged row.
    forward : callable
        ``forward(air, observation)`` returns one value.
    own_gradient : callable, optional
        Returns the gradient for a call. By default ``forward`` is differentiated automatically.

    Returns
    -------
    Simulation
        The values. A row whose value or gradient is not finite is flagged.
    """
    values, codes = np.full(codes.size, np.nan), codes.copy()
    gradients, automatic = {}, Differentiator(operator.name)
    for call in calls:
        value = call.scalar(forward)
        usable = bool(np.isfinite(value))
        if usable and request.derivative:
            gradient = own_gradient(call) if own_gradient else call.differentiate(forward, value, automatic)
            if usable := all(np.isfinite(part).all() for part in gradient.values()):
                gradients[call.row] = call.sample.row(gradient)
        values[call.row], codes[call.row] = (value, flags.OK) if usable else (np.nan, flags.DECLINED)
    jacobian = assemble_jacobian(request.state, operator.medium, codes.size, gradients) if request.derivative else None
    return Simulation(values, codes, jacobian=jacobian)


class CustomOperator(Operator):
    """The base class of operators whose ``forward`` method, in plain NumPy, simulates one observation."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = cls.__name__
        if hasattr(cls, "tangent_linear") != hasattr(cls, "adjoint"):
            raise TypeError(f"{cls.__name__} needs both tangent_linear and adjoint, or neither")
        if hasattr(cls, "adjoint") and hasattr(cls, "derivative"):
            raise TypeError(f"{cls.__name__} has both derivative and adjoint; keep one")

    @abstractmethod
    def forward(self, air: Air, observation: Observation, /) -> Any:
        """Calculate the model equivalent H(x) of one observation. Subclasses must define this.

        Parameters
        ----------
        air : Air
            The model's atmosphere for this observation, in read-only arrays. The class's docstring lists them.
        observation : Observation
            The observation's row of the table, with its columns as attributes.

        Returns
        -------
        float
            The value, in the class's ``units``. NaN flags the observation.

        Notes
        -----
        The Jacobian is found by reverse-mode automatic differentiation. Assignment to array elements, the ``math``
        module and SciPy prevent that: a warning then names the line, and slower complex-step or finite differences
        are used. To supply the derivative yourself, define either

        ``derivative(air, observation)``, which returns the gradient of ``forward``,

        or both ``tangent_linear(air, observation, air_tl)``, which returns the change in the value for a perturbation
        ``air_tl`` with the variables of ``air``, and ``adjoint(air, observation, value_ad)``, which returns the
        gradient times the number ``value_ad``.

        A gradient is a dict of arrays of the air's shape, with any of the keys "height", "pressure", "temperature",
        "specific_humidity", "refractivity" and the names of the state's further fields. These are treated as
        independent, and those left out are zero.
        """

    @abstractmethod
    def _footprints(self, request: Request, columns: dict[str, Array]) -> tuple[Integers, FootprintOfRow]:
        """Return each row's flag, and a function that gives the footprint of an unflagged row."""

    def _calls(self, request: Request) -> tuple[Integers, Iterator[Call]]:
        columns = self._columns(request.table)
        codes, footprint = self._footprints(request, columns)
        return codes, make_calls(self, request, columns, codes, footprint)

    def _own_gradient(self, call: Call) -> Inputs:
        own: Any = self
        return call.gradient(own.adjoint, 1.0) if hasattr(self, "adjoint") else call.gradient(own.derivative)

    def _evaluate(self, request: Request) -> Simulation:
        own = hasattr(self, "adjoint") or hasattr(self, "derivative")
        return evaluate(self, request, *self._calls(request), self.forward, self._own_gradient if own else None)


def make_calls(
    operator: Operator, request: Request, columns: dict[str, Array], codes: Integers, footprint: FootprintOfRow
) -> Iterator[Call]:
    """Yield a ``Call`` for each unflagged row, sampling the state on ``footprint(row)``."""
    for row in np.flatnonzero(codes == flags.OK).tolist():
        sample = AirSample(request.state, operator.medium, footprint(row))
        yield Call(row, Observation(request.table, columns, row), sample)
