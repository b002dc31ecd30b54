"""Loading of users' operators, error models, filters and predictors, from a Python file or an installed package."""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable
from functools import cache, wraps
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from operators.custom.faults import UserCodeError, describe_error, location_of
from testbed.support.errors import InputError, errors_at, warn
from testbed.support.installation import LIBRARIES, describe_clash, is_foreign

_references: dict[type, str] = {}  # for each loaded class, its name in an experiment
_in_memory: dict[str, type] = {}  # classes whose instances were put into an experiment from Python


def installed(what: str) -> dict[str, EntryPoint]:
    """Return the installed entry points for a kind of plug-in, such as "error model", by name."""
    return {point.name: point for point in entry_points(group=f"gnss_testbed.{what.replace(' ', '_')}s")}


def from_entry_point(point: EntryPoint, base: Any, what: str) -> Any:
    """Load a class from an installed package.

    Parameters
    ----------
    point : importlib.metadata.EntryPoint
        The entry point that names the class.
    base : type
        The class that it must derive from.
    what : str
        The kind of plug-in, such as "error model", for messages.

    Returns
    -------
    type
        A subclass that reports errors by the user's file and line, and can be pickled.
    """
    label = f"the installed {what} '{point.name}' ({point.value})"
    try:
        kind = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{label} fails: {describe_error(error)}") from None
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{label} does not derive from {base.__name__}")
    return _wrap_class(kind, point.name, base, what)


def from_file(path: str, name: str, base: Any, what: str) -> Any:
    """Load a class from a Python file. The file is run once, and again only if its text has changed.

    Parameters
    ----------
    path : str
        The file.
    name : str
        The class's name in it.
    base : type
        The class that it must derive from.
    what : str
        The kind of plug-in, such as "error model", for messages.

    Returns
    -------
    type
        A subclass that reports errors by the user's file and line, and can be pickled.
    """
    kind = class_in_file(path, name, base, what, f"derives from {base.__name__}")
    return _wrap_class(kind, f"{path}:{name}", base, what)


def class_in_file(path: str, name: str, base: Any, what: str, requirement: str) -> Any:
    """Find a class for `from_file`, as the user wrote it. ``requirement`` says in words what ``base`` asks of it."""
    with errors_at(path):
        module = _run_file(path, Path(path).read_bytes())
    defined = {key: kind for key, kind in vars(module).items() if isinstance(kind, type) and issubclass(kind, base)}
    if name not in defined:
        own = [f"{Path(path).name}:{key}" for key, kind in defined.items() if kind.__module__ == module.__name__]
        hint = f"choose from {', '.join(own)}" if own else f"no class in it {requirement}"
        raise InputError(f"{path}: " + (f"has no {what} '{name}'" if name else "name the class too") + f"; {hint}")
    return defined[name]


def reference(kind: type) -> str:
    """Return the name that finds a user's class again. For a class from a script or notebook, only this process can."""
    if kind in _references:
        return _references[kind]
    name = f"{kind.__module__}:{kind.__qualname__}"
    file = getattr(sys.modules.get(kind.__module__), "__file__", None)
    if file and kind.__module__ != "__main__" and kind.__qualname__.isidentifier():
        name = f"{Path(file).resolve()}:{kind.__qualname__}"
    _in_memory[name] = kind
    return name


def in_memory(name: str, base: type) -> Any:
    """Return the class that ``reference`` registered under this name, if it derives from ``base``; otherwise None."""
    kind = _in_memory.get(name)
    return kind if kind and issubclass(kind, base) else None


@cache
def _run_file(path: str, source: bytes) -> ModuleType:
    """Run a file as a module that can import others in its folder, without writing bytecode there."""
    module = ModuleType(f"{Path(path).stem}_{hashlib.sha256(path.encode() + source).hexdigest()[:10]}")
    module.__file__, folder, previous = path, str(Path(path).parent), sys.dont_write_bytecode
    sys.modules[module.__name__], sys.dont_write_bytecode = module, True
    sys.path.append(folder)
    hidden = _hidden_modules(Path(folder))
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        causes = [describe_clash(name, file) for name, file in hidden.items() if _failed_in(name, error)]
        raise InputError("\n".join([describe_error(error), *causes])) from None
    finally:
        sys.path.remove(folder)
        sys.dont_write_bytecode = previous
    for name, file in hidden.items():
        if file != Path(path) and re.search(rf"^\s*(from|import)\s+{name}\b".encode(), source, re.MULTILINE):
            warn(f"{path} imports our '{name}', and not {describe_clash(name, file)}")
    return module


