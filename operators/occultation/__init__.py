"""Operators for radio occultation."""

from operators.base import Operator

OCCULTATION_OPERATORS: tuple[type[Operator], ...] = ()
