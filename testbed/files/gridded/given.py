"""A user's own dataset, brought to the form in which we would have opened its file."""

import warnings

import xarray as xr

from testbed.files.gridded.grib import AT_SURFACE, GLOBAL_NCEP, LEVEL_KINDS, UNITS

_SPANS = ("days", "hours", "minutes", "seconds")


def as_opened(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Make a lazy copy with its times decoded, which messages call ``name``."""
    used = {dim for variable in dataset.data_vars.values() for dim in variable.dims}
    if empty := [dim for dim in dataset.dims if dim in used and not dataset.sizes[dim]]:
        raise ValueError(f"has no points along '{empty[0]}'; a slice in sel must run the same way as its coordinate")
    if any(map(_is_undecoded, dataset.variables.values())):
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dataset = xr.decode_cf(dataset.copy(), decode_timedelta=True)
    is_grib = any("GRIB_typeOfLevel" in variable.attrs for variable in dataset.data_vars.values())
    dataset = _from_cfgrib(dataset) if is_grib else dataset.copy()
    dataset.encoding = {"source": name}
    return dataset


def _is_undecoded(variable: xr.Variable) -> bool:
    units = str(variable.attrs.get("units"))
    return variable.dtype == "S1" or (variable.dtype.kind in "iuf" and (" since " in units or units in _SPANS))


def _from_cfgrib(dataset: xr.Dataset) -> xr.Dataset:
    """Keep what the GRIB reader would: cfgrib calls temperature "t" at the ground and at the tropopause too."""
    kept, attrs = {}, dict(dataset.attrs)
    for name, variable in dataset.data_vars.items():
        levels, short = variable.attrs.get("GRIB_typeOfLevel"), variable.attrs.get("GRIB_shortName")
        if levels == "surface" and short in AT_SURFACE:
            stated = {"units": UNITS["orog"], "standard_name": "surface_geopotential_height"}
            kept[name] = variable.assign_attrs(stated) if AT_SURFACE[short] == "orog" else variable
        elif levels in LEVEL_KINDS:
            is_single = levels in variable.coords and not variable[levels].ndim
            if not is_single or short == "lnsp" or (short, levels) == ("z", "hybrid"):
                kept[name] = variable
        elif levels is None or short == "lnsp":
            kept[name] = variable
        if attrs.get("GRIB_centre") == "kwbc" and _is_global_ncep(variable.attrs):
            attrs["source"] = "GFS"
    return dataset[list(kept)].assign(kept).assign_attrs(attrs)


def _is_global_ncep(attrs: dict) -> bool:
    """Tell GFS from NCEP's regional models: by its process if cfgrib was asked for that, or else by its global grid."""
    if (process := attrs.get("GRIB_generatingProcessIdentifier")) is not None:
        return process in GLOBAL_NCEP
    return attrs.get("GRIB_Nx", 0) * attrs.get("GRIB_iDirectionIncrementInDegrees", 0) > 359
