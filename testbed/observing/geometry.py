"""How one set's rows are laid out: told by its quantity if that is ours, and else by its columns."""

import pandas as pd

from testbed.support.quantities import BY_IMPACT_PARAMETER, QUANTITIES, in_profiles


def quantity_of(table: pd.DataFrame) -> str:
    """Return the quantity of a set's rows; "" if they do not state it."""
    return str(table["quantity"].iloc[0]) if "quantity" in table and len(table) else ""


def _is_own_with(table: pd.DataFrame, *columns: str) -> bool:
    """Tell whether the rows are of a user's own quantity, and have values in these columns."""
    filled = (name in table and (table[name].notna() & table[name].ne("")).any() for name in columns)
    return quantity_of(table) not in (*QUANTITIES, "") and all(filled)


def are_slants(table: pd.DataFrame) -> bool:
    """Tell whether the rows are rays from stations, each with an elevation."""
    return (quantity_of(table) == "std" and "elevation" in table) or _is_own_with(table, "elevation", "azimuth")


def have_impact_heights(table: pd.DataFrame) -> bool:
    """Tell whether the rows' vertical coordinate is the impact height."""
    return quantity_of(table) in BY_IMPACT_PARAMETER or _is_own_with(table, "impact_parameter", "radius_of_curvature")


def are_profiles(table: pd.DataFrame) -> bool:
    """Tell whether the rows lie at many heights over each place."""
    if in_profiles(quantity_of(table)) or have_impact_heights(table):
        return True
    place = next(
        ([name] for name in ("occultation", "station") if _is_own_with(table, name)), ["latitude", "longitude"]
    )
    return _is_own_with(table, "height") and table.groupby(place)["height"].nunique().median() > 1
