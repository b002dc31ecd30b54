"""Verification of forecasts against the truth and against radiosondes, with paired t-tests between runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from operators import OPERATORS, Array, Atmosphere
from testbed.config.schema import Section
from testbed.files.axes import Area
from testbed.files.geography import ground_at
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.placement import AnyNetwork
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.soundings import Profile
from testbed.simulation.sources import observe
from testbed.support.seeds import stream
from testbed.verification.analyses import AnalysisStatistics
from testbed.verification.pressure_levels import (
    FREE,
    LEAD,
    SONDE_VARIABLES,
    SondeLevels,
    States,
    fit_variables,
    humidity_scores,
    moments,
)
from testbed.verification.scores import SquareErrors, square_errors
from testbed.verification.significance import estimate

CONFIDENCE = 0.95


class Radiosondes(Section):
    """Simulated radiosondes with the default errors, which verify forecasts and are never assimilated."""

    network: AnyNetwork = Field(RandomNetwork(count=20), description="The launch sites.")
    profile: Profile = Field(Profile(bottom=1500.0, top=20_000.0, count=38), description="The heights observed.")


class Verifier:
    """Accumulate the forecast scores of a cycling experiment. No state is kept, so memory hardly grows.

    Parameters
    ----------
    first : Atmosphere
        The first truth. Its mean pressure assigns levels and radiosonde heights to layers.
    sondes : Radiosondes or None
        The verifying radiosondes.
    layers_hpa : mapping
        Layers to score separately, by name, each as two pressures in hPa.
    seed : int
        The experiment's seed.
    levels_hpa : sequence of float, optional
        Pressure levels to score separately.
    regions : mapping of Area, optional
        Regions to score separately, by name.
    """

    def __init__(
        self,
        first: Atmosphere,
        sondes: Radiosondes | None,
        layers_hpa: Mapping[str, tuple[float, float]],
        seed: int,
        levels_hpa: Sequence[float] = (),
        regions: Mapping[str, Area] | None = None,
    ) -> None:
        self.sondes, self.seed = sondes, int(stream(seed, "verifying radiosondes").integers(2**32))
        profile = sondes.profile if sondes else None
        self.heights = np.linspace(profile.bottom, profile.top, profile.count) if profile else np.empty(0)
        at_levels = first.pressure.mean(axis=(0, 1)) / 100
        at_sondes = np.exp(np.interp(self.heights, first.mean_heights, np.log(at_levels)))
        bounds = {"": (0.0, np.inf)} | {f"_{name}": layer for name, layer in layers_hpa.items()}
        self._layers = {
            kind: {name: (pressure >= min(layer)) & (pressure <= max(layer)) for name, layer in bounds.items()}
            for kind, pressure in (("error", at_levels), ("sonde_fit", at_sondes))
        }
        self._levels_hpa = levels_hpa
        self.on_levels = SondeLevels(profile, levels_hpa, regions or {}, self.seed) if profile else None
        self.analyses = AnalysisStatistics(first, regions or {}, self._layers["error"])
        self._rows: list[tuple[str, str, float, int, float]] = []
        # The count, sum and sum of squares of the radiosondes' departures at each height, by variable, run and lead.
        self._moments: dict[tuple[str, str, float], Array] = defaultdict(lambda: np.zeros((3, len(self.heights))))

    def score(self, cycle: int, truth: Atmosphere, time: datetime, states: States, after_spin_up: bool) -> None:
        """Score the analyses and forecasts that are valid at one cycle's analysis time.

        Parameters
        ----------
        cycle : int
            The cycle's number, from 0.
        truth : Atmosphere
            The truth at that time.
        time : datetime.datetime
            That time, in UTC.
        states : mapping of Atmosphere
            By run and lead time in hours; a lead of 0 is the analysis.
        after_spin_up : bool
            Whether the cycle enters the profiles and maps.
        """
        tables = self._soundings(cycle, truth, time)
        for (run, lead), state in states.items():
            errors = {"error": square_errors(state, truth), "sonde_fit": SquareErrors()}
            for name, table in tables.items():
                model = OPERATORS[f"sonde-{name}"]().simulate(state, table).value
                departure = (table["value"].to_numpy() - model).reshape(-1, len(self.heights))
                count, _, total = sums = moments(departure)
                errors["sonde_fit"][name] = total / np.where(count, count, np.nan)
                errors["sonde_fit"].shares[name] = count / max(len(departure), 1)
                self._moments[name, run, lead] += after_spin_up * sums
            for kind, squares in errors.items():
                for name in squares:
                    layers = self._layers[kind] if name in SONDE_VARIABLES else {"": np.ones(squares[name].size, bool)}
                    for layer, inside in layers.items():
                        if np.isfinite(mean := squares.mean(name, inside)):
                            self._rows.append((f"{name}_{kind}{layer}", run, lead, cycle + 1, np.sqrt(mean)))
        analyses = {run: state for (run, lead), state in states.items() if not lead}
        more = [*self.analyses.score(truth, analyses, after_spin_up), *humidity_scores(truth, states, self._levels_hpa)]
        if self.on_levels:
            sites = tables["temperature"].iloc[:: len(self.heights)][["station", "latitude", "longitude", "time"]]
            more += self.on_levels.score(cycle, truth, sites, states, after_spin_up)
        self._rows += [(score, run, lead, cycle + 1, value) for score, run, lead, value in more]

    def _soundings(self, cycle: int, truth: Atmosphere, time: datetime) -> dict[str, pd.DataFrame]:
        """Simulate a cycle's verifying radiosondes, as one table for each variable, with no value under the ground."""
        if self.sondes is None:
            return {}
        sets = {name: SimulatedSet(operator=f"sonde-{name}", profile=self.sondes.profile) for name in SONDE_VARIABLES}
        sources = observe(sets, truth, time, self.sondes.network, self.seed)
        tables = {source.name: source.load(cycle).table for source in sources}
        return {
            name: t.assign(value=t["value"].where(t["height"] >= ground_at(truth, t))) for name, t in tables.items()
        }

    def forecasts(self, spin_up: int) -> xr.Dataset:
        """Collect the scores, and compare every pair of runs by a paired t-test that allows for serial correlation.

        Parameters
        ----------
        spin_up : int
            The number of first cycles to leave out of the means and the tests.

        Returns
        -------
        xarray.Dataset
            ``value`` along (score, run, lead, cycle) in SI units, and its ``mean`` over the cycles. ``ratio``, its
            confidence limits and ``p_value`` are along (score, run, control, lead).
        """
        table = pd.DataFrame(self._rows, columns=["score", "run", "lead", "cycle", "value"])
        value = table.set_index(["score", "run", "lead", "cycle"])["value"].to_xarray()
        value = value.reindex({name: table[name].unique().astype(object) for name in ("score", "run")})
        value = value.assign_coords({name: value[name].to_numpy().astype(str) for name in ("score", "run")})
        value.loc[{"run": FREE}] = value.sel(run=FREE, lead=0, drop=True)  # the free run serves every lead
        scored = value.where(value.notnull().all("run")).isel(cycle=slice(spin_up, None))
        control = scored.rename(run="control")
        change = (scored - control).transpose("score", "run", "control", "lead", "cycle")
        found, dims = estimate(change.to_numpy(), CONFIDENCE, serial=True), change.dims[:-1]

        dataset = xr.Dataset({"value": value, "mean": scored.mean("cycle")}, attrs={"title": "Forecast scores"})
        scale = control.mean("cycle").where(lambda mean: mean > 0)
        for name, values in zip(("ratio", "ratio_low", "ratio_high"), found, strict=False):
            dataset[name] = 1 + xr.DataArray(values, dims=dims) / scale
        dataset["p_value"] = dims, found.p_value
        long_names = {
            "value": "root mean square error, or departure from radiosondes, in the variable's SI unit",
            "mean": "mean over the cycles after the spin-up",
            "ratio": "the run's mean over the control's",
            "ratio_low": "lower confidence limit of the ratio",
            "ratio_high": "upper confidence limit of the ratio",
            "p_value": "two-sided p-value of the paired t-test, allowing for serial correlation",
            "cycle": "the cycle at whose analysis time the forecast holds",
        }
        for name, meaning in long_names.items():
            dataset[name].attrs["long_name"] = meaning
        dataset["lead"].attrs = LEAD
        return dataset.assign_attrs(confidence=CONFIDENCE, spin_up=spin_up)

    def radiosondes(self) -> xr.Dataset:
        """Calculate the mean and the standard deviation of radiosonde minus model, by run, lead and height."""
        runs = list(dict.fromkeys(run for _, run, _ in self._moments))
        leads = sorted({lead for _, _, lead in self._moments})
        coords = {
            "run": runs,
            "lead": ("lead", leads, LEAD),
            "height": ("height", self.heights, {"standard_name": "altitude", "units": "m", "positive": "up"}),
        }
        dataset = xr.Dataset(coords=coords, attrs={"title": "Fit to simulated radiosondes"})
        for name in SONDE_VARIABLES:
            sums = [[self._moments[name, run, lead * (run != FREE)] for lead in leads] for run in runs]
            dataset = dataset.assign(fit_variables(name, tuple(coords), np.array(sums)))
        return dataset


