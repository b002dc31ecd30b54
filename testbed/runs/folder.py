"""Writing a run's folder, either completely or not at all, and reading it back.

Files are staged in a hidden folder and moved into place with ``summary.json`` last, so a folder that has
a summary has all the files that it lists.
"""

import json
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import yaml

from testbed.files.netcdf import FORMAT_VERSION, atomic_write, check_version, load_dataset, write_dataset
from testbed.runs.notebook import Result
from testbed.studies import base
from testbed.support.errors import InputError, errors_at

SUMMARY = "summary.json"
_STAGE = ".partial-"


def is_free(folder: Path) -> bool:
    """Return whether a folder is absent, or holds only hidden files."""
    return not folder.exists() or (folder.is_dir() and all(item.name.startswith(".") for item in folder.iterdir()))


def _first_free(path: Path) -> Path:
    """Return the first of PATH, PATH-2, PATH-3 … that is absent or empty."""
    return next(filter(is_free, (path if number == 1 else Path(f"{path}-{number}") for number in count(1))))


def default_folder(name: str) -> Path:
    """Return ``runs/NAME``, or else the first of ``runs/NAME-2``, ``runs/NAME-3`` … that is absent or empty."""
    return _first_free(Path("runs", name))


def beside_earlier_run(folder: Path) -> Path:
    """Choose where an interrupted run goes: ``folder``, or a new folder in it if that holds a run already."""
    return _first_free(folder / "interrupted") if (folder / SUMMARY).exists() else folder


def require_writable(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or that is not empty unless ``overwrite`` is true."""
    with errors_at(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, not a folder; choose another name")
        if not (overwrite or is_free(folder)):
            raise InputError(f"{folder}: is not empty; choose another folder, or pass --overwrite")
        existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder inside ``folder``, in which to write a run for `publish`."""
    with errors_at(folder):
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=folder))
    try:
        yield stage
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def publish(stage: Path, folder: Path, overwrite: bool) -> None:
    """Replace the run in ``folder`` by the files in ``stage``."""
    require_writable(folder, overwrite)  # again: another run may have finished here meanwhile
    with errors_at(folder):
        _remove_earlier_run(folder)
        for name in sorted(_files(stage), key=lambda name: name == SUMMARY):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (stage / name).replace(folder / name)
    for abandoned in folder.glob(f"{_STAGE}*"):
        shutil.rmtree(abandoned, ignore_errors=True)


def _files(folder: Path) -> list[str]:
    """List the files under a folder, as relative paths."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _safe_paths(folder: Path, names: list[str]) -> list[Path]:
    """Convert the names that a summary lists to paths, leaving out any that lead outside its folder."""
    paths = [folder / name for name in names]
    return [path for path in paths if path.resolve().is_relative_to(folder.resolve())]


def _remove_earlier_run(folder: Path) -> None:
    """Remove the files that an earlier run listed as its own. Any others stay."""
    with suppress(InputError):
        earlier = _read_summary(folder)
        (folder / SUMMARY).unlink()
        for path in _safe_paths(folder, earlier.get("files", [])):
            path.unlink(missing_ok=True)
            with suppress(OSError):
                path.parent.rmdir()


def finite_or_none(value: Any) -> Any:
    """Replace NaN and infinity, which JSON cannot hold, by None."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_data(result: base.Result, stage: Path) -> None:
    """Write a result's resolved experiment, text files and datasets."""
    config = yaml.safe_dump(result.config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=120)
    for name, text in {"config.yaml": config, **result.texts}.items():
        (stage / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).write_text(text, "utf-8")
    for name, dataset in result.data.items():
        write_dataset(dataset, stage / f"{name}.nc")


def write_summary(result: base.Result, stage: Path) -> None:
    """Write ``summary.json``. It lists the files that are in ``stage``, so it must be written last."""
    summary = {
        "format": FORMAT_VERSION,
        "written_by": f"gnss-testbed {version('gnss-testbed')}",
        "study": result.config["study"],
        "complete": result.complete,
        "warnings": result.warnings,
        "metrics": {name: value for name, value in result.metrics.items() if math.isfinite(value)},
        "checks": [check | {"value": finite_or_none(check["value"])} for check in result.checks],
        "notes": result.notes,
        "data": list(result.data),
        "texts": list(result.texts),
        "files": _files(stage),
    }
    (stage / SUMMARY).write_text(_as_json(summary), "utf-8")


def publish_report(stage: Path, folder: Path) -> None:
    """Move a report and its figures from ``stage`` into a stored run. If it had none, add them to its summary."""
    summary, names = _read_summary(folder), _files(stage)
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(folder / name)
    if "report.html" not in summary.get("files", ["report.html"]):
        with atomic_write(folder / SUMMARY) as path:
            path.write_text(_as_json(summary | {"files": sorted({*summary["files"], *names})}), "utf-8")


def _as_json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, ensure_ascii=False) + "\n"


def _read_summary(folder: Path) -> dict[str, Any]:
    """Read ``summary.json``, and refuse one that is incomplete or of a later format."""
    path = folder / SUMMARY
    if not path.is_file():
        raise InputError(f"{folder}: holds no finished run: there is no {SUMMARY}")
    with errors_at(path):
        summary = json.loads(path.read_text("utf-8"))
    check_version(summary.get("format") if isinstance(summary, dict) else None, path)
    if not isinstance(summary, dict) or not {"format", "metrics", "checks", "notes", "data", "texts"} <= set(summary):
        raise InputError(f"{path}: not the summary of a run; give a folder that 'testbed run' wrote")
    return summary


def load_run(folder: str | Path) -> Result:
    """Read a stored run, with all its data.

    Parameters
    ----------
    folder : str or pathlib.Path
        A folder that `run` or ``testbed run`` wrote, in this release or an earlier one.

    Returns
    -------
    Result
        The run's metrics, checks, notes, warnings and resolved experiment, and its datasets, read into memory.
        Metrics that were NaN or infinite are not stored, and so are absent.

    Raises
    ------
    InputError
        If the folder holds no finished run, if a file is damaged, or if a later release wrote it in a newer format.

    Examples
    --------
    >>> result = testbed.load_run("runs/osse")  # doctest: +SKIP
    >>> humidity = result.data["analysis"]["specific_humidity"]  # doctest: +SKIP
    """
    folder = Path(folder)
    summary = _read_summary(folder)
    try:
        with errors_at(folder / "config.yaml"):
            config = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
    except yaml.YAMLError:
        raise InputError(f"{folder / 'config.yaml'}: not valid YAML") from None
    data = {name: load_dataset(folder / f"{name}.nc") for name in summary["data"]}
    with errors_at(folder):
        texts = {p.relative_to(folder).as_posix(): p.read_text("utf-8") for p in _safe_paths(folder, summary["texts"])}
    health = summary.get("warnings", []), summary.get("complete", True)
    return Result(summary["metrics"], data, summary["notes"], texts, summary["checks"], config, folder, *health)
