"""The base class of every kind of study, and the `Result` that a study returns."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, ValidationError, ValidationInfo, model_validator

from testbed.config.claims import Claim
from testbed.config.dotted import look_up
from testbed.config.expect import Expectation
from testbed.config.faults import faults_in, raise_all
from testbed.config.schema import Section, require_named
from testbed.config.sweep import Sweep
from testbed.config.variants import apply, blame
from testbed.support import seeds


@dataclass
class Result:
    """The outcome of an experiment, as `run` and `load_run` return it.

    ``figures()`` lists the figures of its report, and ``figure(name)`` draws one, for a notebook.

    Parameters
    ----------
    metrics : dict of float
        Numbers by name, in SI units unless the name or the study says otherwise. Those of one case are named
        "CASE.NAME", and those of one value in a sweep "KEY=VALUE.NAME".
    data : dict of xarray.Dataset, optional
        Fields and tables by name; ``data["x"]`` is stored as ``x.nc``. An OSSE has "truth", "background", "analysis",
        "observations", "errors" and "convergence". A sweep has only "sweep".
    notes : list of str, optional
        Sentences for the report, including each `InputWarning` of the run that ``warnings`` does not cover.
    texts : dict of str, optional
        The contents of further text files, by file name.
    checks : list of dict, optional
        The outcome of each entry in the experiment's ``expect``: its ``name``, ``value``, ``expected`` (the bounds
        as text) and ``passed``.
    config : dict, optional
        The experiment with every default written out. Passing it to `run` repeats the run.
    folder : pathlib.Path, optional
        Where the run is stored; None if it was not stored.
    warnings : list of str, optional
        Sentences on the health of the analyses, each with the likely cause; empty if they are sound.
    complete : bool, optional
        False if Ctrl-C stopped the run, so that this holds only the cases or repeats that had finished.

    Examples
    --------
    >>> result = testbed.run("osse", settings={"truth.points": [30, 30]})
    >>> missed = [check["name"] for check in result.checks if not check["passed"]]
    >>> departures = result.data["observations"].to_dataframe()[["o_minus_b", "o_minus_a", "flag"]]
    """

    metrics: dict[str, float]
    data: dict[str, xr.Dataset] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    texts: dict[str, str] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)
    config: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    warnings: list[str] = field(default_factory=list)
    complete: bool = True

    def __repr__(self) -> str:
        met = sum(check["passed"] for check in self.checks)
        parts = [f"{len(self.metrics)} metric{'s' * (len(self.metrics) != 1)}"] + ["incomplete"] * (not self.complete)
        parts += [f"{met} of {len(self.checks)} checks passed"] * bool(self.checks)
        parts += [f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}"] * bool(self.warnings)
        names = ", ".join(list(self.data)[:8]) + ", …" * (len(self.data) > 8)
        kind = f" of {self.config['study']}" if "study" in self.config else ""
        return f"<Result{kind}: {', '.join(parts)}; data: {names or 'none'}{f'; in {self.folder}' * bool(self.folder)}>"

    @property
    def passed(self) -> bool:
        """Whether the run is complete and every one of ``checks`` passed, if there are any."""
        return self.complete and all(check["passed"] for check in self.checks)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a study that had finished some analyses.

    Parameters
    ----------
    result : Result
        What those analyses give.
    kept : str
        Names them, as in "2 of 3 cases (ztd-only, slants)".
    """

    def __init__(self, result: Result, kept: str) -> None:
        super().__init__(kept)
        self.result, self.kept = result, kept


class Study(Section):
    """An experiment, fully validated before any work starts. Each kind of study adds its own sections."""

    study: str = Field(description="The kind of study.")
    title: str = Field("", description="The report's heading.")
    description: str = Field("", description="A paragraph for the report.")
    seed: int = Field(1, ge=0, description="The seed from which every random draw is derived.")
    expect: dict[str, Expectation] = Field({}, description="Bounds on metrics; a miss makes the exit status 1.")
    claims: list[Claim] = Field([], description="Published results, which `testbed reproduce` compares with ours.")
    sweep: Sweep | None = Field(None, description="Repeat the experiment over values of some keys, and seeds.")

    @model_validator(mode="after")
    def _check_sweep(self, info: ValidationInfo) -> Self:
        """Validate every combination of a sweep's values, and make their paths absolute."""
        if self.sweep is None:
            return self
        require_named("case", self.sweep.control.get("case"), getattr(self, "cases", ()), "sweep", "control", "case")
        if self.sweep.vary:  # the study's own checks run later, and their faults are not the sweep's
            self.model_validate(self.model_dump(mode="json", exclude={"sweep"}), context=info.context)
        for combination in self.sweep.combinations() if self.sweep.vary else ():
            variant = self.with_settings(combination.settings, info.context, ("sweep", "vary")).resolved()
            self.sweep.resolve_paths(combination, {key: look_up(variant, key) for key in self.sweep.vary})
        return self

    @abstractmethod
    def run(self) -> Result:
        """Run the experiment. This writes no files and draws nothing."""

    def stream(self, *purpose: object) -> np.random.Generator:
        """Start the experiment's random stream for a purpose, such as ``"background", 3``."""
        return seeds.stream(self.seed, *purpose)

    def resolved(self) -> dict[str, Any]:
        """Return the experiment as plain data, with every default written out and every path absolute."""
        return self.model_dump(mode="json")

    def with_settings(self, settings: Mapping[str, Any], context: Any = None, at: tuple[str, ...] = ()) -> Self:
        """Make a validated copy of the experiment with some keys changed, and without its sweep.

        Parameters
        ----------
        settings : mapping
            The new values, by dotted key.
        context : dict, optional
            Pydantic's validation context.
        at : tuple of str, optional
            The keys under which ``settings`` stand in the experiment. A `problem` with one is reported there.

        Returns
        -------
        Study
            Of the same kind.
        """
        data = self.model_dump(mode="json", exclude={"sweep"})
        faults = apply(data, settings, type(self), context, at)
        try:
            variant = type(self).model_validate(data, context=context)
        except ValidationError as error:
            faults += [blame(fault, settings, at) for fault in faults_in(error)]
        raise_all(faults)
        return variant
