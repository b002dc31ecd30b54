"""Observation error models whose R is not diagonal."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, model_validator

from covariance import DenseCovariance, GroupCovariance, NetworkCovariance, ObservationCovariance, ProfileCovariance
from covariance.given import as_covariance, between_rows
from covariance.ztd import ZtdCovariance
from operators import Array
from operators.ground.mapping import chen_herring
from testbed.config.schema import Choice, File, problem
from testbed.files.identity import combined, profiles, solutions
from testbed.files.matrices import read_matrix
from testbed.observing.errors import (
    INDEPENDENT_ERRORS,
    ErrorModel,
    Healy,
    ZenithAngle,
    column,
    elevations,
    required_column,
    secants,
)
from testbed.observing.ztd_curve import ZtdCurve
from testbed.support.errors import InputError, errors_at, warn

Independent = Annotated[ErrorModel, Choice("independent error model", ErrorModel, INDEPENDENT_ERRORS)]
_STAGGER = np.timedelta64(30, "s")  # less than the usual interval between a receiver's epochs
_WINDOW_DESCRIPTION = "Observations in one time bin of this length, in s, share errors; 0 for equal times only."


def _epochs(table: pd.DataFrame, window: int) -> np.ndarray:
    """Assign a number to each time bin of ``window`` seconds, and return that of each row."""
    if "time" not in table:
        return np.zeros(len(table), int)
    if window and table["time"].dtype.kind != "M":
        raise ValueError("'window' needs dates and times in the column 'time'")
    times = table["time"].dt.floor(pd.Timedelta(seconds=window)) if window else table["time"]
    return pd.factorize(times, use_na_sentinel=False)[0]


def _in_order_of_epoch(epochs: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Assign one number to the rows that agree in epoch and in ``numbers``, in order of epoch."""
    return np.unique(epochs * (numbers.max(initial=0) + 1) + numbers, return_inverse=True)[1]


def _warn_if_staggered(table: pd.DataFrame, among: np.ndarray, groups: np.ndarray, what: str) -> None:
    """Warn if most rows are alone in their group, though another ``among`` the same is stamped seconds away."""
    if "time" not in table or table["time"].dtype.kind != "M" or len(table) < 2:
        return
    times = table["time"].to_numpy()
    order = np.lexsort((times, among))
    follows = (np.diff(among[order]) == 0) & (np.diff(times[order]) < _STAGGER)
    near = np.append(follows, False) | np.append(False, follows)
    if np.mean(near & (np.bincount(groups)[groups[order]] == 1)) > 0.5:
        remedy = "set the error model's 'window' to the seconds within which they share errors"
        warn(f"{what} are stamped seconds apart, so their errors are taken as uncorrelated; {remedy}")


def _station_errors(
    table: pd.DataFrame, white: Array, patterns: Array, curve: ZtdCovariance | None, window: int
) -> ObservationCovariance:
    """Build R from white errors, error patterns common to a station's rows, and zenith errors between stations."""
    epochs, solution = _epochs(table, window), solutions(table)
    groups = _in_order_of_epoch(epochs, solution)
    if patterns.size and (elevations(table) < 90).any():
        _warn_if_staggered(table, solution, groups, "a station's rays")
    if curve is not None and solution.any():
        _warn_if_staggered(table, 0 * solution, epochs, "the stations' rows")
    local = GroupCovariance(white, groups, patterns)
    if curve is None or table.empty:
        return local
    first = np.unique(groups, return_index=True)[1]
    latitude, longitude = (column(table, name, "an error between stations") for name in ("latitude", "longitude"))
    networks = np.split(first, np.flatnonzero(np.diff(epochs[first])) + 1)
    between = [curve.between(latitude[rows], longitude[rows]) for rows in networks]
    return NetworkCovariance(local, secants(table), between)


