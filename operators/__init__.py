"""Observation operators for GNSS, with their Jacobians, and the states that they act on."""

from operators.atmosphere import Atmosphere
from operators.base import Operator, Simulation
from operators.compiled import use_threads
from operators.conventional import CONVENTIONAL_OPERATORS
from operators.grid import Grid
from operators.ground import GROUND_OPERATORS
from operators.occultation import OCCULTATION_OPERATORS
from operators.refractivity_field import RefractivityField
from operators.state import State

OPERATORS: dict[str, type[Operator]] = {
    kind.name: kind for kind in (*GROUND_OPERATORS, *OCCULTATION_OPERATORS, *CONVENTIONAL_OPERATORS)
}

__all__ = ["OPERATORS", "Atmosphere", "Grid", "Operator", "RefractivityField", "Simulation", "State", "use_threads"]
