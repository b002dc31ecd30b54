"""The interface of all observation operators, and the driver that runs a kernel over the rays."""

import inspect
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, get_args, get_origin

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo
from scipy import sparse

from operators import flags
from operators.air import ConstantsName, choose_formula
from operators.arrays import as_floats, plain_table
from operators.coverage import uncovered
from operators.jacobian import Jacobian, Term
from operators.jit.compiled import Array, Integers, in_parallel, split
from operators.states.row_matrix import RowMatrix
from operators.states.sparse_rows import Rows, allocate_rows, in_single_precision
from operators.states.state import Medium, State


class Table(Protocol):
    """Columns by name: a pandas DataFrame, or a dict of arrays and scalars."""

    def __getitem__(self, name: str, /) -> Any: ...

    def __contains__(self, name: object, /) -> bool: ...

    def get(self, name: str, default: Any, /) -> Any:
        """Return a column, or ``default`` if the table lacks it."""


@dataclass(frozen=True)
class Simulation:
    """The simulated observations H(x), one for each row of a table.

    A row that cannot be modelled keeps its place: its ``value`` is NaN, ``ok`` is False, and ``flag`` gives the reason.

    Parameters
    ----------
    value : numpy.ndarray
        H(x) in the operator's units, [row].
    code : numpy.ndarray
        Each row's flag as an integer, [row]. It is 0 where the row was modelled.
    parts : dict of str to numpy.ndarray, optional
        The operator's further outputs, each [row]. They are present if ``simulate`` was called with ``parts=True``.
    jacobian : scipy.sparse.linalg.LinearOperator, optional
        Used inside operators. It is None in the results of ``simulate`` and of ``linearise``, which returns the
        Jacobian separately.
    """

    value: Array
    code: Integers
    parts: dict[str, Array] = field(default_factory=dict)
    jacobian: Jacobian | None = None

    def __repr__(self) -> str:
        good = self.value[self.ok]
        parts = [f"{good.size:,} of {self.value.size:,} rows modelled"]
        parts[0] += f", from {good.min():.5g} to {good.max():.5g}" if good.size else ""
        reasons = zip(*np.unique(self.flag[~self.ok], return_counts=True), strict=True)
        parts += [f"{count:,} {reason}" for reason, count in reasons]
        return f"<Simulation: {'; '.join(parts + ['parts: ' + ', '.join(self.parts)] * bool(self.parts))}>"

    @property
    def ok(self) -> NDArray[np.bool_]:
        """Whether each row was modelled, [row]."""
        return self.code == flags.OK

    @property
    def flag(self) -> NDArray[np.object_]:
        """For each row, "ok" or the reason in words why it could not be modelled, [row]."""
        return np.array([flags.REASONS[code] for code in range(len(flags.REASONS))], object)[self.code]

    def flagged(self, code: Integers) -> "Simulation":
        """Return a copy in which further rows are flagged.

        Parameters
        ----------
        code : numpy.ndarray
            Flags as integers, [row], with 0 for no flag. A row that is already flagged keeps its reason.

        Returns
        -------
        Simulation
            The copy. Flagged rows have NaN as their value and parts, and zero rows in the Jacobian.
        """
        code = np.where(self.ok, code, self.code).astype(np.int32)
        ok = code == flags.OK
        parts = {name: np.where(ok, values, np.nan) for name, values in self.parts.items()}
        jacobian = None if self.jacobian is None else self.jacobian.combined(sparse.diags_array(ok * 1.0))
        return Simulation(np.where(ok, self.value, np.nan), code, parts, jacobian)


def weighted_sum(*terms: tuple[Array | float, Simulation]) -> Simulation:
    """Calculate Σ weight × simulation row by row, with its Jacobian if the terms have one.

    Parameters
    ----------
    *terms : tuple of (float or numpy.ndarray, Simulation)
        Each term's weight, a scalar or [row], and its simulation.

    Returns
    -------
    Simulation
        The sum, without parts. A row that is flagged in any term has the first such flag.
    """
    value = np.sum([weight * term.value for weight, term in terms], axis=0)
    code = reduce(lambda first, second: np.where(first, first, second), (term.code for _, term in terms))
    rows = np.arange(value.size)
    jacobians = [
        term.jacobian.combined(sparse.csr_array((np.where(code, 0.0, weight), (rows, rows)), shape=(rows.size,) * 2))
        for weight, term in terms
        if term.jacobian is not None
    ]
    return Simulation(value, code, jacobian=reduce(Jacobian.plus, jacobians) if jacobians else None)


