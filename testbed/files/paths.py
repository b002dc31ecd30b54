"""Expansion of file names and glob patterns."""

import glob
from collections.abc import Sequence
from pathlib import Path

from testbed.files.in_memory import is_dataset_name
from testbed.support.errors import InputError

Sources = str | Path | Sequence[str | Path]


def expand_paths(sources: Sources) -> list[Path]:
    """List the files that paths and glob patterns name, each once. Raise an InputError if one matches nothing.

    The name of a dataset in memory stands for itself.
    """
    paths: list[Path] = []
    for source in [sources] if isinstance(sources, str | Path) else sources:
        path = Path(source).expanduser()
        is_one = is_dataset_name(source) or path.exists()
        matches = [path] if is_one else [Path(name) for name in sorted(glob.glob(str(path)))]  # noqa: PTH207
        if not matches:
            raise InputError(f"{source}: no such file")
        paths += matches
    return list(dict.fromkeys(paths))


def source_name(sources: Sources) -> str:
    """Join paths and patterns into a name for messages."""
    return str(sources) if isinstance(sources, str | Path) else ", ".join(map(str, sources))
