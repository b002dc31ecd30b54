"""Operators for radio occultation."""

from operators.base import Operator
from operators.occultation.abel import Bending1D, inverse_abel
from operators.occultation.local import LocalRefractivity
from operators.occultation.planar import Bending2D, Bending2DRungeKutta
from operators.occultation.shooting import RayShooting

OCCULTATION_OPERATORS: tuple[type[Operator], ...] = (
    LocalRefractivity,
    Bending1D,
    Bending2D,
    Bending2DRungeKutta,
    RayShooting,
)

__all__ = ["inverse_abel"]