def forecast_metrics(forecasts: xr.Dataset) -> dict[str, float]:
    """Convert `Verifier.forecasts` to metrics.

    RUN.SCORE.24h is a run's mean score at that lead. RUN/OTHER.SCORE.24h is its ratio to an earlier run's, and
    RUN/OTHER.SCORE.24h.p_value is the test of that difference. Between two cases, ``.low`` and ``.high`` in place of
    ``.p_value`` are the ratio's confidence limits.
    """
    runs, metrics = forecasts["run"].values.tolist(), {}
    names = [f"{score}.{lead:g}h" for score in forecasts["score"].values for lead in forecasts["lead"].values]

    def add(pattern: str, values: xr.DataArray) -> None:
        pairs = zip(names, values.transpose("score", "lead").to_numpy().ravel(), strict=True)
        metrics.update({pattern.format(name): float(value) for name, value in pairs if np.isfinite(value)})

    for run in runs:
        add(f"{run}.{{}}", forecasts["mean"].sel(run=run))
    for control, run in combinations(runs, 2):
        pair = forecasts.sel(run=run, control=control)
        add(f"{run}/{control}.{{}}", pair["ratio"])
        add(f"{run}/{control}.{{}}.p_value", pair["p_value"])
        for limit in ("low", "high") if control != FREE else ():
            add(f"{run}/{control}.{{}}.{limit}", pair[f"ratio_{limit}"])
    return metrics
