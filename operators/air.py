"""Moist air: gas constants, measures of humidity, and refractivity. Units are Pa, K and kg/kg.

A formula for refractivity is a ``Coefficients`` or an ``ExtendedFormula``. Kernels tell them apart by ``len(k)``, which
numba knows when it compiles, so the three-term formula of an ideal gas carries none of the other's code.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import ArrayLike

from operators.jit.compiled import Array, helper
from operators.jit.logarithm import log

DRY_GAS_CONSTANT = 287.04  # J/(kg K); both as in Eresmaa (2007) §3.2
VAPOUR_GAS_CONSTANT = 461.50
EPSILON = DRY_GAS_CONSTANT / VAPOUR_GAS_CONSTANT
VIRTUAL = 1 / EPSILON - 1  # virtual temperature is T (1 + VIRTUAL q)
_FREEZING = 273.15  # K

# The compressibility factor of moist air in the CIPM's equation for its density (Davis 1992; Picard et al. 2008).
_A0, _A1, _A2 = 1.58123e-6, -2.9331e-8, 1.1043e-10
_B0, _B1, _C0, _C1 = 5.707e-6, -2.051e-8, 1.9898e-4, -2.376e-6
_D, _E = 1.83e-11, -0.765e-8


class Coefficients(NamedTuple):
    """The constants of N = k1 p_dry / T + k2 e / T + k3 e / T² (Eresmaa et al. 2008, eq. 4).

    k1 and k2 are in K/Pa, and k3 is in K²/Pa.
    """

    k1: float
    k2: float
    k3: float

    def hydrostatic(self) -> "Coefficients":
        """Return the constants of the hydrostatic part of N, k1 R_dry ρ (Eresmaa 2007, eq. 3.9)."""
        return Coefficients(self.k1, self.k1 * EPSILON, 0.0)


class ExtendedFormula(NamedTuple):
    """The constants of N = N0 (1 + second_order N0), N0 = (k1 p_dry / T + k2 e / T + k3 e / T² + k4 p_dry / T²) / Z.

    k4 is in K²/Pa. If the air is ``compressible``, Z is its compressibility factor, which then also enters the
    hydrostatic equation. Otherwise Z is 1.
    """

    k1: float
    k2: float
    k3: float
    k4: float = 0.0
    second_order: float = 0.0
    compressible: bool = True

    def hydrostatic(self) -> "ExtendedFormula":
        """Return the constants of the hydrostatic part of N, which is that of dry air of the same density."""
        return self._replace(k2=self.k1 * EPSILON, k3=self.k4 * EPSILON)


Formula = Coefficients | ExtendedFormula


def _from_densities(dry: float, dry_slope: float, wet: float, wet_slope: float) -> ExtendedFormula:
    """Rewrite N0 = (dry + dry_slope τ) ρ_d + (wet + wet_slope τ) ρ_w, where τ = 273.15 / T − 1, in pressures."""
    k1, k4 = (dry - dry_slope) / DRY_GAS_CONSTANT, _FREEZING * dry_slope / DRY_GAS_CONSTANT
    k2, k3 = (wet - wet_slope) / VAPOUR_GAS_CONSTANT, _FREEZING * wet_slope / VAPOUR_GAS_CONSTANT
    return ExtendedFormula(k1, k2, k3, k4, second_order=1e-6 / 6)


ConstantsName = Literal["bevis", "smith-weintraub", "rueger", "thayer", "healy", "aparicio-laroche"]
REFRACTIVITY_CONSTANTS: dict[ConstantsName, Formula] = {
    "bevis": Coefficients(0.7760, 0.704, 3739.0),  # Bevis et al. (1994)
    "smith-weintraub": Coefficients(0.776, 0.776, 3730.0),  # Smith and Weintraub (1953), two terms
    "rueger": Coefficients(0.776890, 0.712952, 3754.63),  # Rüeger (2002), "best average"
    "thayer": Coefficients(0.77604, 0.6479, 3776.0),  # Thayer (1974)
    "healy": ExtendedFormula(0.77643, 0.712952, 3754.63),  # Healy (2011): Rüeger's, with Z taken out of k1
    "aparicio-laroche": _from_densities(222.682, 0.069, 6701.605, 6385.886),  # Aparicio and Laroche (2011)
}


def is_compressible(k: Formula) -> bool:
    """Tell whether a formula takes air as a real gas, and not an ideal one."""
    return isinstance(k, ExtendedFormula) and k.compressible


def choose_formula(constants: ConstantsName, compressibility: bool | None = None) -> Formula:
    """Return a named formula for a real gas (True), an ideal gas (False), or the gas that is its default (None)."""
    k = REFRACTIVITY_CONSTANTS[constants]
    if compressibility is None or compressibility == is_compressible(k):
        return k
    return ExtendedFormula(*k)._replace(compressible=compressibility)


@register_jitable  # unlike a helper, it also takes a user's arrays when Python calls it
def compressibility_factor(pressure: float, temperature: float, humidity: float) -> float:
    """Calculate Z = p / (ρ R_dry Tv) of moist air, by the CIPM's equation (Picard et al. 2008)."""
    x, t, ratio = humidity / (EPSILON + (1 - EPSILON) * humidity), temperature - _FREEZING, pressure / temperature
    first = _A0 + t * (_A1 + t * _A2) + x * (_B0 + _B1 * t + x * (_C0 + _C1 * t))
    return 1 - ratio * first + ratio * ratio * (_D + _E * x * x)


