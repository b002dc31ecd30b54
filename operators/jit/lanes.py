"""A number that holds one value for each of several rays, so that one vector instruction advances them all.

Each ray has a lane, and lanes never mix. Arithmetic, comparisons, ``abs``, ``min``, ``max``, ``math.sqrt`` and
``np.floor`` act on each lane, and a plain number stands for itself in all of them. So a function that is written for
floats, with ``where`` in place of ``if``, serves for ``Lanes`` too.

This module only teaches that type to numba. A port needs none of it: read ``Lanes`` as one real number and take one
ray at a time, or as Fortran's ``real(8) :: x(WIDTH)`` with elemental functions and ``merge`` for ``where``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from operators.jit.compiled import Array

WIDTH = 8
Lanes = float  # in annotations: a float for each lane, or a plain float
Mask = bool  # likewise for the result of a comparison

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(1), WIDTH)


def allocate_lanes(*shape: int) -> Array:
    """Allocate zeros for ``as_lanes``, with a last axis of ``WIDTH`` added. Each element fills one cache line."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -(memory.ctypes.data // 8) % WIDTH
    return memory[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    """Numba's type for ``Lanes``, to which any number converts."""

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _MaskType(types.Type):
    """Numba's type for ``Mask``."""


_LANES, _MASK = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _pack(builder: Any, values: list[Any]) -> Any:
    """Put one value in each lane."""
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


@lower_cast(types.Number, _LANES)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    first = _pack(builder, [context.cast(builder, value, source, types.float64)])
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None))


