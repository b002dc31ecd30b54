"""Figures and tables of an occultation scan. The layouts of Li et al. (2001) are built from them."""

from collections.abc import Iterator
from itertools import cycle, pairwise
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from operators.air import choose_formula, is_compressible
from testbed.figures.style import COLOURS, GREY, MARKERS, Plot, escape_label, line_style, panels, shared_legend
from testbed.files.datasets import dataset_to_table
from testbed.studies.base import Result

_MAX_DOTS = 40
_FORMULA = ("constants", "compressibility")  # the options that choose it
_MAX_HEIGHTS = 60  # at which differences are drawn
_WORDS = {"rk4": "Runge–Kutta", "leapfrog": "Symplectic leapfrog", "ro-1d": "1D", "ro-2d": "2D", "ro-2drk": "2DRK"}
_HEADINGS = {
    "milliseconds": "Time on one core (ms)",
    "rms_error": "R.m.s. error against the measurements (rad)",
    "relative_error": "R.m.s. relative error against the measurements",
    "numerical_error": "R.m.s. relative error against the reference operator in the same field",
}
_SCORES = {
    "milliseconds": ("Time on one core (ms)", 1.0),
    "relative_error": ("Error against the measurements (%)", 100.0),
    "numerical_error": ("Error against the reference operator (%)", 100.0),
}


def operator_names(result: Result) -> dict[str, str]:
    """Name each operator as the papers do, by its label. Operators that would share a name keep their labels."""
    names = {
        label: _WORDS.get(each.get("scheme", each["name"]), label) for label, each in result.config["operators"].items()
    }
    return {label: name if list(names.values()).count(name) == 1 else label for label, name in names.items()}


def occultation_plots(result: Result) -> Iterator[Plot]:
    """Draw each operator's time and error, and one occultation unless a claim has it in the paper's layout.

    With ``layers_km``, draw the differences by height instead.
    """
    if result.config.get("layers_km"):
        yield _difference_plot(result)
        return
    if all(claim["plot"] != "li2001-fig3" for claim in result.config.get("claims", ())):
        yield profile_plot(result, "bending-angles", operator_names(result))
    yield _score_plot(result)