@helper
def log_compressibility_partials(pressure: float, temperature: float, humidity: float) -> tuple[float, float, float]:
    """Calculate the partial derivatives of ln Z with respect to ln p, T and q."""
    per_moles = 1 / (EPSILON + (1 - EPSILON) * humidity)
    x, t, ratio = humidity * per_moles, temperature - _FREEZING, pressure / temperature
    z = compressibility_factor(pressure, temperature, humidity)
    dz_dlogp = z - 1 + ratio * ratio * (_D + _E * x * x)
    dz_dt = -dz_dlogp / temperature - ratio * (_A1 + 2 * _A2 * t + x * (_B1 + _C1 * x))
    dz_dx = -ratio * (_B0 + _B1 * t + 2 * x * (_C0 + _C1 * t)) + 2 * ratio * ratio * _E * x
    return dz_dlogp / z, dz_dt / z, dz_dx * EPSILON * per_moles * per_moles / z


@helper
def refractivity(k: Formula, pressure: float, temperature: float, humidity: float) -> float:
    """Calculate refractivity from pressure, temperature and specific humidity.

    Parameters
    ----------
    k : Coefficients or ExtendedFormula
        The refractivity constants.
    pressure, temperature, humidity : float
        Total pressure in Pa, temperature in K and specific humidity in kg/kg.

    Returns
    -------
    float
        N = 10⁶ (n − 1). With three terms, this is Eresmaa et al. (2008), eq. 5.
    """
    mole_fraction = humidity / (EPSILON + (1 - EPSILON) * humidity)
    three_terms = pressure / temperature * (k.k1 + mole_fraction * (k.k2 - k.k1 + k.k3 / temperature))
    if len(k) == 3:
        return three_terms
    z = compressibility_factor(pressure, temperature, humidity) if k.compressible else 1.0
    n0 = (three_terms + k.k4 * (1 - mole_fraction) * pressure / (temperature * temperature)) / z
    return n0 * (1 + k.second_order * n0)


@helper
def log_refractivity(k: Formula, log_pressure: float, temperature: float, humidity: float) -> float:
    """Calculate ln N from ln p, T and q."""
    if len(k) == 3:  # N is proportional to p
        return log_pressure + log(refractivity(k, 1.0, temperature, humidity))
    return log(refractivity(k, math.exp(log_pressure), temperature, humidity))


@helper
def log_refractivity_partials(
    k: Formula, log_pressure: float, temperature: float, humidity: float
) -> tuple[float, float, float]:
    """Calculate the partial derivatives of ``log_refractivity``, whose arguments it shares.

    Returns
    -------
    dlogn_dlogp, dlogn_dt, dlogn_dq : float
        ∂ ln N / ∂ ln p, ∂ ln N / ∂T in 1/K, and ∂ ln N / ∂q in 1/(kg/kg).
    """
    per_kelvin = 1 / temperature
    per_moles = 1 / (EPSILON + (1 - EPSILON) * humidity)
    mole_fraction = humidity * per_moles
    k4, dry = (0.0, k.k1) if len(k) == 3 else (k.k4, k.k1 + k.k4 * per_kelvin)
    wet = k.k2 - dry + k.k3 * per_kelvin
    per_sum = 1 / (dry + mole_fraction * wet)
    dlogn_dt = -per_kelvin * (1 + (k4 + mole_fraction * (k.k3 - k4)) * per_kelvin * per_sum)
    dlogn_dq = wet * EPSILON * per_moles * per_moles * per_sum
    if len(k) == 3:
        return 1.0, dlogn_dt, dlogn_dq

    # So far these are the derivatives of ln (Z N0).
    pressure, z, dlogz_dlogp, dlogz_dt, dlogz_dq = math.exp(log_pressure), 1.0, 0.0, 0.0, 0.0
    if k.compressible:
        z = compressibility_factor(pressure, temperature, humidity)
        dlogz_dlogp, dlogz_dt, dlogz_dq = log_compressibility_partials(pressure, temperature, humidity)
    excess = k.second_order * pressure * per_kelvin / (per_sum * z)  # N / N0 − 1
    dlogn_dlogn0 = 1 + excess / (1 + excess)
    return dlogn_dlogn0 * (1 - dlogz_dlogp), dlogn_dlogn0 * (dlogn_dt - dlogz_dt), dlogn_dlogn0 * (dlogn_dq - dlogz_dq)


def specific_humidity(vapour_pressure: ArrayLike, pressure: ArrayLike) -> Array:
    """Calculate specific humidity, q = ε e / (p − (1 − ε) e), where ε = R_dry / R_vapour.

    Parameters
    ----------
    vapour_pressure, pressure : array_like
        Partial pressure of water vapour, e, and total pressure, p, both in Pa.

    Returns
    -------
    numpy.ndarray
        q in kg/kg.
    """
    e = np.asarray(vapour_pressure, float)
    return EPSILON * e / (np.asarray(pressure, float) - (1 - EPSILON) * e)


def saturation_pressure(temperature: ArrayLike, over: Literal["water", "ice"] = "water") -> Array:
    """Calculate saturation vapour pressure by Tetens's formula, with the constants of ECMWF's IFS.

    Parameters
    ----------
    temperature : array_like
        Temperature in K.
    over : {"water", "ice"}, optional
        The surface with which the vapour is in equilibrium.

    Returns
    -------
    numpy.ndarray
        The pressure in Pa.
    """
    t = np.asarray(temperature, float)
    slope, offset = (17.502, 32.19) if over == "water" else (22.587, -0.7)
    return 611.21 * np.exp(slope * (t - 273.16) / (t - offset))
