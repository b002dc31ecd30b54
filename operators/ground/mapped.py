"""Slant delay as GNSS processing models it: zenith delays and a gradient, each multiplied by a mapping function."""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field as Option
from pydantic import model_validator

from operators import flags
from operators.arrays import as_floats
from operators.base import Request, Simulation, Table, weighted_sum
from operators.ground.gradient import fit_gradients
from operators.ground.mapping import chen_herring, niell, table_times, vmf1
from operators.ground.station import ELEVATION, LATITUDE, STATION_HEIGHT, RayOperator
from operators.ground.zenith import ColumnOperator
from operators.jit.compiled import Array, Integers
from operators.states.state import require_air

# The range of each coefficient of VMF1. They are wide, but refuse a fill value, another scale or a swapped pair.
_AH, _AW = (0.0009, 0.0016), (0.0, 0.003)
_COEFFICIENTS = {"vmf1_ah": _AH, "vmf1_aw": _AW}


class MappedDelay(ColumnOperator, RayOperator):
    """Slant total delay in m, from the zenith delays and mapping functions (Eresmaa 2007, eq. 3.13).

    .. math:: SD = m_h ZHD + m_w ZWD

    The functions are those of Niell (1996), or VMF1 (Boehm et al. 2006). Both were fitted down to 3° elevation.
    The state must have temperature and humidity.

    The table needs the station's ``latitude`` and ``longitude`` (degrees) and ``height`` (m above sea level), and the
    satellite's ``elevation`` (degrees, geometric) and ``azimuth`` (degrees clockwise from north).
    An optional column ``time`` (UTC) sets the season; without it, the annual mean applies.
    VMF1 also needs the columns ``vmf1_ah`` and ``vmf1_aw``, or the options of those names.

    ``parts=True`` splits the value, in m, into ``hydrostatic`` (which includes the geometric delay), ``wet`` and,
    with the option ``gradients``, ``asymmetric``.
    """

    name: ClassVar[str] = "mapped"
    frozen_path_tolerance: ClassVar[float | None] = 1e-2  # only the rays of the gradient have a path

    gradients: bool = Option(False, description="Add the model's delay gradient, with Chen and Herring's mapping.")
    min_elevation: float = Option(3.0, ge=0.5, le=90, description="Flag a ray below this elevation, in degrees.")
    mapping: Literal["niell", "vmf1"] = Option("niell", description="The hydrostatic and wet mapping functions.")
    vmf1_ah: float | None = Option(
        None, gt=_AH[0], lt=_AH[1], description="VMF1's hydrostatic coefficient, for a table without that column."
    )
    vmf1_aw: float | None = Option(
        None, gt=_AW[0], lt=_AW[1], description="VMF1's wet coefficient, for a table without that column."
    )
    vmf1_gridded: bool = Option(
        False, description="The coefficients are a grid's, at zero height, so correct for the station's height."
    )

    @model_validator(mode="after")
    def _require_vmf1(self) -> Self:
        given = [name for name in (*_COEFFICIENTS, "vmf1_gridded") if getattr(self, name)]
        if given and self.mapping != "vmf1":
            raise ValueError(f"{given[0]} has no effect on Niell's functions; set mapping to vmf1, or leave it out")
        return self

    @property
    def _needed_columns(self) -> tuple[str, ...]:
        return *self.geometry, *(name for name in _COEFFICIENTS if self.mapping == "vmf1" and not getattr(self, name))

    def _lowest_elevation(self) -> float:
        return self.min_elevation

    def _rays(self, table: Table) -> tuple[Array, Integers]:
        rays, codes = super()._rays(table)
        if (times := table_times(table)) is not None:
            codes[np.isnat(times) & (codes == flags.OK)] = flags.BAD_GEOMETRY
        return rays, codes

    def _mapping_functions(self, table: Table, elevation: Array, rays: Array) -> tuple[Array, Array]:
        """Calculate each row's m_h and m_w. They are NaN where a coefficient is missing or out of range."""
        latitude, height, times = rays[:, LATITUDE], rays[:, STATION_HEIGHT], table_times(table)
        if self.mapping == "niell":
            return niell(elevation, latitude, height, times)
        coefficients = []
        for name, (low, high) in _COEFFICIENTS.items():
            if name not in table and getattr(self, name) is None:
                raise ValueError(
                    f"{self.name} with VMF1 needs the column {name}; give an observation file that has vmf1_ah and "
                    "vmf1_aw, or set the operator's options of those names, such as 0.00125 and 0.00055"
                )
            values = as_floats(table.get(name, getattr(self, name)), name, "1")
            if values.size != 1 and values.shape != latitude.shape:
                raise ValueError(f"{name} has {values.size} values, but the table has {latitude.size} rows")
            coefficients.append(np.where((values > low) & (values < high), values, np.nan))
        ah, aw = coefficients
        if not self.vmf1_gridded:
            return vmf1(elevation, latitude, ah, aw, time=times)
        undulation = np.nan_to_num(as_floats(table.get("undulation", 0.0), "undulation", "m"))
        return vmf1(elevation, latitude, ah, aw, height + undulation, times)

    def _evaluate(self, request: Request) -> Simulation:
        require_air(request.state, self.name)
        rays, codes = self._rays(request.table)
        elevation = np.where(codes == flags.OK, rays[:, ELEVATION], 90.0)
        m_h, m_w = self._mapping_functions(request.table, elevation, rays)
        total, hydrostatic = self._integral(request, self.medium), self._hydrostatic(request)
        if (unknown := np.isnan(m_h + m_w)).any():
            total = total.flagged(unknown * np.int32(flags.NO_COEFFICIENTS))
        terms = [(m_w, total), (m_h - m_w, hydrostatic)]
        parts = {"hydrostatic": m_h * hydrostatic.value, "wet": m_w * (total.value - hydrostatic.value)}
        if self.gradients:
            m_g, gradient = chen_herring(elevation, 0.0, 1.0, 0.0), fit_gradients(self, request, rays, codes)
            terms.append((m_g, gradient))
            parts["asymmetric"] = m_g * gradient.value
        delay = weighted_sum(*terms)
        if not request.parts:
            return delay
        return replace(delay, parts={name: np.where(delay.ok, part, np.nan) for name, part in parts.items()})
