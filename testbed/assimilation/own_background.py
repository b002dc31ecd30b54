"""A user's own B: its square root U from Python, or a class in a file that builds it."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from pydantic import (
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)
from pydantic_core import to_jsonable_python

from covariance import BackgroundCovariance, ControlTransform, EnsembleCovariance, HybridCovariance
from covariance.given import GivenTransform, is_matrix
from operators import State
from operators.custom.faults import describe_error
from testbed.assimilation.background_error import BackgroundError, BackgroundErrorModel
from testbed.config import plugins
from testbed.config.schema import find_file, problem
from testbed.support.errors import InputError, errors_at, suggest, warn

_KEY = "background_error"
_OUR_KEYS = ("name", "scale", "ensemble")  # which keep their meaning beside a class's options
_ADJOINT_TOLERANCE = 1e-5  # loose enough for a U in single precision


def is_own(errors: object) -> bool:
    """Tell whether ``background_error`` is an object of the user's, and not keys or a name as in YAML."""
    return not (errors is None or isinstance(errors, str | Mapping | type))


@contextmanager
def _users_code() -> Iterator[None]:
    """Report an exception by the user's file and line."""
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{_KEY}: U has no adjoint; give the LinearOperator an rmatvec that returns Uᵀ g") from None
    except (Exception, SystemExit) as error:
        raise InputError(f"{_KEY}: {describe_error(error)}") from error


def _is_ours(root: object) -> bool:
    """Tell whether a U is made of our own classes alone, whose adjoints need no test."""
    if type(root) is HybridCovariance:
        return _is_ours(root.static) and _is_ours(root.ensemble)
    if type(root) is BackgroundCovariance:
        return all(type(each).__module__.startswith("covariance.") for each in root.variables)
    return type(root) is EnsembleCovariance or isinstance(root, _Tested)


class _Tested(GivenTransform):
    """A user's U that has passed its tests."""


def checked_transform(errors: Any, background: State, scale: float = 1.0) -> ControlTransform:
    """Make U for a background from anything that may stand for B, and refuse one that cannot be right.

    Parameters
    ----------
    errors : BackgroundErrorModel, LinearOperator or matrix
        A model of B, or U itself.
    background : State
        x_b.
    scale : float, optional
        Multiplies σb.

    Raises
    ------
    InputError
        If U has the wrong size, lacks an adjoint, or fails the adjoint test.
    """
    root = errors
    if isinstance(errors, BackgroundErrorModel) and not is_matrix(errors):
        if type(errors).__module__.startswith("testbed."):
            root = errors.build(background)
        else:
            with _users_code():
                root = errors.build(background)
    with errors_at(_KEY):
        transform = root if _is_ours(root) and scale == 1 else _Tested(root, scale)
    (rows, columns), size = transform.shape, background.vector.size
    if rows != size:
        advice = "give its transpose" if columns == size else "build it for this background"
        raise InputError(f"{_KEY}: is for a state of {rows:,} values, but the background has {size:,}; {advice}")
    if transform is not root:
        _test(transform, background)
    return transform


def _test(transform: GivenTransform, background: State) -> None:
    """Run the adjoint test for each variable. NaN passes here; the analysis names it."""
    if transform.may_be_covariance:
        warn(f"{_KEY}: is square and symmetric. It is taken as U, with B = U Uᵀ; if it is B, give its Cholesky factor")
    ends = np.cumsum([0, *(each.size for each in background.variables.values())])
    with _users_code():
        errors = transform.adjoint_errors(list(map(slice, ends[:-1], ends[1:])))
    for name, error in zip(background.variables, errors, strict=True):
        if error > _ADJOINT_TOLERANCE:
            raise InputError(
                f"{_KEY}: U fails the adjoint test in {name}: ⟨U v, g⟩ and ⟨v, Uᵀ g⟩ differ by {error:.1g} of their "
                "size. Its rmatvec must be the transpose of its matvec, and both must be linear"
            )


def _find_class(name: Any, context: Mapping[str, Any] | None) -> tuple[str, type]:
    """Find a class by its "FILE.py:Class", and return it with the name that finds it from any folder."""
    name = plugins.reference(name) if isinstance(name, type) else str(name)
    if kind := plugins.in_memory(name, BackgroundErrorModel):
        return name, kind
    file, _, attribute = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if not file.endswith(".py"):
        raise problem(f"give a mapping of keys, or name your own B as FILE.py:Class, not '{name}'")
    path = find_file(file, context)
    try:
        kind = plugins.class_in_file(path, attribute, BackgroundErrorModel, "B", "has a method build(background)")
    except InputError as error:
        raise problem(str(error), "name") from None
    return f"{path}:{attribute}", kind


def _check_options(kind: type, options: Mapping[str, Any]) -> None:
    """Refuse options that the class's constructor does not take, or lacks."""
    signature = inspect.signature(kind)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for key in options.keys() - signature.parameters.keys():
            hint = suggest(key, signature.parameters) if signature.parameters else "it has none"
            raise problem(f"unknown option of {kind.__name__}; {hint}", key)
    try:
        signature.bind(**options)
    except TypeError as error:
        raise problem(f"{kind.__name__}: {error}") from None


class StaticError(BackgroundError):
    """B, the covariance of the background's errors: our model of it, or with `name` your own."""

    name: str | None = Field(
        None,
        description="Your own B, as FILE.py:Class, in place of the variables' sections. Its `build(background)` "
        "returns U. Further keys, but for `scale` and `ensemble`, are given to its constructor.",
    )
    _options: dict[str, Any] = PrivateAttr(default_factory=dict)

    @model_validator(mode="wrap")
    @classmethod
    def _take_options(cls, data: Any, handler: Any, info: ValidationInfo) -> Self:
        data = {"name": data} if isinstance(data, str | type) else data
        if not isinstance(data, dict) or data.get("name") is None:
            return handler(data)
        name, kind = _find_class(data["name"], info.context)
        options = {str(key): value for key, value in data.items() if key not in _OUR_KEYS}
        _check_options(kind, options)
        section = handler({key: data[key] for key in _OUR_KEYS if key in data} | {"name": name})
        section._options = options
        return section

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Write a user's class with its options, in place of the sections that it replaces."""
        keys = BackgroundError._without_unused(self, dump)
        if self.name is None:
            return {key: value for key, value in keys.items() if key != "name"}
        return {key: keys[key] for key in _OUR_KEYS if key in keys} | to_jsonable_python(self._options)

    def static(self) -> "StaticError":
        """Return the static part alone, at its full weight."""
        section = StaticError.model_construct(**{key: getattr(self, key) for key in StaticError.model_fields})
        section._options = self._options
        return section

    def build(self, background: State) -> ControlTransform:
        """Build the control variable transform U, with B = U Uᵀ."""
        if self.name is None:
            return super().build(background)
        with _users_code():
            model = _find_class(self.name, None)[1](**self._options)
        return checked_transform(model, background, self.scale)
