"""Quality control (QC) filters, among them the background (first-guess) check and variational QC (VarQC).

A set's filters run in order, each on the observations that the earlier ones have passed.
"""

from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.spatial import KDTree

from operators.geometry.geodesy import MEAN_RADIUS, local_axes
from testbed.config.schema import Choice, Latitudes, Longitudes, Named, problem
from testbed.files.axes import Area
from testbed.files.identity import combined, first_rows, is_named, profiles, solutions, unknown_names
from testbed.files.quantities import is_occultation
from testbed.observing.errors import column, elevations, required_column
from testbed.observing.geometry import are_profiles, quantity_of
from testbed.support.errors import warn

Mask = NDArray[np.bool_]


class Filter(Named):
    """The base class of quality control filters, which decide what observations an analysis rejects.

    A subclass defines `reject` and sets ``reason``. Its options are annotated class attributes (pydantic fields),
    which an experiment can set; instances are immutable. List it in a set's ``filters`` as ``"my_file.py:MyClass"``
    or ``{name: "my_file.py:MyClass", option: ...}``, or from Python give an instance.

    Attributes
    ----------
    reason : str
        A class attribute: the ``flag`` of the rejected observations, which stay in the table. It defaults to
        "rejected by MyClass".

    Examples
    --------
    >>> import pandas as pd
    >>> from testbed.workbench import Filter
    >>> class LargeInnovation(Filter):
    ...     reason = "large innovation"
    ...     limit: float = 0.05  # m
    ...
    ...     def reject(self, table):
    ...         return table["o_minus_b"].abs().to_numpy() > self.limit
    >>> LargeInnovation(limit=0.03).reject(pd.DataFrame({"o_minus_b": [0.01, -0.04]}))
    array([False,  True])
    """

    reason: ClassVar[str]

    @abstractmethod
    def reject(self, table: pd.DataFrame) -> Mask:
        """Decide which observations to reject.

        Parameters
        ----------
        table : pandas.DataFrame
            The m observations that have passed so far; never empty. Its index may have gaps. Besides their own
            columns (angles in degrees, heights in m) it has these, in the SI unit of ``value``:

            - ``model``: H(x_b).
            - ``bias``: the bias correction, or 0.
            - ``o_minus_b``: the innovation, ``value - bias - model``.
            - ``error``: σo.
            - ``background_error``: σb, the square root of the diagonal of H B Hᵀ.

            Stations in a model with terrain also have ``model_ground``, the height of the model's ground in m.

        Returns
        -------
        numpy.ndarray of bool
            True for each row to reject, shape (m,).
        """

    def _untested(self, table: pd.DataFrame) -> str | None:
        """Say what the filter cannot test in a set's whole table, if anything."""
        return None


class _Range(Filter):
    """A filter with an optional lower and upper limit."""

    min: float | None = Field(None, description="The lowest value that passes; no limit by default.")
    max: float | None = Field(None, description="The highest value that passes; no limit by default.")

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise problem(f"is {self.max:g}, which is under min; give at least {self.min:g}", "max")
        return self

    def _untested(self, table: pd.DataFrame) -> str | None:
        return "has neither 'min' nor 'max', so it tests nothing" if self.min is None and self.max is None else None

    def _outside(self, values: np.ndarray) -> Mask:
        """Find the values that are outside the limits or NaN."""
        low, high = -np.inf if self.min is None else self.min, np.inf if self.max is None else self.max
        return ~((values >= low) & (values <= high))


class Bounds(_Range):
    """Rejects an observation whose value in SI units, or whose entry in another column, is outside a range."""

    name: ClassVar[str] = "bounds"
    reason: ClassVar[str] = "out of bounds"
    column: str = Field("value", description="The column to test.")

    def reject(self, table: pd.DataFrame) -> Mask:
        return self._outside(column(table, self.column, "the bounds filter"))


class Elevation(_Range):
    """Rejects an observation whose elevation, in degrees, is outside a range."""

    name: ClassVar[str] = "elevation"
    reason: ClassVar[str] = "elevation out of range"

    def reject(self, table: pd.DataFrame) -> Mask:
        return self._outside(elevations(table))

    def _untested(self, table: pd.DataFrame) -> str | None:
        if "elevation" not in table and quantity_of(table) not in ("ztd", "iwv"):
            return "finds no column 'elevation', and takes every row to be at 90°"
        return super()._untested(table)


