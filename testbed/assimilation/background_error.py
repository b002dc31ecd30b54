"""The ``background_error`` section: the covariance B, modelled by standard deviations and length scales."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from covariance import BackgroundCovariance, ControlTransform, HorizontalCorrelation, VariableCovariance, vertical_root
from covariance.correlations import ShapeName
from operators import Atmosphere, Grid, RefractivityField, State
from operators.jit.compiled import Array, in_parallel
from operators.states.further_fields import HYDROMETEORS, require_field_name
from testbed.assimilation.error_scales import horizontal_correlation
from testbed.assimilation.humidity import saturation_humidity
from testbed.assimilation.stored_errors import StoredErrors
from testbed.config.schema import ByHeight, File, Section, at_heights, problem
from testbed.support.errors import InputError, warn

_MIN_THREADED_VALUES = 500_000
_VARIABLES = ("temperature", "specific_humidity", "surface_pressure", "refractivity")
_LENGTH_DESCRIPTION = "The length scale of the horizontal correlation, in km; 0 for no correlation."
_VERTICAL_DESCRIPTION = "The length scale of the Gaussian vertical correlation, in m; 0 for no correlation."


def _field_name(name: str) -> str:
    try:
        require_field_name(name)
    except ValueError as error:
        raise problem(str(error)) from None
    return name


FieldName = Annotated[str, AfterValidator(_field_name)]  # of a further field
FieldNames = Annotated[list[FieldName], AfterValidator(lambda names: list(dict.fromkeys(names)))]


def threads_for(values: int) -> Callable[..., Iterable]:
    """Choose the ``map`` of a transform U that reads this many values: on threads, unless waking them costs more."""
    return in_parallel if values > _MIN_THREADED_VALUES else map


@runtime_checkable
class BackgroundErrorModel(Protocol):
    """A model of B, the covariance of the background's errors, which may depend on the background."""

    def build(self, background: State) -> ControlTransform:
        """Return the control variable transform U, with B = U Uᵀ, for a background."""


class _VariableErrors(Section):
    """The background errors of one variable, with a horizontal correlation."""

    length_km: float = Field(ge=0, le=5000, description=_LENGTH_DESCRIPTION)
    shape: ShapeName = Field("gaussian", description="The horizontal correlation function.")

    def horizontal(self, grid: Grid) -> HorizontalCorrelation | None:
        """Build the variable's horizontal correlation on a grid."""
        return horizontal_correlation(grid, self.length_km, self.shape)


class _UpperAirErrors(_VariableErrors):
    """The background errors of a variable on model levels, which also have a vertical correlation."""

    sigma: ByHeight
    vertical_length: float = Field(1000.0, ge=0, description=_VERTICAL_DESCRIPTION)

    def covariance(self, grid: Grid, heights: Array, scale: Array | float = 1.0) -> VariableCovariance:
        """Build the variable's block of B, for ``heights`` [latitude, longitude, level] in m and σ times ``scale``."""
        sigma = at_heights(self.sigma, heights) * scale
        vertical = vertical_root(heights.mean(axis=(0, 1)), self.vertical_length)
        return VariableCovariance(sigma, self.horizontal(grid) if sigma.any() else None, vertical)


class TemperatureErrors(_UpperAirErrors):
    """Background errors of temperature, with the standard deviation σb."""

    sigma: ByHeight = Field({0.0: 1.0, 3000.0: 0.7, 11_000.0: 0.9, 40_000.0: 1.5}, description="σb (K) by height (m).")
    length_km: float = Field(200.0, ge=0, le=5000, description=_LENGTH_DESCRIPTION)
    vertical_length: float = Field(1500.0, ge=0, description=_VERTICAL_DESCRIPTION)


class HumidityErrors(_UpperAirErrors):
    """Background errors of specific humidity."""

    sigma: ByHeight = Field(
        {0.0: 0.03, 2000.0: 0.075, 5000.0: 0.08, 10_000.0: 0.06, 13_000.0: 0.0},
        description="The standard deviation by height in m, in the unit that `relative_to` sets.",
    )
    relative_to: Literal["saturation", "humidity", "nothing"] = Field(
        "saturation",
        description="`sigma` is a fraction of the background's `saturation` or actual `humidity`; or in kg/kg.",
    )
    length_km: float = Field(100.0, ge=0, le=5000, description=_LENGTH_DESCRIPTION)

    def scale(self, state: Atmosphere) -> Array | float:
        """Calculate the factor that turns ``sigma`` into kg/kg."""
        if self.relative_to == "saturation":
            return saturation_humidity(state)
        return np.abs(state.specific_humidity) if self.relative_to == "humidity" else 1.0


class PressureErrors(_VariableErrors):
    """Background errors of surface pressure."""

    sigma: float = Field(70.0, ge=0, le=2000, description="The standard deviation, in Pa.")
    length_km: float = Field(300.0, ge=0, le=5000, description=_LENGTH_DESCRIPTION)


class RefractivityErrors(_UpperAirErrors):
    """Background errors of a state that is refractivity. The standard deviation σb is a fraction of its value."""

    sigma: ByHeight = Field({0.0: 0.01, 2000.0: 0.02, 8000.0: 0.005}, description="Fractional σb, by height in m.")
    length_km: float = Field(100.0, ge=0, le=5000, description=_LENGTH_DESCRIPTION)


class FieldErrors(_UpperAirErrors):
    """Background errors of a further field, such as rain."""

    sigma: ByHeight = Field(0.3, description="σb by height in m, in the unit that `relative_to` sets.")
    relative_to: Literal["value", "nothing"] = Field(
        "value", description="`sigma` is a fraction of the background's `value`; or in the field's unit."
    )
    length_km: float = Field(50.0, ge=0, le=5000, description=_LENGTH_DESCRIPTION)
    vertical_length: float = Field(2000.0, ge=0, description=_VERTICAL_DESCRIPTION)