def _hidden_modules(folder: Path) -> dict[str, Path]:
    """Find the modules in a plug-in's folder that it cannot import, because our libraries have their names."""
    files = ((name, folder / file) for name in LIBRARIES for file in (f"{name}.py", f"{name}/__init__.py"))
    return {name: file for name, file in files if file.is_file() and is_foreign(name, file)}


def _failed_in(library: str, error: BaseException) -> bool:
    """Tell whether an error is that of looking in a library for a name that it lacks."""
    if isinstance(error, ImportError):
        return (error.name or "").split(".")[0] == library
    return isinstance(error, AttributeError) and getattr(error.obj, "__name__", None) == library


@cache
def _wrap_class(kind: Any, name: str, base: type, what: str) -> Any:
    """Make a subclass that reports errors by the user's file and line, and is pickled by its name."""
    if inspect.isabstract(kind):
        missing = [method for method in sorted(kind.__abstractmethods__) if not method.startswith("_")]
        need = f"the method {', '.join(missing)}" if missing else "one of the base classes in testbed.workbench"
        raise InputError(f"{name}: needs {need}")

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return _unpickle, (name, base, what, self.model_dump())

    label = getattr(kind, "name", kind.__name__)
    members = {"__module__": kind.__module__, "__doc__": kind.__doc__, "__reduce__": __reduce__, "name": label}
    methods = [method for method in _METHODS if hasattr(base, method)]
    members |= {method: _wrap_method(getattr(kind, method), *_METHODS[method]) for method in methods}
    if hasattr(base, "reject"):
        members["reason"] = getattr(kind, "reason", f"rejected by {label}")
    wrapped = type(kind)(kind.__name__, (kind,), members)
    _references[wrapped] = name
    return wrapped


def _unpickle(name: str, base: type, what: str, options: dict[str, Any]) -> Any:
    """Load a plug-in's class by its name, and make an instance with these options."""
    if name in (points := installed(what)):
        return from_entry_point(points[name], base, what)(**options)
    path, _, attribute = name.rpartition(":")
    return from_file(path, attribute, base, what)(**options)


def _per_row_validator(kinds: str) -> Callable[[Any, int], Any]:
    """Make a validator for a scalar or one value per row, whose dtype is one of NumPy's ``kinds``."""

    def validate(result: Any, rows: int) -> Any:
        values = np.asarray(result)
        fits = values.shape in ((), (rows,)) and values.dtype.kind in kinds
        return np.broadcast_to(values, rows).copy() if fits else None

    return validate


def _validate_terms(result: Any, rows: int) -> Any:
    """Return a predictor's result if it is a list of labels and an array of shape (row, term); otherwise None."""
    fits = isinstance(result, tuple) and len(result) == 2 and np.shape(result[1]) == (rows, np.size(result[0]))
    return result if fits and not isinstance(result[0], str) else None


def _is_covariance(result: Any) -> bool:
    return hasattr(result, "solve") or len(getattr(result, "shape", ())) == 2


# For each method that takes a table: what it must return, and a validator that returns None for anything else.
_METHODS: dict[str, tuple[str, Callable[[Any, int], Any]]] = {
    "sigma": ("a number for each row", _per_row_validator("fi")),
    "reject": ("True or False for each row", _per_row_validator("b")),
    "terms": ("a list of labels and an array [row, term]", _validate_terms),
    "covariance": ("a covariance or a matrix", lambda result, rows: result if _is_covariance(result) else None),
}


def _wrap_method(method: Callable[..., Any], wanted: str, validate: Callable[[Any, int], Any]) -> Callable[..., Any]:
    """Wrap a user's method so that an exception or an invalid result raises ``UserCodeError``."""

    @wraps(method)
    def wrapper(self: Any, table: Any, *more: Any) -> Any:
        try:
            result = validate(method(self, table, *more), len(table))
        except UserCodeError:
            raise
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"{describe_error(error)}\n    for a table of {', '.join(map(str, table))}") from error
        if result is None:
            raise UserCodeError(f"{location_of(method)}: must return {wanted}, and the table has {len(table)} rows")
        return result

    return wrapper
