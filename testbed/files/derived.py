"""What an occultation's file implies but does not state: excess phase, and the receiver of an airborne profile."""

import numpy as np
import pandas as pd

from operators.occultation.excess_phase import ExcessPhase
from operators.occultation.profiles import profile_numbers
from operators.occultation.satellites import is_set
from testbed.files.tables import require_columns
from testbed.support.errors import warn

PARTIAL_BENDING = "partialBendingAngle"  # as IODA's MetaData has it
_MAX_DEPTH = 500.0  # m that a profile's highest ray may lie under the receiver, for that to be found from it


def _profiles(table: pd.DataFrame) -> list[np.ndarray]:
    """List the positions of each occultation's rows. Rows without a name are told apart by time and place."""
    names = table["occultation"].astype(str).radd("_") if "occultation" in table else "_"
    latitude, longitude = (table[name].to_numpy(float) for name in ("latitude", "longitude"))
    numbers = profile_numbers(table.assign(occultation=names), latitude, longitude)
    return list(table.groupby(numbers).indices.values())


def with_excess_phase(table: pd.DataFrame, source: object, operator: ExcessPhase | None = None) -> pd.DataFrame:
    """Integrate each profile of refractivity in ``value``, as an operator will the model; by default the usual one.

    The result has the excess phase in ``value``, with ``top_height`` and ``refractivity``. Levels that fail in
    ``quality`` are left out of the other levels' integrals, unless their whole profile fails.
    """
    operator = operator or ExcessPhase()
    require_columns(table, operator.geometry, source, "excess phase")
    table = table.drop(columns="refractivity", errors="ignore")
    table = table.rename(columns={"value": "refractivity", "error": "refractivity_error"})
    quality = np.array(table.get("quality", ["ok"] * len(table)), object)
    value, top = np.full((2, len(table)), np.nan)
    for rows in _profiles(table):
        good = quality[rows] == "ok"
        rows = rows[good] if good.any() else rows
        try:
            value[rows], top[rows] = operator.observed(table.iloc[rows])
        except ValueError as fault:
            warn(f"{source}: a profile of {rows.size} levels gives no excess phase: {fault}")
    quality[np.isnan(value) & (quality == "ok")] = "no excess phase from this refractivity"
    table = table.assign(value=value, top_height=top, quality=quality)
    table.attrs = table.attrs | {"quantity": ExcessPhase.quantity}
    return table


def with_own_lines(table: pd.DataFrame, source: object, operator: ExcessPhase) -> pd.DataFrame:
    """Calculate excess phase again from the refractivity beside it, if an operator's top or nodes are not the usual."""
    usual = ExcessPhase()
    is_usual = (operator.top, operator.intervals) == (usual.top, usual.intervals)
    if is_usual or not {"refractivity", "top_height"} <= set(table):
        return table
    return with_excess_phase(
        table.drop(columns="error", errors="ignore").assign(value=table["refractivity"]), source, operator
    )


def with_receivers(table: pd.DataFrame) -> pd.DataFrame:
    """Add ``receiver_height`` and ``receiver_refractivity`` to airborne profiles that lack them, as IODA's do.

    Partial bending grows as the root of the tangent point's depth under the receiver. So its square, continued from
    the two highest rays, is zero at the receiver's n r. N there is taken from the highest ray, where the retrieval
    starts from the measured value. Both are NaN for a profile that ends too far under its receiver.
    """
    held = table.attrs.get("quantity", "")
    named = table.rename(columns={"value": held, PARTIAL_BENDING: "partial_bending"})
    needed = ["impact_parameter", "partial_bending", "refractivity", "radius_of_curvature", "latitude", "longitude"]
    if "receiver_height" in table or "airborne" not in table or not set(needed) <= set(named):
        return table
    named = named.loc[:, ~named.columns.duplicated()].assign(undulation=table.get("undulation", 0.0))
    levels, airborne = named[[*needed, "undulation"]].to_numpy(float), is_set(table, "airborne")
    height, refractivity = np.full((2, len(table)), np.nan)
    for rows in _profiles(table):
        known = levels[rows][np.isfinite(levels[rows]).all(axis=1) & airborne[rows]]
        if len(known) > 1:
            (lower, larger, *_), (impact, partial, n, radius, *_, undulation) = known[np.argsort(known[:, 0])[-2:]]
            depth = (impact - lower) * partial**2 / (larger**2 - partial**2) if larger > abs(partial) else np.inf
            if depth <= _MAX_DEPTH:
                height[rows], refractivity[rows] = (impact + depth) / (1 + 1e-6 * n) - radius - undulation, n
    return table.assign(receiver_height=height, receiver_refractivity=refractivity)
