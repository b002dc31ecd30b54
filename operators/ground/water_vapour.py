"""Integrated water vapour, and its relation to the zenith wet delay (Eresmaa 2007, §3.3)."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from operators.air import REFRACTIVITY_CONSTANTS, VAPOUR_GAS_CONSTANT, ConstantsName, ExtendedFormula, Formula
from operators.arrays import as_floats
from operators.base import Request, Simulation, weighted_sum
from operators.ground.zenith import ColumnOperator
from operators.jit.compiled import Array
from operators.states.state import Medium, require_air

_TYPICAL_TEMPERATURE = 275.0  # K
_MIN_WATER = 1e-6  # kg/m²: with less vapour, rounding errors dominate the mean temperature


def wet_delay_per_water(mean_temperature: ArrayLike, constants: ConstantsName = "bevis") -> Array:
    r"""Calculate the ratio of zenith wet delay (ZWD) to integrated water vapour (IWV).

    .. math:: \mathrm{ZWD} / \mathrm{IWV} = 10^{-6} R_v (k_2 - \epsilon k_1 + k_3 / T_m)

    Parameters
    ----------
    mean_temperature : array_like
        Vapour-weighted mean temperature of the column, :math:`T_m`, in K.
    constants : {"bevis", "smith-weintraub", "rueger", "thayer", "healy", "aparicio-laroche"}, optional
        Refractivity constants: :math:`k_1` and :math:`k_2` in K/Pa, :math:`k_3` in K²/Pa.

    Returns
    -------
    numpy.ndarray
        The ratio in m per kg/m², by Eresmaa (2007), eq. 3.18. It is 0.0064 at 275 K.
    """
    return _delay_per_water(REFRACTIVITY_CONSTANTS[constants], as_floats(mean_temperature, "mean temperature", "K"))


def _delay_per_water(k: Formula, temperature: ArrayLike) -> Array:
    """Calculate ZWD / IWV from the terms of N less its hydrostatic part, to first order in density."""
    hydrostatic = k.hydrostatic()
    return 1e-6 * VAPOUR_GAS_CONSTANT * (k.k2 - hydrostatic.k2 + np.divide(k.k3 - hydrostatic.k3, temperature))


class WaterVapour(ColumnOperator):
    r"""Integrated water vapour (IWV) in kg/m², ∫ ρ_v dh from the station upwards (Eresmaa 2007, eq. 3.14).

    The state must have temperature and humidity.

    The table needs the columns ``latitude`` and ``longitude`` (degrees) and ``height`` (m above sea level).

    ``parts=True`` also returns ``zwd``, the zenith wet delay in m, and ``mean_temperature`` in K, which is NaN in a
    column without vapour (eq. 3.16):

    .. math:: T_m = \int \rho_v \, dh / \int (\rho_v / T) \, dh
    """

    name: ClassVar[str] = "iwv"
    quantity: ClassVar[str] = "iwv"
    units: ClassVar[str] = "kg m-2"

    def _evaluate(self, request: Request) -> Simulation:
        require_air(request.state, self.name)
        self._warn_of_unused_elevation(request.table)
        # Vapour density can be zero, so its logarithm cannot be interpolated. Instead, integrate a wet delay with a
        # fixed Tm in place of T. That is proportional to IWV, and is interpolated just as the true wet delay is.
        k = self.medium.coefficients
        if isinstance(k, ExtendedFormula):  # that needs three terms, linear in density
            k = k._replace(k4=0.0, second_order=0.0)
        fixed = Medium(k._replace(k2=k.k2 + k.k3 / _TYPICAL_TEMPERATURE, k3=0.0))
        ratio = float(_delay_per_water(k, _TYPICAL_TEMPERATURE))
        hydrostatic = self._integral(request, Medium(k.hydrostatic()))
        water = weighted_sum((1 / ratio, self._integral(request, fixed)), (-1 / ratio, hydrostatic))
        if not request.parts:
            return water
        wet = self._integral(request, Medium(k)).value - hydrostatic.value
        excess = wet / np.where(water.value > _MIN_WATER, water.value, np.nan) - ratio
        per_kelvin = 1 / _TYPICAL_TEMPERATURE + excess / (1e-6 * VAPOUR_GAS_CONSTANT * k.k3)
        if k != self.medium.coefficients:
            wet = self._integral(request, self.medium).value - self._hydrostatic(request).value
        return replace(water, parts={"zwd": wet, "mean_temperature": 1 / per_kelvin})
