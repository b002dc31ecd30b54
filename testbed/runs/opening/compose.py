"""The opening of a report, put together from a result alone, so that a stored run gives it too."""

import math
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from testbed.figures.labels import ANALYSING_STUDIES, Config, SweptAxis, listed, swept_axes
from testbed.runs.opening.evidence import CONFIDENCE, Evidence, has_one_background, run_evidence, sweep_evidence
from testbed.runs.opening.flattery import flattery
from testbed.runs.opening.phrases import NOISE_MARK, Answer, answer, controls, main_ratios, ratio_text, reference
from testbed.runs.opening.swept import swept_answer
from testbed.studies.base import Result

_ENOUGH_SEEDS = 10


@dataclass(frozen=True)
class Opening:
    """What a report and the terminal say first.

    Parameters
    ----------
    question : str
        Made from the cases and the swept keys.
    answer : Answer
        With the table of cases.
    legend : str
        How to read that table.
    certainty : str
        What the answer rests on.
    advice : str
        How to be surer. It ends in a colon if ``settings`` follow.
    settings : str
        The options of ``testbed run`` that do so; empty if none would.
    flattery : list of tuple
        What flatters the set-up, each in a few words and in a sentence.
    """

    question: str
    answer: Answer
    legend: str = ""
    certainty: str = ""
    advice: str = ""
    settings: str = ""
    flattery: list[tuple[str, str]] = field(default_factory=list)

    def command(self, folder: Path = Path()) -> str:
        """Write the command that follows ``advice``, given the run's folder."""
        return f"testbed run {shlex.quote(str(folder / 'config.yaml'))} {self.settings}" * bool(self.settings)


def opening(result: Result) -> Opening | None:
    """Answer the question of an OSSE, a cycling run, a real analysis, or a sweep of one; None for other studies."""
    config = result.config
    if config["study"] not in ANALYSING_STUDIES:
        return None
    axes, sweep = swept_axes(config), config.get("sweep")
    evidence = sweep_evidence(result, {axis.name: 0 for axis in axes}) if sweep else run_evidence(result)
    found = swept_answer(result, axes) if axes else answer(evidence, config) if evidence.measures else None
    question = _question(evidence, axes, config)
    if not any(value for name, value in result.metrics.items() if name.rpartition(".")[2] == "n_used"):
        return Opening(question, Answer("There is no answer: no observation was used.", [], []))
    if found is None:
        sentence = "There is no answer: nothing was withheld, and a fit to the assimilated observations proves nothing."
        advice = "To verify the analysis, give several stations and withhold some, by the section withhold."
        return Opening(question, Answer(sentence, [], []), advice=advice)

    level = f"{100 * (sweep['confidence'] if sweep else CONFIDENCE):g}%"
    certainty = _sweep_basis(config, bool(axes)) if sweep else _run_basis(config)
    ratios = {} if axes else main_ratios(evidence, evidence.measures[0], config)
    if known := [f"{ratio_text(r)} times {other}" for other, r in ratios.items() if not math.isnan(r.low)]:
        certainty += f" With {level} intervals, the {evidence.measures[0].label.words} is {listed(known)}."
    elif ratios and not sweep:
        certainty += " There is too little here to estimate it, so no difference counts as shown."
    has_limits = any("–" in cell[1:] for row in found.table[1:] for cell in row[1:])
    legend = f"In brackets, {level} intervals. {NOISE_MARK} marks a ratio within sampling noise of 1."
    return Opening(question, found, legend * has_limits, certainty, *_advice(config), flattery(result))


def final_opening(result: Result) -> Opening | None:
    """Return the `opening` of a result that will change no more. It is kept, so the terminal's is the report's."""
    if "_opening" not in vars(result):
        vars(result)["_opening"] = opening(result)
    return vars(result)["_opening"]


def _question(evidence: Evidence, axes: list[SweptAxis], config: Config) -> str:
    main = evidence.cases[-1]
    error = evidence.measures[0].label.words if evidence.measures else "misfit to withheld observations"
    if axes:
        return f"How does the {error} depend on {listed(f'the {axis.label.words}' for axis in axes)}?"
    if others := controls(main, evidence.cases, config):
        return f"Does the case {main} give a smaller {error} than {listed(others)}?"
    if config["study"] == "analysis":
        return "Does the analysis fit withheld observations better than its background does?"
    return f"Does assimilating {listed(config['observations'])} reduce the {reference(config)}'s {error}?"


def _run_basis(config: Config) -> str:
    """Say what a single run's answer rests on."""
    if config["study"] == "analysis":
        return (
            "This is one draw: one analysis, and one choice of what to withhold. The misfit includes the observations' "
            "own errors. Sampling noise is estimated from how it varies between groups of withheld stations."
        )
    if config["study"] == "cycling":
        count = config["cycles"] - config["spin_up"]
        return (
            f"This is one draw of the weather, scored over {count} cycle{'s' * (count > 1)}. Sampling noise is "
            "estimated from the paired cycles, allowing for their serial correlation; a short series understates it."
        )
    count, from_fields = config["repeats"] - config["spin_up"], "estimated from how the errors vary across the domain."
    if count == 1:
        return f"This is one draw of the background and the observations. Sampling noise is {from_fields}"
    if has_one_background(config):
        return f"This is one draw of the background, shared by {count} repeats. Sampling noise is {from_fields}"
    return f"This rests on {count} paired repeats, with new errors each time but one truth and one network."


def _sweep_basis(config: Config, varies: bool) -> str:
    """Say what a sweep's answer rests on."""
    seeds = config["sweep"]["seeds"]
    if seeds == 1 or (config["study"] == "analysis" and config["withhold"].get("stations") is not None):
        return "This is one draw. A sweep keeps no fields to estimate its noise from, so no difference counts as shown."
    basis = f"This rests on {seeds} paired seeds"
    if config["study"] == "analysis":
        basis += ", which withhold different stations from the same data. "
        basis += "The intervals here allow for that overlap, but those of the later tables and figures do not."
    elif not config["truth"].get("file"):
        basis += ", each with its own truth and errors."
    elif has_one_background(config):
        basis += ", which share one truth and one background: it holds for this weather and this background's error."
    else:
        basis += ", which share one truth: it holds for this weather."
    return basis + " The setting with the least error is tested as one picked from several." * varies


def _advice(config: Config) -> tuple[str, str]:
    """Say how to be surer, and give the settings that do it."""
    seeds = (config.get("sweep") or {}).get("seeds", 1)
    more = f"--set sweep.seeds={_ENOUGH_SEEDS if seeds < _ENOUGH_SEEDS else 4 * seeds}"
    if config["study"] == "analysis":
        if config["withhold"].get("stations") is not None:
            more += " --set withhold.stations=null"
        elif seeds >= _ENOUGH_SEEDS:
            return "To be surer, analyse other times.", ""
        return "To be surer, analyse other times, and withhold other stations in turn:", more
    if seeds < _ENOUGH_SEEDS:
        return f"To be surer, run {_ENOUGH_SEEDS} seeds:", more
    return "Four times the seeds would halve the intervals:", more
