"""The Taylor tests of operators' tangent linears."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from operators.checks import STEPS, TANGENT_TOLERANCE, Check
from testbed.figures.style import GREY, house_style, panels, plain
from testbed.files.netcdf import replacing


def save_taylor_plot(results: Sequence[tuple[str, list[Check]]], path: Path) -> None:
    """A panel for each operator. A right derivative's misfit falls with the step's square until rounding wins."""
    columns = min(len(results), 3)
    with house_style():
        figure, axes = panels(-(-len(results) // columns), columns, size=(5.4, 4.8))
        for panel, (name, checks) in zip(axes, results, strict=False):
            for check in [check for check in checks if check.errors.size]:
                label = f"{check.link}: {check.test}" + " (FAILED)" * (not check.passed)
                errors = np.where(np.isfinite(check.errors), np.maximum(check.errors, 1e-16), np.nan)
                panel.loglog(STEPS, errors, "o-" if check.passed else "X--", label=label)
            panel.loglog(STEPS[:5], 1e-3 * STEPS[:5] ** 2, ":", color=GREY, label="slope of a right derivative")
            panel.axhline(TANGENT_TOLERANCE, color=GREY, linewidth=0.8, label="tolerance, at the best step")
            panel.set(xlim=(2, 0.5 * STEPS[-1]), ylim=(1e-13, 10), title=plain(name))
            panel.set(xlabel="Step, in forecast errors", ylabel="|difference − tangent linear| / |tangent linear|")
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, fontsize=7.5)
        for panel in axes[len(results) :]:
            panel.remove()
        with replacing(path) as partial:
            figure.savefig(partial, format=path.suffix[1:].lower())