class StationHeight(_Range):
    """Rejects a station whose height, in m, is outside a range or too far from the model's ground."""

    name: ClassVar[str] = "station-height"
    reason: ClassVar[str] = "station height out of range"
    from_ground: float | None = Field(300.0, ge=0, description="The limit from the model's terrain, if any, in m.")

    def reject(self, table: pd.DataFrame) -> Mask:
        height = column(table, "height", "the station-height filter")
        if self.from_ground is None or "model_ground" not in table:
            return self._outside(height)
        return self._outside(height) | (np.abs(height - table["model_ground"].to_numpy()) > self.from_ground)

    def _untested(self, table: pd.DataFrame) -> str | None:
        if self.from_ground is None:
            return super()._untested(table)
        if "model_ground" not in table:
            return "cannot test 'from_ground', since the model has no terrain; give its orography, or set that to null"
        return None


class Domain(Filter):
    """Rejects an observation outside a box of latitude and longitude."""

    name: ClassVar[str] = "domain"
    reason: ClassVar[str] = "outside the chosen area"
    latitude: Latitudes = Field((-90.0, 90.0), description="The southern and northern limits, in degrees.")
    longitude: Longitudes = Field((-180.0, 180.0), description="The western and eastern limits, in degrees.")

    def reject(self, table: pd.DataFrame) -> Mask:
        position = (column(table, name, "the domain filter") for name in ("latitude", "longitude"))
        return ~Area(*self.latitude, *self.longitude).contains(*position)


class Blacklist(Filter):
    """Rejects the listed stations, or the listed values of another column. Letter case does not matter.

    ONSA also rejects ONSA00SWE and ONSA-LPTR, while ONSA-LPTR spares the other centres' ONSA-GFZ_.
    """

    name: ClassVar[str] = "blacklist"
    reason: ClassVar[str] = "blacklisted"
    values: list[str] = Field(description="The names to reject.")
    column: str = Field("station", description="The column of names: station, centre, satellite, occultation, etc.")

    def reject(self, table: pd.DataFrame) -> Mask:
        return is_named(self.values, required_column(table, self.column, "the blacklist"))

    def _untested(self, table: pd.DataFrame) -> str | None:
        unknown = unknown_names(self.values, required_column(table, self.column, "the blacklist"))
        listed = ", ".join(unknown[:5]) + f" and {len(unknown) - 5} more" * (len(unknown) > 5)
        return f"finds no {self.column} {listed} among the observations" if unknown else None


class Thinning(Filter):
    """Thins stations or occultations to a minimum distance, keeping the earlier in the table, and thins their rows.

    ``every`` counts a profile's levels, and a station's epochs, so a sky's rays and a gradient's components stay
    together. In a set of one epoch it counts a station's rays.
    """

    name: ClassVar[str] = "thinning"
    reason: ClassVar[str] = "thinned"
    distance_km: float = Field(0.0, ge=0, description="The minimum distance between those that are kept, in km.")
    window_hours: float = Field(3.0, ge=0, description="The distance holds between rows within so many hours.")
    every: int = Field(1, ge=1, description="Keep every nth epoch of a station, or level of a profile.")

    def reject(self, table: pd.DataFrame) -> Mask:
        is_profile = is_occultation(table) or are_profiles(table)
        # A station's soundings form one group, since their levels may each have a time.
        timeless = table if is_occultation(table) else table.drop(columns="time", errors="ignore")
        groups = profiles(timeless) if is_profile else solutions(table)
        skipped = self._count(table, groups, is_profile) % self.every != 0
        return skipped | self._crowded(table, groups) if self.distance_km else skipped

    def _untested(self, table: pd.DataFrame) -> str | None:
        return None if self.model_fields_set else "has neither 'distance_km' nor 'every', so it thins nothing"

    def _count(self, table: pd.DataFrame, groups: np.ndarray, is_profile: bool) -> np.ndarray:
        """Count each row's epoch or level within its group, from 0."""
        if not is_profile and "time" in table:
            times = pd.Series(pd.factorize(table["time"], sort=True, use_na_sentinel=False)[0])
            if (epochs := times.groupby(groups).rank(method="dense").to_numpy(int) - 1).any():
                return epochs
        if not is_profile and "azimuth" in table and (quantity_of(table) == "gradient" or "elevation" not in table):
            groups = combined(groups, table["azimuth"] % 360)  # a gradient's components
        return pd.Series(groups).groupby(groups).cumcount().to_numpy()

    def _crowded(self, table: pd.DataFrame, groups: np.ndarray) -> Mask:
        """Find the rows that are near a kept row of an earlier group. A row without a time is near at all times."""
        first, hours = first_rows(groups), np.full(len(table), np.nan)
        if "time" in table and table["time"].dtype.kind == "M":
            hours = ((table["time"] - table["time"].min()) / pd.Timedelta(hours=1)).to_numpy(float)
        events = groups if is_occultation(table) else combined(groups, hours)  # each is kept or dropped whole
        hours, members = hours[first_rows(events)], pd.Series(groups[first_rows(events)])
        events_of = members.groupby(members).indices
        position = (column(table, name, "thinning")[first] for name in ("latitude", "longitude"))
        tree, dropped = KDTree(local_axes(*position)[2] * MEAN_RADIUS / 1e3), np.zeros(len(hours), bool)
        for group, point in enumerate(tree.data):
            if not (kept := np.sort(hours[events_of[group]][~dropped[events_of[group]]])).size:
                continue
            if later := [events_of[other] for other in tree.query_ball_point(point, self.distance_km) if other > group]:
                near = np.concatenate(later)
                start = np.searchsorted(kept, hours[near] - self.window_hours, "left")
                stop = np.searchsorted(kept, hours[near] + self.window_hours, "right")
                dropped[near] |= (stop > start) | np.isnan(hours[near]) | np.isnan(kept[-1])
        return dropped[events]


