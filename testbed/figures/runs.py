"""The words and line styles of a cycling experiment's runs and sets, which are the same in all its figures."""

import re
from typing import Any

from testbed.figures.labels import Config, capital, set_quantity
from testbed.figures.style import GREY, MARKERS, line_style
from testbed.verification.forecasts import FREE

_QUANTITIES = {
    "pressure": "surface pressure",
    "temperature": "radiosonde temperature",
    "specific_humidity": "radiosonde humidity",
    "bending_angle": "bending angle",
    "partial_bending": "partial bending",
    "excess_phase": "excess phase",
    "ztd": "ZTD",
    "std": "slant delay",
}


def run_words(run: object) -> str:
    """Write a run's name for a legend, such as "Free run", "Control", "2DRK" or "4D-Var"."""
    if run == FREE:
        return "Free run"
    return capital(re.sub(r"\b\dd(rk)?\b", lambda found: found[0].upper(), str(run)).replace("D-var", "D-Var"))


def set_words(name: str, config: Config) -> str:
    """Call a set by what it observes, or by its own name if another set observes the same."""
    quantities = {key: set_quantity(each) for key, each in config["observations"].items()}
    own = quantities.get(name)
    return _QUANTITIES.get(str(own), name) if list(quantities.values()).count(own) == 1 else name


def marks_in_turn(index: int, count: int, points: int) -> dict[str, Any]:
    """Give one of ``count`` lines its turn at marking its points, if they are enough, so that none is hidden."""
    turn = slice(index, None, count) if points > count else None
    return {"marker": MARKERS[index % len(MARKERS)], "markersize": 6, "markevery": turn}


def run_style(run: object, config: Config) -> dict[str, Any]:
    """Return a run's label, colour and dashes. What is no case, as the free run or a background, is thick and grey."""
    cases = list(config.get("cases") or ["analysis"])
    style = line_style(cases.index(run)) if run in cases else {"color": GREY, "linewidth": 2.6}
    return {key: value for key, value in style.items() if key != "marker"} | {"label": run_words(run)}
