"""The quantities that can be observed, with everything that depends on the quantity alone."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

Platform = Literal["ground", "occultation", "conventional"]


class Quantity(NamedTuple):
    """An observed quantity.

    Attributes
    ----------
    units : str
        Its SI unit, as CF writes it.
    valid_range : tuple of float
        The least and the greatest physically possible value, in ``units``.
    max_error : float
        The greatest plausible standard deviation of an observation's error, in ``units``.
    min_error : float
        No set of observations has a smaller typical one.
    bias_sigma : float
        The size of a usual bias, in ``units``: the prior standard deviation of a bias coefficient.
    display : tuple
        The unit in which figures show a departure, and the factor from SI; None for a percentage of H(x).
    platform : {"ground", "occultation", "conventional"}
        The kind of observing system.
    in_profiles : bool
        Whether it is observed at many heights over one place.
    default_error : mapping
        The error model of a set that names none, as YAML would give it.
    """

    units: str
    valid_range: tuple[float, float]
    max_error: float
    min_error: float
    bias_sigma: float
    display: tuple[str, float | None]
    platform: Platform
    in_profiles: bool
    default_error: Mapping[str, Any]


def _constant(value: float) -> dict[str, Any]:
    return {"name": "constant", "value": value}


def _fractional(fraction: float, floor: float = 0.0) -> dict[str, Any]:
    return {"name": "fractional", "fraction": fraction, "floor": floor}


QUANTITIES = {
    "ztd": Quantity("m", (0.3, 3.5), 0.3, 1e-4, 0.01, ("mm", 1e3), "ground", False, _constant(0.005)),
    "std": Quantity("m", (0.3, 200.0), 3.0, 1e-4, 0.01, ("mm", 1e3), "ground", False, {"name": "zenith-angle"}),
    "gradient": Quantity("m", (-0.03, 0.03), 0.02, 1e-6, 0.001, ("mm", 1e3), "ground", False, _constant(0.0005)),
    "iwv": Quantity("kg m-2", (-5.0, 120.0), 50.0, 0.02, 2.0, ("kg/m²", 1.0), "ground", False, _constant(1.0)),
    "bending_angle": Quantity(
        "rad", (-1e-3, 0.15), 0.05, 1e-8, 1e-4, ("%", None), "occultation", True, {"name": "healy"}
    ),
    "refractivity": Quantity("1", (-1.0, 550.0), 100.0, 1e-5, 2.0, ("%", None), "occultation", True, _fractional(0.01)),
    "excess_phase": Quantity(
        "m", (-1.0, 350.0), 50.0, 1e-5, 0.5, ("%", None), "occultation", True, {"name": "excess-phase"}
    ),
    "partial_bending": Quantity(
        "rad", (-1e-3, 0.15), 0.05, 1e-8, 1e-4, ("%", None), "occultation", True, {"name": "healy", "floor": 1e-4}
    ),
    "pressure": Quantity("Pa", (0.0, 1.15e5), 1e4, 2.0, 200.0, ("hPa", 0.01), "conventional", False, _constant(50.0)),
    "temperature": Quantity("K", (100.0, 400.0), 50.0, 0.02, 1.0, ("K", 1.0), "conventional", True, _constant(0.8)),
    "specific_humidity": Quantity(
        "kg kg-1", (-0.01, 0.05), 0.05, 1e-8, 5e-4, ("g/kg", 1e3), "conventional", True, _fractional(0.1, floor=1e-5)
    ),
}

BY_IMPACT_PARAMETER = ("bending_angle", "partial_bending")  # the quantities whose rows have no height of their own


def platform(quantity: str | None) -> Platform | None:
    """Return the kind of observing system that measures a quantity; None for a user-defined quantity."""
    return QUANTITIES[quantity].platform if quantity in QUANTITIES else None


def in_profiles(quantity: str) -> bool:
    """Return whether a quantity is observed at many heights over one place."""
    return quantity in QUANTITIES and QUANTITIES[quantity].in_profiles
