"""Observations simulated from a truth: their noise, and injected gross errors and biases."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from operators import Array, Simulation, State
from testbed.config.schema import Section, problem
from testbed.observing.correlated import InTime
from testbed.observing.errors import checked_covariance, elevations, required_column, secants
from testbed.observing.sets import AnyError
from testbed.simulation.networks import Network
from testbed.simulation.placement import PlacedSet
from testbed.simulation.rebuilt import Rebuild, hydrostatic_delays
from testbed.simulation.serial_noise import serial_noise
from testbed.support.seeds import stream


class GrossErrors(Section):
    """Gross errors (outliers), injected for quality control to find."""

    fraction: float = Field(0.05, ge=0, le=1, description="The fraction of the observations that get one.")
    size: float = Field(10.0, gt=0, description="Their size, in standard deviations of the innovation, √(σo² + σb²).")
    negative: float = Field(0.5, ge=0, le=1, description="The fraction of them that are negative.")


class InjectedBias(Section):
    """A bias, injected for bias correction to find: the sum of these terms, in the observation's SI unit."""

    constant: float = Field(0.0, description="Added to every observation.")
    fraction: float = Field(0.0, description="A fraction of the true value.")
    zenith_angle: dict[Annotated[float, Field(ge=0, le=89)], float] = Field(
        {}, description="The bias at some zenith angles in degrees; between and beyond them it follows sec z."
    )
    station: float = Field(0.0, ge=0, description="The standard deviation of a random zenith offset for each station.")

    def evaluate(self, table: pd.DataFrame, station_draw: Callable[[str], float]) -> Array:
        """Calculate each row's bias. The table has ``truth``; ``station_draw`` gives a station's N(0, 1) number."""
        zenith = np.zeros(len(table))
        if self.zenith_angle:
            angles, biases = np.array(sorted(self.zenith_angle.items())).T
            zenith += np.interp(90 - elevations(table), angles, biases * np.cos(np.radians(angles)))
        if self.station:
            group, names = pd.factorize(required_column(table, "station", "injected_bias.station"))
            zenith += self.station * np.array([station_draw(name) for name in names])[group]
        return self.constant + self.fraction * table["truth"].to_numpy() + zenith * secants(table)


class SimulatedSet(PlacedSet):
    """A set of observations that the experiment simulates, and how it assimilates them."""

    fallbacks = PlacedSet.fallbacks | {"noise": "error_model"}
    draws_follow_in_time: ClassVar[bool] = False  # whether they are successive windows, and not independent repeats
    noise: AnyError | None = Field(None, description="The error model that noise is drawn from; by default `error`.")
    noise_scale: float = Field(1.0, ge=0, description="Multiplies the noise; 0 for perfect observations.")
    rebuild: Rebuild | None = Field(None, description="Rebuild slants from the noisy links, as GNSS processing does.")
    gross_errors: GrossErrors | None = Field(None, description="Gross errors to inject; none by default.")
    injected_bias: InjectedBias | None = Field(None, description="A bias to inject; none by default.")

    @model_validator(mode="after")
    def _check_same_quantity(self) -> Self:
        self._require_fit("noise", self.noise)
        if self.simulator.quantity != self.operator.quantity:
            given, needed = self.simulator.quantity, self.operator.quantity
            raise problem(f"gives {given}, but the operator {self.operator.name} takes {needed}", "simulate_with")
        if self.rebuild and self.operator.quantity != "std":
            raise problem(f"is for slant delays, but the set observes {self.operator.quantity}", "rebuild")
        return self

    def geometry(self, name: str, truth: State, network: Network, time: datetime, seed: int) -> pd.DataFrame:
        """Place the observations, as `PlacedSet` does. Slants to be rebuilt also get the truth's ``zhd``, in m."""
        table = super().geometry(name, truth, network, time, seed)
        return table.assign(zhd=hydrostatic_delays(self.simulator, truth, table)) if self.rebuild else table

    def measure(self, name: str, geometry: pd.DataFrame, exact: Simulation, seed: int, draw: int = 0) -> pd.DataFrame:
        """Add noise to the exact values, rebuild them if the set says so, and add the injected bias.

        Parameters
        ----------
        name : str
            The set's name, which labels its random streams.
        geometry : pandas.DataFrame
            From `geometry`.
        exact : Simulation
            H(truth) for those rows.
        seed : int
            The experiment's.
        draw : int, optional
            The number of the repeat or cycle. Each has the same bias and new noise, except that noise which is
            correlated in time goes on from one cycle to the next.

        Returns
        -------
        pandas.DataFrame
            The rows with ``truth``, ``value`` and perhaps ``true_bias`` in SI units, and H's flag as ``quality``.
        """
        table = geometry.assign(truth=exact.value, value=exact.value, quality=exact.flag)
        model, noise = self.noise or self.error_model, np.zeros(len(table))
        noisy = exact.ok & (model.sigma(table) > 0)
        if noisy.any():
            rng = stream(seed, "noise", name, draw)
            if self.draws_follow_in_time and isinstance(model, InTime):
                noise[noisy] = serial_noise(model, table, stream(seed, "serial noise", name), rng)[noisy]
            else:
                noise[noisy] = checked_covariance(model, table, noisy).draw(rng)
        table["value"] += self.noise_scale * noise
        if self.rebuild:
            table = self.rebuild.apply(table)
        if self.injected_bias:
            table["true_bias"] = self.injected_bias.evaluate(table, lambda s: stream(seed, "offset", name, s).normal())
            table["value"] += table["true_bias"]
        return table

    def add_gross_errors(
        self, name: str, table: pd.DataFrame, background_error: Array, seed: int, draw: int = 0
    ) -> pd.DataFrame:
        """Add gross errors to ``value``, and mark their rows in the column ``gross``.

        ``background_error`` is each row's σb in the observation's unit. The other arguments are as for `measure`.
        """
        if self.gross_errors is None:
            return table
        chance, side = stream(seed, "gross errors", name, draw).uniform(size=(len(table), 2)).T
        gross = (chance < self.gross_errors.fraction) & table["value"].notna().to_numpy()
        size = self.gross_errors.size * np.hypot(self.error_model.sigma(table), background_error)
        sign = np.sign(side - self.gross_errors.negative)
        return table.assign(value=table["value"] + gross * sign * size, gross=gross)
