"""A run's figures, and its report: one HTML file that needs no network."""

import base64
import html
import json
import math
import re
from collections.abc import Callable
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2
import yaml
from jinja2.filters import do_mark_safe

from testbed.figures.contents import plots, tables
from testbed.figures.labels import Config, metric_label
from testbed.figures.papers import Table, paper_figures
from testbed.figures.second_process import shared_rendering
from testbed.figures.style import Plot, house_style, save_plot
from testbed.runs.opening.compose import final_opening
from testbed.studies.base import Result

CAPTIONS = "figures/captions.json"


def format_number(value: Any) -> str:
    """Format a value for a table: at least four significant digits, and a dash for None or NaN."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    if isinstance(value, Integral) or 1e4 <= abs(float(value)) < 1e12:
        return f"{float(value):,.0f}"
    if 100 <= abs(float(value)) < 1e4:
        return f"{float(value):,.2f}".removesuffix(".00")
    return f"{float(value):.4g}"


def data_uri(picture: Path) -> str:
    """Encode a PNG file as a URI that embeds it in a page."""
    return "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()


def _with_code(text: str) -> str:
    """Escape a text, and show what stands between backticks as code."""
    return do_mark_safe(re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(text)))


def render(template: str, **values: Any) -> str:
    """Fill one of ``testbed/templates``. All text is escaped."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader("testbed"), autoescape=True, trim_blocks=True)
    environment.filters |= {"number": format_number, "code": _with_code}
    return environment.get_template(template).render(values)


def headline_metrics(result: Result) -> dict[str, float]:
    """Choose the metrics that the command line prints: those without a prefix, or all if each has one.

    For a sweep the choice is among its shown metrics and their tests; where keys vary, among the first one's alone.
    """
    metrics = result.metrics
    if (sweep := result.data.get("sweep")) is not None:
        shown = sweep.attrs["shown"].split()[: 1 if sweep["finished"].ndim > 1 else None]
        endings = tuple(f".{name}{end}" for name in shown for end in ("", "_difference", "_p_value"))
        metrics = {name: value for name, value in metrics.items() if f".{name}".endswith(endings)}
    return {name: value for name, value in metrics.items() if "." not in name} or metrics


def _metric_row(name: str, value: float | None, config: Config) -> dict[str, Any]:
    """Describe a metric in words and in its unit of display, beside its name and its stored value."""
    label = metric_label(name, config)
    shown = value if value is None or label.factor == 1 else value * label.factor
    return {"name": name, "words": str(label), "value": shown, "stored": None if shown is value else value}


def _check_row(check: dict[str, Any], config: Config) -> dict[str, Any]:
    """Describe an expectation as `_metric_row` does, with its bounds in the same unit."""
    factor = metric_label(check["name"], config).factor

    def bound(match: re.Match) -> str:
        source = f", the {metric_label(match[3], config).words}," if match[3] else ""
        return f"{match[1]} {format_number(float(match[2]) * factor)}{source}"

    expected = re.sub(r"([≥>≤<]) (\S+)(?: \((\S+)\))?", bound, check["expected"]).rstrip(",")
    return _metric_row(check["name"], check["value"], config) | {"expected": expected, "passed": check["passed"]}


def _stored(figure: Plot | Table, folder: Path) -> dict[str, Any]:
    """Store a figure or a paper's table in a folder, and return what a page needs to show it."""
    shown: dict[str, Any] = {"name": figure.name, "caption": figure.caption}
    folder.mkdir(exist_ok=True)
    if isinstance(figure, Plot):
        return shown | {"picture": save_plot(figure, folder)}
    figure.cells.to_csv(folder / f"{figure.name}.csv", index=False)
    return shown | {"table": figure.cells.to_dict("split")}


def write_report(result: Result, folder: Path, meanwhile: Callable[[], None] = lambda: None) -> None:
    """Draw a result's figures into ``folder/figures``, and write ``folder/report.html``.

    ``meanwhile`` is other work, to be done while a second process renders the figures.
    """
    with house_style(), shared_rendering():
        figures = [_stored(each, folder / "figures") for each in chain(paper_figures(result), plots(result))]
        meanwhile()
        found = final_opening(result)
        contents = [(heading, table.to_dict("split")) for heading, table in tables(result)]
    figures = [each | {"source": data_uri(each["picture"])} if "picture" in each else each for each in figures]
    if figures:
        captions = {each["name"]: each["caption"] for each in figures}
        (folder / CAPTIONS).write_text(json.dumps(captions, indent=1, ensure_ascii=False), "utf-8")
    title = result.config.get("title") or (found.question if found else result.config["study"])
    config = yaml.safe_dump(result.config, sort_keys=False, allow_unicode=True, default_flow_style=None)
    page = render(
        "report.html",
        title=title,
        result=result,
        opening=found,
        warnings=list(dict.fromkeys(result.warnings)),
        notes=[note for note in result.notes if note.removeprefix("Warning: ") not in result.warnings],
        checks=[_check_row(check, result.config) for check in result.checks],
        metrics=[_metric_row(name, value, result.config) for name, value in result.metrics.items()],
        tables=contents,
        figures=figures,
        config=config,
    )
    (folder / "report.html").write_text(page, "utf-8")
