"""The ``testbed`` command. Commands import what they need only when they run, so that it starts at once."""

import ctypes
import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from typer.core import TyperGroup

from testbed.cli import experiments, files, papers, workbench  # noqa: F401 - they add their commands
from testbed.cli.app import app
from testbed.figures.second_process import has_second_core, second_process
from testbed.support.errors import InputError, InputWarning
from testbed.support.installation import clashes

_DRAWING = {"run", "report", "reproduce", "compare", "fit-covariance"}  # the commands that write reports


class _Commands(TyperGroup):
    """The commands, which on Ctrl-C say what was kept: the notes of the KeyboardInterrupt."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt as stop:
            for note in getattr(stop, "__notes__", ["the command had not finished, and nothing new was kept"]):
                print(f"interrupted: {note}", file=sys.stderr)
            sys.exit(130)


app.info.cls = _Commands


def _show_warning(shown: set[str], message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
    """Print a warning on one line, without its place in the source, unless it is among those already ``shown``."""
    label = "warning" if issubclass(category, UserWarning) else category.__name__
    if str(message) not in shown:
        shown.add(str(message))
        print(f"{label}: {message}", file=sys.stderr)


def _keep_freed_memory() -> None:
    """Make glibc reuse freed arrays' memory. Faulting in new pages would cost a large analysis a tenth of its time."""
    trim_threshold, mmap_max, arena_max = -1, -4, -8
    with suppress(AttributeError, OSError, TypeError):
        tune = ctypes.CDLL(None).mallopt
        tune(trim_threshold, 2**31 - 1)
        tune(mmap_max, 0)
        tune(arena_max, 1)  # so that one thread reuses what another has freed


@contextmanager
def _as_program() -> Iterator[None]:
    """Tune a process that runs nothing but this command, and so affects nobody else."""
    _keep_freed_memory()
    try:
        with second_process() if _DRAWING & set(sys.argv[1:2]) and has_second_core() else nullcontext():
            yield
    finally:
        gc.freeze()  # or the interpreter searches all objects several times as it exits


def main(arguments: list[str] | None = None) -> None:
    """Run the command line.

    Exit with 0 on success, 1 where a check or an expectation fails, 2 for bad input, and 130 after Ctrl-C.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        if message := clashes():
            raise InputError(message)
        with _as_program() if arguments is None else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            warnings.simplefilter("default", InputWarning)
            app(arguments, prog_name="testbed")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError as error:
        print(f"error: out of memory; ask for fewer grid points or observations. {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
