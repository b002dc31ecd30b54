"""What the bending-angle operators share: their rays, and the limits beyond which they flag one."""

from typing import ClassVar

import numpy as np
from pydantic import Field as Option

from operators import flags
from operators.base import Operator, Table
from operators.compiled import Array, Integers, helper

# The columns of the array of rays. Angles are degrees. RADIUS is that of sea level about the centre of
# curvature, and IMPACT is the impact parameter less RADIUS.
LATITUDE, LONGITUDE, AZIMUTH, RADIUS, IMPACT = range(5)

SLACK = 1.0  # m by which a point may lie under the ground or over the top: files round their heights


class BendingOperator(Operator):
    """An operator for bending angle as a function of impact parameter."""

    quantity: ClassVar[str] = "bending_angle"
    units: ClassVar[str] = "rad"
    geometry: ClassVar[tuple[str, ...]] = ("latitude", "longitude", "radius_of_curvature", "impact_parameter")

    max_gradient: float = Option(
        0.8, gt=0, le=0.95, description="Flag a ray that meets this share of the critical gradient, −157 N/km."
    )

    def _rays(self, table: Table) -> tuple[Array, Integers]:
        """The table as kernels take it, with the flags that keep unusable rows from them."""
        columns = self._columns(table)
        latitude, longitude, azimuth = columns["latitude"], columns["longitude"], columns.get("azimuth", 0.0)
        undulation = np.asarray(table["undulation"] if "undulation" in table else 0.0, float)
        with np.errstate(invalid="ignore", over="ignore"):
            radius = columns["radius_of_curvature"] + undulation
            impact = columns["impact_parameter"] - radius
        usable = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 720) & (np.abs(azimuth) <= 720)
        usable &= (np.abs(undulation) <= 500) & (np.abs(radius - 6.5e6) <= 5e5) & (np.abs(impact) <= 1e6)
        rays = np.empty((latitude.size, 5))
        for index, values in enumerate((latitude, longitude, azimuth, radius, impact)):
            rays[:, index] = values
        rays[~usable] = 0.0
        return rays, np.where(usable, flags.OK, flags.BAD_GEOMETRY).astype(np.int32)


@helper
def same_plane(rays: Array, one: int, other: int) -> bool:
    """Whether two rays differ in nothing but impact parameter. No ray has the number −1."""
    same = other >= 0
    for column in range(IMPACT):
        same = same and rays[one, column] == rays[other, column]
    return same
