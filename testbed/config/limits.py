"""Limits on the size of an experiment, so that a mistyped number is refused before memory is allocated."""

import os
from collections.abc import Iterable

from testbed.config.schema import problem
from testbed.support.quantities import QUANTITIES

MAX_GRID_POINTS = 100_000_000
MAX_OBSERVATIONS = 5_000_000
_BYTES_PER_GRID_POINT = 260
_BYTES_PER_SLANT, _BYTES_PER_OTHER_OBSERVATION = 5_500, 1_500  # a slant's Jacobian row is much the longest
_BYTES_PER_MEMBER_VALUE = 32


def _machine_memory() -> float:
    """Return the physical memory in bytes, or infinity where the system does not report it."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return float("inf")


def _require(count: int, limit: int, memory: int, what: str, keys: tuple[str, ...]) -> None:
    """Refuse a count over the limit, or one whose estimated memory is more than the machine has."""
    need = f"{count:,} {what} would need about {memory / 1e9:,.0f} GB of memory"
    if count > limit:
        raise problem(f"{need}; the limit is {limit:,} {what}", *keys)
    if memory > _machine_memory():
        raise problem(f"{need}; this machine has {_machine_memory() / 1e9:.0f} GB", *keys)


def limit_grid(points: int, *keys: str) -> None:
    """Refuse, in a validator, a grid of too many ``points`` (columns × levels). The error is reported at ``keys``."""
    _require(points, MAX_GRID_POINTS, points * _BYTES_PER_GRID_POINT, "grid points", keys)


def limit_sets(sizes: Iterable[tuple[str, int]], *keys: str) -> None:
    """Refuse, in a validator, too many observations, given each set's quantity and size. It is reported at ``keys``."""
    count = memory = 0
    for quantity, size in sizes:
        is_short = quantity in QUANTITIES and quantity not in ("std", "gradient")  # a gradient is fitted to slants
        count, memory = count + size, memory + size * (_BYTES_PER_OTHER_OBSERVATION if is_short else _BYTES_PER_SLANT)
    _require(count, MAX_OBSERVATIONS, memory, "observations", keys)


def limit_observations(count: int, *keys: str) -> None:
    """Do the same for observations that may all be slant delays."""
    limit_sets([("std", count)], *keys)


def limit_ensemble(members: int, state_size: int) -> None:
    """Refuse an ensemble that would not fit in memory. Its size is known only once the background has been made."""
    need = members * state_size * _BYTES_PER_MEMBER_VALUE
    if need > _machine_memory():
        sizes = f"{members} members of {state_size:,} values would need about {need / 1e9:,.0f} GB of memory"
        raise ValueError(f"{sizes}; this machine has {_machine_memory() / 1e9:.0f} GB")
