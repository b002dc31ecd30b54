"""The cache of a sweep's finished cases, which lets a stopped or extended sweep run only the missing ones."""

import hashlib
import json
import secrets
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from testbed.files.in_memory import dataset_keys
from testbed.files.netcdf import atomic_write
from testbed.files.paths import expand_paths
from testbed.support.errors import InputError
from testbed.support.installation import source_version

_FOLDER = ".cases"  # hidden, so that an unfinished run's folder still counts as empty


class CaseResult(NamedTuple):
    """The part of one case's `Result` that a sweep needs."""

    metrics: dict[str, float]
    notes: list[str]
    checks: list[dict[str, Any]]
    warnings: list[str]  # without a default, so that a case that was cached without them is run again


class CaseCache:
    """Finished cases, stored as one JSON file each.

    Parameters
    ----------
    folder : pathlib.Path or None
        The run's folder. With None, nothing is stored.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder and folder / _FOLDER
        self._file_stamps = cache(_file_stamps)

    def key(self, config: dict[str, Any]) -> str:
        """Calculate a digest of a resolved experiment, its input files' sizes and times, and the testbed's source."""
        stamps = [self._file_stamps(text) for text in input_paths(config)]
        if any(dataset_keys(config)):  # nothing tells whether a dataset has changed, so such a case is never reused
            stamps.append([(secrets.token_hex(), 0, 0)])
        return hashlib.sha256(json.dumps([config, stamps, source_version()]).encode()).hexdigest()[:32]

    def read(self, key: str) -> CaseResult | None:
        """Read a case; None if it is absent or damaged."""
        if self.folder:
            with suppress(OSError, ValueError, TypeError):
                return CaseResult(**json.loads((self.folder / f"{key}.json").read_text("utf-8")))
        return None

    def write(self, key: str, case: CaseResult) -> None:
        """Store a case, atomically."""
        if self.folder:
            with atomic_write(self.folder / f"{key}.json") as path:
                path.write_text(json.dumps(case._asdict(), default=lambda number: number.item()), "utf-8")


def input_paths(config: dict[str, Any]) -> list[str]:
    """List the paths and globs in a resolved experiment, with the file of each "my_operator.py:Name"."""
    parts = (text.partition(".py:") for text in _strings(config))
    return [f"{path}.py" if is_code else path for path, is_code, _ in parts if is_code or Path(path).is_absolute()]


def _strings(value: Any) -> Iterator[str]:
    """Yield every string value in nested mappings and lists."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
    elif isinstance(value, str):
        yield value


def _file_stamps(text: str) -> list[tuple[str, int, int]]:
    """List the size and modification time of each file that a path or a glob refers to."""
    with suppress(InputError, OSError):
        return [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in expand_paths(text)]
    return []
