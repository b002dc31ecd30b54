"""Sharing the rendering of figures with a second process.

That process is a new interpreter, and no fork, so it inherits no threads and none of the run's memory. It loads
Matplotlib while the command starts. Whatever it cannot render without fault is rendered in the first process,
which therefore gives the same files, errors and warnings with it as without it.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERVE = "import gc; gc.set_threshold(20_000); from testbed.figures.render import serve; serve()"
_process: ContextVar[subprocess.Popen | None] = ContextVar("process", default=None)
_queue: ContextVar["_Queue | None"] = ContextVar("queue", default=None)


def has_second_core() -> bool:
    """Tell whether this process may use more than one core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > 1 and os.environ.get("NUMBA_NUM_THREADS") != "1"


@contextmanager
def second_process() -> Iterator[subprocess.Popen | None]:
    """Keep a process ready for `shared_rendering` during a ``with`` block. Yield it, or None if it cannot start."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    process = None
    with suppress(OSError):
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,  # Ctrl-C is for the first process to answer
        )
    token = _process.set(process)
    try:
        yield process
    finally:
        _process.reset(token)
        if process:
            process.terminate()
            with suppress(OSError), process:  # this closes its pipes, and waits for it
                pass


class _Queue:
    """Figures that wait for whichever process is free first."""

    def __init__(self, process: subprocess.Popen) -> None:
        self._process, self._sender = process, ThreadPoolExecutor(1, "figures")
        self._jobs: list[tuple[Future[bool], partial[None]]] = []

    def add(self, figure: "Figure", stem: str) -> None:
        from testbed.figures.render import render, request

        try:
            packed = request(figure, stem)
        except Exception:  # it holds something that cannot be pickled
            render(figure, stem)
        else:
            self._jobs.append((self._sender.submit(self._send, packed), partial(render, figure, stem)))

    def _send(self, packed: bytes) -> bool:
        """Have the second process render a figure, and tell whether it did."""
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(packed)
            self._process.stdin.flush()
            return self._process.stdout.read(1) == b"1"
        except OSError:
            return False

    def finish(self) -> None:
        """Render here the figures that the second process has not begun, and then those that it failed at."""
        for sent, render_here in self._jobs:
            if sent.cancel():
                render_here()
        for sent, render_here in self._jobs:
            if not sent.cancelled() and not sent.result():
                render_here()

    def close(self) -> None:
        """Drop what is unfinished. Nothing is written after this."""
        if not all([sent.cancel() or sent.done() for sent, _ in self._jobs]):  # noqa: C419 - each must be cancelled
            self._process.terminate()
        self._sender.shutdown(cancel_futures=True)


@contextmanager
def shared_rendering() -> Iterator[None]:
    """Let `render_soon` use the `second_process`, if there is one. All files are written when the block ends."""
    process = _process.get()
    queue = _Queue(process) if process else None
    token = _queue.set(queue)
    try:
        yield
        if queue:
            queue.finish()
    finally:
        _queue.reset(token)
        if queue:
            queue.close()


def render_soon(figure: "Figure", stem: Path) -> None:
    """Write a figure to STEM.png and STEM.pdf: by the end of `shared_rendering`, or at once outside it."""
    from testbed.figures.render import render

    (queue.add if (queue := _queue.get()) else render)(figure, str(stem.absolute()))
