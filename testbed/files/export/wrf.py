"""An increment in WRF's own variables, which keeps the model's columns in hydrostatic balance."""

import numpy as np
import xarray as xr

from testbed.files.export.increment import Increment, VariableChange, unit_size
from testbed.files.gridded.variables import in_si
from testbed.files.gridded.wrf import KAPPA, VAPOUR_OVER_DRY

_ROLES = {"P": "pressure", "P_HYD": "pressure", "PSFC": "surface_pressure", "MU": "pressure", "QVAPOR": "mixing_ratio"}


def wrf_changes(wrf: xr.Dataset, increment: Increment) -> tuple[list[VariableChange], np.ndarray]:
    """Calculate the change of each of WRF's variables that a file holds, in the file's units.

    The base state (PB, PHB and MUB) stays, so each perturbation takes its field's whole change. T is θ − 300 K, with
    θ = T (1000 hPa / p)^κ; with ``USE_THETA_M``, THM is θ (1 + w Rv / Rd) − 300 K. PH lies between the levels: each
    layer's thickness is its weight times R Tv / p, and is scaled as that product is.

    Parameters
    ----------
    wrf : xarray.Dataset
        One time of the file, with the dimensions ``_y`` and ``_x`` first.
    increment : Increment
        On the same columns.

    Returns
    -------
    changes : list of VariableChange
        One for each variable.
    pressure : numpy.ndarray
        The change of the levels' pressure in Pa, [y, x, level].
    """
    before, surface = increment.before, increment.analysis.surface_pressure - increment.background.surface_pressure
    changes, pressure = {"PSFC": surface}, increment.pressure
    after = increment.after(pressure)
    heavier = np.gradient(after.pressure, axis=2) / np.gradient(before.pressure, axis=2)
    if all(name in wrf for name in ("MU", "MUB", "ZNW")):
        for _ in range(2):  # since the vapour on a level depends a little on the level's pressure
            changes["MU"], weight, added = _dry_mass(wrf, surface, before.mixing_ratio, after.mixing_ratio)
            pressure = added[..., ::-1].cumsum(axis=2)[..., ::-1] - added / 2
            after, heavier = increment.after(pressure), 1 + added / weight
    old, new = (air.temperature * (1e5 / air.pressure) ** KAPPA for air in (before, after))
    moist = VAPOUR_OVER_DRY * bool(wrf.attrs.get("USE_THETA_M"))
    changes |= {"P": pressure, "P_HYD": pressure, "QVAPOR": after.mixing_ratio - before.mixing_ratio, "T": new - old}
    changes["THM"] = new * (1 + moist * after.mixing_ratio) - old * (1 + moist * before.mixing_ratio)
    if "PH" in wrf:
        if "PHB" not in wrf:
            raise ValueError("holds PH without PHB, so its layers' thickness is unknown; add PHB")
        thickness = np.diff(wrf["PH"].to_numpy().astype(float) + wrf["PHB"].to_numpy())
        old, new = (air.scale_geopotential / air.pressure for air in (before, after))
        changes["PH"] = np.pad((thickness * (heavier * new / old - 1)).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
    sizes = {k: unit_size(k, wrf[k].attrs.get("units", ""), role) for k, role in _ROLES.items() if k in wrf}
    return [VariableChange(k, v / sizes.get(k, 1), k == "QVAPOR") for k, v in changes.items() if k in wrf], pressure


def _dry_mass(wrf: xr.Dataset, surface: np.ndarray, old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, ...]:
    """Share a change of surface pressure between dry air and vapour, whose mixing ratio goes from old to new.

    A layer weighs (c1 μ + c2) (1 + w) Δη, where c1 = 1 and c2 = 0 unless the levels are hybrid. Return δμ, [y, x], and
    each layer's weight and its change, [y, x, level], all in Pa.
    """
    depth = -np.diff(wrf["ZNW"].to_numpy().astype(float))
    is_hybrid = "C1H" in wrf and "C2H" in wrf and bool(wrf["C1H"].any())
    c1, c2 = (wrf[name].to_numpy() for name in ("C1H", "C2H")) if is_hybrid else (1.0, 0.0)
    dry = (c1 * (in_si(wrf["MU"], "pressure") + in_si(wrf["MUB"], "pressure"))[..., None] + c2) * depth
    vapour, per_mu = dry * (new - old), c1 * depth * (1 + new)
    mu = (surface - vapour.sum(axis=2)) / per_mu.sum(axis=2)
    return mu, dry * (1 + old), vapour + mu[..., None] * per_mu
