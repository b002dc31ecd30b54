"""Screening: innovations, their bias correction, and the decision which observations to use."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from covariance import ObservationCovariance
from operators import Array, Simulation, State
from testbed.files.identity import repeats
from testbed.observing.bias import Correction
from testbed.observing.filters import Filter, apply_filters
from testbed.observing.hofx import model_orography
from testbed.observing.obs_space import ObsSpace
from testbed.observing.trajectory import Columns
from testbed.support.errors import errors_at, warn
from testbed.support.quantities import QUANTITIES

_EARLIER_RESULTS = ["o_minus_a", "signal", "impact", "model_ground", "given_error", "assigned_error"]


class Screened(NamedTuple):
    """One set after screening: its table has ``error``, ``bias``, ``o_minus_b`` and ``flag``."""

    observations: ObsSpace
    table: pd.DataFrame
    correction: Correction | None

    @property
    def varbc(self) -> Correction | None:
        """The bias correction, if its coefficients are part of the control vector."""
        bias = self.observations.setting.bias
        return self.correction if bias and bias.scheme == "variational" else None

    def covariance(self, keep: np.ndarray) -> ObservationCovariance:
        """Build R, as the analysis assumes it, between the rows where ``keep`` is true."""
        with errors_at(f"observations.{self.observations.name}.error"):
            return self.observations.setting.covariance(self.observations.table, keep)


def background_columns(background: State, table: pd.DataFrame, simulation: Simulation, sigma_b: Array) -> Columns:
    """Gather what screening needs to know of the background at each row.

    Parameters
    ----------
    background : State
        x_b.
    table : pandas.DataFrame
        The rows.
    simulation : Simulation
        H(x_b).
    sigma_b : numpy.ndarray
        The square root of the diagonal of H B Hᵀ, in the observation's unit.

    Returns
    -------
    dict of numpy.ndarray
        ``model``, ``flag``, ``background_error``, and ``model_ground`` in m for stations in a model with terrain.
    """
    columns = {
        "model": simulation.value,
        "flag": simulation.flag,
        "background_error": np.where(simulation.ok, sigma_b, np.nan),
    }
    _, has_terrain = background.ground()
    if has_terrain and {"latitude", "longitude"} <= set(table) and {"station", "height"} & set(table):
        columns["model_ground"] = model_orography(background, table)
    return columns


def screen(observations: ObsSpace, columns: Columns, last_filters: Sequence[Filter] = ()) -> Screened:
    """Flag the rows that cannot be used, correct the bias, and run the filters.

    Parameters
    ----------
    observations : ObsSpace
        One set.
    columns : dict of numpy.ndarray
        From `background_columns`.
    last_filters : sequence of Filter
        Run after the set's own.
    """
    given = _as_given(observations.table).assign(model=columns["model"] + observations.fgat_offset)
    observations = replace(observations, table=given)
    table, bias = _with_background(observations, columns), observations.setting.bias
    filters = [*observations.setting.filters, *last_filters]

    def flags(correction: Correction | None) -> np.ndarray:
        return apply_filters(filters, bias_corrected(table, correction))

    start = correction = bias.correction(table, observations.coefficients) if bias else None
    flag = flags(start)
    if start and bias and bias.scheme != "fixed":
        # A bias that is yet to be learnt can fail the background check in every row, and would then never be learnt.
        # So the rows are checked against a first fit, which takes all that pass whatever their innovations.
        candidates = apply_filters(filters, table.assign(bias=start.bias, o_minus_b=0.0))
        if (candidates != flag).any():
            flag = flags(start.robust_fit(table.assign(flag=candidates)))
        if bias.scheme == "static":
            flag = flags(start.updated(table.assign(flag=flag)))
            correction = start.updated(table.assign(flag=flag))
    return Screened(observations, bias_corrected(table, correction).assign(flag=flag), correction)


def bias_corrected(table: pd.DataFrame, correction: Correction | None) -> pd.DataFrame:
    """Add the columns ``bias`` and ``o_minus_b``, the innovation y − bias − H(x_b)."""
    bias = correction.bias if correction else 0.0
    return table.assign(bias=bias, o_minus_b=table["value"] - bias - table["model"])


def _with_background(observations: ObsSpace, columns: Columns) -> pd.DataFrame:
    """Add the background's columns and ``error``, and flag the rows that cannot be used at all."""
    operator, table = observations.setting.operator, observations.table
    error = observations.setting.error_model.sigma(table)
    if "error" in table and _depends_on_error_column(observations, error):
        columns = columns | {"given_error": table["error"].to_numpy(), "assigned_error": error}
    if observations.add_gross_errors:
        table = observations.add_gross_errors(table, np.nan_to_num(columns["background_error"]))
    table = table.assign(units=operator.units, quantity=operator.quantity, error=error, **columns)
    table["model"] += observations.fgat_offset

    quality = table["quality"].fillna("ok") if "quality" in table else pd.Series("ok", table.index)
    reasons = [
        (~quality.isin(["ok", ""]), quality.to_numpy(object)),
        (columns["flag"] != "ok", columns["flag"]),
        (~np.isfinite(table["model"]), "no background at its time"),
        (~np.isfinite(table["value"]), "value missing"),
        (~(np.isfinite(error) & (error > 0)), "error missing or not positive"),
    ]
    flags = np.empty(len(table), object)
    flags[:] = "ok"  # one string for all rows, where np.full would make one for each
    for failed, reason in reversed(reasons):
        np.copyto(flags, np.asarray(reason, object), where=np.asarray(failed))
    usable = np.flatnonzero(flags == "ok")
    _warn_of_wrong_unit(observations, error[usable])
    flags[usable[repeats(table.iloc[usable], operator.geometry)]] = "duplicate"
    return table.assign(flag=flags)


def _as_given(table: pd.DataFrame) -> pd.DataFrame:
    """Take out what an earlier analysis has added to a table, and restore the errors that it has scaled."""
    table = table.reset_index(drop=True)
    if {"error", "given_error", "assigned_error"} <= set(table):
        unedited = np.isclose(table["error"], table["assigned_error"], rtol=1e-6, atol=0)
        table = table.assign(error=table["given_error"].where(unedited, table["error"]))
    return table.drop(columns=_EARLIER_RESULTS, errors="ignore")


def _depends_on_error_column(observations: ObsSpace, error: Array) -> bool:
    """Find whether the error model, which gave ``error``, both reads the column of that name and changes it."""
    table = observations.table
    if table["error"].dtype.kind != "f" or np.array_equal(table["error"], error, equal_nan=True):
        return False
    doubled = observations.setting.error_model.sigma(table.assign(error=2 * table["error"]))
    return not np.array_equal(doubled, error, equal_nan=True)


def _warn_of_wrong_unit(observations: ObsSpace, error: Array) -> None:
    """Warn if the typical σo is impossible for the quantity. It is no refusal, as a huge error may switch a set off."""
    name = observations.setting.operator.quantity
    if name in QUANTITIES and error.size:
        quantity, typical = QUANTITIES[name], np.median(error)
        if not quantity.min_error <= typical <= quantity.max_error:
            warn(
                f"observations.{observations.name}.error: σo is about {typical:.3g} {quantity.units}, but errors of "
                f"{name} lie between {quantity.min_error:g} and {quantity.max_error:g} {quantity.units}; "
                f"give the error in {quantity.units}, and a matrix in its square"
            )
