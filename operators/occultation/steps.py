"""One step of a ray up through the plane, by each approach of Healy et al. (2006), and its adjoint.

A step stays within one layer of the model. It advances a point of the ray, which is a vector of three numbers:

0. the height above sea level in m, so that the paper's r is ``section.radius + height``;
1. the position along the plane, in columns: the central column's number plus or minus θ / Δθ_p;
2. the ray's steepness, which is 0 at the tangent point: s = √(x − a) in approach 1, cos φ in approach 2.

The other names that stand for the paper's symbols are:

===============  ======================================================================
``impact``       a = n r sin φ, the impact parameter (eq. 1), in m
``excess``       n − 1 = 10⁻⁶ N
``slope``        d ln N/dr, in 1/m
``rise``         Δr, the height to be gained in the step, in m
``delta_x``      x_{i+1} − x_i, the step's extent in x = n r, in m
``length``       the paper's Δs, the step's length along the ray, in m; our s is always √(x − a)
``delta_alpha``  Δα, the step's bending, in rad; likewise ``delta_theta``, ``delta_phi``
===============  ======================================================================

``ray_trace_2d`` maps the paper's equations to functions, and lists where we depart from them. The code reads as
for one ray, but runs on ``Lanes``, which hold several.
"""

import math
from typing import NamedTuple

from operators.jit.compiled import Array, helper
from operators.jit.exponential import expm1
from operators.jit.lanes import spread
from operators.occultation.layers import LayerIntegral, layer_bending, make_layer
from operators.occultation.plane import Plane, interpolate, interpolate_ad
from operators.occultation.vectors import Vector, add, axpy, dot, load, scale, store

# The tape of one step holds what its adjoint cannot recompute cheaply. First come four vectors: the step's
# first point, in the slot START, and the points of the three further Runge–Kutta stages. Three numbers follow.
START = 0
RISE, _LENGTH, _COS_PHI_END, TAPE_SIZE = 12, 13, 14, 15

# The classical Runge–Kutta scheme: how far along each stage's rates the next stage lies, and the stages' weights.
_OFFSETS = (0.5, 0.5, 1.0, 0.0)
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Section(NamedTuple):
    """The section of a ray in which a step is taken: one layer, on one side of the tangent point."""

    layer: int
    radius: float  # of sea level, in m
    columns_per_radian: float  # 1 / Δθ_p; negative on the transmitter's side


class Step(NamedTuple):
    """The outcome of a step."""

    end: Vector
    delta_alpha: float
    dx_dr: float  # falls to 0 at the critical gradient; it only decides a flag, and so has no adjoint


class _AbelTerms(NamedTuple):
    """The intermediate values of a step of approach 1."""

    position_mid: float
    slope: float
    excess_start: float
    excess_end: float
    delta_x: float
    impact: float
    s_end: float
    decay: float
    integral: LayerIntegral
    delta_alpha: float
    delta_phi: float


@helper
def _abel_terms(plane: Plane, section: Section, start: Vector, rise: float) -> _AbelTerms:
    """Evaluate eqs. 5, 2 and 4 for one step."""
    height, position, s_start = start
    r = section.radius + height

    # Predict where the middle of the step lies. A straight ray covers Δθ = √(2/r) (s_straight − s_start), and the
    # middle is at half of that, with r taken as the radius of sea level.
    s_straight = math.sqrt(s_start**2 + rise)
    position_mid = position + section.columns_per_radian * (s_straight - s_start) / math.sqrt(2 * section.radius)

    # n and x at the step's two heights, both at that position.
    excess_start, slope = interpolate(plane, position_mid, section.layer, height)
    log_fall = -slope * rise
    excess_change = excess_start * expm1(-log_fall)
    excess_end = excess_start + excess_change
    delta_x = rise * (1 + excess_end) + r * excess_change

    # Eq. 5 with sin φ ≈ 1 is Δa = r (∂n/∂θ) Δθ, which is the horizontal change of x. So s² = x − a changes by
    # the vertical change of x alone. We carry s from step to step, and recover a from it.
    impact = r * (1 + excess_start) - s_start**2
    s_end = math.sqrt(s_start**2 + delta_x)

    # Eq. 2, for N ∝ exp(−decay x); see ``layers``. With n − 1 given for N, its factor 10⁻⁶ drops out.
    decay = log_fall / delta_x
    integral = layer_bending(make_layer(decay, excess_start, excess_end), s_start, s_end)
    factor = math.sqrt(0.5 * impact)
    delta_alpha = factor * integral.value

    # Eq. 4, with the series asin(a/x) = π/2 − √(2/a) (s − 5 s³ / 12a).
    delta_phi = (s_start - s_end + 5 / 12 * (s_end**3 - s_start**3) / impact) / factor
    return _AbelTerms(
        position_mid, slope, excess_start, excess_end, delta_x, impact, s_end, decay, integral, delta_alpha, delta_phi
    )


