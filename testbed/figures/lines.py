"""Lines that can be told apart without their colours."""

from typing import Any

from testbed.figures.style import COLOURS

_DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)), ":")
_MARKERS = "osD^vP"


def line_style(number: int, markers: bool = False) -> dict[str, Any]:
    """Options for the line of this number, counted from 0."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)] if markers else None,
    }