class Request(NamedTuple):
    """The arguments of one call of ``simulate`` or ``linearise``."""

    state: State
    table: Table
    path_state: State  # the state in which the rays' paths are traced
    derivative: bool  # whether the Jacobian is wanted
    parts: bool  # whether the further outputs are wanted
    may_round: bool = False  # whether a large Jacobian may be stored in single precision


_BOUNDS = {"gt": "Above", "ge": "At least", "lt": "Below", "le": "At most"}
_USAGE = (
    "``simulate(state, table)`` returns H(x), the quantity '{0.quantity}' in the units '{0.units}'. "
    "``linearise(state, table)`` also returns its Jacobian; see ``help()`` on each. The table needs the columns {1}."
)


def _describe_option(name: str, option: FieldInfo) -> str:
    """Write an option's entry in a NumPy ``Parameters`` section."""
    kind = inspect.formatannotation(option.annotation)
    if get_origin(option.annotation) is Literal:
        kind = "{" + ", ".join(map(repr, get_args(option.annotation))) + "}"
    default = "optional" if option.default_factory else f"default {option.default!r}"
    limits = {key: getattr(rule, key) for rule in option.metadata for key in _BOUNDS if hasattr(rule, key)}
    bounds = [f"{_BOUNDS[key]} {limit:{'g' if isinstance(limit, float) else ''}}." for key, limit in limits.items()]
    meaning = textwrap.wrap(" ".join([option.description or "", *bounds]).strip(), 108)
    return "\n    ".join([f"{name} : {kind}, {'required' if option.is_required() else default}", *meaning])


def _document(cls: Any) -> None:
    """Append an operator's options and usage to its docstring, for ``help()``."""
    public = (base for base in cls.__mro__[1:] if issubclass(base, Operator) and base.__name__[0] != "_")
    text = inspect.cleandoc(cls.__doc__ or next(public, cls).__doc__ or "")
    for base in cls.__mro__:  # an inherited or copied docstring already has its owner's sections
        text = text.replace(vars(base).get("__generated_doc__", ""), "")
    heading = "Other Parameters" if "\nParameters\n---" in text else "Parameters"
    options = [_describe_option(*item) for item in cls.model_fields.items() if f"\n{item[0]} : " not in text]
    lines = ["", "", heading, "-" * len(heading), *options]
    if all(hasattr(cls, name) for name in ("quantity", "units", "geometry")):
        lines += ["", "Notes", "-----", textwrap.fill(_USAGE.format(cls, ", ".join(cls.geometry)), 112)]
    cls.__generated_doc__ = "\n".join(lines)
    cls.__doc__ = text + cls.__generated_doc__
    # help() prints the signature first, and pydantic's annotations would make it fill the screen.
    parameters = inspect.signature(cls).parameters.values()
    cls.__signature__ = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