@helper
def abel_step(plane: Plane, section: Section, start: Vector, rise: float) -> Step:
    """Take one step of approach 1 (Healy et al. 2006, §3.1, eqs. 2–5).

    Parameters
    ----------
    plane : Plane
        The refractivity.
    section : Section
        The layer and the side.
    start : Vector
        The first point: height in m, position in columns, and s = √(x − a) in √m.
    rise : float
        The height to gain, in m.

    Returns
    -------
    Step
        The last point, the bending in rad, and dx/dr.
    """
    terms = _abel_terms(plane, section, start, rise)
    delta_theta = terms.delta_alpha - terms.delta_phi  # eq. 3
    end = (start[0] + rise, start[1] + section.columns_per_radian * delta_theta, terms.s_end)
    return Step(end, terms.delta_alpha, terms.delta_x / rise)


@helper
def abel_step_ad(
    plane: Plane, section: Section, tape: Array, end_ad: Vector, delta_alpha_ad: float
) -> tuple[Vector, float]:
    """Apply the adjoint of ``abel_step``, and of ``_abel_terms`` within it.

    Parameters
    ----------
    plane : Plane
        As for ``abel_step``. Its ``heights_ad`` and ``logs_ad`` are added to.
    section : Section
        As for ``abel_step``.
    tape : ndarray, shape (TAPE_SIZE,)
        Holds the step's ``start`` and ``rise``.
    end_ad : Vector
        The adjoint of the last point.
    delta_alpha_ad : float
        The adjoint of the bending.

    Returns
    -------
    start_ad : Vector
    rise_ad : float
    """
    # Recompute the forward values.
    start, rise = load(tape, START), tape[RISE]
    height, _, s_start = start
    position_mid, slope, excess_start, excess_end, delta_x, impact, s_end, decay, integral, _, delta_phi = _abel_terms(
        plane, section, start, rise
    )
    r, s_straight, factor = section.radius + height, math.sqrt(s_start**2 + rise), math.sqrt(0.5 * impact)

    # adjoint of: end = (height + rise, position + columns_per_radian * delta_theta, s_end)
    height_ad, position_ad, s_end_ad = end_ad
    rise_ad = height_ad
    delta_theta_ad = position_ad * section.columns_per_radian

    # adjoint of eq. 3: delta_theta = delta_alpha - delta_phi
    delta_alpha_ad += delta_theta_ad
    delta_phi_ad = -delta_theta_ad

    # adjoint of eq. 4: delta_phi = (s_start - s_end + 5 / 12 * (s_end**3 - s_start**3) / impact) / factor
    numerator_ad = delta_phi_ad / factor
    factor_ad = -numerator_ad * delta_phi
    s_start_ad = numerator_ad * (1 - 1.25 * s_start**2 / impact)
    s_end_ad -= numerator_ad * (1 - 1.25 * s_end**2 / impact)
    impact_ad = -numerator_ad * 5 / 12 * (s_end**3 - s_start**3) / impact / impact

    # adjoint of eq. 2: delta_alpha = factor * integral.value
    factor_ad += delta_alpha_ad * integral.value
    integral_ad = delta_alpha_ad * factor
    # adjoint of: factor = sqrt(0.5 * impact)
    impact_ad += 0.25 * factor_ad / factor
    # adjoint of: integral = layer_bending(make_layer(decay, excess_start, excess_end), s_start, s_end)
    decay_ad = integral_ad * integral.df_ddecay
    excess_start_ad = integral_ad * (integral.df_dlog_lower / excess_start)
    excess_end_ad = integral_ad * (integral.df_dlog_upper / excess_end)
    s_start_ad += integral_ad * integral.df_ds_start
    s_end_ad += integral_ad * integral.df_ds_end
    # adjoint of: decay = log_fall / delta_x
    log_fall_ad = decay_ad / delta_x
    delta_x_ad = -decay_ad * decay / delta_x

    # adjoint of eq. 5: s_end = sqrt(s_start**2 + delta_x)
    s_start_ad += s_end_ad * s_start / s_end
    delta_x_ad += 0.5 * s_end_ad / s_end
    # adjoint of: impact = r * (1 + excess_start) - s_start**2
    r_ad = impact_ad * (1 + excess_start)
    excess_start_ad += impact_ad * r
    s_start_ad -= 2 * impact_ad * s_start

    # adjoint of: delta_x = rise * (1 + excess_end) + r * excess_change
    rise_ad += delta_x_ad * (1 + excess_end)
    excess_end_ad += delta_x_ad * rise
    r_ad += delta_x_ad * (excess_end - excess_start)
    excess_change_ad = delta_x_ad * r
    # adjoint of: excess_end = excess_start + excess_change
    excess_start_ad += excess_end_ad
    excess_change_ad += excess_end_ad
    # adjoint of: excess_change = excess_start * expm1(-log_fall)
    excess_start_ad += excess_change_ad * ((excess_end - excess_start) / excess_start)
    log_fall_ad -= excess_change_ad * excess_end
    # adjoint of: log_fall = -slope * rise
    slope_ad = -log_fall_ad * rise
    rise_ad -= log_fall_ad * slope
    # adjoint of: excess_start, slope = interpolate(plane, position_mid, layer, height)
    position_mid_ad, sample_height_ad = interpolate_ad(
        plane, position_mid, section.layer, height, excess_start, slope, excess_start_ad, slope_ad
    )
    height_ad += sample_height_ad

    # adjoint of: position_mid = position + columns_per_radian * (s_straight - s_start) / sqrt(2 * radius)
    position_ad += position_mid_ad
    s_straight_ad = position_mid_ad * section.columns_per_radian / math.sqrt(2 * section.radius)
    s_start_ad -= s_straight_ad
    # adjoint of: s_straight = sqrt(s_start**2 + rise)
    s_start_ad += s_straight_ad * s_start / s_straight
    rise_ad += 0.5 * s_straight_ad / s_straight

    # adjoint of: r = radius + height
    height_ad += r_ad
    return (height_ad, position_ad, s_start_ad), rise_ad