def profile_plot(result: Result, name: str, operators: dict[str, str]) -> Plot:
    """Draw one occultation's measured and modelled bending angles, with a panel for each operator's label and name."""
    rays, number = dataset_to_table(result.data["rays"]), result.config["shown"]
    chosen = rays["occultation"].unique()[number - 1]
    rays = rays[(rays["occultation"] == chosen) & rays["operator"].isin(list(operators))].sort_values("impact_height")
    label = "Measurements" if result.config["file"] else "Synthetic measurements"
    figure, axes = panels(1, len(operators), (4.0, 4.6), sharex=True, sharey=True)
    for panel, (key, words), letter, colour in zip(
        axes, operators.items(), cycle(ascii_lowercase), cycle(COLOURS[:-1])
    ):
        own = rays[rays["operator"] == key]
        height, every = own["impact_height"] / 1e3, max(len(own) // _MAX_DOTS, 1)
        panel.plot(1e3 * own["value"], height, "k.-", linewidth=0.6, markersize=6, markevery=every, label=label)
        panel.plot(1e3 * own["model"], height, color=colour, linewidth=1.2, label="Model")
        _mark_left_out(panel, height.to_numpy(), own["flag"].to_numpy())
        panel.set(xlabel="Bending angle (mrad)", title=f"({letter}) {escape_label(words)}")
        panel.legend(loc="upper right")
    axes[0].set(ylabel="Impact height (km)", xlim=(0, None))
    caption = (
        f"Bending angles of occultation {number} ({chosen}): each operator's in the model, and the {label.lower()}."
    )
    if reasons := sorted(set(rays["flag"]) - {"ok"}):
        caption += f" Rays in a grey band are not scored: {'; '.join(reasons)}."
    return Plot(name, caption, figure, rays[["operator", "impact_height", "value", "model", "flag"]])


def _mark_left_out(panel: Axes, height: np.ndarray, flag: np.ndarray) -> None:
    """Shade each run of flagged rays, out to its neighbours. The heights ascend."""
    runs = np.flatnonzero(np.diff(np.r_[0, flag != "ok", 0])).reshape(-1, 2)
    label = "Left out" + ": multipath" * all("multipath" in each for each in flag[flag != "ok"])
    for i, (first, end) in enumerate(runs):
        limits = height[max(first - 1, 0)], height[min(end, height.size - 1)]
        panel.axhspan(*limits, color=GREY, alpha=0.25, linewidth=0, label=None if i else label)


def _score_plot(result: Result) -> Plot:
    scores = dataset_to_table(result.data["scores"])
    figure, axes = panels(1, len(_SCORES), (3.4, 3.7))
    number = pd.factorize(scores["occultation"])[0] + 1
    for panel, (key, (label, factor)) in zip(axes, _SCORES.items(), strict=True):
        for (name, words), colour, marker in zip(operator_names(result).items(), cycle(COLOURS), cycle(MARKERS)):
            own = (scores["operator"] == name).to_numpy()
            style = {"color": colour, "markersize": 6, "markerfacecolor": "none", "markeredgewidth": 1.3}
            panel.plot(
                number[own], factor * scores[key][own], marker, label=escape_label(words), clip_on=False, **style
            )
        panel.set(xlabel="Occultation", ylabel=label)
        if key == "numerical_error" and (scores[key] > 0).any():
            panel.set_yscale("log")
        else:
            panel.set_ylim(0, 1.1 * factor * np.nanmax(scores[key]) or 1.0)
        panel.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    shared_legend(figure, axes[0])
    caption = (
        "Each occultation's time, and its r.m.s. relative error against the measurements and against the reference "
        "operator in the same field."
    )
    return Plot("time-and-error", caption, figure, scores)


def _formula_name(operator: dict[str, Any]) -> str:
    """Name an operator's refractivity formula and its gas."""
    authors = operator["constants"].title().replace("-", "–").replace("Rueger", "Rüeger")
    real = is_compressible(choose_formula(operator["constants"], operator["compressibility"]))
    return f"{authors}, {'real' if real else 'ideal'} gas"


def _difference_names(result: Result) -> dict[str, str]:
    """Name the operators by their formulae, if those alone set them apart from the reference and one another."""
    operators, reference = result.config["operators"], result.config["reference"]
    names, same = {label: _formula_name(each) for label, each in operators.items()}, dict.fromkeys(_FORMULA)
    alike = all(each | same == reference | same for each in operators.values())
    return names if alike and len(set(names.values())) == len(names) else operator_names(result)


def _difference_plot(result: Result) -> Plot:
    rays, reference = dataset_to_table(result.data["rays"]), result.config["reference"]
    rays = rays[rays["flag"] == "ok"]
    rays = rays.assign(percent=100 * (rays["model"] / rays["reference"] - 1), km=rays["impact_height"].round() / 1e3)
    bins = rays["km"] if rays["km"].nunique() <= _MAX_HEIGHTS else pd.cut(rays["km"], _MAX_HEIGHTS, labels=False)
    table = rays.groupby(["operator", bins.rename("bin")]).agg(
        impact_height_km=("km", "mean"), mean_percent=("percent", "mean"), deviation_percent=("percent", "std")
    )
    figure, axes = panels(1, 1, (8.0, 5.2))
    axes[0].axvline(0, color="black", linewidth=0.8)
    for number, (name, words) in enumerate(_difference_names(result).items()):
        (height, mean, deviation), style = table.loc[name].to_numpy().T, line_style(number)
        axes[0].plot(mean, height, label=escape_label(words), **style)
        axes[0].fill_betweenx(height, mean - deviation, mean + deviation, color=style["color"], alpha=0.15, linewidth=0)
    against = f"{escape_label(reference['name'])} with {_formula_name(reference)}"
    axes[0].set(xlabel="Difference in bending angle (%)", ylabel="Impact height (km)", title=f"Reference: {against}")
    axes[0].margins(y=0)
    shared_legend(figure, axes[0], "outside right center", 1)
    caption = (
        "Each operator's bending angle less the reference's in the same model, as a percentage of the reference's. "
        f"Lines are means over {rays['occultation'].nunique()} occultations, and bands one standard deviation each way."
    )
    return Plot("differences-by-height", caption, figure, table.reset_index().drop(columns="bin"))


def occultation_tables(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """Tabulate each score by occultation and operator or, with ``layers_km``, the differences by layer."""
    scores, names = dataset_to_table(result.data["scores"]), operator_names(result)
    if layers := list(pairwise(result.config.get("layers_km", ()))):
        names = _difference_names(result)
        means = {
            f"{low:g}–{high:g} km": [result.metrics[f"{name}.percent_{low:g}_to_{high:g}_km"] for name in names]
            for low, high in layers
        }
        heading = "Mean difference from the reference's bending angle (%), by impact height"
        yield heading, pd.DataFrame({"Operator": list(names.values())} | means)
        return
    for name, heading in _HEADINGS.items():
        table = scores.pivot(index="occultation", columns="operator", values=name)[list(names)]
        table = table.rename(columns=names)
        yield heading, pd.concat([table, table.mean().to_frame("Mean").T]).rename_axis("Occultation").reset_index()
