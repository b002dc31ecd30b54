"""Observation operators for radio occultation.

``local`` holds ``ro-refractivity``, ``abel`` holds ``ro-1d``, ``planar`` holds ``ro-2d`` and ``ro-2drk``, and
``shooting`` holds ``ro-shoot``. ``excess_phase`` and ``airborne`` hold the operators of those names.
``ray_trace_2d`` maps the equations of Healy et al. (2006) to functions and adjoints.
"""

from operators.occultation.abel import Bending1D, inverse_abel
from operators.occultation.airborne import AirborneBending, PartialBending
from operators.occultation.excess_phase import ExcessPhase
from operators.occultation.local import LocalRefractivity
from operators.occultation.planar import Bending2D, Bending2DRungeKutta
from operators.occultation.shooting import RayShooting

OCCULTATION_OPERATORS = (
    LocalRefractivity,
    Bending1D,
    Bending2D,
    Bending2DRungeKutta,
    RayShooting,
    ExcessPhase,
    AirborneBending,
    PartialBending,
)

__all__ = ["inverse_abel"]
