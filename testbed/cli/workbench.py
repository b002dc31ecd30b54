"""Commands that start, check, compare and port operators and experiments."""

import shlex
import sys
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.app import Folder, Overwrite, Settings, app, build_operator, refuse_overwrite, run_and_exit
from testbed.support.errors import InputError, errors_at, suggest

ModelFile = Annotated[str | None, typer.Option("--model", metavar="FILE", help="By default a small synthetic one.")]
Rows = Annotated[str | None, typer.Option("--observations", metavar="FILE", help="Up to 100 of its rows are used.")]

port = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Test a port of an operator to another system.")
app.add_typer(port, name="port")


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled experiment, or 'operator'.")],
    file: Annotated[Path, typer.Argument(metavar="FILE.yaml|FILE.py")],
    overwrite: Overwrite = False,
) -> None:
    """Write a commented copy of an experiment, or an example operator, to edit."""
    from testbed.config.catalogue import bundled

    if name == "operator":
        if file.suffix != ".py":
            raise InputError(f"{file}: an operator's file must end in .py")
        template = (files("testbed") / "templates" / "operator.py.txt").read_text("utf-8")
        content = template.replace("FILE", file.name).encode()
        command = f"check {shlex.quote(f'{file}:MyOperator')}"
    elif name in bundled():
        content, command = bundled()[name].read_bytes(), f"run {shlex.quote(str(file))}"
    else:
        raise InputError(f"{name}: no such experiment; {suggest(name, [*bundled(), 'operator'])}")
    refuse_overwrite(file, overwrite)
    with errors_at(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    print(f"Edit {file}, then: testbed {command}")


@app.command()
def check(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[OPERATOR]...", help="Names or FILE.py:Class; by default all.")
    ] = None,
    settings: Settings = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PLOT.png|.pdf|.svg", help="Draw the Taylor tests.")
    ] = None,
    model: ModelFile = None,
    observations: Rows = None,
    overwrite: Overwrite = False,
) -> None:
    """Test operators' tangent linears and adjoints."""
    from operators import OPERATORS
    from testbed import workbench
    from testbed.workbench.cases import own_case

    if output and output.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{output}: the plot's name must end in .png, .pdf or .svg")
    refuse_overwrite(output, overwrite)
    results = []
    for operator in [build_operator(name, settings) for name in names or OPERATORS]:
        with errors_at(operator.name):
            results.append((operator.name, workbench.check(operator, *own_case(operator, model, observations))))
        for test in results[-1][1]:
            outcome, sign = ("passed", "≤") if test.passed else ("FAILED", ">")
            figures = f"{test.value:8.1e} {sign} {test.tolerance:.0e}"
            print(f"{outcome}  {operator.name:19} {test.link:21} {test.test:26} {figures}")
            if test.fault:
                print(f"        at fault: {test.fault}")
    passed = all(test.passed for _, tests in results for test in tests)
    if output:
        from testbed.figures.taylor import save_taylor_plot

        save_taylor_plot(results, output)
        print(f"plot: {output}")
    if not passed:
        print("Levels count from 0 at the lowest." + " -o taylor.png draws the tests." * (not output), file=sys.stderr)
    raise typer.Exit(0 if passed else 1)


@app.command()
def compare(
    a: Annotated[str, typer.Argument(metavar="A", help="An operator's name, or FILE.py:Class.")],
    b: Annotated[str, typer.Argument(metavar="B", help="Another, or the same with --set b.option=value.")],
    output: Folder = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare two operators on the same rays, and in an OSSE."""
    from testbed.config.catalogue import bundled
    from testbed.config.document import Document

    experiment = {"study": "compare", "title": f"{Path(b).name} (B) against {Path(a).name} (A)", "a": a, "b": b}
    defaults = Document.read(bundled()["compare"]).data
    experiment |= {key: defaults[key] for key in ("network", "sky")}  # so that --set need not name their kinds
    run_and_exit(experiment, output, settings, overwrite=overwrite)


@port.command()
def export(
    name: Annotated[str, typer.Argument(metavar="OPERATOR", help="A name, or FILE.py:Class.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="VECTORS.nc")] = Path("vectors.nc"),
    settings: Settings = None,
    model: ModelFile = None,
    observations: Rows = None,
    overwrite: Overwrite = False,
) -> None:
    """Write test vectors: each ray's inputs, with its value, tangent linear and adjoint."""
    from testbed.files.netcdf import write_dataset
    from testbed.workbench.cases import own_case
    from testbed.workbench.vectors import port_vectors

    refuse_overwrite(output, overwrite)
    operator = build_operator(name, settings)
    with errors_at(operator.name):
        vectors = port_vectors(operator, *own_case(operator, model, observations))
    write_dataset(vectors, output)
    flagged = int((vectors["flag"] != "ok").sum())
    print(f"{vectors.sizes['ray']} rays ({flagged} flagged) on {vectors.sizes['column']:,} columns written to {output}")


@port.command()
def verify(
    vectors: Annotated[Path, typer.Argument(metavar="VECTORS.nc", help="From `testbed port export`.")],
    results: Annotated[Path, typer.Argument(metavar="RESULTS.nc", help="The ported code's results for them.")],
    tolerance: Annotated[float, typer.Option(help="As a fraction of each ray's greatest value.")] = 1e-5,
    partial: Annotated[bool, typer.Option("--partial", help="Pass even if some results are absent.")] = False,
) -> None:
    """Compare a port's results with the test vectors, and say what differs and where."""
    from testbed.workbench import verifying

    if not 0 <= tolerance < 1:
        raise InputError(f"--tolerance {tolerance}: must be at least 0 and less than 1")
    findings = verifying.verify(vectors, results, tolerance)
    for name, error, details in findings:
        outcome, sign = ("FAILED", ">") if details else ("passed", "≤")
        print(f"absent  {name}" if error is None else f"{outcome}  {name:30} {error:8.1e} {sign} {tolerance:.0e}")
        for line in details:
            print(f"        {line}")
    if wrong := any(finding.details for finding in findings):
        print("Rays, columns and levels count from 0, and levels from the lowest.", file=sys.stderr)
    if incomplete := not partial and any(finding.error is None for finding in findings):
        print("Some results are absent; pass --partial to check only those that are present.", file=sys.stderr)
    raise typer.Exit(1 if wrong or incomplete else 0)
