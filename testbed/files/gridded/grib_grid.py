"""The positions of a GRIB message's points, and the order in which it stores them (WMO flag table 3.4)."""

from typing import Any

import numpy as np
import pyproj

# ecCodes places the points of these grids as if they were scanned eastwards and northwards, whatever the flags say.
_PLANE_STEPS = dict.fromkeys(("lambert", "polar_stereographic"), ("DxInMetres", "DyInMetres"))
_PLANE_STEPS["mercator"] = ("DiInMetres", "DjInMetres")
_ANGULAR = ("regular_ll", "rotated_ll", "regular_gg", "rotated_gg")


def optional_key(eccodes: Any, handle: Any, key: str, default: Any = None) -> Any:
    """Return a message's key, or ``default`` if the message lacks it or marks it as missing."""
    present = eccodes.codes_is_defined(handle, key) and not eccodes.codes_is_missing(handle, key)
    return eccodes.codes_get(handle, key) if present else default


def _directions(eccodes: Any, handle: Any) -> tuple[int, int]:
    """Return the sense, 1 or −1, in which the first column runs along y and the first row along x."""
    northwards, westwards = (eccodes.codes_get(handle, key) for key in ("jScansPositively", "iScansNegatively"))
    return 2 * northwards - 1, 1 - 2 * westwards


def _scanning(eccodes: Any, handle: Any) -> tuple[bool, bool]:
    """Return whether the points are stored column by column, and whether every other line runs backwards."""
    mode = eccodes.codes_get(handle, "scanningMode")
    return bool(mode & 32), bool(mode & 16) and eccodes.codes_get(handle, "edition") > 1


def grib_values(eccodes: Any, handle: Any) -> np.ndarray:
    """Decode a message as [y, x], both ascending, with NaN where its bitmap or its packing marks a gap."""
    eccodes.codes_set(handle, "missingValue", 1e30)
    values = eccodes.codes_get_values(handle)
    return in_rows(eccodes, handle, np.where(values == 1e30, np.nan, values))


def in_rows(eccodes: Any, handle: Any, stored: np.ndarray) -> np.ndarray:
    """Arrange one number for each of a message's points, given in its scanning order, as [y, x], both ascending."""
    by_column, alternating = _scanning(eccodes, handle)
    lines = stored.copy().reshape(-1, eccodes.codes_get(handle, "Nj" if by_column else "Ni"))
    if alternating:
        lines[1::2] = lines[1::2, ::-1]
    along_y, along_x = _directions(eccodes, handle)
    return (lines.T if by_column else lines)[::along_y, ::along_x]


def grib_positions(eccodes: Any, handle: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the latitudes and longitudes, in degrees, of the values that ``grib_values`` gives."""
    kind = eccodes.codes_get(handle, "gridType")
    if kind not in (*_PLANE_STEPS, *_ANGULAR, "lambert_azimuthal_equal_area", "lambert_lam"):
        raise ValueError(f"its grid is '{kind}'; retrieve it on a regular grid (in MARS or the CDS, the keyword grid)")
    mode = eccodes.codes_get(handle, "scanningMode")
    if (mode & 14 and eccodes.codes_get(handle, "edition") > 1) or (kind == "lambert_lam" and mode != 64):
        raise ValueError(f"its '{kind}' grid has the scanning mode {mode:08b}, which is not read; regrid it")
    if angle := optional_key(eccodes, handle, "angleOfRotationInDegrees"):
        raise ValueError(f"its rotated grid has an angle of rotation, {angle:g}°, which is not read; regrid it")
    latitude, longitude = _on_plane(eccodes, handle, kind) if kind in _PLANE_STEPS else _from_eccodes(eccodes, handle)
    along_y, along_x = _directions(eccodes, handle)
    return latitude[::along_y, ::along_x], longitude[::along_y, ::along_x]


def _on_plane(eccodes: Any, handle: Any, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Step from the first point across the message's projection of its own figure of the Earth."""
    first = [eccodes.codes_get(handle, f"{name}OfFirstGridPointInDegrees") for name in ("longitude", "latitude")]
    if kind == "mercator" and optional_key(eccodes, handle, "orientationOfTheGridInDegrees"):
        raise ValueError("its Mercator grid is at an angle to the equator, which is not read; regrid it")
    try:
        projection = pyproj.Proj(eccodes.codes_get(handle, "projString"))
    except pyproj.exceptions.ProjError as error:
        raise ValueError(f"its '{kind}' projection is not understood: {error}") from None
    axes = zip(projection(*first), _directions(eccodes, handle)[::-1], _PLANE_STEPS[kind], ("Ni", "Nj"), strict=True)
    x, y = (
        start + sense * abs(eccodes.codes_get(handle, step)) * np.arange(eccodes.codes_get(handle, size))
        for start, sense, step, size in axes
    )
    x, y = np.meshgrid(x, y)
    longitude, latitude = projection(x, y, inverse=True)
    return latitude, longitude % 360


def _from_eccodes(eccodes: Any, handle: Any) -> tuple[np.ndarray, np.ndarray]:
    """Ask ecCodes for the positions of the same grid stored in plain rows."""
    by_column, alternating = _scanning(eccodes, handle)
    shape = eccodes.codes_get(handle, "Nj"), eccodes.codes_get(handle, "Ni")
    plain = eccodes.codes_clone(handle)
    try:
        eccodes.codes_set(plain, "scanningMode", eccodes.codes_get(handle, "scanningMode") & 192)
        name, index, axis = ("latitude", "j", 0) if by_column else ("longitude", "i", 1)
        first, last = (f"{name}Of{end}GridPointInDegrees" for end in ("First", "Last"))
        step = optional_key(eccodes, plain, f"{index}DirectionIncrementInDegrees")
        if alternating and step and (start := eccodes.codes_get(plain, first)) == optional_key(eccodes, plain, last):
            # An even number of alternating lines ends on the side where it began.
            eccodes.codes_set(plain, last, start + _directions(eccodes, plain)[axis] * step * (shape[axis] - 1))
        latitude, longitude = (eccodes.codes_get_array(plain, key) for key in ("latitudes", "longitudes"))
    finally:
        eccodes.codes_release(plain)
    return latitude.reshape(shape), longitude.reshape(shape)