class BackgroundError(Section):
    r"""B, the covariance of the background's errors. The variables' errors are independent of one another.

    For one variable at two grid points i and j, the correlation separates into a horizontal and a vertical factor:

    .. math:: B_{ij} = \sigma_i \sigma_j \, \rho(r_{ij} / L) \, \exp(-(z_i - z_j)^2 / (2 L_z^2))

    ρ is the function ``shape``, r the chord between the columns, and z a level's mean height over the domain.
    L and :math:`L_z` are ``length_km`` and ``vertical_length``. For refractivity, with L = 0 and
    :math:`L_z = \zeta / \sqrt{2}`, this is Zus et al. (2015), eq. 21. The defaults are our own choices.

    With ``file``, B is the one that the study ``estimate-background`` stored, and the variables' sections are refused.
    A further field of the state, such as rain, is analysed only if it has a section under ``fields``.
    """

    temperature: TemperatureErrors = TemperatureErrors()
    specific_humidity: HumidityErrors = HumidityErrors()
    surface_pressure: PressureErrors = PressureErrors()
    refractivity: RefractivityErrors = RefractivityErrors()
    fields: dict[FieldName, FieldErrors] = Field(
        {}, description="The further fields to analyse, such as rain, by name."
    )
    file: File | None = Field(
        None, description="The background-error.nc that estimate-background wrote, in place of the variables' sections."
    )
    scale: float = Field(1.0, gt=0, le=100, description="Multiplies every σb of the variables' sections, or of `file`.")

    @model_validator(mode="after")
    def _check_file(self) -> Self:
        """Refuse a bad file, and sections that it would override. A resolved experiment has all four at default."""
        if self.file is None:
            return self
        given = [name for name in _VARIABLES if name in self.model_fields_set]
        changed = [name for name in given if getattr(self, name) != BackgroundError.model_fields[name].default]
        if changed or 0 < len(given) < len(_VARIABLES):
            how = "leave it out, or replace the whole section, as in 'background_error: {file: PATH, scale: 1.5}'"
            raise problem(f"would have no effect, as 'file' gives all of B; {how}", (changed or given)[0])
        try:
            StoredErrors(self.file)
        except InputError as error:
            raise problem(str(error), "file") from None
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Leave out of a resolved experiment the sections that ``file`` replaces."""
        return {key: value for key, value in dump(self).items() if self.file is None or key not in _VARIABLES}

    def build(self, background: State) -> BackgroundCovariance:
        """Build the control variable transform U, with B = U Uᵀ.

        Parameters
        ----------
        background : Atmosphere or RefractivityField
            Gives the grid, the heights, and the fields that relative standard deviations multiply.

        Returns
        -------
        covariance.BackgroundCovariance
            U, from the control vector to an increment of the state vector: T in K, q in kg/kg, ln ps and any further
            fields, or else refractivity in N-units.
        """
        if not isinstance(background, Atmosphere | RefractivityField):
            raise ValueError(f"B needs an Atmosphere or a RefractivityField, not a {type(background).__name__}")
        blocks = StoredErrors(self.file).blocks(background, self.scale) if self.file else self._blocks(background)
        return BackgroundCovariance(blocks + self._field_blocks(background), threads_for(background.vector.size))

    def _field_blocks(self, background: State) -> list[VariableCovariance]:
        """Build each further field's block of B, which is zero if the field has no section."""
        if absent := [name for name in self.fields if name not in background.fields]:
            how = "list it in the key 'fields' of the truth or the background"
            raise InputError(f"background_error.fields.{absent[0]}: the background has no {absent[0]}; {how}")
        blocks = []
        for name, values in background.fields.items():
            if (errors := self.fields.get(name)) is None:
                blocks.append(VariableCovariance(np.zeros(values.shape), vertical=np.ones((values.shape[-1], 1))))
                continue
            scale = np.abs(values) if errors.relative_to == "value" else 1.0
            blocks.append(errors.covariance(background.grid, background.heights, self.scale * scale))
            if name in HYDROMETEORS and errors.relative_to == "nothing" and (largest := blocks[-1].sigma.max()) > 0.01:
                warn(f"background_error.fields.{name}.sigma: {largest:g} is too large for kg/kg, which is its unit")
        return blocks

    def _blocks(self, background: Atmosphere | RefractivityField) -> list[VariableCovariance]:
        """Build each variable's block of B from its section."""
        grid, scale = background.grid, self.scale
        if isinstance(background, RefractivityField):
            heights = np.broadcast_to(background.heights, background.refractivity.shape)
            return [self.refractivity.covariance(grid, heights, scale * background.refractivity)]
        heights, humidity, pressure = background.heights, self.specific_humidity, self.surface_pressure
        self._warn_of_wrong_units()
        return [
            self.temperature.covariance(grid, heights, scale),
            humidity.covariance(grid, heights, scale * humidity.scale(background)),
            VariableCovariance(scale * pressure.sigma / background.surface_pressure, pressure.horizontal(grid)),
        ]

    def _warn_of_wrong_units(self) -> None:
        humidity, pressure = self.specific_humidity, self.surface_pressure
        largest = max(humidity.sigma.values()) if isinstance(humidity.sigma, dict) else humidity.sigma
        unit, limit = (
            ("kg/kg", 0.01) if humidity.relative_to == "nothing" else (f"a fraction of {humidity.relative_to}", 1)
        )
        if largest > limit:
            warn(f"background_error.specific_humidity.sigma: {largest:g} is too large for {unit}, which is its unit")
        if 0 < pressure.sigma < 5:
            warn(f"background_error.surface_pressure.sigma: is {pressure.sigma:g} Pa; was it meant in hPa?")
