"""Exceptions in a user's code, told by their file and line."""

import traceback
from pathlib import Path

_OURS = tuple(Path(__file__).parents[2] / name for name in ("operators", "testbed", "covariance", "minimizer"))


class UserCodeError(ValueError):
    """A fault in a user's code. The message says all that a traceback would."""


def _is_ours(file: Path) -> bool:
    """Whether a file is ours, or part of the machinery through which we call a user's code."""
    between = file.name.startswith("<frozen") or {"autograd", "importlib"} & set(file.parts[-3:-1])
    return bool(between) or any(map(file.is_relative_to, _OURS))


def explain(error: BaseException) -> str:
    """The exception, after the last line that ran in the file we called or in a file beside it."""
    if isinstance(error, UserCodeError):
        return str(error)
    what = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno or 1}: {type(error).__name__}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if not _is_ours(Path(frame.filename))]
    if not theirs:
        return what
    last = [frame for frame in theirs if Path(frame.filename).parent == Path(theirs[0].filename).parent][-1]
    return f"{last.filename}, line {last.lineno}, in {last.name}: {what}" + (f"\n    {last.line}" if last.line else "")


def origin(function: object) -> str:
    """Where a function is defined, for a fault that lies in what it returns."""
    code = getattr(getattr(function, "__wrapped__", function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}" if code else str(function)
