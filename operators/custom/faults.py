"""Messages for exceptions in a user's code, which give the user's file and line instead of a traceback."""

import traceback
from pathlib import Path

_PACKAGES = tuple(Path(__file__).parents[2] / name for name in ("operators", "testbed", "covariance", "minimizer"))


class UserCodeError(ValueError):
    """An error in a user's code. The message includes its location, so no traceback is needed."""


def _is_internal(file: Path) -> bool:
    """Tell whether a file belongs to this package, or to a library through which it calls user code."""
    machinery = file.name.startswith("<frozen") or {"autograd", "importlib"} & set(file.parts[-3:-1])
    return (
        bool(machinery) or file.match("scipy/sparse/linalg/_interface.py") or any(map(file.is_relative_to, _PACKAGES))
    )


def describe_error(error: BaseException) -> str:
    """Describe an exception, with the last line that ran in the user's file or in another in the same folder."""
    if isinstance(error, UserCodeError):
        return str(error)
    kind = "AttributeError" if isinstance(error, AttributeError) else type(error).__name__
    what = f"{kind}: {error}".removesuffix(": ")
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno or 1}: {type(error).__name__}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if not _is_internal(Path(frame.filename))]
    if not user_frames:
        return what
    last = [frame for frame in user_frames if Path(frame.filename).parent == Path(user_frames[0].filename).parent][-1]
    return f"{last.filename}, line {last.lineno}, in {last.name}: {what}" + (f"\n    {last.line}" if last.line else "")


def location_of(function: object) -> str:
    """Give the file, line and name of a function's definition, for a message about what it returned."""
    code = getattr(getattr(function, "__wrapped__", function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}, in {code.co_name}" if code else str(function)
