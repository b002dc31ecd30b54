"""Conversion of WRF history files to CF variables."""

import numpy as np
import xarray as xr

from testbed.files.gridded.variables import in_si

_GRAVITY, KAPPA, _THETA_BASE = 9.81, 2 / 7, 300.0  # as in WRF
VAPOUR_OVER_DRY = 461.6 / 287.0  # the ratio of WRF's gas constants


def is_wrf(dataset: xr.Dataset) -> bool:
    """Test whether a dataset comes from a WRF history file."""
    return "bottom_top" in dataset.dims and ("T" in dataset or "THM" in dataset)


def wrf_as_cf(wrf: xr.Dataset) -> xr.Dataset:
    """Convert WRF's variables of one time to CF ones, with hybrid coefficients where the file has them.

    Pressure is p = P + PB, and temperature is (T + 300 K) (p / 1000 hPa)^κ with κ = 2/7. The levels' heights are not
    read: they follow from the hydrostatic equation. Without T, THM serves; with ``USE_THETA_M`` it is that of the moist
    potential temperature, θ (1 + QVAPOR Rv / Rd).
    """
    needed = ["P", "PB", "QVAPOR", "PSFC", "HGT" if "PHB" not in wrf else "PHB"]
    if missing := [name for name in needed if name not in wrf]:
        raise ValueError(f"a WRF file must hold {', '.join(missing)} (pressure, humidity and terrain)")
    dims = wrf["P"].dims
    pressure, vapour = in_si(wrf["P"], "pressure") + in_si(wrf["PB"], "pressure"), in_si(wrf["QVAPOR"], "mixing_ratio")
    theta = in_si(wrf["T" if "T" in wrf else "THM"], "temperature") + _THETA_BASE
    if "T" not in wrf:
        if "USE_THETA_M" not in wrf.attrs:
            raise ValueError("holds THM without T, and no attribute USE_THETA_M to say whether it is moist; add T")
        theta /= 1 + VAPOUR_OVER_DRY * vapour * bool(wrf.attrs["USE_THETA_M"])
    if "HGT" in wrf:
        terrain = in_si(wrf["HGT"], "surface_altitude")
    else:
        terrain = wrf["PHB"].isel(bottom_top_stag=0).to_numpy() / _GRAVITY
    fields = {
        "T": (theta * (np.abs(pressure) / 1e5) ** KAPPA, "air_temperature", "K"),
        "P": (pressure, "air_pressure", "Pa"),
        "QVAPOR": (vapour, "humidity_mixing_ratio", "1"),
        "PSFC": (in_si(wrf["PSFC"], "surface_pressure"), "surface_air_pressure", "Pa"),
        "HGT": (terrain, "surface_altitude", "m"),
    }
    dataset = xr.Dataset()
    for name, (field, standard_name, units) in fields.items():
        dataset[name] = dims[: field.ndim], field, {"standard_name": standard_name, "units": units}
    if "ZNU" not in wrf or "P_TOP" not in wrf:
        return dataset
    hybrid = "C3H" in wrf and "C4H" in wrf and bool(wrf["C3H"].any())  # from version 3.9
    b = wrf["C3H" if hybrid else "ZNU"].to_numpy().astype(float)
    a = (1 - b) * float(wrf["P_TOP"]) + (wrf["C4H"].to_numpy() if hybrid else 0.0)
    axis = ("bottom_top", np.arange(1, b.size + 1), {"formula_terms": "ap: ap b: b"})
    return dataset.assign(ap=("bottom_top", a), b=("bottom_top", b)).assign_coords(bottom_top=axis)
