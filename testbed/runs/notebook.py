"""A result as its user gets it: one that draws its own figures, which a study's cannot."""

import html
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from io import BytesIO
from itertools import chain
from typing import Self

from matplotlib.figure import Figure

from testbed.figures.contents import plots
from testbed.figures.papers import paper_figures
from testbed.figures.style import Plot, house_style
from testbed.runs.report import format_number, headline_metrics
from testbed.studies import base
from testbed.support.errors import InputError, suggest

_MOST_METRICS = 12  # that a notebook shows


class Result(base.Result):  # noqa: D101
    __doc__ = base.Result.__doc__

    @classmethod
    def of(cls, result: base.Result) -> Self:
        """Make one with the contents of a study's result."""
        return cls(**{each.name: getattr(result, each.name) for each in fields(result)})

    def figures(self) -> dict[str, str]:
        """List the figures of the report: each one's caption, by the name that `figure` takes."""
        with house_style():
            return {plot.name: plot.caption for plot in self._plots()}

    def figure(self, name: str) -> Figure:
        """Draw one of the report's figures from the result's data. No file is written.

        Parameters
        ----------
        name : str
            One of the names that `figures` lists.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, which a notebook displays. It may be changed, and stored with ``savefig``.

        Raises
        ------
        InputError
            If the result has no figure of that name.
        """
        names = []
        with house_style():
            for plot in self._plots():
                if plot.name == name:
                    plot.figure.draw_without_rendering()  # ticks take the style in force when they are first drawn
                    # IPython displays a Figure by itself only once pyplot has been used.
                    vars(plot.figure)["_repr_png_"] = partial(_as_png, plot.figure)
                    return plot.figure
                names.append(plot.name)
        raise InputError(f"the result has no figure '{name}'; {suggest(name, names) if names else 'it has none'}")

    def _plots(self) -> Iterator[Plot]:
        if self.config:
            yield from (each for each in chain(paper_figures(self), plots(self)) if isinstance(each, Plot))

    def _repr_html_(self) -> str:
        metrics = list(headline_metrics(self).items())
        rows = [(name, format_number(value)) for name, value in metrics[:_MOST_METRICS]]
        cells = "".join(f"<tr><td><code>{html.escape(name)}</code></td><td>{value}</td></tr>" for name, value in rows)
        faults = [f"Missed: {each['name']}, expected {each['expected']}" for each in self.checks if not each["passed"]]
        faults += [f"Warning: {text}" for text in self.warnings]
        items = "".join(f"<li>{html.escape(text)}</li>" for text in faults)
        more = f"{len(rows)} of {len(self.metrics)} <code>metrics</code>. <code>figures()</code> lists the figures."
        return f"<p><b>{html.escape(repr(self)[1:-1])}</b></p><ul>{items}</ul><table>{cells}</table><p>{more}</p>"


def _as_png(figure: Figure) -> bytes:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()
