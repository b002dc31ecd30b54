"""Refractivity at a point, as retrieved from an occultation."""

from typing import ClassVar

import numpy as np

from operators import flags
from operators.base import Operator, Request, Simulation, Tracer, trace
from operators.geometry.grid_location import Place
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.occultation.geometry import HEIGHT_TOLERANCE, place_under
from operators.states.sampler import HEIGHT, Field, at_level, ground_height, sample, sample_ad
from operators.states.sparse_rows import Rows, end_row, jacobian_wanted


@helper
def check_height(field: Field, place: Place, height: float) -> int:
    """Return a flag if a tangent point is outside the domain, under the ground or above the model's top."""
    if not place.inside:
        return flags.OUTSIDE_DOMAIN
    if height < ground_height(field, place) - HEIGHT_TOLERANCE:
        return flags.UNDER_GROUND
    if height > at_level(field.data, place, field.data.shape[1] - 2, HEIGHT) + HEIGHT_TOLERANCE:
        return flags.ABOVE_TOP
    return flags.OK


@kernel
def _points(
    field: Field, path_field: Field, points: Array, options: tuple, out: Array, codes: Integers, rows: Rows
) -> None:
    """Interpolate N to each row of latitude, longitude and height; the arguments are those of a ``Tracer``."""
    layer = 0
    for i in range(len(points)):
        if codes[i] == flags.OK:
            place, height = place_under(field, points[i]), points[i, 2]
            codes[i] = check_height(field, place, height)
            if codes[i] == flags.OK:
                point = sample(field, place, height, layer)
                out[i, 0], layer = point.value, point.layer
                if jacobian_wanted(rows):
                    sample_ad(rows, field, place, point, 1.0)
        end_row(rows, i, codes[i] == flags.OK)


class LocalRefractivity(Operator):
    """Refractivity N = 10⁶ (n − 1) at a height above sea level, interpolated from the model's levels.

    ln N is bilinear along the levels, and linear in height between them.

    The table needs ``latitude`` and ``longitude`` in degrees, and ``height``, geometric and above sea level, in m.

    The value is N, which has no unit. There are no further parts.

    A row is flagged if its geometry is missing or out of range, if it lies outside the model's domain, or if it is
    more than 1 m under the model's ground or above its top.
    """

    name: ClassVar[str] = "ro-refractivity"
    quantity: ClassVar[str] = "refractivity"
    units: ClassVar[str] = "1"
    geometry: ClassVar[tuple[str, ...]] = ("latitude", "longitude", "height")

    def _evaluate(self, request: Request) -> Simulation:
        points = np.column_stack(list(self._columns(request.table).values()))
        usable = flags.valid_angles(points[:, 0], points[:, 1]) & (np.abs(points[:, 2]) <= 1e6)
        points[~usable] = 0.0
        codes = np.where(usable, flags.OK, flags.BAD_GEOMETRY).astype(np.int32)
        return trace(Tracer(_points, (), max_runs=1, max_values=4), request, points, codes, self.medium)
