"""Operators for ground-based receivers."""

from operators.base import Operator
from operators.ground.slant import SlantDelay
from operators.ground.zenith import ZenithDelay

GROUND_OPERATORS: tuple[type[Operator], ...] = (ZenithDelay, SlantDelay)
