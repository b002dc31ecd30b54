"""Compilation and caching of kernels, and their execution on threads.

A kernel is a plain serial loop that releases the global interpreter lock. Each thread takes slices of the work, so
results do not depend on the number of threads. ``NUMBA_NUM_THREADS`` sets that number.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from operators.jit.dispatch import Helper, Kernel
from operators.jit.storage import disk_cache

Array = NDArray[np.float64]
Integers = NDArray[np.int32]
Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Casting an index to this type removes numba's test for a negative index, which prevents loops from vectorising.
unsigned = np.uint64

# Sums may be reordered and fused so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp", "nsz"}, "error_model": "numpy", "nogil": True}
_threads: ContextVar[int] = ContextVar("threads", default=numba.config.NUMBA_NUM_THREADS)


def _compiled(kind: type, function: Callable[..., Any], **options: bool) -> Any:
    """Do as ``numba.njit`` does, with one of the classes in ``dispatch``."""
    return function if numba.config.DISABLE_JIT else kind(function, {}, _OPTIONS | options | {"nopython": True})


def helper(function: Function) -> Function:
    """Compile a function that is inlined into kernels.

    It has no reference counting, so it must not allocate arrays, and may return one only to another helper.
    """
    return _compiled(Helper, function, _nrt=False, forceinline=True)


def kernel(function: Function) -> Function:
    """Compile a function that is called from Python, and cache its machine code on disk if it can."""
    # Numba invalidates its cache only when the kernel's own file changes. Putting a hash of all the modules that
    # the kernel depends on into its name makes an edit to any of them recompile it.
    digest = hashlib.sha256()
    for name in sorted(_dependencies(function.__module__, set())):
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
    function.__qualname__ += "_" + digest.hexdigest()[:10]
    compiled = _compiled(Kernel, function, no_cfunc_wrapper=True)
    compiled._cache = disk_cache(function)  # as `cache=True` does, but that fails where nothing can be written
    return compiled


def _dependencies(name: str, found: set[str]) -> set[str]:
    """Add to ``found`` a module and, recursively, the modules of ``operators`` that it imports from."""
    found.add(name)
    for value in list(vars(sys.modules[name]).values()):
        source = value.__name__ if isinstance(value, type(sys)) else getattr(value, "__module__", None)
        if isinstance(source, str) and source.startswith("operators.") and source not in found:
            _dependencies(source, found)
    return found


def thread_count() -> int:
    """Return the number of threads on which kernels run."""
    return _threads.get()


def use_threads(count: int) -> AbstractContextManager[None]:
    """Set the number of threads on which operators run, for the duration of a ``with`` block.

    Results do not depend on that number. Outside such a block it is ``NUMBA_NUM_THREADS``, by default one per core.

    Parameters
    ----------
    count : int
        Number of threads, at least 1.

    Returns
    -------
    contextlib.AbstractContextManager
        For use as ``with use_threads(1): operator.simulate(state, table)``.
    """
    if not isinstance(count, Integral) or count < 1:
        raise ValueError(f"the number of threads must be a whole number of at least 1, not {count!r}")
    return _threads_set_to(int(count))


@contextmanager
def _threads_set_to(count: int) -> Iterator[None]:
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


@cache
def _pool(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="kernel")


# A forked process inherits the pools without their threads, and would wait on them for ever.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_parallel(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Apply ``work`` to each item on the kernel threads, and return the results in the order of the items."""
    if thread_count() == 1 or len(items) < 2:
        return [work(item) for item in items]
    return list(_pool(thread_count()).map(work, items))


def split(count: int, smallest: int, largest: int = sys.maxsize) -> list[slice]:
    """Split ``range(count)`` into slices within these sizes, several for each thread so as to balance the load."""
    size = max(smallest, min(largest, -(-count // (8 * thread_count()))))
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