@helper
def _ray_equations(section: Section, point: Vector, dn_dr: float) -> tuple[Vector, float]:
    """Calculate the rates of change of a point and of the bending, per metre along the ray."""
    height, _, cos_phi = point
    per_r = 1 / (section.radius + height)
    sin2_phi = 1 - cos_phi**2
    sin_phi = math.sqrt(sin2_phi)
    dr_ds = cos_phi  # eq. 6
    dposition_ds = section.columns_per_radian * sin_phi * per_r  # eq. 7
    dcos_phi_ds = sin2_phi * (per_r + dn_dr)  # eq. 9, times −sin φ
    dalpha_ds = -sin_phi * dn_dr  # the sum of eqs. 7 and 9, as in eq. 3
    return (dr_ds, dposition_ds, dcos_phi_ds), dalpha_ds


@helper
def _ray_equations_ad(
    section: Section, point: Vector, dn_dr: float, rates_ad: Vector, dalpha_ds_ad: float
) -> tuple[Vector, float]:
    """Apply the adjoint of ``_ray_equations``, and return ``point_ad`` and ``dn_dr_ad``."""
    height, _, cos_phi = point
    per_r, sin2_phi = 1 / (section.radius + height), 1 - cos_phi**2
    sin_phi = math.sqrt(sin2_phi)
    dr_ds_ad, dposition_ds_ad, dcos_phi_ds_ad = rates_ad

    # adjoint of: dalpha_ds = -sin_phi * dn_dr
    sin_phi_ad = -dalpha_ds_ad * dn_dr
    dn_dr_ad = -dalpha_ds_ad * sin_phi
    # adjoint of eq. 9: dcos_phi_ds = sin2_phi * (per_r + dn_dr)
    sin2_phi_ad = dcos_phi_ds_ad * (per_r + dn_dr)
    per_r_ad = dcos_phi_ds_ad * sin2_phi
    dn_dr_ad += dcos_phi_ds_ad * sin2_phi
    # adjoint of eq. 7: dposition_ds = columns_per_radian * sin_phi * per_r
    sin_phi_ad += dposition_ds_ad * section.columns_per_radian * per_r
    per_r_ad += dposition_ds_ad * section.columns_per_radian * sin_phi
    # adjoint of eq. 6: dr_ds = cos_phi
    cos_phi_ad = dr_ds_ad
    # adjoint of: sin_phi = sqrt(sin2_phi)
    sin2_phi_ad += sin_phi_ad * (0.5 / sin_phi)
    # adjoint of: sin2_phi = 1 - cos_phi**2
    cos_phi_ad -= 2 * sin2_phi_ad * cos_phi
    # adjoint of: per_r = 1 / (radius + height)
    height_ad = -per_r_ad * per_r**2
    return (height_ad, 0.0, cos_phi_ad), dn_dr_ad