class Station(ErrorModel):
    r"""For slant delays: white noise, plus the station's zenith and gradient errors mapped to each of its rays.

    For two rays i and j at one time, with elevations e and azimuths α,

    .. math::

        R_{ij} = \sigma_{w,i}^2 \delta_{ij} + m_i m_j f(r_{ij})
            + s_{ij} [\sigma_z^2 m_i m_j + \sigma_g^2 g_i g_j \cos(\alpha_i - \alpha_j)]

    where :math:`m = 1 / \sin e`, and :math:`g = 1 / (\sin e \tan e + 0.0031)` is the gradient mapping function of
    Chen and Herring (1997). :math:`s_{ij}` is 1 for rays of the same station and processing centre, and otherwise 0.
    :math:`\sigma_w`, :math:`\sigma_z` and :math:`\sigma_g` are ``white``, ``zenith`` and ``gradient``; f is the
    `ZtdCurve` ``across`` at the stations' distance r, or 0 without one. The model and its defaults are our own.
    """

    name: ClassVar[str] = "station"
    white: Independent = Field(ZenithAngle(zenith=0.002), description="The part that is independent between rays.")
    zenith: float = Field(0.004, ge=0, description="The standard deviation of a station's zenith error, in m.")
    gradient: float = Field(0.0003, ge=0, description="The same for its north and its east gradient, in m.")
    across: ZtdCurve | None = Field(None, description="A further zenith error, correlated between stations.")
    window: int = Field(0, ge=0, le=10**8, description=_WINDOW_DESCRIPTION)

    def _patterns(self, table: pd.DataFrame) -> Array:
        """Map one standard deviation of the zenith error and of each gradient error to the rays, [row, pattern]."""
        patterns = [self.zenith * secants(table)]
        elevation = np.maximum(elevations(table), 1.0)
        if self.gradient and (elevation < 90).any():
            azimuth = np.where(elevation < 90, self._column(table, "azimuth"), 0.0)
            patterns += [chen_herring(elevation, azimuth, *pair) for pair in self.gradient * np.eye(2)]
        return np.column_stack(patterns)

    def sigma(self, table: pd.DataFrame) -> Array:
        white, shared = self.white.sigma(table), (self._patterns(table) ** 2).sum(axis=1)
        if self.across:
            shared += self.across.curve(0.0) * secants(table) ** 2
        return np.where(white > 0, np.sqrt(white**2 + shared), white)

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        white, patterns = self.white.sigma(table)[keep], self._patterns(table)[keep]
        curve = self.across.curve if self.across else None
        return _station_errors(table[keep], white, patterns, curve, self.window)


class AcrossStations(ZtdCurve, ErrorModel):
    r"""ZTD errors that are correlated between stations (Eresmaa 2007, eq. 4.4), plus white noise.

    .. math:: R_{ij} = \sigma_{w,i}^2 \delta_{ij} + f(r_{ij}) \sec z_i \sec z_j

    This holds for rows at one time. f is the `ZtdCurve` at the stations' distance r, and z is the zenith angle.
    """

    name: ClassVar[str] = "ztd-covariance"
    white: Independent = Field(ZenithAngle(zenith=0.003), description="The part that is independent between rows.")
    window: int = Field(0, ge=0, le=10**8, description=_WINDOW_DESCRIPTION)

    def sigma(self, table: pd.DataFrame) -> Array:
        white = self.white.sigma(table)
        return np.where(white > 0, np.sqrt(white**2 + self.curve(0.0) * secants(table) ** 2), white)

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        white = self.white.sigma(table)[keep]
        return _station_errors(table[keep], white, np.empty((white.size, 0)), self.curve, self.window)


class AlongProfile(ErrorModel):
    r"""Errors that are correlated in the vertical within an occultation or a sounding, as exp(−Δz / ``length``).

    .. math:: R_{ij} = \sigma_i \sigma_j [w \delta_{ij} + (1 - w) \exp(-|z_i - z_j| / L)]

    σ is ``total``, w is ``white_share``, and z is the impact parameter, or else the height. Profiles are independent
    of one another.
    """

    name: ClassVar[str] = "along-profile"
    total: Independent = Field(Healy.model_validate({}), description="The model of the total standard deviation.")
    length: float = Field(1000.0, gt=0, description="The correlation length, in m of impact parameter or else height.")
    white_share: float = Field(0.1, ge=0, lt=1, description="The fraction of the variance that is uncorrelated.")

    def _position(self, table: pd.DataFrame) -> Array:
        """Return the vertical coordinate in m: the impact parameter if any row has one, else the height."""
        are_bending_angles = "impact_parameter" in table and table["impact_parameter"].notna().any()
        return self._column(table, "impact_parameter" if are_bending_angles else "height")

    def sigma(self, table: pd.DataFrame) -> Array:
        return np.where(np.isfinite(self._position(table)), self.total.sigma(table), np.nan)

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        sigma, rows = self.total.sigma(table)[keep], table[keep]
        if rows.empty:
            return self.total.covariance(table, keep)
        correlated, white = sigma * np.sqrt(1 - self.white_share), sigma * np.sqrt(self.white_share)
        return ProfileCovariance(
            correlated, combined(profiles(table)[keep]), self._position(table)[keep], self.length, white
        )