class FirstGuess(Filter):
    r"""The background (first-guess) check: rejects an innovation larger than ``threshold`` × √(σo² + σb²).

    .. math:: |y - b - H(x_b)| > t \sqrt{\sigma_o^2 + \sigma_b^2}

    Here b is the bias correction and :math:`\sigma_b^2` the diagonal of :math:`H B H^T`, so the root is the standard
    deviation that the innovation should have. Healy et al. (2006 §4) apply such a check, after Järvinen and Undén
    (1997). The default threshold is our own choice.
    """

    name: ClassVar[str] = "first-guess"
    reason: ClassVar[str] = "first-guess check"
    threshold: float = Field(4.0, gt=0, description="The limit, in standard deviations of the innovation.")

    def reject(self, table: pd.DataFrame) -> Mask:
        sigma_innovation = np.hypot(table["error"], table["background_error"])
        return (table["o_minus_b"].abs() > self.threshold * sigma_innovation).to_numpy()

    def _untested(self, table: pd.DataFrame) -> str | None:
        count = (table["background_error"].isna() & (table["flag"] == "ok")).sum()
        return f"passes {count} rows untested, since their σb is unknown" if count else None


class VarQC(Filter):
    r"""Variational quality control (VarQC; Andersson and Järvinen 1999), which acts inside the minimisation.

    An error is taken to be Gaussian or, with the prior probability A, uniform over ±d standard deviations (d = 5).
    A residual of z standard deviations is then a gross error with the probability

    .. math:: P = \frac{\gamma}{\gamma + \exp(-z^2 / 2)}, \qquad \gamma = \frac{A \sqrt{2 \pi}}{2 d (1 - A)}

    The observation gets the weight 1 − P, and is flagged if P ends above 0.75. `minimizer.varqc` does the weighting.
    This filter only switches it on for a set, and rejects nothing during screening.
    """

    name: ClassVar[str] = "variational"
    reason: ClassVar[str] = "variational quality control"
    probability: float = Field(0.01, gt=0, lt=0.5, description="The prior probability of a gross error.")

    def reject(self, table: pd.DataFrame) -> Mask:
        return np.zeros(len(table), bool)


FILTERS = (Bounds, Domain, Elevation, StationHeight, Blacklist, Thinning, FirstGuess, VarQC)
AnyFilter = Annotated[Filter, Choice("filter", Filter, FILTERS)]


def apply_filters(filters: list[Filter], table: pd.DataFrame) -> np.ndarray:
    """Run the filters in order, and return the table's ``flag`` with each rejected row's reason in place of "ok"."""
    flags = table["flag"].to_numpy(object, copy=True)
    for each in filters:
        rows = np.flatnonzero(flags == "ok")
        if not rows.size:
            break
        if untested := each._untested(table):
            warn(f"the filter '{each.name}' {untested}")
        rejected = np.asarray(each.reject(table.iloc[rows]), bool)
        if rejected.shape != rows.shape:
            raise ValueError(f"the filter '{each.name}' must return True or False for each of its {rows.size} rows")
        flags[rows[rejected]] = getattr(each, "reason", f"rejected by {each.name}")
    return flags


def _quantity(table: pd.DataFrame) -> str:
    """Return the quantity of a set's rows; "" if they do not state it."""
    return str(table["quantity"].iloc[0]) if "quantity" in table else ""
