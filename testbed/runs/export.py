"""Putting a stored run's increment back into the files that its background came from."""

import gzip
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from operators import OPERATORS, Atmosphere, State
from testbed.assimilation.humidity import without_supersaturation
from testbed.files.comparison import mismatch
from testbed.files.datasets import from_dataset
from testbed.files.export.columns import Mismatch
from testbed.files.export.model import OpenFiles, analysed_fields, open_files
from testbed.files.export.tally import Tally
from testbed.files.models import Model
from testbed.files.netcdf import atomic_write
from testbed.files.paths import expand_paths, source_name
from testbed.runs.folder import SUMMARY, load_run
from testbed.studies.base import Result
from testbed.support.errors import InputError, InputWarning, errors_at, suggest, warn

# What is compared, with its unit and the difference that rounding may make.
_COMPARED = {
    "temperature": ("K", 1e-4),
    "specific_humidity": ("kg/kg", 1e-8),
    "surface_pressure": ("Pa", 0.01),
    "orography": ("m", 0.01),
    "heights": ("m", 0.01),
    "refractivity": ("N-units", 1e-5),
}
_CHECKED_COLUMNS = 2000
_LARGEST_MISFIT = 0.1  # of the increment; a larger one gets a warning


class StoredAnalysis(NamedTuple):
    """One analysis of a stored run, with its background, their valid time, and the run's resolved experiment."""

    background: State
    analysis: State
    time: pd.Timestamp | None
    config: dict[str, Any]

    @property
    def section(self) -> dict[str, Any]:
        """The section of the experiment that names the background's files, if any does."""
        own = self.config.get("background") or {}
        return own if own.get("file") else self.config.get("truth") or own


@dataclass(frozen=True)
class Export:
    """What an export did.

    Attributes
    ----------
    files : dict
        For each file that was written, what changed in it.
    increment, misfit : float
        The r.m.s. increment of the zenith delay in m, and by how much that of the written files differs from it.
    """

    files: dict[Path, list[Tally]]
    increment: float
    misfit: float


def export_run(
    folder: Path, like: Sequence[str], output: Path, case: str | None = None, overwrite: bool = False
) -> Export:
    """Add a stored run's increment to copies of its background's files.

    Parameters
    ----------
    folder : pathlib.Path
        The run's.
    like : sequence of str
        The background's files, or patterns. They are only read.
    output : pathlib.Path
        The new file; for several files, a folder, which gets those that change. A name ending in ``.gz`` is gzipped.
    case : str, optional
        Whose analysis to take; by default the last case's.
    overwrite : bool, optional
        Whether to replace files that exist. The inputs never are.

    Raises
    ------
    InputError
        If the run has no increment, or the files are not its background. Nothing is then written.
    """
    result = load_run(folder)
    stored, paths = _stored_analysis(result, case), expand_paths(like)
    targets = _targets(paths, output)
    run_files = [folder / name for name in (SUMMARY, "config.yaml", *(f"{key}.nc" for key in result.data))]
    protected = [*paths, *_named_files(result.config), *run_files]
    _check_targets(list(targets.values()) if len(paths) == 1 else [], protected, overwrite)
    name = source_name(like)
    with _quietly(), ExitStack() as stack:
        files = stack.enter_context(_background_files(paths, stored, name, folder))
        with errors_at(name):
            writers = files.writers(stored.background, stored.analysis)
        tallies: dict[Path, list[Tally]] = {path: [] for path, _ in writers}
        _check_targets([targets[path] for path in tallies], protected, overwrite)
        drafts = _drafts(stack, {path: targets[path] for path in tallies})
        for path, write in writers:
            with errors_at(path), _failed_writes(targets[path]):
                tallies[path] += write(drafts[path])
        with _opened([drafts.get(path, path) for path in paths], stored, name) as written:
            increment, misfit = _delay_misfit(stored, files.state, written.state)
        _publish({draft: targets[path] for path, draft in drafts.items()})
    for remark in files.remarks:
        warn(f"{name}: {remark}")
    for path, own in tallies.items():
        for tally in own:
            for remark in tally.remarks[:1]:
                more = f" (and {len(tally.remarks) - 1} more like it)" * (len(tally.remarks) > 1)
                warn(f"{targets[path]}: {remark}{more}")
    if misfit > _LARGEST_MISFIT * increment:
        share = f"its zenith delays miss the analysis's by {misfit / increment:.0%} of the increment"
        warn(f"{output}: {share}; compare each variable's rounding with its change")
    return Export({targets[path]: own for path, own in tallies.items()}, increment, misfit)


