"""Commands on model and observation files."""

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.app import AsJson, Overwrite, Settings, aligned, app, build_operator, refuse_overwrite

Stations = Annotated[str | None, typer.Option(metavar="FILE", help="A station table, for files without coordinates.")]
Geoid = Annotated[str | None, typer.Option(metavar="FILE", help="A geoid grid, for ellipsoidal heights.")]


@app.command()
def forward(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A file, a quoted glob, afgl:NAME or mcclatchey:NAME.")],
    observations: Annotated[str, typer.Argument(metavar="OBS", help="A file or a quoted glob.")],
    operator: Annotated[str, typer.Option(metavar="NAME", help="Such as ztd, std or ro-1d.")],
    settings: Settings = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.csv|.nc")] = None,
    stations: Stations = None,
    geoid: Geoid = None,
    window_hours: Annotated[float, typer.Option(min=0, help="How far from its time a lone field serves.")] = 3.0,
    member: Annotated[int | None, typer.Option(metavar="N", help="Which member of an ensemble to read.")] = None,
    field: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Also read this, such as rain.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate observations from a model: calculate H(x)."""
    from testbed.files.delimited import format_csv
    from testbed.files.models import Model
    from testbed.files.observations import write_observations
    from testbed.observing import hofx
    from testbed.observing.sets import read_for_operator

    refuse_overwrite(output, overwrite)
    chosen = build_operator(operator, settings)
    table = read_for_operator(chosen, observations, stations=stations, geoid=geoid)
    table = hofx.forward(Model(model, member, field), table, chosen, window_hours=window_hours)
    if output:
        write_observations(table, output)
    else:
        sys.stdout.write(format_csv(table))
    for reason, count in table["flag"][table["flag"] != "ok"].value_counts().items():
        print(f"{count:,} of {len(table):,} rows: {reason}", file=sys.stderr)


def _format_value(value: Any) -> str:
    """Format a number, a list or a mapping on one line."""
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_format_value(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_format_value, value))
    return f"{value:.8g}" if isinstance(value, float) else str(value)


@app.command()
def inspect(file: Annotated[str, typer.Argument(metavar="FILE")], as_json: AsJson = False) -> None:
    """Show what is read from a model or observation file."""
    from testbed.files.inspection import inspect_file

    found = inspect_file(file)
    print(json.dumps(found, indent=2) if as_json else aligned({name: _format_value(found[name]) for name in found}))


@app.command()
def convert(
    source: Annotated[str, typer.Argument(metavar="IN", help="A file or a quoted glob.")],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="Ending in .csv, .nc or .ioda.nc.")],
    ioda: Annotated[bool, typer.Option("--ioda", help="Write IODA's layout, whatever the ending.")] = False,
    quantity: Annotated[str | None, typer.Option(help="Such as ztd, std or iwv; by default the file's own.")] = None,
    stations: Stations = None,
    geoid: Geoid = None,
    overwrite: Overwrite = False,
) -> None:
    """Convert observations to CSV, NetCDF or IODA."""
    from testbed.files.observations import read_observations, write_observations

    refuse_overwrite(target, overwrite)
    table = read_observations(source, quantity, stations, geoid)
    write_observations(table, target, "ioda" if ioda else None)
    print(f"{len(table):,} rows written to {target}")


@app.command()
def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run that made an analysis.")],
    like: Annotated[
        list[str], typer.Option(metavar="MODEL_FILE", help="The background's file, or a quoted glob; repeatable.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="A file; a folder for several files.")],
    case: Annotated[str | None, typer.Option(metavar="NAME", help="Whose analysis; by default the last.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Add a run's increment to a copy of the model's own file."""
    from testbed.runs.export import export_run

    done = export_run(run, like, output, case, overwrite)
    for path, tallies in done.files.items():
        print(path, aligned({f"  {each.name}": each.describe() for each in tallies}), sep="\n")
    if not math.isnan(done.misfit):
        increment, misfit = (f"{1e3 * value:.2g} mm" for value in (done.increment, done.misfit))
        print(f"Zenith delay, r.m.s.: the increment is {increment}; read again, the export misses it by {misfit}.")
