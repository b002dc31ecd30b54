"""Where a simulated set observes: its network, and the rays or heights at each place."""

from datetime import datetime
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from operators import Operator, State
from testbed.config.schema import Choice, problem
from testbed.files.axes import Area
from testbed.observing.sets import AnyOperator, SetFromFiles
from testbed.simulation.networks import GridNetwork, Network, OneStation, RandomNetwork, TableNetwork
from testbed.simulation.occultations import NO_STATIONS, OccultationNetwork, Period
from testbed.simulation.skies import AnySky, Constellation, repeat_rows
from testbed.simulation.soundings import Profile
from testbed.simulation.truth import Truth
from testbed.support.quantities import in_profiles, platform
from testbed.support.seeds import stream

_SONDE = Profile(bottom=1500.0, top=20_000.0, count=38)

_NETWORKS = RandomNetwork, GridNetwork, OneStation, TableNetwork, OccultationNetwork
AnyNetwork = Annotated[Network, Choice("network", Network, _NETWORKS)]


def _area(truth: Truth | None) -> Area | None:
    """Return a truth's domain, if that is known before a file is read."""
    if truth and not truth.file:
        return Area(*truth.latitude, *truth.longitude)
    return truth.area.area() if truth and truth.area else None


class PlacedSet(SetFromFiles):
    """A set of observations whose geometry the experiment makes."""

    fallbacks = SetFromFiles.fallbacks | {"network": "network", "simulate_with": "simulator"}
    network: AnyNetwork | None = Field(None, description="The set's own network, in place of the experiment's.")
    sky: AnySky = Field(Constellation(), description="For an operator that needs elevations: the rays' directions.")
    profile: Profile | None = Field(None, description="The heights of occultations, radiosondes or your own quantity.")
    simulate_with: AnyOperator | None = Field(None, description="The operator on the truth; by default `operator`.")

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        if isinstance(self.network, OccultationNetwork) and (fault := self._unfit_for_orbits()):
            raise problem(fault, "network")
        if self._needs("receiver_height") and self.profile and self.profile.bottom > self.profile.receiver_height:
            raise problem("is above the receiver; lower it, or raise receiver_height", "profile", "bottom")
        return self

    def _unfit_for_orbits(self) -> str | None:
        """Say why the set cannot observe with receivers in orbit, if it cannot."""
        if self._needs("receiver_height"):
            return "has receivers in orbit, not on aircraft; give this set a network of places, such as random"
        if self.is_occultation or (self._is_own and self._in_profiles):
            return None
        advice = "give this set a network of stations, such as random, or an occultation operator, such as ro-1d"
        return f"{NO_STATIONS}, which the operator {self.operator.name} needs; {advice}"

    @property
    def simulator(self) -> Operator:
        """The operator that simulates the observations from the truth."""
        return self.simulate_with or self.operator

    @property
    def is_occultation(self) -> bool:
        """Whether the set observes over land and sea, at new places in each window."""
        return platform(self.operator.quantity) == "occultation" or self._needs("impact_parameter")

    @property
    def _is_own(self) -> bool:
        """Whether the quantity is the user's own, and so is placed by its operator's geometry."""
        return platform(self.operator.quantity) is None

    @property
    def _in_profiles(self) -> bool:
        """Whether the set observes many heights over each place. A user's own quantity does if it has a `profile`."""
        own = self._is_own and self.profile is not None and not self._needs("elevation")
        return own or in_profiles(self.operator.quantity)

    def _needs(self, column: str) -> bool:
        """Tell whether either operator has this column in its geometry."""
        return column in self.operator.geometry or column in self.simulator.geometry

    def size(self, network: Network, truth: Truth | None = None) -> int:
        """Estimate the number of observations, given the experiment's network, and its truth for the domain."""
        vertical = self._needs("impact_parameter") or self._in_profiles
        each = (self.profile or Profile()).count if vertical else self.sky.size() if self._needs("elevation") else 1
        network = self.network or network
        return each * (network.size(_area(truth)) if isinstance(network, OccultationNetwork) else network.size())

    def from_orbits(self, truth: State, network: OccultationNetwork, period: Period, seed: int) -> pd.DataFrame:
        """Place the set's observations at a period's occultations, each with its own ``time``."""
        if fault := self._unfit_for_orbits():
            raise ValueError(fault)
        return network.profiles(truth, period, self.profile or Profile(), seed, self._needs("impact_parameter"))

    def geometry(self, name: str, truth: State, network: Network, time: datetime, seed: int) -> pd.DataFrame:
        """Place the set's observations.

        Parameters
        ----------
        name : str
            The set's name, which labels its random streams.
        truth : State
            Gives the domain and the ground.
        network : Network
            The experiment's, used unless the set has its own or a ``file``. Sets that use it share its stations.
        time : datetime.datetime
            The observations' time, in UTC; for occultations from orbits, the middle of their period.
        seed : int
            The experiment's.

        Returns
        -------
        pandas.DataFrame
            One row for each observation, with ``time`` and the operators' geometry, but no ``value``.
        """
        quantity = self.operator.quantity
        if self.file:
            table = self.read(*self.simulator.geometry)
            return table.drop(columns=["value", "quality", "model"], errors="ignore").assign(time=time)
        network, rng = self.network or network, stream(seed, "network", name if self.network else "")
        if isinstance(network, OccultationNetwork):
            return self.from_orbits(truth, network, network.around(time), seed)
        places = network.stations(truth, rng) if self.is_occultation else network.ground_stations(truth, rng)
        places["time"], rng = np.datetime64(time, "us"), stream(seed, "geometry", name, time)
        if self._needs("receiver_height"):
            return (self.profile or Profile()).from_aircraft(places, rng)
        if self._needs("impact_parameter"):
            return (self.profile or Profile()).occultations(places, rng)
        if self._in_profiles and (quantity == "excess_phase" or (self._is_own and self._needs("azimuth"))):
            return (self.profile or Profile()).lines(places, rng)
        if self._in_profiles:
            return (self.profile or (Profile() if quantity == "refractivity" else _SONDE)).at_heights(places)
        if quantity == "gradient" or (self._is_own and self._needs("azimuth") and not self._needs("elevation")):
            return repeat_rows(places, 2).assign(azimuth=np.tile([0.0, 90.0], len(places)))
        return self.sky.links(places, time, rng) if self._needs("elevation") else places
