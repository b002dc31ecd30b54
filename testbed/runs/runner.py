"""From an experiment's file to its result and its folder."""

import shlex
import shutil
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from testbed.config.catalogue import find_experiment
from testbed.config.document import Document
from testbed.config.variants import variant_faults
from testbed.files.in_memory import adopt, dataset_keys, describe_dataset, named_dataset, with_names
from testbed.runs.folder import (
    beside_earlier_run,
    load_run,
    publish,
    publish_report,
    require_writable,
    staging,
    write_data,
    write_summary,
)
from testbed.runs.notebook import Result
from testbed.runs.report import write_report
from testbed.runs.sweep.cache import CaseResult
from testbed.runs.sweep.execute import run_sweep
from testbed.studies import base
from testbed.studies.base import Interrupted, Study
from testbed.studies.kinds import STUDIES, build_study, study_class
from testbed.support.cluster import use_cluster
from testbed.support.errors import HealthWarning, InputWarning, errors_at, without_numbers
from testbed.support.interrupts import allow_interrupts, hold_interrupts
from testbed.support.progress import step
from testbed.verification.health import ALSO_ISSUED, health_warnings

Experiment = str | Path | Mapping[str, Any]
Settings = Iterable[str] | Mapping[str, Any]
_MAX_ALIKE = 2  # more warnings than this that differ only in their figures are given as one


def _kind_of_study(data: dict[str, Any]) -> type[Study] | None:
    name = str(data.get("study")).lower()
    return study_class(name) if name in STUDIES else None


def read_experiment(experiment: Experiment, settings: Settings = ()) -> Study:
    """Read an experiment, apply the settings and validate it. The arguments are those of `run`."""
    if isinstance(experiment, Mapping):
        document = Document("the experiment", deepcopy(with_names(dict(experiment))))
    else:
        document = Document.read(find_experiment(experiment))
    document.override(settings, _kind_of_study)
    return document.validate(
        build_study, lambda data, context: variant_faults(data, _kind_of_study(data), build_study, context)
    )


def run_study(study: Study, folder: Path | None = None) -> Result:
    """Run a study, and check its health and its expectations. Each `InputWarning` is also added to the result.

    Parameters
    ----------
    study : Study
        The validated experiment.
    folder : pathlib.Path, optional
        Where a sweep caches its finished cases. Nothing else is written.

    Returns
    -------
    Result
        With its ``checks``, ``warnings`` and ``config`` filled in.

    Raises
    ------
    Interrupted
        As the study does, with its result filled in likewise and marked as incomplete.
    """
    stop, config = None, study.resolved()
    datasets = {name: named_dataset(name) for _, name in dataset_keys(config)}
    # BLAS orders its sums by its number of threads. With one thread, results do not depend on the machine's cores.
    with warnings.catch_warnings(record=True) as caught, threadpool_limits(1, "blas"):
        warnings.simplefilter("always", InputWarning)
        try:
            with allow_interrupts():
                found = run_sweep(study, partial(_run_case, datasets), folder) if study.sweep else study.run()
        except Interrupted as interrupted:
            stop, found = interrupted, interrupted.result
    result = Result.of(found)
    vars(result)["_inputs"] = datasets  # their names in its config hold for as long as they are in memory
    result.notes += [f"{key} was {describe_dataset(name)}" for key, name in dataset_keys(config)]
    result.metrics = {name: np.asarray(value).item() + 0 for name, value in result.metrics.items()}  # plain numbers
    result.config = config
    if not study.sweep:
        result.checks += [expectation.check(name, result.metrics) for name, expectation in study.expect.items()]
        result.warnings += health_warnings(result.metrics, result.data, result.config)
    _issue_once(caught, result)
    if stop:
        stop.result, result.complete = result, False
        result.notes.insert(0, f"This run is incomplete: it was interrupted, and holds only {stop.kept}.")
        result.checks = [c | {"expected": "a complete run, to be judged", "passed": False} for c in result.checks]
        raise stop
    return result


def _issue_once(caught: list[warnings.WarningMessage], result: Result) -> None:
    """Issue a run's warnings without repeats, and add those about its input to its notes, unless its health says so."""
    alike: dict[str, dict[str, warnings.WarningMessage]] = defaultdict(dict)
    for each in caught:
        alike[without_numbers(str(each.message))].setdefault(str(each.message), each)
    covered = {words: text for text in reversed(result.warnings) for words in ALSO_ISSUED if words in text}
    for group in alike.values():
        if len(group) > _MAX_ALIKE:
            text, first = next(iter(group.items()))
            group = {f"{text} (and {len(group) - 1} more like it)": first}
        for text, each in group.items():
            if words := next((words for words in covered if words in text), None):
                covered[words] = text
                continue
            message = each.message if text == str(each.message) else text
            warnings.warn_explicit(message, each.category, each.filename, each.lineno)
            if issubclass(each.category, InputWarning):
                result.notes.append(f"Warning: {text}")
    for text in covered.values():
        warnings.warn(text, HealthWarning, stacklevel=2)


