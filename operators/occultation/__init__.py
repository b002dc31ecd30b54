"""Operators for radio occultation."""

from operators.base import Operator
from operators.occultation.abel import Bending1D, inverse_abel
from operators.occultation.local import LocalRefractivity

OCCULTATION_OPERATORS: tuple[type[Operator], ...] = (LocalRefractivity, Bending1D)

__all__ = ["OCCULTATION_OPERATORS", "Bending1D", "LocalRefractivity", "inverse_abel"]