class Operator(BaseModel, ABC):
    """Base class of the observation operators H, which simulate observations from a model state.

    Make an operator from its class in ``OPERATORS`` or with ``testbed.make_operator``, giving options as keywords. They
    cannot be changed afterwards. ``simulate`` returns H(x), and ``linearise`` returns H(x) with its Jacobian. To write
    your own operator, derive from one of the classes in ``testbed.workbench``.

    Each operator class states its ``name``, the ``quantity`` that it simulates, its ``units``, and its ``geometry``,
    which is the list of table columns that it needs.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: ClassVar[str]
    quantity: ClassVar[str]  # the simulated quantity, as observation files name it
    units: ClassVar[str]
    geometry: ClassVar[tuple[str, ...]]  # the columns that a table must have
    # If the Jacobian holds the path fixed: the largest relative difference from the full derivative that is accepted.
    frozen_path_tolerance: ClassVar[float | None] = None

    constants: ConstantsName = Field(
        "bevis",
        description="The refractivity constants: Bevis (1994), Smith and Weintraub (1953), Rüeger (2002), "
        "Thayer (1974), Healy (2011), or the formula of Aparicio and Laroche (2011).",
    )
    compressibility: bool | None = Field(
        None,
        description="Take air as a real gas, in refractivity and in the levels' heights. By default it is one for "
        "`healy` and `aparicio-laroche`, and an ideal gas for the other constants.",
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        # A subclass's hook that sets the units or the geometry must call this one last.
        _document(cls)

    @property
    def medium(self) -> Medium:
        """The refractivity constants and the order of interpolation with which the operator reads a state."""
        return Medium(choose_formula(self.constants, self.compressibility))

    @property
    def _needed_columns(self) -> tuple[str, ...]:
        """The columns that a table must have: ``geometry``, and any that the options call for."""
        return self.geometry

    def simulate(
        self, state: State, table: Table, *, parts: bool = False, path_from: State | None = None
    ) -> Simulation:
        """Calculate the simulated observations H(x).

        Parameters
        ----------
        state : State
            The model state x, such as an ``Atmosphere`` or a ``RefractivityField``.
        table : pandas.DataFrame or dict
            One row for each observation, with the columns named in ``geometry``. Angles are in degrees, with azimuth
            clockwise from north. Lengths are in m, with heights above sea level. In a dict, a scalar applies to all
            rows, a masked value is missing, and a unit that an array states is converted or refused.
        parts : bool, optional
            Whether to calculate the operator's further outputs too. Its class docstring lists them.
        path_from : State, optional
            A state with the same grid and levels in which to trace the rays' paths, for an operator whose Jacobian
            holds the path fixed. By default, ``state``.

        Returns
        -------
        Simulation
            ``value`` is H(x) in the operator's ``units``, [row]. Where a row cannot be modelled, it is NaN and ``flag``
            gives the reason. ``parts`` holds the further outputs by name.

        Raises
        ------
        ValueError
            If the table lacks a column, or the state lacks a variable that the operator needs.
        """
        return self._run(Request(state, table, path_from or state, derivative=False, parts=parts))

    def linearise(self, state: State, table: Table, *, path_from: State | None = None) -> tuple[Simulation, Jacobian]:
        """Calculate H(x) and its Jacobian with respect to ``state.vector``.

        Parameters
        ----------
        state : State
            The model state x about which to linearise.
        table : pandas.DataFrame or dict
            One row for each observation, with the columns named in ``geometry``, as for ``simulate``.
        path_from : State, optional
            A state in which to trace the rays' paths, as for ``simulate``.

        Returns
        -------
        simulation : Simulation
            H(x) and the flags, without parts.
        jacobian : scipy.sparse.linalg.LinearOperator
            Of shape [row, state.vector.size], with zero rows for flagged observations. ``jacobian @ dx`` is the tangent
            linear and ``jacobian.T @ dy`` the adjoint. ``state.unpack`` splits the adjoint's result by variable.
            Derivatives may be stored in single precision. The two directions are still exact transposes.
        """
        simulation = self._run(Request(state, table, path_from or state, derivative=True, parts=False, may_round=True))
        assert simulation.jacobian is not None
        return replace(simulation, jacobian=None), simulation.jacobian

    def _run(self, request: Request) -> Simulation:
        """Evaluate a request, and flag the rows that the model's levels do not reach."""
        table = plain_table(request.table)
        simulation = self._evaluate(request._replace(table=table))
        if not ({"latitude", "longitude"} <= set(self.geometry) and simulation.ok.any()):
            return simulation
        positions = self._positions(table).items()
        columns = {name: np.broadcast_to(as_floats(values, name), simulation.code.shape) for name, values in positions}
        depth = getattr(self, "max_below_ground", 0.0)
        codes = uncovered(request.state, self.medium, self.quantity, columns, depth)
        return simulation.flagged(codes) if codes[simulation.ok].any() else simulation

    def _positions(self, table: Table) -> dict[str, Any]:
        """Return the columns from which ``uncovered`` tells how low and how high each observation reaches."""
        names = ("latitude", "longitude", "height", "radius_of_curvature", "impact_parameter")
        used = [name for name in self.geometry if name in names]
        used += ["undulation"] * ("impact_parameter" in used and "undulation" in table)
        return {name: table[name] for name in used}

    @abstractmethod
    def _evaluate(self, request: Request) -> Simulation:
        """Calculate H(x), with the Jacobian and the parts if they are requested."""

    def _columns(self, table: Table) -> dict[str, Array]:
        """Return the columns named in ``geometry`` as float arrays, with scalars broadcast to all rows."""
        if missing := [name for name in self.geometry if name not in table]:
            raise ValueError(f"{self.name} needs the column{'s' * (len(missing) > 1)} {', '.join(missing)}")
        arrays = np.broadcast_arrays(*(np.array(table[name], float, ndmin=1) for name in self.geometry))
        return dict(zip(self.geometry, arrays, strict=True))