def _run_case(datasets: Mapping[str, xr.Dataset], config: dict[str, Any]) -> CaseResult:
    """Run one case of a sweep, perhaps in another process. Its `InputWarning` messages are among the notes."""
    adopt(datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        result = run_study(read_experiment(config))
    notes = [note for note in result.notes if not any(note.endswith(describe_dataset(name)) for name in datasets)]
    return CaseResult(result.metrics, notes, result.checks, result.warnings)


def store(result: base.Result, folder: Path, overwrite: bool = False) -> bool:
    """Write a result's folder: data, figures, report and summary. Return whether the report was drawn.

    Ctrl-C stops only the drawing. A run that is incomplete or undrawn goes beside an earlier one, and not in its place.
    """
    with hold_interrupts(), staging(folder) as stage:
        drawn = written = False

        def write_once() -> None:
            nonlocal written
            if not written:
                with hold_interrupts(), step("Writing the data"):
                    write_data(result, stage)
                    written = True

        try:
            with allow_interrupts(), step("Drawing the figures"):
                write_report(result, stage, write_once)
                drawn = True
        except KeyboardInterrupt:
            drawn = False
        except Exception:
            if result.complete:  # a figure may need what an interrupted run lacks, which must not cost its data
                raise
        write_once()
        if not drawn:
            shutil.rmtree(stage / "figures", ignore_errors=True)
            (stage / "report.html").unlink(missing_ok=True)
        write_summary(result, stage)
        target = folder if drawn and result.complete else beside_earlier_run(folder)
        publish(stage, target, overwrite)
        result.folder = target
    return drawn


def _what_was_kept(stop: Interrupted, folder: Path | None, drawn: bool) -> str:
    """Say what an interrupted run kept, where, and how to go on."""
    where = stop.result.folder
    if where is None:
        return f"nothing was stored; this exception's 'result' holds {stop.kept}"
    parts = [f"kept {stop.kept} in {where}" + ", marked as incomplete" * (not stop.result.complete)]
    parts += [f"the earlier run in {folder} is unchanged"] * (where != folder)
    parts += [f"draw the figures and the report with: testbed report {shlex.quote(str(where))}"] * (not drawn)
    return "; ".join(parts)


def run(
    experiment: Experiment,
    output: str | Path | None = None,
    settings: Settings = (),
    *,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """Run an experiment, and store it if a folder is given. This is the Python form of ``testbed run``.

    Parameters
    ----------
    experiment : str, pathlib.Path or mapping
        The name of a bundled experiment (``testbed list`` prints them), the path of a YAML file, or a mapping with
        the same keys as such a file. The key ``study`` chooses the kind, such as "osse", "cycling", "omb" or
        "analysis". ``testbed new NAME FILE.yaml`` writes a commented example, and docs/yaml.md lists every key.
        In a mapping or in ``settings``, an xarray Dataset may stand for a model's file. It is not stored with the run.
    output : str or pathlib.Path, optional
        The folder for the data, the figures and ``report.html``. By default nothing is written or drawn. A sweep
        that was stopped resumes if it is given the same folder.
    settings : mapping or iterable of str, optional
        Dotted keys to change, as ``{"network.count": 50}``, or as ``["network.count=50"]`` with the values in YAML.
    overwrite : bool, optional
        Whether to accept an ``output`` that is not empty. The files of an earlier run there are replaced.
    workers : int, optional
        The number of local processes that share a sweep's cases, or the times of an O − B series. It needs the
        extra ``cluster``, and in a script the guard ``if __name__ == "__main__":``. By default all work is done in
        this process. The results are the same either way.
    scheduler : str, optional
        The address of a Dask scheduler to use instead of ``workers``.

    Returns
    -------
    Result
        The metrics and datasets. A missed expectation raises nothing: see ``Result.passed``.

    Raises
    ------
    InputError
        If the experiment or one of its files is invalid, or if ``output`` cannot be used.
    KeyboardInterrupt
        On Ctrl-C, once what had finished is stored. Its note says what was kept, and where.

    Warns
    -----
    InputWarning
        About doubtful input. The messages are also in ``Result.notes``, or else in ``Result.warnings``.

    See Also
    --------
    load_run : Read a stored run.

    Examples
    --------
    >>> result = testbed.run("osse", settings={"truth.points": [30, 30], "seed": 2})
    >>> ratio = result.metrics["humidity_error_ratio"]  # the analysis's error over the background's
    """
    folder = None if output is None else Path(output)
    source = "the experiment" if isinstance(experiment, Mapping) else experiment
    stop, result, drawn = None, None, True
    try:
        study = read_experiment(experiment, settings)
        if folder:
            require_writable(folder, overwrite)
        with hold_interrupts():  # from the study's end until its result is stored
            try:
                with errors_at(source), use_cluster(workers, scheduler):
                    result = run_study(study, folder)
            except Interrupted as interrupted:
                stop, result = interrupted, cast(Result, interrupted.result)
            if folder:
                drawn = store(result, folder, overwrite)
        if drawn and not stop:
            return result
    except KeyboardInterrupt as interrupt:
        if result is None:
            if not hasattr(interrupt, "__notes__"):
                interrupt.add_note(f"nothing was kept of {source}")
            raise
    stop = stop or Interrupted(result, "all the results")
    stop.add_note(_what_was_kept(stop, folder, drawn))
    raise stop


def redraw(folder: Path) -> None:
    """Draw a stored run's figures and report again, from its data. Ctrl-C leaves the folder as it was."""
    result = load_run(folder)
    with errors_at(folder), staging(folder) as stage:
        write_report(result, stage)
        with hold_interrupts():
            publish_report(stage, folder)
