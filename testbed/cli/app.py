"""The typer application, and the options and helpers that its commands share."""

import gc
import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.support.errors import InputError

if TYPE_CHECKING:
    from operators import Operator

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Settings = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key; repeatable.")]
Folder = Annotated[Path | None, typer.Option("--output", "-o", metavar="DIR", help="By default a new folder in runs/.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _print_version(asked: bool) -> None:
    if asked:
        print("gnss-testbed", import_module("importlib.metadata").version("gnss-testbed"))
        raise typer.Exit


@app.callback()
def _testbed(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Assimilate GNSS observations by 3D-Var or 4D-Var. Start with 'testbed run osse'."""


def refuse_overwrite(path: Path | None, overwrite: bool) -> None:
    """Refuse an output file that exists, unless ``--overwrite`` was given."""
    if path is not None and path.exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or pass --overwrite")


def build_operator(name: str, settings: list[str] | None) -> "Operator":
    """Build an operator from its name, with its options from ``--set``."""
    from testbed.config.document import Document
    from testbed.observing.sets import OPERATOR_CHOICE

    document = Document(f"the operator {name}", {"name": name})
    document.override(settings or [], lambda data: OPERATOR_CHOICE)
    return document.validate(OPERATOR_CHOICE.build)


def aligned(rows: dict[str, str]) -> str:
    """Format names and values as two columns."""
    width = max(map(len, rows), default=0)
    return "\n".join(f"{name:{width}}  {value}" for name, value in rows.items())


def _load_runner() -> None:
    """Import what a run needs, out of the garbage collector's sight. Its searches would add a third to the time."""
    if "testbed.runs.runner" not in sys.modules:
        gc.disable()
        try:
            import_module("testbed.runs.runner")
        finally:
            gc.freeze()
            gc.enable()


def run_and_exit(experiment: str | dict, output: Path | None, settings: list[str] | None, **options: Any) -> None:
    """Run an experiment, print its warnings, answer and checks, and exit: with 1 if it missed an expectation.

    The run is stored in ``output``, or else in a new folder ``runs/NAME``, named after the experiment's file or
    its kind of study. ``options`` go to `testbed.run`. The main metrics are printed by name for scripts, and
    in a terminal only if there is no answer in words.
    """
    _load_runner()
    from testbed.runs import runner
    from testbed.runs.folder import default_folder
    from testbed.runs.opening.compose import final_opening
    from testbed.runs.opening.terminal import opening_text
    from testbed.runs.report import format_number, headline_metrics
    from testbed.support.progress import show_progress

    folder = output or default_folder(Path(experiment).stem if isinstance(experiment, str) else experiment["study"])
    with show_progress():
        result = runner.run(experiment, folder, settings or [], **options)
    found = final_opening(result)
    if found is None or not sys.stdout.isatty():
        print(aligned({metric: format_number(value) for metric, value in headline_metrics(result).items()}))
    if found:
        print(f"\n{opening_text(found, folder)}\n", flush=True)
    for warning in dict.fromkeys(result.warnings):
        if f"Warning: {warning}" not in result.notes:  # such a one was printed when it was issued
            print(f"warning: {warning}", file=sys.stderr)
    for check in result.checks:
        outcome = "met   " if check["passed"] else "MISSED"
        print(f"{outcome}  {check['name']} = {format_number(check['value'])}, expected {check['expected']}")
    print(f"report: {folder / 'report.html'}")
    raise typer.Exit(0 if result.passed else 1)
