"""A set of observations in an experiment: its operator, errors, filters and bias correction."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from covariance import DiagonalCovariance, ObservationCovariance
from operators import OPERATORS, Operator
from operators.occultation.airborne import AirborneBending
from operators.occultation.excess_phase import ExcessPhase
from testbed.config.schema import Choice, File, Files, Section, problem
from testbed.files.derived import with_own_lines
from testbed.files.observations import read_observations
from testbed.files.paths import Sources, source_name
from testbed.files.tables import require_columns
from testbed.observing.bias import Bias
from testbed.observing.correlated import CORRELATED_ERRORS, InTime
from testbed.observing.errors import INDEPENDENT_ERRORS, ErrorModel, checked_covariance
from testbed.observing.filters import AnyFilter, FirstGuess
from testbed.observing.ztd_curve import ZtdCurve
from testbed.support.errors import InputError
from testbed.support.quantities import QUANTITIES

OPERATOR_CHOICE = Choice("operator", Operator, OPERATORS.values())
AnyOperator = Annotated[Operator, OPERATOR_CHOICE]
_SLANT_KINDS = [kind for kind in OPERATORS.values() if kind.quantity == "std"]
SlantOperator = Annotated[Operator, Choice("slant operator", Operator, _SLANT_KINDS)]
ERROR_CHOICE = Choice("error model", ErrorModel, (*INDEPENDENT_ERRORS, *CORRELATED_ERRORS))
AnyError = Annotated[ErrorModel, ERROR_CHOICE]
_IN_TIME = ("ztd", "std", "iwv", "pressure")  # the quantities in which a station's rows follow one error


def read_for_operator(
    operator: Operator, sources: Sources, *needed: str, stations: str | None = None, geoid: str | None = None
) -> pd.DataFrame:
    """Read the observations of an operator's quantity from files.

    A quantity of the user's own is taken from the column ``value``, in the rows labelled with it if there are any.

    Parameters
    ----------
    operator : Operator
        Gives the quantity, and the geometry columns that the files must have.
    sources : path or sequence of paths
        Files or glob patterns.
    *needed : str
        Further columns that they must have.
    stations, geoid : str, optional
        A station table for files without coordinates, and a geoid grid for files with ellipsoidal heights.

    Returns
    -------
    pandas.DataFrame
        The rows in SI units, numbered from 0.
    """
    quantity, source = operator.quantity, source_name(sources)
    table = read_observations(sources, quantity if quantity in QUANTITIES else None, stations, geoid)
    if isinstance(operator, ExcessPhase):
        table = with_own_lines(table, source, operator)
    if quantity not in QUANTITIES:
        if "quantity" in table and (own := table["quantity"] == quantity).any():
            table = table[own]
        elif "value" in needed and (held := table.attrs.get("quantity") or ", ".join(_quantities_in(table))):
            raise InputError(f"{source}: holds {held}, not {quantity}; give a file of the operator's quantity")
    require_columns(table, (*operator._needed_columns, *needed), source, operator.name)
    return table.reset_index(drop=True)


def usual_error(quantity: str | None, operator: str) -> Mapping[str, Any]:
    """Return the error model of a set that names none, as YAML would give it; empty for a user's own quantity."""
    if operator == AirborneBending.name:  # its whole bending is as noisy as the partial one
        quantity = "partial_bending"
    return QUANTITIES[quantity].default_error if quantity in QUANTITIES else {}


def _quantities_in(table: pd.DataFrame) -> list[str]:
    """List the distinct names in the column ``quantity``."""
    return sorted(set(map(str, table.get("quantity", ()))) - {""})


class ObservationSet(Section):
    """How a set of observations is assimilated."""

    fallbacks = {"error": "error_model"}  # noqa: RUF012
    operator: AnyOperator = Field(description="The observation operator H.")
    error: AnyError | None = Field(None, description="The model of R; by default the usual one for the quantity.")
    ignore_correlations: bool = Field(False, description="Assimilate with the diagonal of R alone.")
    filters: list[AnyFilter] = Field([FirstGuess()], description="Quality control filters, run in order.")
    bias: Bias | None = Field(None, description="Bias correction, such as VarBC; none by default.")

    @model_validator(mode="after")
    def _check_error_model(self) -> Self:
        if self.error is None and self.operator.quantity not in QUANTITIES:
            raise problem(f"missing; '{self.operator.quantity}' has no default error model, so name one", "error")
        self._require_fit("error", self.error)
        return self

    def _require_fit(self, key: str, model: ErrorModel | None) -> None:
        """Refuse a correlated error model for a quantity that it does not describe."""
        quantity = self.operator.quantity
        is_ztd_covariance = isinstance(model, ZtdCurve) or isinstance(getattr(model, "across", None), ZtdCurve)
        if is_ztd_covariance and quantity in QUANTITIES and quantity not in ("ztd", "std"):
            raise problem(f"is a covariance of zenith delays, but the set observes {quantity}", key)
        if isinstance(model, InTime) and quantity in QUANTITIES:
            if quantity not in _IN_TIME:
                raise problem(f"{model.name} is for {', '.join(_IN_TIME)}, but the set observes {quantity}", key)
            if QUANTITIES[quantity].units != "m" and "total" not in model.model_fields_set:
                raise problem(f"missing; the default is for delays, but the set observes {quantity}", key, "total")

    def covariance(self, table: pd.DataFrame, keep: np.ndarray) -> ObservationCovariance:
        """Build R as an analysis assumes it, between the rows of ``table`` where ``keep`` is true."""
        if self.ignore_correlations:
            return DiagonalCovariance(self.error_model.sigma(table)[keep])
        return checked_covariance(self.error_model, table, keep)

    @property
    def error_model(self) -> ErrorModel:
        """The model of R: ``error``, or else the quantity's default."""
        return self.error or ERROR_CHOICE.build(usual_error(self.operator.quantity, self.operator.name))


class SetFromFiles(ObservationSet):
    """A set of observations that may come from files."""

    file: Files | None = Field(None, description="Observation files or globs. In an OSSE they give the geometry alone.")
    stations: File | None = Field(None, description="A station table, for files without coordinates.")
    geoid: File | None = Field(None, description="A geoid grid, for files with ellipsoidal heights.")

    def read(self, *needed: str) -> pd.DataFrame:
        """Read the set's files, which must have the operator's geometry and the columns ``needed``."""
        assert self.file
        return read_for_operator(self.operator, self.file, *needed, stations=self.stations, geoid=self.geoid)
