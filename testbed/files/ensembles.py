"""Reading the members of an ensemble: numbered within their files, or one to a file."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operators import Array, Grid, State
from operators.geometry.geodesy import local_axes
from testbed.files.comparison import mismatch
from testbed.files.models import Model
from testbed.files.paths import Sources, expand_paths, source_name
from testbed.support.errors import InputError, warn


class Member(NamedTuple):
    """Where one member is: its files, and its number in them if they give one."""

    files: tuple[Path, ...]
    number: int | None

    def __str__(self) -> str:
        return source_name(self.files) + ("" if self.number is None else f", member {self.number}")

    def is_same(self, other: "Member") -> bool:
        """Tell whether both are read from the same place."""
        shared = {path.resolve() for path in self.files} & {path.resolve() for path in other.files}
        return bool(shared) and (self.number == other.number or None in (self.number, other.number))


def find_members(sources: Sources) -> list[Member]:
    """List the members that the files number; if they number fewer than two, each file is a member."""
    paths = tuple(expand_paths(sources))
    numbers = sorted({number for path in paths for number in Model(path).members})
    if len(numbers) > 1:
        return [Member(paths, number) for number in numbers]
    return [Member((path,), None) for path in paths]


def read_members(
    sources: Sources, background: State, time: datetime | None, count: int | None = None, truth: Member | None = None
) -> list[Array]:
    """Read an ensemble's members as state vectors of a background.

    Parameters
    ----------
    sources : str, pathlib.Path or a sequence of them
        Files or patterns. They must have the background's levels and columns, but may cover more.
    background : State
        Gives the layout.
    time : datetime.datetime or None
        In UTC. It may be None if the files hold only one.
    count : int, optional
        How many of the first members to read; by default all.
    truth : Member, optional
        An OSSE's truth, which is left out with a warning.

    Returns
    -------
    list of numpy.ndarray
        Two or more.
    """
    name, members = source_name(sources), find_members(sources)
    if truth and (same := [each for each in members if each.is_same(truth)]):
        warn(f"{same[0]}: is the truth, so it is left out of the ensemble")
        members = [each for each in members if each not in same]
    if len(members) < (count or 2):
        held = f"{len(members)} member{'s' * (len(members) != 1)}" + " besides the truth" * bool(truth and same)
        raise InputError(f"{name}: holds {held}, but {f'members is {count}' if count else 'two or more are needed'}")
    vectors = []
    for member in members[:count]:
        model = Model(member.files, member.number, list(background.fields))
        if time is None and len(model.times) > 1:
            raise InputError(f"{model.name}: holds {len(model.times)} times; choose one with 'time'")
        state = model.serving(time, "the ensemble")
        columns = _columns_under(background.grid, state.grid)
        if cause := mismatch(state, background, "the background", columns):
            raise InputError(f"{member}: members must have the background's grid and levels; {cause}")
        vectors.append(np.concatenate([state.variables[name][columns].ravel() for name in background.variables]))
    return vectors


def _columns_under(part: Grid, whole: Grid) -> tuple:
    """Index the rectangle of a grid's columns that has another grid's shape and centre."""
    centre = np.array(part.shape) // 2  # unlike a corner, it is not at a pole
    closeness = local_axes(*whole.mesh())[2] @ local_axes(*part.mesh())[2][*centre]
    first = np.unravel_index(closeness.argmax(), whole.shape) - centre
    return np.ix_(*((i + np.arange(n)) % size for i, n, size in zip(first, part.shape, whole.shape, strict=True)))
