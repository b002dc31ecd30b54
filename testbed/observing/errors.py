"""Observation error models: the base class, and the models with a diagonal R."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from covariance import DiagonalCovariance, ObservationCovariance
from covariance.given import as_covariance
from operators import Array
from testbed.config.schema import Named


def required_column(table: pd.DataFrame, name: str, needed_by: str) -> pd.Series:
    """Return a column. If it is missing, raise a ValueError that says what needs it, such as "the domain filter"."""
    if name not in table:
        raise ValueError(f"{needed_by} needs the column '{name}'; found {', '.join(map(str, table.columns))}")
    return table[name]


def column(table: pd.DataFrame, name: str, needed_by: str) -> Array:
    """Return a `required_column` as an array of floats."""
    return required_column(table, name, needed_by).to_numpy(float)


def elevations(table: pd.DataFrame) -> Array:
    """Return each row's elevation in degrees; 90 if the table has no such column."""
    return table["elevation"].to_numpy(float) if "elevation" in table else np.full(len(table), 90.0)


def secants(table: pd.DataFrame) -> Array:
    """Calculate sec z = 1 / sin(elevation) for each row. Elevations under 1° count as 1°."""
    return 1 / np.sin(np.radians(np.maximum(elevations(table), 1.0)))


class ErrorModel(Named):
    """The base class of observation error models, which give a set's covariance matrix R.

    A subclass defines `sigma`, and also `covariance` if its errors are correlated. Its options are annotated class
    attributes (pydantic fields), which an experiment can set; instances are immutable. Name it in a set's ``error``
    as ``"my_file.py:MyClass"`` or ``{name: "my_file.py:MyClass", option: ...}``, or from Python give an instance.
    An OSSE also draws its noise from it.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from testbed.workbench import ErrorModel
    >>> class Steep(ErrorModel):
    ...     zenith: float = 0.005  # m
    ...
    ...     def sigma(self, table):
    ...         return self.zenith / np.sin(np.radians(table["elevation"].to_numpy())) ** 2
    >>> Steep(zenith=0.004).sigma(pd.DataFrame({"elevation": [90.0, 30.0]}))
    array([0.004, 0.016])
    """

    @abstractmethod
    def sigma(self, table: pd.DataFrame) -> Array:
        """Calculate σo, the square root of the diagonal of R.

        Parameters
        ----------
        table : pandas.DataFrame
            All m observations of the set, before quality control: ``value`` in SI units, the operator's geometry
            (angles in degrees, heights in m), and any other columns that they came with. In an analysis it also
            has ``model``, H(x_b), which is NaN where that cannot be simulated.

        Returns
        -------
        numpy.ndarray
            The total standard deviation, correlated parts included, shape (m,), in the unit of ``value``.
            A row where it is not finite and positive is rejected.
        """

    def covariance(self, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
        """Build R for the observations that quality control has kept. By default it is diagonal, with `sigma` squared.

        Parameters
        ----------
        table : pandas.DataFrame
            All m observations, as for `sigma`.
        keep : numpy.ndarray of bool
            Which of them are used, shape (m,).

        Returns
        -------
        covariance.ObservationCovariance
            R between the kept rows, in their order, in the square of the unit of ``value``; for example
            ``covariance.DenseCovariance(matrix)``, or the matrix itself. Its diagonal should be
            ``sigma(table)[keep] ** 2``.
        """
        return DiagonalCovariance(self.sigma(table)[keep])

    def _column(self, table: pd.DataFrame, name: str) -> Array:
        """Return a numeric column that this model needs."""
        return column(table, name, f"the error model '{self.name}'")


def checked_covariance(model: ErrorModel, table: pd.DataFrame, keep: NDArray[np.bool_]) -> ObservationCovariance:
    """Build a model's R between the kept rows. Raise ValueError if it has another size, or is no covariance."""
    errors = as_covariance(model.covariance(table, keep))
    if (size := np.size(errors.variance)) != keep.sum():
        kept = f"{keep.sum()} of the {keep.size} observations are kept"
        raise ValueError(f"'{model.name}' gives an R of {size} rows, but {kept}; build it for the rows in 'keep'")
    return errors


class Constant(ErrorModel):
    """The same standard deviation σo for every observation."""

    name: ClassVar[str] = "constant"
    value: float = Field(gt=0, description="The standard deviation, in the observation's SI unit.")

    def sigma(self, table: pd.DataFrame) -> Array:
        return np.full(len(table), self.value)


class ZenithAngle(ErrorModel):
    """For slant delays: σo = ``zenith`` × sec z, where z is the zenith angle, taken as 89° at most."""

    name: ClassVar[str] = "zenith-angle"
    zenith: float = Field(0.005, gt=0, description="The standard deviation at the zenith, in m.")

    def sigma(self, table: pd.DataFrame) -> Array:
        return self.zenith * secants(table)


class _Proportional(ErrorModel):
    """The base class of errors that are a fraction of the value, but at least a floor."""

    relative_to: Literal["background", "observed"] = Field(
        "background", description="Whose value the error is a fraction of. The observed one biases the analysis low."
    )
    floor: float = Field(0.0, ge=0, description="The smallest standard deviation, in the observation's SI unit.")

    @abstractmethod
    def _fraction(self, table: pd.DataFrame) -> Array | float:
        """Return σo over the value, before the floor."""

    def _impact_height(self, table: pd.DataFrame) -> Array:
        """Return the impact parameter less the radius of curvature, in m."""
        return self._column(table, "impact_parameter") - self._column(table, "radius_of_curvature")

    def sigma(self, table: pd.DataFrame) -> Array:
        size = self._column(table, "value")
        if self.relative_to == "background" and "model" in table:
            model = self._column(table, "model")
            size = np.where(np.isfinite(model), model, size)
        return np.maximum(self._fraction(table) * np.abs(size), self.floor)


class Fractional(_Proportional):
    """A fraction of the background's value: σo = max(``fraction`` × abs(H(x_b)), ``floor``).

    Zus et al. (2015), eq. 20, have no floor and take the observed value, as ``relative_to: observed`` does. That gives
    low values more weight than high ones, and so biases the analysis by −2 ``fraction``².
    """

    name: ClassVar[str] = "fractional"
    fraction: float = Field(0.003, gt=0, lt=1, description="The standard deviation over the value; 0.003 is 0.3%.")

    def _fraction(self, table: pd.DataFrame) -> float:
        return self.fraction


class Healy(_Proportional):
    r"""For bending angles: 10% at zero impact height, falling linearly to 1% at 10 km and above (Healy et al. 2006 §4).

    .. math:: \sigma_o = \max(f(h) \, |\alpha|, \mathrm{floor}), \qquad h = a - R_c

    Here f is that percentage, a the impact parameter and :math:`R_c` the radius of curvature. α is the background's
    bending angle. The paper takes the observed one, as ``relative_to: observed`` does; see `Fractional`.
    """

    name: ClassVar[str] = "healy"
    floor: float = Field(6e-6, ge=0, description="The smallest standard deviation, in radians.")

    def _fraction(self, table: pd.DataFrame) -> Array:
        return np.interp(self._impact_height(table), [0.0, 10e3], [0.1, 0.01])


class Ecmwf(_Proportional):
    """For bending angles, ECMWF's model: 20% at zero impact height, falling linearly to 1.25% at 10 km and above.

    The formula is that of `Healy`, with the constants of the error model ECMWF in JEDI's Unified Forward Operator
    (UFO). UFO takes the observed value, and changes to 3 µrad at 32 km, which is about where 1.25% meets that floor.
    """

    name: ClassVar[str] = "ecmwf"
    floor: float = Field(3e-6, ge=0, description="The smallest standard deviation, in radians.")

    def _fraction(self, table: pd.DataFrame) -> Array:
        return np.interp(self._impact_height(table), [0.0, 10e3], [0.2, 0.0125])


class Nrl(_Proportional):
    r"""For bending angles, the US Naval Research Laboratory's model, whose errors are largest in the tropics.

    .. math:: f = \max[0.2 \, (0.66 + \tfrac{1}{3} \cos\varphi) (1 - h / H), 0.0125]

    f is the fraction in the formula of `Healy`, φ the latitude and h the impact height. H = 8666.66 m + 3333.33 m ×
    cos 2φ stands for the troposphere's depth. These are the constants of the error model NRL in JEDI's Unified Forward
    Operator, which takes the observed value.
    """

    name: ClassVar[str] = "nrl"
    floor: float = Field(3e-6, ge=0, description="The smallest standard deviation, in radians.")

    def _fraction(self, table: pd.DataFrame) -> Array:
        latitude = np.radians(self._column(table, "latitude"))
        at_ground, depth = 0.2 * (0.66 + np.cos(latitude) / 3), 8666.66 + 3333.33 * np.cos(2 * latitude)
        return np.maximum(at_ground * (1 - self._impact_height(table) / depth), 0.0125)


class ExcessPhaseError(_Proportional):
    """For excess phase: 1.3% at sea level, falling linearly to 0.2% at a tangent height of 11 km and above.

    The percentages are those of the converter of COSMIC profiles in NCAR's Data Assimilation Research Testbed (DART).
    The floor is our own: it is 1% at about 30 km, above which retrieved refractivity is increasingly noise.
    """

    name: ClassVar[str] = "excess-phase"
    floor: float = Field(0.02, ge=0, description="The smallest standard deviation, in m.")

    def _fraction(self, table: pd.DataFrame) -> Array:
        return np.interp(self._column(table, "height"), [0.0, 11e3], [0.013, 0.002])


class FromTable(ErrorModel):
    """The observations' own ``error`` column, times a factor."""

    name: ClassVar[str] = "table"
    scale: float = Field(1.0, gt=0, description="Multiplies the column, since formal errors are often too small.")

    def sigma(self, table: pd.DataFrame) -> Array:
        return self.scale * self._column(table, "error")


INDEPENDENT_ERRORS = (Constant, ZenithAngle, Fractional, Healy, Ecmwf, Nrl, ExcessPhaseError, FromTable)
