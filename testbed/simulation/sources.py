"""Observations simulated from an OSSE's truth, at one time or through a window."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from operators import Simulation, State
from testbed.assimilation.window import Window
from testbed.files.identity import places
from testbed.observing.bias import Coefficients
from testbed.observing.obs_space import ObsSpace
from testbed.simulation.networks import Network
from testbed.simulation.occultations import OccultationNetwork, Period
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.truth import Truth
from testbed.support.errors import errors_at
from testbed.support.seeds import stream


class SimulatedSource(NamedTuple):
    """An `ObservationSource` that adds errors, drawn from ``seed``, to the ``exact`` values at a ``geometry``."""

    name: str
    setting: SimulatedSet
    geometry: pd.DataFrame
    exact: Simulation
    seed: int

    def load(self, draw: int = 0, bias: Coefficients | None = None) -> ObsSpace:
        """Return the observations with one draw of their errors."""
        with errors_at(f"observations.{self.name}"):
            table = self.setting.measure(self.name, self.geometry, self.exact, self.seed, draw)
        add_gross_errors = partial(self.setting.add_gross_errors, self.name, seed=self.seed, draw=draw)
        return ObsSpace(self.name, self.setting, table, bias, add_gross_errors=add_gross_errors)


def observe(
    sets: Mapping[str, SimulatedSet], truth: State, time: datetime, network: Network, seed: int
) -> list[SimulatedSource]:
    """Place each set's observations, and simulate them in the truth. Sets without a network share ``network``."""
    sources = []
    for name, setting in sets.items():
        with errors_at(f"observations.{name}"):
            geometry = setting.geometry(name, truth, network, time, seed)
            sources.append(SimulatedSource(name, setting, geometry, setting.simulator.simulate(truth, geometry), seed))
    return sources


class TimedSet(SimulatedSet):
    """A set that is simulated anew in each window. Each occultation gets a new place, and one of the ``hours``.

    Occultations from orbits keep their own times instead, and ``hours`` selects those whose nearest step it lists.
    """

    draws_follow_in_time = True
    hours: list[float] | None = Field(
        None, min_length=1, description="When it observes, in hours from the analysis time; by default at every step."
    )

    def window_size(self, network: Network, truth: Truth, steps: int, hours: float) -> int:
        """Estimate the number of observations in a window of some steps and hours; see `size`."""
        size, slots = self.size(network, truth), len(self.hours or range(steps))
        if isinstance(orbits := self.network or network, OccultationNetwork):
            return round(size * hours / orbits.hours * slots / steps)
        return size * (1 if self.is_occultation else slots)

    def observe(
        self, name: str, window: Window, truths: Sequence[State], network: Network, seed: int, cache: dict
    ) -> SimulatedSource:
        """Place the set's observations in a window, and simulate each in the truth of its slot.

        Parameters
        ----------
        name : str
            The set's name.
        window : Window
            The slots.
        truths : sequence of State
            The truth at each slot.
        network : Network
            The experiment's, used unless the set has its own.
        seed : int
            The experiment's.
        cache : dict
            Simulations in this window so far, so that cases with the same observations share them.
        """
        slots = sorted({window.middle + round(timedelta(hours=h) / window.interval) for h in self.hours or ()})
        slots = slots or list(range(window.steps))
        with errors_at(f"observations.{name}"):
            table = self._placed(name, window, slots, truths, network, seed)
            same = self.simulator.name, repr(self.simulator), pd.util.hash_pandas_object(table).values.tobytes()
            if same not in cache:
                nearest, value, code = _slots(table, window), np.empty(len(table)), np.empty(len(table), np.int32)
                for slot in slots:
                    found = self.simulator.simulate(truths[slot], table[rows := nearest == slot])
                    value[rows], code[rows] = found.value, found.code
                cache[same] = Simulation(value, code)
        return SimulatedSource(name, self, table, cache[same], seed)

    def _placed(
        self, name: str, window: Window, slots: list[int], truths: Sequence[State], network: Network, seed: int
    ) -> pd.DataFrame:
        """Make the geometry of the observations in some of a window's slots."""
        if not self.file and isinstance(orbits := self.network or network, OccultationNetwork):
            start = window.time(0) - window.interval / 2  # the times that are nearest to one of the window's slots
            period = Period(start, start + window.steps * window.interval, window.origin)
            table = self.from_orbits(truths[0], orbits, period, seed)
            parts = [table[np.isin(_slots(table, window), slots)]]
        elif self.is_occultation:
            rng = stream(seed, "occultations", name, window.cycle)
            table = self.geometry(name, truths[0], network, window.time(0), int(rng.integers(2**32)))
            event = places(table) if {"occultation", "station"} & set(table) else np.arange(len(table))
            chosen = rng.choice(slots, event.max(initial=0) + 1)[event]
            parts = [table[chosen == slot].assign(time=np.datetime64(window.time(slot), "us")) for slot in slots]
        else:
            parts = [self.geometry(name, truths[slot], network, window.time(slot), seed) for slot in slots]
        return pd.concat(parts, ignore_index=True)


def _slots(table: pd.DataFrame, window: Window) -> np.ndarray:
    """Return the slot that is nearest to each row's time."""
    return ((table["time"] - window.time(0)) / window.interval).round().to_numpy(int)


def injection_notes(sets: Iterable[SimulatedSet]) -> list[str]:
    """Write the sentences that tell a report's reader which effects the experiment put in."""
    gross, biased = np.any([(each.gross_errors is not None, each.injected_bias is not None) for each in sets], axis=0)
    return [f"The {what} injected." for what, given in (("gross errors are", gross), ("bias is", biased)) if given]