def _quietly() -> warnings.catch_warnings:
    """Leave out the reader's warnings, which the run has already given."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


def _stored_analysis(result: Result, case: str | None) -> StoredAnalysis:
    """Take one case's analysis and background from a run, and refuse a run whose increment belongs in no file."""
    data, config, folder = result.data, result.config, result.folder
    cases, prefix = list(config.get("cases") or ()), ""
    if config.get("study") == "cycling":
        raise InputError(f"{folder}: its background is a forecast from its own last cycle, which no model file holds")
    if "analysis" not in data or "background" not in data:
        kind = "a sweep" if config.get("sweep") else f"a study of the kind '{config.get('study')}'"
        raise InputError(f"{folder}: is {kind}, which stores no analysis with its background; run 'study: analysis'")
    if case is not None:
        finished = [name for name in cases if f"cases/{name}/analysis" in data]
        finished += [name for name in cases if name not in finished][:1]  # the main case, stored at the top
        if case not in finished:
            hint = suggest(case, finished) if finished else "it has no cases, so leave --case out"
            raise InputError(f"{folder}: holds no analysis of a case '{case}'; {hint}")
        prefix = f"cases/{case}/" * (f"cases/{case}/analysis" in data)
        if prefix and any(name.endswith("/background") for name in data):
            raise InputError(f"{folder}: its cases have different backgrounds; run the case '{case}' alone")
    before, after = data["background"], data[f"{prefix}analysis"]
    with _quietly():
        background, analysis = (from_dataset(each, source=folder) for each in (before, after))
    if np.array_equal(background.vector, analysis.vector):
        raise InputError(f"{folder}: its analysis is its background, as when no observation is used; nothing to add")
    return StoredAnalysis(
        background, analysis, pd.Timestamp(before["time"].item()) if "time" in before else None, config
    )


def _named_files(config: dict[str, Any]) -> list[Path]:
    """List the model files that an experiment read, and that still exist."""
    found = []
    for section in ("background", "truth"):
        patterns = (config.get(section) or {}).get("file") or []
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            with suppress(InputError):
                found += expand_paths(pattern)
    return found


def _targets(paths: list[Path], output: Path) -> dict[Path, Path]:
    """Name the copy of each file."""
    if len(paths) == 1 and not output.is_dir():
        return {paths[0]: output}
    if output.exists() and not output.is_dir():
        raise InputError(f"{output}: is a file, but the copies of {len(paths)} files need a folder")
    if len({path.name for path in paths}) < len(paths):
        raise InputError(f"{output}: cannot hold copies of files that have the same name; rename them")
    return {path: output / path.name for path in paths}


def _check_targets(targets: list[Path], protected: list[Path], overwrite: bool) -> None:
    """Refuse to write over an input, by any name, or over another file unless that is asked for."""
    for target in targets:
        with errors_at(target):
            if not (real := target.resolve()).exists():
                continue
            if same := next((path for path in protected if real.samefile(path)), None):
                alias = "an input" if same == target else f"the input {same}"
                raise InputError(f"{target}: is {alias}, which is never written over; choose another name")
        if not overwrite:
            raise InputError(f"{target}: already exists; choose another name, or pass --overwrite")


@contextmanager
def _opened(paths: list[Path], stored: StoredAnalysis, name: str) -> Iterator[OpenFiles]:
    """Open files at the run's time, and on its columns."""
    further = analysed_fields(stored.background, stored.analysis)
    model, member = Model(paths, None, further), stored.section.get("member")
    if member is not None and model.members:
        model = Model(paths, member, further)
    if len(model.times) and stored.time is not None and stored.time not in model.times:
        held = f"from {model.times[0]} to {model.times[-1]}" if len(model.times) > 1 else f"at {model.times[0]}"
        raise Mismatch(f"the run is valid at {stored.time}, and its fields {held}")
    if not model.parts(stored.time):
        if len(model.members) > 1:
            raise Mismatch("it holds an ensemble, and the run names no member")
        raise InputError(f"{name}: is a single profile; only gridded GRIB and NetCDF files can take an increment")
    with open_files(model, stored.time, stored.background.grid, name) as files:
        yield files


@contextmanager
def _background_files(paths: list[Path], stored: StoredAnalysis, name: str, folder: Path) -> Iterator[OpenFiles]:
    """Open files that must hold the run's background, or else say what differs, and why."""
    with ExitStack() as stack:
        try:
            files = stack.enter_context(_opened(paths, stored, name))
            # An OSSE cuts its background off at saturation.
            if (found := _difference(files.state, stored.background)) and _difference(
                without_supersaturation(files.state), stored.background
            ):
                raise Mismatch(found)
        except Mismatch as error:
            raise InputError(f"{name}: is not the background of {folder}: {error}. {_origin(stored)}") from None
        except InputError as error:
            raise InputError(f"{error}. {_origin(stored)}") from None
        yield files


