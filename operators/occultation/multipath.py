"""Detect multipath: other rays that reach the receiver together with a given one.

A ray is alone if every higher ray meets the receiver's orbit short of it, and every lower one beyond it. A dense
fan of one-dimensional bending angles, which are cheap, shows where that is most likely to fail. Probe rays are then
shot there.
"""

import math

import numpy as np

from operators import flags
from operators.jit.compiled import Array, Integers, helper, kernel
from operators.jit.lanes import WIDTH
from operators.occultation.column import Column, bending_angle, fill_column, find_tangent_layer
from operators.occultation.geometry import IMPACT, RADIUS, place_under
from operators.occultation.ray_launch import (
    OFFSETS,
    Launch,
    Link,
    Method,
    check_path,
    integrate_ray,
    launch_ray,
    measure_exit,
    read_link,
    stored_launch,
    stored_shot,
)
from operators.occultation.refractivity_spline import Spline
from operators.states.sampler import Field

# All in metres of impact parameter.
_NEXT = (-20.0, 20.0)  # the probes next to the ray
_AROUND = (-60.0, -20.0, 20.0, 70.0)  # those around the likeliest second ray, on each side
_NEAREST, _FARTHEST, _SPACING = 100, 3000, 20  # the one-dimensional fan, on each side
PROBES = len(_NEXT) + 2 * len(_AROUND)


@kernel
def probe_offsets(
    column: Column, field: Field, rays: Array, codes: Integers, receiver_radius: Array, max_gradient: float
) -> Array:
    """Choose where to look for multipath around each ray.

    Parameters
    ----------
    column : Column
        Work space.
    field : Field
        The model's refractivity.
    rays : ndarray, shape (rays, 5)
        With the columns that ``geometry`` defines.
    codes : ndarray, shape (rays,)
        The flags. Flagged rays are skipped.
    receiver_radius : ndarray, shape (rays,)
        The receiver's distance from the centre of curvature, in m.
    max_gradient : float
        The operator's option.

    Returns
    -------
    ndarray, shape (rays, PROBES)
        Each probe's impact parameter less the ray's, in m.
    """
    offsets = np.zeros((len(rays), PROBES))
    for ray in range(len(rays)):
        if codes[ray] != flags.OK:
            continue
        radius, impact, layer = rays[ray, RADIUS], rays[ray, IMPACT], 0
        limits = fill_column(column, field, place_under(field, rays[ray]), radius, 0, max_gradient)
        distance = math.sqrt(receiver_radius[ray] ** 2 - (radius + impact) ** 2)
        for side in range(2):
            sign, likeliest, largest = 2 * side - 1, _NEAREST, -math.inf
            for gap in range(_NEAREST, _FARTHEST, _SPACING):
                layer, code = find_tangent_layer(column, limits, impact + sign * gap, layer)
                if code == flags.OK:
                    # Up to a constant, the angle along the orbit by which this ray crosses over the given one.
                    crossing = sign * bending_angle(column, radius, layer, impact + sign * gap) - gap / distance
                    if crossing > largest:
                        likeliest, largest = gap, crossing
            offsets[ray, side] = _NEXT[side]
            for i in range(len(_AROUND)):
                offsets[ray, len(_NEXT) + side * len(_AROUND) + i] = sign * likeliest + _AROUND[i]
    return offsets


@helper
def _probe(rays: Array, states: Array, probe: int) -> tuple[Link, Launch, float]:
    """Return the link, the launch and the offset of one of a bundle's probes, which are numbered ray by ray."""
    ray = probe // PROBES
    launch, offset = stored_launch(states[ray]), rays[ray, OFFSETS + probe % PROBES]
    return read_link(rays[ray]), Launch(launch.impact + offset, launch.cross_track, launch.rotation), offset


@helper
def flag_multipath(spline: Spline, method: Method, rays: Array, states: Array, paths: Array, codes: Integers) -> None:
    """Shoot the probes of a bundle of rays, and flag each ray over which one of its probes crosses.

    Parameters
    ----------
    spline, method
        As for ``integrate_ray``.
    rays, states, codes : ndarray
        For each ray: its row of the array of rays, its state after the search, and its flag.
    paths : ndarray, shape (steps, PATH_SIZE, WIDTH)
        Work space.
    """
    count = len(rays) * PROBES
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):
            link, launch, _ = _probe(rays, states, min(first + lane, count - 1))
            launch_ray(paths[:, :, lane], link, launch)
        integrate_ray(spline, method, paths)
        for probe in range(first, min(first + WIDTH, count)):
            ray, path = probe // PROBES, paths[:, :, probe - first]
            link, launch, offset = _probe(rays, states, probe)
            crosses = (measure_exit(link, launch, path)[2] - stored_shot(states[ray]).overshoot) * offset >= 0
            if crosses and codes[ray] == flags.OK and check_path(spline, method, path)[1] == flags.OK:
                codes[ray] = flags.MULTIPATH
