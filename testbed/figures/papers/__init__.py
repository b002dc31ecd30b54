"""Figures and tables in the papers' own layouts. An experiment gets those that its claims name in ``plot``."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from testbed.figures.style import Plot
from testbed.studies.base import Result
from testbed.support.errors import warn

PUBLISHED = "#C2008B"  # the colour of a paper's own values, which nothing else has
PUBLISHED_LABEL = "The paper"


@dataclass(frozen=True)
class Table:
    """A paper's table, with our values beside its own.

    Parameters
    ----------
    name : str
        The stem of its CSV file's name.
    caption : str
        Its caption in the report and the gallery.
    cells : pandas.DataFrame
        As they are shown: text, rounded to the paper's precision, under headings with units. The index is not shown.
    """

    name: str
    caption: str
    cells: pd.DataFrame


Layout = Callable[[Result, str], Plot | Table]  # from a result and the name to give the figure
_LAYOUTS: dict[str, Layout] = {}


class UnfitError(Exception):
    """Raised by a layout, with the cause, where an experiment is so changed that the figure has no meaning."""


def layout(*names: str) -> Callable[[Layout], Layout]:
    """Register a function as the one that draws the figures or tables of these names, such as "zus2015-fig3"."""

    def register(function: Layout) -> Layout:
        _LAYOUTS.update(dict.fromkeys(names, function))
        return function

    return register


@cache
def layouts() -> dict[str, Layout]:
    """Return every layout in this package's modules, by name."""
    for module in iter_modules(__path__):
        import_module(f"{__name__}.{module.name}")
    return _LAYOUTS


def _draw(result: Result, name: str) -> Plot | Table:
    """Draw a layout, and note in the result whether that gave a plot."""
    noted = vars(result).setdefault("_gives_plot", {})
    noted[name] = False
    drawn = layouts()[name](result, name)
    noted[name] = isinstance(drawn, Plot)
    return drawn


def gives_plot(result: Result, name: str) -> bool:
    """Tell whether a layout of this name can show a result, and is no table. One that has been drawn is not redrawn."""
    if name not in vars(result).get("_gives_plot", ()):
        with suppress(UnfitError, LookupError):
            _draw(result, name)
    return vars(result)["_gives_plot"][name]


def paper_figures(result: Result) -> Iterator[Plot | Table]:
    """Draw the layouts that a result's claims name. One that the result cannot fill is left out, with a warning."""
    if result.config.get("sweep") or not result.complete:
        return
    for name in dict.fromkeys(claim["plot"] for claim in result.config.get("claims", ())):
        if name in layouts():
            try:
                yield _draw(result, name)
            except (UnfitError, LookupError) as error:
                cause = error if isinstance(error, UnfitError) else f"the run has no {error}"
                warn(f"claims: the figure {name} is not drawn, since {cause}")


def mark_published(axes: Axes, x: ArrayLike, y: ArrayLike, label: str | None = PUBLISHED_LABEL) -> None:
    """Mark values that a paper prints, as open diamonds."""
    axes.plot(x, y, "D", color=PUBLISHED, markerfacecolor="none", markersize=7, mew=1.5, zorder=5, label=label)


def rule_published(axes: Axes, *, x: Any = None, y: Any = None, label: str | None = PUBLISHED_LABEL) -> None:
    """Mark a position ``x`` or a level ``y`` that a paper prints: a number as a line, and a pair as a band."""
    at, line, band = (y, axes.axhline, axes.axhspan) if x is None else (x, axes.axvline, axes.axvspan)
    if isinstance(at, tuple):
        band(*at, color=PUBLISHED, alpha=0.12, linewidth=0, zorder=0.8, label=label)
    else:
        line(at, color=PUBLISHED, linewidth=1.1, linestyle=(0, (4, 2)), zorder=1.5, label=label)
