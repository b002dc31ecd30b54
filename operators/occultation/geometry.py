"""What the bending-angle operators share: their options, and the conversion of a table to an array of rays."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field as Option
from scipy import sparse

from operators import flags
from operators.base import Operator, Simulation, Table
from operators.geometry.grid_location import Place, grid_longitude, place_at
from operators.jit.compiled import Array, Integers, helper
from operators.jit.lanes import WIDTH
from operators.occultation.profiles import distinct_rows, profile_numbers
from operators.occultation.satellites import is_airborne
from operators.states.sampler import Field

# The columns of the array of rays. Angles are in degrees. RADIUS is that of sea level about the centre of
# curvature, and IMPACT is the impact height, the impact parameter less RADIUS; both are in m.
LATITUDE, LONGITUDE, AZIMUTH, RADIUS, IMPACT = range(5)

HEIGHT_TOLERANCE = 1.0  # m by which a point may lie under the ground or above the top, since files round heights
# The least derivative of a ray's resulting impact parameter with respect to the one that it starts with. At 0, two
# rays have the same impact parameter, which is multipath.
MIN_IMPACT_SLOPE = 0.2
_OCCULTATION_POINT = 5000.0  # m: the impact height of a tangent point 3 to 4 km up (Healy et al. 2006 §3.1)


class BendingOperator(Operator):
    """An operator for bending angle as a function of impact parameter."""

    quantity: ClassVar[str] = "bending_angle"
    units: ClassVar[str] = "rad"
    geometry: ClassVar[tuple[str, ...]] = ("latitude", "longitude", "radius_of_curvature", "impact_parameter")

    max_gradient: float = Option(
        0.8, gt=0, le=0.95, description="Flag super-refraction at this fraction of the critical gradient, −157 N/km."
    )

    def _rays(self, table: Table) -> tuple[Array, Integers]:
        """Convert a table to the array of rays, and flag unusable geometry and receivers that are not in orbit."""
        rays, codes = self._limb_rays(table)
        codes[np.broadcast_to(is_airborne(table), codes.shape)] = flags.AIRBORNE
        return rays, codes

    def _limb_rays(self, table: Table) -> tuple[Array, Integers]:
        """Do as ``_rays`` does, wherever the receiver is."""
        columns = self._columns(table)
        latitude, longitude, azimuth = columns["latitude"], columns["longitude"], columns.get("azimuth", 0.0)
        undulation = np.asarray(table.get("undulation", 0.0), float)
        with np.errstate(invalid="ignore", over="ignore"):
            radius = columns["radius_of_curvature"] + undulation
            impact = columns["impact_parameter"] - radius
        usable = flags.valid_angles(latitude, longitude, azimuth)
        usable &= (np.abs(undulation) <= 500) & flags.valid_radius(radius) & (np.abs(impact) <= 1e6)
        rays = np.column_stack(np.broadcast_arrays(latitude, longitude, azimuth, radius, impact))
        rays[~usable] = 0.0
        return rays, np.where(usable, flags.OK, flags.BAD_GEOMETRY).astype(np.int32)


class PlaneOperator(BendingOperator):
    """An operator that follows rays through the atmosphere on either side of their tangent points."""

    geometry: ClassVar[tuple[str, ...]] = (*BendingOperator.geometry, "azimuth")

    drift: bool = Option(False, description="Model tangent point drift: each ray has its own plane, not a shared one.")
    impact_correction: bool = Option(
        False, description="Use the Doppler impact parameter (Healy et al. 2006, eq. 11), not n r at the tangent point."
    )
    receiver_weight: float = Option(1.0, ge=0, le=1.5, description="The receiver's weight γ in `impact_correction`.")
    exit_height: float = Option(12_000.0, description="Flag a ray that leaves the domain below this height, in m.")

    def _planes(self, table: Table) -> tuple[Array, Integers, np.ndarray]:
        """Return the rays, their flags, and an order that brings together those which share a plane, lowest first."""
        rays, codes = self._rays(table)
        if not self.drift and "occultation" in table:
            profiles = profile_numbers(table, rays[:, LATITUDE], rays[:, LONGITUDE])
            named = np.flatnonzero((codes == flags.OK) & (profiles >= 0))
            rays[named, :RADIUS] = rays[named[_nearest_rows(profiles[named], rays[named, IMPACT])], :RADIUS]
        return rays, codes, np.lexsort((rays[:, IMPACT], distinct_rows(*rays[:, :IMPACT].T)[1]))


def _nearest_rows(profiles: np.ndarray, impact: Array) -> np.ndarray:
    """Find for each row its profile's row nearest the occultation point: the lower, then the first, of equals."""
    chosen = np.arange(profiles.size)
    for key in (np.abs(impact - _OCCULTATION_POINT), impact, np.arange(profiles.size)):
        least = np.full(profiles.max(initial=0) + 1, np.inf)
        np.minimum.at(least, profiles[chosen], key[chosen])
        chosen = chosen[key[chosen] == least[profiles[chosen]]]
    return least[profiles].astype(int)


def in_table_order(simulation: Simulation, order: np.ndarray) -> Simulation:
    """Put a simulation of the rows ``order`` back into the order of the table."""
    if (np.diff(order) > 0).all():
        return simulation
    back, jacobian = np.argsort(order), simulation.jacobian
    if jacobian is not None:
        jacobian = jacobian.combined(sparse.eye_array(order.size, format="csr")[back])
    parts = {name: values[back] for name, values in simulation.parts.items()}
    return Simulation(simulation.value[back], simulation.code[back], parts, jacobian)


@helper
def place_under(field: Field, row: Array) -> Place:
    """Locate on the model's grid a row that begins with latitude and longitude in degrees."""
    return place_at(field.axes, math.radians(row[LATITUDE]), grid_longitude(field.axes, row[LONGITUDE]))


@helper
def same_plane(rays: Array, one: int, other: int) -> bool:
    """Tell whether two rays differ only in impact parameter. ``other`` may be −1, for no ray."""
    same = other >= 0
    for column in range(IMPACT):
        same = same and rays[one, column] == rays[other, column]
    return same


@helper
def bundle_end(rays: Array, codes: Integers, first: int) -> int:
    """Return one past the last ray of a bundle: up to ``WIDTH`` unflagged rays of one plane, or one flagged ray."""
    end, limit = first + 1, min(first + WIDTH, len(rays))
    while end < limit and codes[first] == flags.OK and codes[end] == flags.OK and same_plane(rays, first, end):
        end += 1
    return end