def _define(function: Any, result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Give a built-in function a meaning, by ``emit(builder, *arguments)``, where an argument has lanes."""

    def typer(*given: Any) -> Any:
        return result(*kinds) if len(given) == len(kinds) and {_LANES, _MASK} & set(given) else None

    type_callable(function)(lambda context: (lambda x: typer(x)) if len(kinds) == 1 else lambda x, y: typer(x, y))
    lower_builtin(function, *kinds)(lambda context, builder, signature, arguments: emit(builder, *arguments))


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of LLVM's functions on lanes."""
    kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{WIDTH}f64" + ".i32" * (name == "powi")
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _define_operations() -> None:
    one, two, build = (_LANES,), (_LANES, _LANES), ir.IRBuilder
    for name, emit in {"add": build.fadd, "sub": build.fsub, "mul": build.fmul, "truediv": build.fdiv}.items():
        _define(getattr(operator, name), _LANES, two, emit)
        _define(getattr(operator, "i" + name), _LANES, two, emit)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        _define(getattr(operator, name), _MASK, two, lambda b, x, y, sign=sign: b.fcmp_ordered(sign, x, y))
    for function, name in ((abs, "fabs"), (math.sqrt, "sqrt"), (np.floor, "floor")):
        _define(function, _LANES, one, lambda b, x, name=name: _call(b, name, x))
    _define(operator.ne, _MASK, two, lambda b, x, y: b.fcmp_unordered("!=", x, y))
    _define(operator.neg, _LANES, one, build.fneg)
    _define(operator.pow, _LANES, (_LANES, types.int32), lambda b, x, n: _call(b, "powi", x, n))
    _define(min, _LANES, two, lambda b, x, y: b.select(b.fcmp_ordered("<", y, x), y, x))
    _define(max, _LANES, two, lambda b, x, y: b.select(b.fcmp_ordered(">", y, x), y, x))
    _define(operator.or_, _MASK, (_MASK, _MASK), build.or_)
    _define(operator.and_, _MASK, (_MASK, _MASK), build.and_)
    _define(operator.invert, _MASK, (_MASK,), build.not_)


_define_operations()


@intrinsic
def where(typing_context: Any, mask: Any, x: Any, y: Any) -> Any:
    """Choose ``x`` in the lanes where ``mask`` is true, and ``y`` in the others."""
    kind = _LANES if {_LANES, _MASK} & {mask, x, y} else types.float64
    return kind(mask, kind, kind), lambda context, builder, signature, arguments: builder.select(*arguments)


@intrinsic
def anywhere(typing_context: Any, mask: Any) -> Any:
    """Tell whether ``mask`` is true in any lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], ir.IntType(WIDTH if mask == _MASK else 1))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), generate


@intrinsic
def spread(typing_context: Any, value: Any) -> Any:
    """Put one number in every lane."""
    return _LANES(_LANES), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def in_lane(typing_context: Any, x: Any, lane: Any) -> Any:
    """Return one lane of ``Lanes`` or of a ``Mask``."""
    signature = types.boolean(_MASK, types.intp) if x == _MASK else types.float64(_LANES, types.intp)
    return signature, lambda context, builder, signature, arguments: builder.extract_element(*arguments)


@intrinsic
def with_lane(typing_context: Any, x: Any, lane: Any, value: Any) -> Any:
    """Return ``x`` with ``value`` in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.insert_element(arguments[0], arguments[2], arguments[1])

    return _LANES(_LANES, types.intp, types.float64), generate


@intrinsic
def power_of_two(typing_context: Any, exponent: Any) -> Any:
    """Calculate 2 to the power of a whole number between −1022 and 1023, which is given as a float."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, bits = arguments[0].type, ir.VectorType(_INDEX, WIDTH) if exponent == _LANES else _INDEX
        biased = builder.bitcast(builder.fadd(arguments[0], ir.Constant(kind, 2.0**52 + 1023)), bits)
        return builder.bitcast(builder.shl(biased, ir.Constant(bits, 52)), kind)

    return exponent(exponent), generate


def _view(context: Any, builder: Any, signature: Any, source: Any, data: Any, shape: Any, strides: Any) -> Any:
    """Make the array that a function returns, on the memory of ``source``."""
    kind = signature.return_type
    view, size = context.make_array(kind)(context, builder), 8 * (WIDTH if kind.dtype == _LANES else 1)
    populate_array(view, builder.bitcast(data, view.data.type), shape, strides, size, source.meminfo)
    return impl_ret_borrowed(context, builder, kind, view._getvalue())


def _is_contiguous(array: Any) -> bool:
    return array.layout == "C" and array.dtype == types.float64


@intrinsic
def as_lanes(typing_context: Any, array: Any) -> Any:
    """View a contiguous array of floats, whose last axis has the length ``WIDTH``, as an array of ``Lanes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        shape, strides = (cgutils.unpack_tuple(builder, sizes)[:-1] for sizes in (source.shape, source.strides))
        return _view(context, builder, signature, source, source.data, shape, strides)

    if not _is_contiguous(array):
        return None
    return types.Array(_LANES, array.ndim - 1, "C", aligned=False)(array), generate


@intrinsic
def flat(typing_context: Any, array: Any) -> Any:
    """View a contiguous array of floats as one axis, which ``ravel`` cannot do in a helper."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        return _view(context, builder, signature, source, source.data, [source.nitems], [_INDEX(8)])

    return (types.float64[::1](array), generate) if _is_contiguous(array) else None


@intrinsic
def windows(typing_context: Any, array: Any) -> Any:
    """View a contiguous array of floats so that element [..., k] is ``array[..., k : k + WIDTH]``, as ``Lanes``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        shape, strides = (cgutils.unpack_tuple(builder, sizes) for sizes in (source.shape, source.strides))
        shape[-1], strides[-1] = builder.sub(shape[-1], _INDEX(WIDTH - 1)), _INDEX(8)
        return _view(context, builder, signature, source, source.data, shape, strides)

    if not _is_contiguous(array):
        return None
    return types.Array(_LANES, array.ndim, "A", aligned=False)(array), generate


@intrinsic
def lane_of(typing_context: Any, array: Any, lane: Any) -> Any:
    """View one lane of an array of ``Lanes`` as an array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        data = builder.gep(builder.bitcast(source.data, _DOUBLE.as_pointer()), [arguments[1]])
        return _view(context, builder, signature, source, data, source.shape, source.strides)

    return types.Array(types.float64, array.ndim, "A")(array, types.intp), generate


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, count: int) -> list[Any]:
    """Return the address of ``array[row, column]`` for each lane, where ``count`` elements are to be used."""
    kind, array = signature.args[0], context.make_array(signature.args[0])(context, builder, arguments[0])
    width = WIDTH if _LANES in signature.args[1:3] else 1
    axes = []
    for index, index_kind in zip(arguments[1:3], signature.args[1:3], strict=True):
        if index_kind == _LANES:
            whole = builder.fptosi(index, ir.VectorType(_INDEX, WIDTH))
            axes.append([builder.extract_element(whole, _INDEX(lane)) for lane in range(WIDTH)])
        else:
            axes.append([context.cast(builder, index, index_kind, types.intp)] * width)

    def address(row: Any, column: Any) -> Any:
        return cgutils.get_item_pointer(
            context, builder, kind, array, [row, column], boundscheck=context.enable_boundscheck
        )

    if context.enable_boundscheck:
        for row, column in zip(*axes, strict=True):
            address(row, builder.add(column, _INDEX(count - 1)))
    return [address(row, column) for row, column in zip(*axes, strict=True)]


@intrinsic(prefer_literal=True)
def take(typing_context: Any, array: Any, row: Any, column: Any, count: Any) -> Any:
    """Read the tuple ``array[row, column : column + count]``, where each lane may have its own row and column.

    The array is a contiguous one of floats, and ``count`` is a constant.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = count.literal_value
        pointer = ir.VectorType(_DOUBLE, size).as_pointer()
        starts = _addresses(context, builder, signature, arguments, size)
        runs = [builder.load(builder.bitcast(start, pointer), align=8) for start in starts]
        values = [[builder.extract_element(run, _INDEX(i)) for run in runs] for i in range(size)]
        packed = [_pack(builder, each) if kind == _LANES else each[0] for each in values]
        return context.make_tuple(builder, signature.return_type, packed)

    if not _is_contiguous(array) or not isinstance(count, types.IntegerLiteral):
        return None
    kind = _LANES if _LANES in (row, column) else types.float64
    return types.UniTuple(kind, count.literal_value)(array, row, column, count), generate


@intrinsic
def add_at(typing_context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Do ``array[row, column] += value``, where each lane of an array of ``Lanes`` has its own row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for lane, start in enumerate(_addresses(context, builder, signature, arguments, 1)):
            address = builder.gep(builder.bitcast(start, _DOUBLE.as_pointer()), [_INDEX(lane)])
            term = builder.extract_element(arguments[3], _INDEX(lane)) if array.dtype == _LANES else arguments[3]
            builder.store(builder.fadd(builder.load(address), term), address)

    return types.void(array, array.dtype, column, array.dtype), generate
