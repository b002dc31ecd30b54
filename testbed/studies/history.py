"""The scores of an OSSE's successive analyses."""

from datetime import datetime
from typing import NamedTuple

import pandas as pd

from operators import Atmosphere, State
from testbed.assimilation.analysis import Analysis
from testbed.files.geography import scored_points
from testbed.verification.scores import SquareErrors, error_metrics, square_errors
from testbed.verification.summary import analysis_metrics


class Snapshot(NamedTuple):
    """One repeat's or cycle's fields, on the analysis's grid. The background is the last case's."""

    truth: State
    time: datetime
    background: State
    analyses: dict[str, Analysis]


class History:
    """The scores of every analysis so far.

    Parameters
    ----------
    runs : list of str
        The names of the runs whose errors are kept. The last one's background is kept too, as "background".
    layers_hpa : dict
        Layers to score separately, by name, each as two pressures in hPa.
    """

    def __init__(self, runs: list[str], layers_hpa: dict[str, tuple[float, float]]) -> None:
        self._main, self._layers_hpa = runs[-1], layers_hpa
        self.errors: dict[str, list[SquareErrors]] = {name: [] for name in ("background", *runs)}
        self.rows: list[dict[str, object]] = []

    def __len__(self) -> int:
        """Count the repeats or cycles so far."""
        return len(self.errors["background"])

    def add_all(self, repeat: Snapshot) -> None:
        """Score the analyses of one background."""
        for case, analysis in repeat.analyses.items():
            self.add(case, analysis, repeat.background, repeat.truth)

    def add(self, case: str, analysis: Analysis, background: State, truth: State) -> None:
        """Score a case's next analysis: over the whole domain, in each named layer, and in the observed columns."""
        points = scored_points(truth)
        after, before = (square_errors(state, truth, None, points) for state in (analysis.state, background))
        self.errors[case].append(after)
        if case == self._main:
            self.errors["background"].append(before)
        scores = analysis_metrics(analysis) | error_metrics(after, before)
        if isinstance(truth, Atmosphere) and self._layers_hpa:
            pressure = truth.pressure.mean(axis=(0, 1)) / 100
            for name, bounds in self._layers_hpa.items():
                inside = (pressure >= min(bounds)) & (pressure <= max(bounds))
                scores |= error_metrics(after, before, f"_{name}", inside)
        places = pd.concat([t.loc[t["flag"] == "ok", ["latitude", "longitude"]] for t in analysis.tables.values()])
        if len(places):
            weights = truth.grid.interpolation(*places.drop_duplicates().to_numpy().T).sum(axis=0)
            after, before = (square_errors(state, truth, weights, points) for state in (analysis.state, background))
            scores |= {k: v for k, v in error_metrics(after, before, "_observed").items() if "_ratio" in k}
        self.rows.append({"case": case, "repeat": len(self.errors[case]), **scores})