def _difference(state: State, background: State) -> str:
    """Say how a file's state differs from the background; empty if it does not."""
    # Of the further fields, only those that were analysed are read, and need be the same.
    air = [each.with_fields({}) if isinstance(each, Atmosphere) else each for each in (state, background)]
    if layout := mismatch(air[0], air[1], "the run's"):
        return layout
    found = []
    for key, (units, tolerance) in _COMPARED.items():
        own, wanted = (getattr(each, key, None) for each in (state, background))
        if own is None or wanted is None:
            found += [f"only {'the run' if own is None else 'it'} has {key}"] * (own is not wanted)
        elif (largest := np.abs(own - wanted).max()) > tolerance:
            found.append(f"{key.replace('_', ' ')} by up to {largest:.3g} {units}")
    for key, own in state.fields.items():
        wanted = background.fields.get(key, own)
        if (largest := np.abs(own - wanted).max()) > 1e-6 * np.abs(wanted).max():
            found.append(f"{key} by up to {largest:.3g} {state.field_units[key]}")
    return f"they differ: {', '.join(found)}" if found else ""


def _origin(stored: StoredAnalysis) -> str:
    """Say where the run's background came from, and so why no file holds it if none can."""
    own, files = stored.config.get("background") or {}, stored.section.get("file")
    method = own.get("method") or ("draw" if own and not own.get("file") else None)
    if not files:
        return "The run's background is synthetic, so no model's file holds it"
    start = f"The run's background is {source_name(files)}"
    if method == "lag":
        return f"{start} of {own['hours']:g} h earlier, so its analysis is not valid at that field's time"
    if own.get("spacing_km") or own.get("levels"):
        return f"{start} regridded by background.{'spacing_km' if own.get('spacing_km') else 'levels'}"
    if method == "displace" or (method == "draw" and not own.get("file")):
        return f"{start} {'with its weather displaced' if method == 'displace' else 'plus a synthetic error'}"
    several = len(_named_files({"background": stored.section})) > 1
    return f"The run read {source_name(files)}" + "; give --like all the files of its time" * several


def _drafts(stack: ExitStack, targets: dict[Path, Path]) -> dict[Path, Path]:
    """Name a temporary file for each copy, in a folder that is removed afterwards."""
    drafts = {}
    for path, target in targets.items():
        with errors_at(target):
            near = next(each for each in target.absolute().parents if each.exists())
            drafts[path] = Path(stack.enter_context(TemporaryDirectory(prefix=".partial-", dir=near)), target.name)
    return drafts


@contextmanager
def _failed_writes(target: Path) -> Iterator[None]:
    """Blame the copy, and not its source, for a write that fails."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(f"{target}: cannot be written: {getattr(error, 'strerror', None) or error}") from None


def _publish(targets: dict[Path, Path]) -> None:
    """Move drafts into place once all are ready, gzipping those whose names ask for it."""
    with ExitStack() as stack:
        for draft, target in targets.items():
            partial = stack.enter_context(atomic_write(target))
            if target.suffix != ".gz":
                draft.replace(partial)
                continue
            with draft.open("rb") as file, partial.open("wb") as out, gzip.GzipFile("", "wb", 6, out, 0) as zipped:
                shutil.copyfileobj(file, zipped)


def _delay_misfit(stored: StoredAnalysis, before: State, after: State) -> tuple[float, float]:
    """Return the r.m.s. increment of the zenith delay at the ground, and the error in that of the files, in m."""
    background = stored.background
    height = background.ground()[0]
    if isinstance(background, Atmosphere) and background.orography is None:
        height = np.maximum(background.heights[..., 0], 0.0)
    chosen = np.unique(np.linspace(0, height.size - 1, _CHECKED_COLUMNS).astype(int))
    places = zip(("latitude", "longitude", "height"), (*background.grid.mesh(), height), strict=True)
    table = {name: values.ravel()[chosen] for name, values in places}
    delays = [OPERATORS["ztd"]().simulate(state, table).value for state in (*stored[:2], before, after)]
    wanted, found = delays[1] - delays[0], delays[3] - delays[2]
    if not (ok := np.isfinite(wanted + found)).any():
        return np.nan, np.nan
    return float(np.sqrt(np.mean(wanted[ok] ** 2))), float(np.sqrt(np.mean((found - wanted)[ok] ** 2)))