_document(Operator)


# In values of Jacobian rows: the room for all rays above which they are rounded, and the most for one slice of rays.
_MIN_ROUNDED_ROOM, _MAX_SLICE_ROOM = 10_000_000, 8_000_000


class Tracer(NamedTuple):
    """A kernel, with its options and the sizes of its outputs.

    It is called as ``kernel(field, path_field, rays, options, out, codes, rows)``. It integrates through ``field``
    along paths that it finds in ``path_field``. It skips the rays whose entry in ``codes`` is already set. For each
    other ray it either sets that code or fills ``out[ray]`` with the value and then the parts. If
    ``jacobian_wanted(rows)``, it also writes the ray's Jacobian row.
    """

    kernel: Callable[..., None]
    options: tuple
    max_runs: int  # in one ray's Jacobian row; a run is the derivatives on adjacent levels at one place
    max_values: int  # the largest number of values in that row
    parts: tuple[str, ...] = ()  # the names of the outputs that follow the value


def trace(
    tracer: Tracer, request: Request, rays: Array, codes: Integers, medium: Medium, path_medium: Medium | None = None
) -> Simulation:
    """Run a kernel over all rays on all threads, and collect the values, flags and Jacobian rows.

    Parameters
    ----------
    tracer : Tracer
        The kernel.
    request : Request
        The states, and which outputs are wanted.
    rays : numpy.ndarray
        The geometry, [row, column], with the columns that the kernel expects.
    codes : numpy.ndarray
        The flags so far, [row]. Rays with a flag are skipped.
    medium : Medium
        The refractivity to integrate.
    path_medium : Medium, optional
        The refractivity that determines the paths. By default, ``medium``.

    Returns
    -------
    Simulation
        The values and flags, with the parts and the Jacobian if they were requested.
    """
    sampled, path_field = request.state.field(medium), request.path_state.field(path_medium or medium)
    if sampled.data.shape[:2] != path_field.data.shape[:2]:
        raise ValueError("path_from has another grid or other levels than the state; give one with the same")
    out, codes = np.full((len(rays), 1 + len(tracer.parts)), np.nan), codes.astype(np.int32)
    room = (tracer.max_runs, tracer.max_values) if request.derivative else (0, 0)
    rounded = request.may_round and len(rays) * room[1] > _MIN_ROUNDED_ROOM

    def run(part: slice) -> Rows:
        rows = allocate_rows(part.stop - part.start, *room)
        tracer.kernel(sampled, path_field, rays[part], tracer.options, out[part], codes[part], rows)
        return in_single_precision(rows) if rounded else rows

    blocks = in_parallel(run, split(len(rays), smallest=64, largest=_MAX_SLICE_ROOM // (room[1] or 1)))
    out[codes != flags.OK] = np.nan
    jacobian = None
    if request.derivative:
        jacobian = Jacobian(request.state, [Term(RowMatrix(blocks, sampled.data.shape), medium)])
    parts = dict(zip(tracer.parts, out[:, 1:].T, strict=True)) if request.parts else {}
    return Simulation(out[:, 0].copy(), codes, parts, jacobian)
