"""One set's observations as an analysis takes them, and where they come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from operators import Array
from testbed.files.frames import as_table, value_faults, with_faults, with_time
from testbed.files.tables import require_columns
from testbed.observing.bias import Coefficients
from testbed.observing.sets import ObservationSet


@dataclass(frozen=True)
class ObsSpace:
    """The observations of one set in one analysis.

    Attributes
    ----------
    name : str
        The set's name.
    setting : ObservationSet
        Its operator, error model, filters and bias correction.
    table : pandas.DataFrame
        One row for each observation, with the operator's geometry and ``value`` in SI units.
    coefficients : Coefficients, optional
        The bias coefficients from the previous analysis.
    fgat_offset : numpy.ndarray or float
        H(x_b) at each row's own time minus H(x_b) at the analysis time; see `testbed.observing.trajectory.fgat_offset`.
    add_gross_errors : callable, optional
        In an OSSE: takes the table and σb of each row, which sets their size, and returns the table with gross errors.
    """

    name: str
    setting: ObservationSet
    table: pd.DataFrame
    coefficients: Coefficients | None = None
    fgat_offset: Array | float = 0.0
    add_gross_errors: Callable[[pd.DataFrame, Array], pd.DataFrame] | None = None


class ObservationSource(Protocol):
    """Where a set's observations come from: files, a table in memory, or an OSSE's truth."""

    @property
    def name(self) -> str:
        """The set's name."""

    def load(self, draw: int = 0, bias: Coefficients | None = None) -> ObsSpace:
        """Return the observations for one analysis.

        Parameters
        ----------
        draw : int
            The number of the repeat or cycle. Simulated observations have new errors for each.
        bias : Coefficients, optional
            The bias coefficients from the previous analysis.
        """


@dataclass(frozen=True)
class TableSource:
    """An `ObservationSource` of given observations, read from files or made in memory."""

    name: str
    setting: ObservationSet
    table: pd.DataFrame

    def load(self, draw: int = 0, bias: Coefficients | None = None) -> ObsSpace:
        """Return the table, which is the same for every draw. Rows whose values cannot be right are flagged."""
        operator, source = self.setting.operator, f"observations.{self.name}"
        table = with_time(as_table(self.table, source, needed := (*operator._needed_columns, "value")))
        require_columns(table, needed, self.name, "an analysis")
        table = table.reset_index(drop=True)
        table = with_faults(table, value_faults(table, operator.quantity, operator.units, source))
        return ObsSpace(self.name, self.setting, table, bias)