@helper
def runge_kutta_step(plane: Plane, section: Section, start: Vector, rise: float, tape: Array) -> Step:
    """Take one fourth-order Runge–Kutta step of approach 2 (Healy et al. 2006, §3.2, eqs. 6, 7 and 9).

    Parameters
    ----------
    plane : Plane
        The refractivity.
    section : Section
        The layer and the side.
    start : Vector
        The first point: height in m, position in columns, and cos φ.
    rise : float
        The height to gain, in m.
    tape : ndarray, shape (TAPE_SIZE,)
        Receives the stages' points, and the step's length, for the adjoint.

    Returns
    -------
    Step
        The last point, the bending in rad, and dx/dr.
    """
    stage = end = start
    delta_alpha = length = dx_dr = spread(0.0)
    for i in range(4):
        store(tape, i, stage)
        excess, slope = interpolate(plane, stage[1], section.layer, stage[0])
        dn_dr = excess * slope
        rates, dalpha_ds = _ray_equations(section, stage, dn_dr)
        if i == 0:
            # The length over which the ray gains ``rise`` if d(cos φ)/ds stays constant. This one formula covers
            # the paper's two, Δs = √(2 r Δr) at the tangent point and Δs = Δr / cos φ elsewhere.
            tape[_COS_PHI_END] = cos_phi_end = math.sqrt(start[2] ** 2 + 2 * rates[2] * rise)
            tape[_LENGTH] = length = 2 * rise / (start[2] + cos_phi_end)
            dx_dr = 1 + section.radius * dn_dr
        stage = axpy(_OFFSETS[i] * length, rates, start)
        end = axpy(_WEIGHTS[i] * length, rates, end)
        delta_alpha += _WEIGHTS[i] * length * dalpha_ds
    return Step(end, delta_alpha, dx_dr)


@helper
def runge_kutta_step_ad(
    plane: Plane, section: Section, tape: Array, end_ad: Vector, delta_alpha_ad: float
) -> tuple[Vector, float]:
    """Apply the adjoint of ``runge_kutta_step``, from the tape that it wrote.

    The parameters and results are those of ``abel_step_ad``.
    """
    cos_phi, cos_phi_end, rise, length = load(tape, START)[2], tape[_COS_PHI_END], tape[RISE], tape[_LENGTH]
    length_ad = rise_ad = zero = spread(0.0)
    start_ad = stage_ad = (zero, zero, zero)
    for i in range(3, -1, -1):
        # Recompute the forward values.
        stage = load(tape, i)
        excess, slope = interpolate(plane, stage[1], section.layer, stage[0])
        dn_dr = excess * slope
        rates, dalpha_ds = _ray_equations(section, stage, dn_dr)

        # adjoint of: delta_alpha += _WEIGHTS[i] * length * dalpha_ds
        dalpha_ds_ad = _WEIGHTS[i] * length * delta_alpha_ad
        length_ad += _WEIGHTS[i] * dalpha_ds * delta_alpha_ad
        # adjoint of: end = axpy(_WEIGHTS[i] * length, rates, end)
        rates_ad = scale(_WEIGHTS[i] * length, end_ad)
        length_ad += _WEIGHTS[i] * dot(rates, end_ad)
        # adjoint of: stage = axpy(_OFFSETS[i] * length, rates, start)
        rates_ad = axpy(_OFFSETS[i] * length, stage_ad, rates_ad)
        length_ad += _OFFSETS[i] * dot(rates, stage_ad)
        start_ad = add(start_ad, stage_ad)
        if i == 0:
            # adjoint of: length = 2 * rise / (cos_phi + cos_phi_end)
            rise_ad = 2 * length_ad / (cos_phi + cos_phi_end)
            cos_phi_ad = cos_phi_end_ad = -length_ad * length / (cos_phi + cos_phi_end)
            # adjoint of: cos_phi_end = sqrt(cos_phi**2 + 2 * rates[2] * rise)
            cos_phi_ad += cos_phi_end_ad * cos_phi / cos_phi_end
            rise_ad += cos_phi_end_ad * rates[2] / cos_phi_end
            rates_ad = add(rates_ad, (0.0, 0.0, cos_phi_end_ad * rise / cos_phi_end))
            start_ad = add(start_ad, (0.0, 0.0, cos_phi_ad))
        # adjoint of: rates, dalpha_ds = _ray_equations(section, stage, dn_dr)
        stage_ad, dn_dr_ad = _ray_equations_ad(section, stage, dn_dr, rates_ad, dalpha_ds_ad)
        # adjoint of: dn_dr = excess * slope
        excess_ad = dn_dr_ad * slope
        slope_ad = dn_dr_ad * excess
        # adjoint of: excess, slope = interpolate(plane, stage[1], layer, stage[0])
        position_ad, height_ad = interpolate_ad(
            plane, stage[1], section.layer, stage[0], excess, slope, excess_ad, slope_ad
        )
        stage_ad = add(stage_ad, (height_ad, position_ad, 0.0))
    # adjoint of: stage, end = start, start
    return add(start_ad, add(stage_ad, end_ad)), rise_ad
