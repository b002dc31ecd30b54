"""Running a sweep's cases, and combining them into one result with means, paired tests and expectations."""

import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from testbed.config.sweep import Combination, Sweep
from testbed.files.in_memory import dataset_keys
from testbed.runs.folder import is_free
from testbed.runs.sweep.cache import CaseCache, CaseResult, input_paths
from testbed.runs.sweep.table import shown_metrics, sweep_dataset
from testbed.studies.base import Result, Study
from testbed.support.errors import InputError, suggest, warn, without_numbers
from testbed.support.interrupts import hold_interrupts
from testbed.support.parallel import as_finished
from testbed.verification.health import CAUSE

_CLEARED_IN_CASES = {"title": "", "description": "", "expect": {}, "claims": []}  # they affect no case's result
_MAX_LISTED = 20
_MAX_VALUES = 6  # combinations that one health warning names


class _Case(NamedTuple):
    """One run of a sweep: a combination of values, the index of its seed, and the resolved experiment."""

    combination: Combination
    draw: int
    config: dict[str, Any]

    def __str__(self) -> str:
        return f"{self.combination.prefix}seed={self.config['seed']}"


def run_sweep(study: Study, run_case: Callable[[dict[str, Any]], CaseResult], folder: Path | None = None) -> Result:
    """Run every case of a study's ``sweep``. A case that fails is reported, and the others go on.

    Parameters
    ----------
    study : Study
        An experiment with a ``sweep`` section.
    run_case : callable
        Runs one resolved experiment, perhaps on a worker.
    folder : pathlib.Path, optional
        The run's folder. Finished cases are cached there, and those already cached are not run again.

    Returns
    -------
    Result
        Means over the seeds as metrics, and every case's metrics in ``data["sweep"]``.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with a note of how many cases are kept and how to resume.
    """
    sweep = study.sweep
    assert sweep is not None
    seeds, cases = range(study.seed, study.seed + sweep.seeds), []
    for combination in sweep.combinations():
        config = study.with_settings(combination.settings).resolved() | _CLEARED_IN_CASES
        cases += [_Case(combination, draw, config | {"seed": seed}) for draw, seed in enumerate(seeds)]

    cache = CaseCache(folder)
    keys = [cache.key(case.config) for case in cases]
    outcomes: list[CaseResult | Exception | None] = [cache.read(key) for key in keys]
    left = [index for index, outcome in enumerate(outcomes) if outcome is None]
    description = f"{len(left)} cases" + f", with {len(cases) - len(left)} already cached" * (len(left) < len(cases))
    configs = [cases[index].config for index in left]
    inputs = (path for config in configs for path in input_paths(config))
    try:
        with closing(as_finished(run_case, configs, description, inputs)) as finished:
            for at, outcome in finished:
                with hold_interrupts():
                    outcomes[left[at]] = outcome
                    if isinstance(outcome, CaseResult):
                        cache.write(keys[left[at]], outcome)
        return _combine(study, sweep, cases, outcomes)
    except KeyboardInterrupt:  # a new one, since a part of one case is no result of the sweep
        stop, kept = KeyboardInterrupt(), sum(isinstance(outcome, CaseResult) for outcome in outcomes)
        if folder and kept and not any(dataset_keys(study.resolved())):
            options = f"-o {shlex.quote(str(folder))}" + " --overwrite" * (not is_free(folder))
            stop.add_note(f"{kept} of the sweep's {len(cases)} cases are kept; to resume, run it again with {options}")
        raise stop from None


def _combine(study: Study, sweep: Sweep, cases: list[_Case], outcomes: list[CaseResult | Exception | None]) -> Result:
    """Make one result of the cases that finished, and report those that failed."""
    seeds = range(study.seed, study.seed + sweep.seeds)
    done = [(case, each) for case, each in zip(cases, outcomes, strict=True) if isinstance(each, CaseResult)]
    failed = [f"{c} failed: {_cause(e)}" for c, e in zip(cases, outcomes, strict=True) if isinstance(e, Exception)]
    if not done:
        raise InputError(f"no case of the sweep finished; {failed[0]}")
    found = {(*case.combination.positions, case.draw): each.metrics for case, each in done}
    dataset = sweep_dataset(sweep, seeds, list(getattr(study, "cases", ())), found)
    result = _summarise(study, sweep, dataset, done)
    result.metrics = {"n_cases": len(cases), "n_failed": len(failed)} | result.metrics
    result.notes += _merge_notes(done)
    result.warnings = _merge_warnings(done)
    for message in failed[:_MAX_LISTED]:
        warn(f"the case {message}")
    if failed:
        result.texts["failures.txt"] = "\n".join(failed) + "\n"
        result.checks.append({"name": "n_failed", "value": len(failed), "expected": "0", "passed": False})
    return result


