"""Two schemes for the ray equations dx/dτ = u, du/dτ = n ∇n (Li et al. 2001, eq. 4), and their adjoints.

x is the position in m, u is the direction with |u| = n, and dτ is the distance along the ray over n. A path is an
array [step, PATH_SIZE], which is also the adjoint's tape. The schemes run on paths of ``Lanes``, with one ray in each
lane, and their adjoints on one ray's path.
"""

from operators.jit.compiled import Array, helper
from operators.occultation.refractivity_spline import Spline, force, force_ad
from operators.occultation.vectors import ZERO, Vector, add, axpy, load, scale, store

# The vectors stored at each step: x, u, and the positions of the third and fourth Runge–Kutta stages.
POSITION, DIRECTION, _STAGE_3, _STAGE_4 = range(4)
_HALF_STEP = _STAGE_3  # leapfrog uses this slot for u half a step later
PATH_SIZE = 12


@helper
def _kick_lengths(k: int, step: float) -> tuple[float, float]:
    """Return Δτ from leapfrog's previous u to step k, and to step k + ½. The first u is given at step 0 itself."""
    return (0.5 * step, step) if k else (0.0, 0.5 * step)


@helper
def leapfrog(spline: Spline, path: Array, step: float) -> None:
    """Integrate rays by the leapfrog scheme (Li et al. 2001, eq. 5).

    It needs one force for each step. It is symplectic, and in a spherically symmetric atmosphere it conserves
    n r sin φ exactly.

    Parameters
    ----------
    spline : Spline
        The refractivity.
    path : ndarray, shape (steps, PATH_SIZE)
        Holds x and u at step 0, and receives the other steps.
    step : float
        Δτ, in m.
    """
    for k in range(len(path)):
        to_whole, to_half = _kick_lengths(k, step)
        here = path[k]
        x, u = load(here, POSITION), load(here, DIRECTION)
        if k:
            u = load(path[k - 1], _HALF_STEP)
            x = axpy(step, u, load(path[k - 1], POSITION))
        f = force(spline, x)
        store(here, POSITION, x)
        store(here, DIRECTION, axpy(to_whole, f, u))
        store(here, _HALF_STEP, axpy(to_half, f, u))


@helper
def leapfrog_ad(spline: Spline, path: Array, step: float, path_ad: Array, to_nodes: bool) -> tuple[Vector, Vector]:
    """Apply the adjoint of ``leapfrog`` to one path.

    Parameters
    ----------
    spline, step
        As for ``leapfrog``.
    path : ndarray, shape (steps, PATH_SIZE)
        The path that it calculated.
    path_ad : ndarray, shape (steps, PATH_SIZE)
        The adjoints of x and u at each step, from what was measured on the path.
    to_nodes : bool
        Whether to add to the adjoints of the spline's nodes.

    Returns
    -------
    x_ad, u_ad : Vector
        The adjoints of x and u at step 0.
    """
    x_ad = u_ad = ZERO  # on entering step k: what later steps give to its x, and to its u half a step later
    for k in range(len(path) - 1, -1, -1):
        to_whole, to_half = _kick_lengths(k, step)
        # adjoint of: store(here, _HALF_STEP, axpy(to_half, f, u))
        f_ad = scale(to_half, u_ad)
        # adjoint of: store(here, DIRECTION, axpy(to_whole, f, u))
        f_ad = axpy(to_whole, load(path_ad[k], DIRECTION), f_ad)
        u_ad = add(u_ad, load(path_ad[k], DIRECTION))
        # adjoint of: store(here, POSITION, x)
        x_ad = add(x_ad, load(path_ad[k], POSITION))
        # adjoint of: f = force(spline, x)
        x_ad = add(x_ad, force_ad(spline, load(path[k], POSITION), f_ad, to_nodes))
        if k:
            # adjoint of: x = axpy(step, u, the previous x)
            u_ad = axpy(step, x_ad, u_ad)
    return x_ad, u_ad


@helper
def runge_kutta(spline: Spline, path: Array, step: float) -> None:
    """Integrate rays by the classical fourth-order Runge–Kutta scheme, which needs four forces for each step.

    The stages' u are eliminated, since the force depends on x alone. The parameters are those of ``leapfrog``.
    """
    for k in range(len(path) - 1):
        here = path[k]
        x, u = load(here, POSITION), load(here, DIRECTION)
        x2 = axpy(0.5 * step, u, x)
        straight = axpy(step, u, x)
        f1 = force(spline, x)
        f2 = force(spline, x2)
        store(here, _STAGE_3, axpy(step**2 / 4, f1, x2))  # x3
        store(here, _STAGE_4, axpy(step**2 / 2, f2, straight))  # x4
        f23 = add(f2, force(spline, load(here, _STAGE_3)))
        f14 = add(f1, force(spline, load(here, _STAGE_4)))
        store(path[k + 1], POSITION, axpy(step**2 / 6, add(f1, f23), straight))
        store(path[k + 1], DIRECTION, axpy(step / 6, axpy(2.0, f23, f14), u))


@helper
def runge_kutta_ad(spline: Spline, path: Array, step: float, path_ad: Array, to_nodes: bool) -> tuple[Vector, Vector]:
    """Apply the adjoint of ``runge_kutta`` to one path. The parameters and results are those of ``leapfrog_ad``."""
    x_ad, u_ad = load(path_ad[-1], POSITION), load(path_ad[-1], DIRECTION)
    for k in range(len(path) - 2, -1, -1):
        x = load(path[k], POSITION)
        x2 = axpy(0.5 * step, load(path[k], DIRECTION), x)

        # adjoint of: the next u = u + step / 6 * (f14 + 2 * f23)
        f14_ad = scale(step / 6, u_ad)
        f23_ad = scale(step / 3, u_ad)
        # adjoint of: the next x = straight + step**2 / 6 * (f1 + f23)
        straight_ad = x_ad
        f1_ad = scale(step**2 / 6, x_ad)
        f23_ad = axpy(step**2 / 6, x_ad, f23_ad)
        # adjoint of: f14 = f1 + force(spline, x4)
        f1_ad = add(f1_ad, f14_ad)
        x4_ad = force_ad(spline, load(path[k], _STAGE_4), f14_ad, to_nodes)
        # adjoint of: f23 = f2 + force(spline, x3)
        f2_ad = f23_ad
        x3_ad = force_ad(spline, load(path[k], _STAGE_3), f23_ad, to_nodes)
        # adjoint of: x4 = straight + step**2 / 2 * f2
        straight_ad = add(straight_ad, x4_ad)
        f2_ad = axpy(step**2 / 2, x4_ad, f2_ad)
        # adjoint of: x3 = x2 + step**2 / 4 * f1
        x2_ad = x3_ad
        f1_ad = axpy(step**2 / 4, x3_ad, f1_ad)
        # adjoint of: f2 = force(spline, x2)
        x2_ad = add(x2_ad, force_ad(spline, x2, f2_ad, to_nodes))
        # adjoint of: f1 = force(spline, x)
        x_ad = force_ad(spline, x, f1_ad, to_nodes)
        # adjoint of: straight = x + step * u
        x_ad = add(x_ad, straight_ad)
        u_ad = axpy(step, straight_ad, u_ad)
        # adjoint of: x2 = x + 0.5 * step * u
        x_ad = add(x_ad, x2_ad)
        u_ad = axpy(0.5 * step, x2_ad, u_ad)
        # What was measured at this step.
        x_ad = add(x_ad, load(path_ad[k], POSITION))
        u_ad = add(u_ad, load(path_ad[k], DIRECTION))
    return x_ad, u_ad
