"""The vertical sampling of simulated occultations and radiosondes."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from operators.geometry.geodesy import MEAN_RADIUS, local_axes, osculating_radius
from testbed.config.schema import Section, problem
from testbed.simulation.skies import repeat_rows


class Profile(Section):
    """The heights of a profile: impact heights for bending angles, else heights above sea level."""

    bottom: float = Field(3000.0, ge=0, description="The lowest height, in m.")
    top: float = Field(30_000.0, le=90_000, description="The greatest height, in m.")
    count: int = Field(60, ge=1, description="The number of heights, which are evenly spaced.")
    azimuth: float | None = Field(None, description="The occultation planes' azimuth, in degrees; random by default.")
    drift_km: float = Field(0.0, ge=0, le=1000, description="The tangent point's drift from bottom to top, in km.")
    receiver_height: float = Field(
        13_000.0, ge=0, le=1e6, description="For `ro-airborne`: the receiver's height in m, which also limits `top`."
    )
    horizon: Literal["below", "above"] = Field("below", description="For `ro-airborne`: where the rays come from.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.top < self.bottom:
            raise problem(f"is {self.top:g} m, which is under the bottom; give at least {self.bottom:g}", "top")
        return self

    def at_heights(self, places: pd.DataFrame) -> pd.DataFrame:
        """Repeat each place's row for each of the profile's heights, with ``height`` in m."""
        heights = np.linspace(self.bottom, self.top, self.count)
        return repeat_rows(places, self.count).assign(height=np.tile(heights, len(places)))

    def from_aircraft(self, places: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Do as `occultations` does for a receiver at ``receiver_height``, with impact heights no greater than that."""
        table = self.model_copy(update={"top": min(self.top, self.receiver_height)}).occultations(places, rng)
        return table.assign(receiver_height=self.receiver_height, above_horizon=int(self.horizon == "above"))

    def lines(self, places: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Do as `occultations` does, but give each row a ``height`` in m in place of its impact parameter."""
        table = self.occultations(places, rng).drop(columns="impact_parameter")
        return table.assign(height=self.at_heights(places)["height"].to_numpy())

    def occultations(self, places: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Make the geometry of bending angles: one occultation for each place, with its lowest tangent point there.

        Parameters
        ----------
        places : pandas.DataFrame
            With ``station``, which becomes ``occultation``, and ``latitude`` and ``longitude`` in degrees.
        rng : numpy.random.Generator
            For the azimuth of each plane, and the direction in which its tangent point drifts.

        Returns
        -------
        pandas.DataFrame
            ``count`` rows for each place, with ``azimuth`` in degrees, and ``impact_parameter``,
            ``radius_of_curvature`` and ``undulation`` in m.
        """
        azimuth, heading = rng.uniform(0, 360, (len(places), 2)).T
        if self.azimuth is not None:
            azimuth[:] = self.azimuth % 360
        radius = osculating_radius(places["latitude"], azimuth)
        places = places.assign(azimuth=azimuth, radius_of_curvature=radius, undulation=0.0)
        table = self.at_heights(places).rename(columns={"station": "occultation"})
        table["impact_parameter"] = table["radius_of_curvature"] + table.pop("height")
        if self.drift_km:
            east, north, up = local_axes(places["latitude"].to_numpy(), places["longitude"].to_numpy())
            towards = np.radians(heading)[:, None]
            along = np.sin(towards) * east + np.cos(towards) * north
            arc = np.linspace(0, 1e3 * self.drift_km / MEAN_RADIUS, self.count)
            x, y, z = ((np.outer(up[:, k], np.cos(arc)) + np.outer(along[:, k], np.sin(arc))).ravel() for k in range(3))
            table["latitude"], table["longitude"] = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return table
