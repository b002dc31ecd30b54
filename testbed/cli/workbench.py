"""Commands that start, check and port operators and experiments."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.app import Overwrite, Settings, app, keep_existing, operator_with
from testbed.errors import InputError, blame, suggest


@app.command()
def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A bundled experiment.")],
    file: Annotated[Path, typer.Argument(metavar="FILE.yaml")],
    overwrite: Overwrite = False,
) -> None:
    """Write a commented copy of an experiment, to edit."""
    from testbed.catalogue import bundled

    if name not in bundled():
        raise InputError(f"{name}: no such experiment; {suggest(name, bundled())}")
    keep_existing(file, overwrite)
    with blame(file):
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(bundled()[name].read_bytes())
    print(f"Edit {file}, then: testbed run {file}")


@app.command()
def check(
    names: Annotated[list[str] | None, typer.Argument(metavar="[OPERATOR]...", help="By default all.")] = None,
    settings: Settings = None,
) -> None:
    """Test operators' tangent linears and adjoints."""
    from operators import OPERATORS
    from operators.checks import check_operator
    from testbed.workbench.cases import standard_case

    passed = True
    for operator in [operator_with(name, settings) for name in names or OPERATORS]:
        for test in check_operator(operator, *standard_case(operator)):
            outcome = "passed" if test.passed else "FAILED"
            print(
                f"{outcome}  {operator.name:17} {test.link:21} {test.test:26} {test.value:8.1e} ≤ {test.tolerance:.0e}"
            )
            passed &= test.passed
    raise typer.Exit(0 if passed else 1)
