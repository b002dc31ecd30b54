"""Operators for ground-based receivers."""

from operators.base import Operator
from operators.ground.corrected_path import CorrectedPathDelay
from operators.ground.gradient import DelayGradient
from operators.ground.least_time import LeastTimeDelay
from operators.ground.mapped import MappedDelay
from operators.ground.mapping import asymmetry, chen_herring, niell, vmf1
from operators.ground.profile import ExponentialProfile, ProfileDelay
from operators.ground.slant import SlantDelay
from operators.ground.water_vapour import WaterVapour, wet_delay_per_water
from operators.ground.zenith import ZenithDelay

GROUND_OPERATORS: tuple[type[Operator], ...] = (
    ZenithDelay,
    WaterVapour,
    DelayGradient,
    MappedDelay,
    CorrectedPathDelay,
    LeastTimeDelay,
    SlantDelay,
    ProfileDelay,
)

__all__ = ["ExponentialProfile", "ProfileDelay", "asymmetry", "chen_herring", "niell", "vmf1", "wet_delay_per_water"]