def _cause(error: Exception) -> str:
    """Describe an error. Any but a ValueError is unexpected, so its type is given too."""
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def _summarise(study: Study, sweep: Sweep, dataset: xr.Dataset, done: list[tuple[_Case, CaseResult]]) -> Result:
    """Average each combination over its seeds. An expectation without a prefix must hold in every combination."""
    for name in sweep.metrics:
        if name not in dataset["metric"]:
            warn(f"sweep.metrics: there is no metric '{name}'; {suggest(name, dataset['metric'].values.tolist())}")
    dataset.attrs["shown"] = " ".join(shown_metrics(dataset, sweep.metrics, list(study.expect)))
    samples: dict[str, list[Mapping[str, float]]] = defaultdict(list)
    for case, each in done:
        samples[case.combination.prefix].append(each.metrics)
    means = {prefix: pd.DataFrame(rows).mean().dropna().to_dict() for prefix, rows in samples.items()}
    for prefix, name, value in _comparisons(sweep, dataset):
        means[prefix][name] = value
    metrics = {p + k: int(v) if v.is_integer() else v for p, each in means.items() for k, v in each.items()}

    checks = [c | {"name": f"{case}.{c['name']}"} for case, each in done for c in each.checks if not c["passed"]]
    for name, expectation in study.expect.items():
        prefixes = [prefix for prefix, each in means.items() if name in each]
        checks += [expectation.check(name, metrics | means[p]) | {"name": p + name} for p in prefixes]
        checks += [] if prefixes else [expectation.check(name, metrics)]
    note = f"Metrics are means over {sweep.seeds} seeds. " * (sweep.seeds > 1) + "Cases of one seed share their draws."
    return Result(metrics, {"sweep": dataset}, [note], checks=checks)


def _comparisons(sweep: Sweep, dataset: xr.Dataset) -> Iterator[tuple[str, str, float]]:
    """Yield the prefix, name and value of NAME_difference and NAME_p_value. The last case's also go without CASE."""
    if "difference" not in dataset:
        return
    shown = dataset.attrs["shown"].split()
    chosen = dataset[["difference", "p_value"]].sel(metric=shown).where(dataset["is_control"] == 0)
    cases = [f"{case}." for case in dataset["case"].values] if "case" in dataset.dims else []
    for kind, array in chosen.items():
        values = (array if cases else array.expand_dims("case")).transpose(..., "metric", "case").to_numpy()
        for combination in sweep.combinations():
            for name, row in zip(shown, values[combination.positions], strict=True):
                for case, value in [*zip(cases, row, strict=False), ("", row[-1])]:
                    if np.isfinite(value):
                        yield combination.prefix, f"{case}{name}_{kind}", float(value)


def _merge_warnings(done: list[tuple[_Case, CaseResult]]) -> list[str]:
    """Give each health warning once, with how many runs had it, their varied values, and the first one's figures."""
    first_wording: dict[tuple[str, str], str] = {}  # of a finding in a combination, whatever its other seeds blame
    groups: dict[str, list[tuple[_Case, str]]] = defaultdict(list)
    for case, each in done:
        for warning in each.warnings:
            finding = re.split(f"{CAUSE}|(?<=than its background):", without_numbers(warning))[0]
            wording = first_wording.setdefault((case.combination.prefix, finding), without_numbers(warning))
            groups[wording].append((case, warning))
    merged = []
    for members in groups.values():
        values = list(dict.fromkeys(case.combination.prefix.removesuffix(".") for case, _ in members))
        listed = ", ".join(values[:_MAX_VALUES]) + f" and {len(values) - _MAX_VALUES} more" * (
            len(values) > _MAX_VALUES
        )
        first, warning = members[0]
        where = f" (with {listed})" * bool(listed)
        merged.append(f"In {len(members)} of {len(done)} runs{where}, as in {first}: {warning}")
    return merged


def _merge_notes(done: list[tuple[_Case, CaseResult]]) -> list[str]:
    """Return the cases' notes without repeats, and issue each of their warnings once."""
    sources: dict[str, list[_Case]] = defaultdict(list)
    for case, each in done:
        for note in dict.fromkeys(each.notes):
            sources[note].append(case)
    alike: dict[str, list[str]] = defaultdict(list)
    for note in sources:
        if note.startswith("Warning: "):
            alike[without_numbers(note)].append(note)
    warnings = list(alike.values())
    for notes in warnings[:_MAX_LISTED]:
        first, *others = dict.fromkeys(str(case) for note in notes for case in sources[note])
        warn(f"{first}{f' and {len(others)} more' * bool(others)}: {notes[0].removeprefix('Warning: ')}")
    if len(warnings) > _MAX_LISTED:
        warn(f"the cases gave {len(warnings) - _MAX_LISTED} more warnings")
    plain = [(note, len(cases)) for note, cases in sources.items() if not note.startswith("Warning: ")][:_MAX_LISTED]
    return [note if count == len(done) else f"In {count} of the cases: {note}" for note, count in plain]