class InTime(ErrorModel):
    r"""Errors of one station that are correlated in time, as exp(−Δt / ``hours``): a first-order Gauss–Markov process.

    .. math:: R_{ij} = \sigma_i \sigma_j [w \delta_{ij} + (1 - w) \exp(-|t_i - t_j| / \tau)]

    σ is ``total``, w is ``white_share`` and τ is ``hours``. Stations, and processing centres, are independent of one
    another. For slant delays the correlated part is the station's zenith error. The defaults are our own. As noise in
    a cycling OSSE, the errors stay correlated from one window to the next.
    """

    name: ClassVar[str] = "in-time"
    total: Independent = Field(ZenithAngle(zenith=0.005), description="The model of the total standard deviation.")
    hours: float = Field(24.0, gt=0, le=1e6, description="The correlation time, in hours.")
    white_share: float = Field(0.1, ge=0, lt=1, description="The fraction of the variance that is uncorrelated.")

    def seconds(self, table: pd.DataFrame) -> Array:
        """Return each row's time in s since 1970; NaN where it has none."""
        times = required_column(table, "time", f"the error model '{self.name}'")
        if times.dtype.kind != "M":
            raise ValueError(f"the error model '{self.name}' needs dates and times in the column 'time'")
        return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")

    def parts(self, table: pd.DataFrame) -> tuple[Array, Array]:
        """Return each row's standard deviations of the correlated error and of the white one."""
        sigma = self.total.sigma(table)
        return sigma * np.sqrt(1 - self.white_share), sigma * np.sqrt(self.white_share)

    def sigma(self, table: pd.DataFrame) -> Array:
        return np.where(np.isfinite(self.seconds(table)), self.total.sigma(table), np.nan)

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        if not keep.any():
            return self.total.covariance(table, keep)
        correlated, white = (part[keep] for part in self.parts(table))
        stations, seconds = solutions(table)[keep], self.seconds(table)[keep]
        if not self.white_share and pd.Index(combined(stations, seconds)).has_duplicates:
            raise ValueError("a station has several rows at one time, so 'white_share' must be above 0")
        return ProfileCovariance(correlated, stations, seconds, 3600 * self.hours, white)


class GivenErrors(ErrorModel):
    """R for all of a table's rows, rejected ones included."""

    name: ClassVar[str] = "given"
    _errors: ObservationCovariance = PrivateAttr()
    _source: str = PrivateAttr()

    @classmethod
    def of(cls, given: Any, source: str) -> "GivenErrors":
        """Take a matrix, a LinearOperator or a covariance object. Messages call it ``source``."""
        model = cls()
        with errors_at(source):
            model._errors, model._source = as_covariance(given), source
        return model

    def _for(self, table: pd.DataFrame) -> ObservationCovariance:
        """Return R, after checking that it has the table's size."""
        if (size := self._errors.variance.size) != len(table):
            found = f"the matrix is {size} × {size}, but there are {len(table)} observations"
            raise InputError(f"{self._source}: {found}; give a row and a column for each, rejected ones included")
        return self._errors

    def sigma(self, table: pd.DataFrame) -> Array:
        return np.sqrt(self._for(table).variance)

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        return between_rows(self._for(table), keep)


class Matrix(GivenErrors):
    """R as a full matrix from a file, with a row and a column for every observation, rejected ones included."""

    name: ClassVar[str] = "matrix"
    file: File = Field(description="A .npy, .csv or .nc file, in the square of the observation's SI unit.")
    variable: str | None = Field(None, description="The variable's name, if a NetCDF file has several matrices.")
    _matrix: Array = PrivateAttr()

    @model_validator(mode="after")
    def _read(self) -> Self:
        try:
            self._matrix = read_matrix(Path(self.file), self.variable)
            self._errors, self._source = DenseCovariance(self._matrix), self.file
        except ValueError as error:
            raise problem(str(error) if isinstance(error, InputError) else f"{self.file}: {error}", "file") from None
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Matrix) and np.array_equal(self._matrix, other._matrix)

    def __hash__(self) -> int:
        return hash(self._matrix.shape)


CORRELATED_ERRORS = (Station, AcrossStations, AlongProfile, InTime, Matrix)
