"""Where the two satellites of each ray are, in the plane that they share with the centre of curvature."""

from typing import Any, NamedTuple

import numpy as np

from operators.base import Table
from operators.geometry import geodesy
from operators.jit.compiled import Array

_POSITIONS = ("leo_x", "leo_y", "leo_z", "gnss_x", "gnss_y", "gnss_z")
MAX_OFFSET = 200e3  # m allowed between a row's position and the tangent point that its satellites imply
TOP_OF_AIR = 100e3  # m above sea level
_IN_ATMOSPHERE = (6.35e6, 6.48e6)  # m from the Earth's centre: the ground at a pole, and 100 km over the equator


class Satellites(NamedTuple):
    """Each row's satellites, in polar coordinates about the centre of curvature."""

    given: np.ndarray  # whether the row has positions
    transmitter_radius: Array  # m
    transmitter_angle: Array  # rad, backwards from the row's position
    receiver_radius: Array  # m
    receiver_angle: Array  # rad, forwards from the row's position


def is_set(table: Table, name: str) -> np.ndarray:
    """Find the rows that are marked in an optional column of truth values, numbers or text."""
    marks = np.asarray(table.get(name, 0))
    if marks.dtype.kind in "biuf":
        return np.nan_to_num(marks) != 0
    # As after joining tables of which only some have the column.
    return ~np.isin(np.char.lower(marks.astype(str)), ["", "0", "0.0", "false", "no", "nan", "none", "<na>"])


def is_airborne(table: Table) -> np.ndarray:
    """Find the rows whose receiver is inside the atmosphere: by ``airborne``, ``receiver_height`` or its position."""
    inside = is_set(table, "airborne") | (np.asarray(table.get("receiver_height", np.nan), float) < TOP_OF_AIR)
    if all(name in table for name in _POSITIONS[:3]):
        x, y, z = (np.asarray(table[name], float) for name in _POSITIONS[:3])
        distance = np.hypot(np.hypot(x, y), z)
        inside = inside | ((distance > _IN_ATMOSPHERE[0]) & (distance < _IN_ATMOSPHERE[1]))
    return inside


def read_satellites(table: Table) -> tuple[Table, Satellites | None]:
    """Read a table's satellite positions, and project each row's position into its satellites' plane.

    Parameters
    ----------
    table : Table
        It may have the Earth-fixed ``leo_x``, ``leo_y``, ``leo_z``, ``gnss_x``, ``gnss_y`` and ``gnss_z``, in m.

    Returns
    -------
    table : Table
        The geometry, with the latitude, longitude and azimuth of those planes. A row whose positions are all missing
        keeps its own. One whose positions are impossible gets a latitude of NaN, so that it will be flagged.
    satellites : Satellites or None
        None if the table has no positions, and then the table is unchanged.
    """
    missing = [name for name in _POSITIONS if name not in table]
    needed = ("latitude", "longitude", "radius_of_curvature", "impact_parameter")
    if len(missing) == len(_POSITIONS) or any(name not in table for name in needed):
        return table, None
    if missing:
        raise ValueError(f"{', '.join(missing)} not found in the table; give all of {', '.join(_POSITIONS)}, or none")
    columns = (np.array(table[name], float, ndmin=1) for name in (*needed, *_POSITIONS))
    latitude, longitude, radius, _, *xyz = np.broadcast_arrays(*columns)
    given = np.asarray(~np.isnan(xyz).all(axis=0))
    with np.errstate(all="ignore"):
        up = geodesy.local_axes(latitude, longitude)[2]
        centre = geodesy.earth_fixed(latitude, longitude, 0.0) - radius[:, None] * up
        receiver, transmitter = np.column_stack(xyz[:3]) - centre, np.column_stack(xyz[3:]) - centre
        normal = _unit(np.cross(transmitter, receiver))
        along_track = _unit(np.cross(normal, up))
        origin = np.cross(along_track, normal)
        transmitter_radius, receiver_radius = np.linalg.norm(transmitter, axis=1), np.linalg.norm(receiver, axis=1)
        transmitter_angle = np.arctan2(-np.vecdot(transmitter, along_track), np.vecdot(transmitter, origin))
        receiver_angle = np.arctan2(np.vecdot(receiver, along_track), np.vecdot(receiver, origin))
        usable = (np.abs(latitude) <= 90) & (np.abs(np.vecdot(up, normal)) * radius <= MAX_OFFSET)
        for distance in (transmitter_radius, receiver_radius):
            usable &= (distance > radius + 250e3) & (distance < 1e9)
        in_plane = np.degrees([np.arcsin(origin[:, 2]), np.arctan2(origin[:, 1], origin[:, 0])])
        east, north, _ = geodesy.local_axes(*in_plane)
        azimuth = np.degrees(np.arctan2(np.vecdot(along_track, east), np.vecdot(along_track, north)))

    projected: dict[str, Any] = {name: table[name] for name in (*needed, "undulation", "time") if name in table}
    projected["latitude"] = np.where(given, np.where(usable, in_plane[0], np.nan), latitude)
    projected["longitude"] = np.where(given, in_plane[1], longitude)
    projected["azimuth"] = np.where(given, azimuth, np.asarray(table.get("azimuth", np.nan), float))
    projected["airborne"] = is_airborne(table)
    if "occultation" in table:
        projected["occultation"] = np.where(given, "", np.asarray(table["occultation"]).astype(str))
    return projected, Satellites(given, transmitter_radius, transmitter_angle, receiver_radius, receiver_angle)


def _unit(vectors: Array) -> Array:
    """Scale each row to unit length."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
