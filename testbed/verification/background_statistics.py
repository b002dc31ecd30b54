"""Estimation of B from model states: an ensemble's members, or pairs of forecasts for one time."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from covariance.correlations import ShapeName
from covariance.ensemble import ErrorMoments
from operators import Array, Atmosphere, RefractivityField, State
from testbed.assimilation.error_scales import spherical_axes
from testbed.assimilation.humidity import saturation_humidity
from testbed.assimilation.stored_errors import STORED_VARIABLES
from testbed.files.comparison import domain, mismatch
from testbed.simulation.remap import remap
from testbed.support.errors import InputError, warn


def estimate_from_ensembles(ensembles: Iterable[Sequence[State]], shape: ShapeName = "gaussian") -> xr.Dataset:
    """Estimate B from the departures of members from their own ensemble's mean, pooled over the ensembles.

    Parameters
    ----------
    ensembles : iterable of sequence of State
        Two or more members for each time, all on one grid and the same levels. One time is held in memory at once.
    shape : {"gaussian", "soar", "von-karman"}, optional
        The horizontal correlation function whose length scale is fitted.

    Returns
    -------
    xarray.Dataset
        For each variable, NAME_sigma and NAME_length (km) by level, and NAME_correlation between levels, with the
        levels' mean ``height`` (m). Written by ``write_dataset``, it is what ``background_error.file`` reads.
    """
    sums, degrees = _Sums(), 0
    for members in ensembles:
        if len(members) < 2:
            raise InputError(f"an ensemble needs two members or more to have a spread, and this has {len(members)}")
        sums.add({name: values - values.mean(axis=0) for name, values in sums.departures(members).items()})
        degrees += len(members) - 1
    return sums.dataset(degrees, shape).assign_attrs(method="ensemble", samples=degrees + sums.times)


def estimate_from_differences(pairs: Iterable[Sequence[State]], shape: ShapeName = "gaussian") -> xr.Dataset:
    """Estimate B as half the covariance of the differences between two forecasts for one time (the NMC method).

    The mean difference at each point, which is the model's drift, is removed. ``pairs`` has the two forecasts for each
    of two or more times; the rest is as for `estimate_from_ensembles`.
    """
    sums = _Sums()
    first: dict[str, Array] = {}
    total: dict[str, Array] = {}
    for pair in pairs:
        difference = {name: values[1:] for name, values in sums.departures(pair).items()}
        first = first or difference  # taken from all, so that a difference that never changes gives exactly 0
        sums.add(shifted := {name: values - first[name] for name, values in difference.items()})
        total = {name: total.get(name, 0.0) + values for name, values in shifted.items()}
    if sums.times < 2:
        raise InputError(f"forecast differences are needed for two times or more, and there are {sums.times}")
    sums.add(total, -1 / sums.times)
    return sums.dataset(2 * (sums.times - 1), shape).assign_attrs(method="forecast differences", samples=sums.times)


class _Sums:
    """Each variable's `ErrorMoments`, on the grid and levels of the first sample."""

    def __init__(self) -> None:
        self.times = 0
        self._moments: dict[str, ErrorMoments] = {}
        self._heights: list[Array] = []

    def departures(self, states: Sequence[State]) -> dict[str, Array]:
        """Take one time's states less the first of them, in the stored units: [sample, y, x, level] by variable."""
        if not self.times:
            self._like = states[0]
        if self._like.grid.is_profile:
            raise InputError("the samples are single profiles; a horizontal length scale needs 2 × 2 columns or more")
        for number, state in enumerate(states, 1):
            if cause := mismatch(state, self._like):
                raise InputError(f"sample {number} cannot be compared with the first: {cause}")
        states = [remap(state, self._like) for state in states]
        self.times += 1
        self._heights.append(np.mean([state.mean_heights for state in states], axis=0))

        def departures(name: str) -> Array:
            return np.array([getattr(state, name) - getattr(states[0], name) for state in states])

        if isinstance(self._like, RefractivityField):
            mean = sum(state.variables["refractivity"] for state in states) / len(states)
            return {"refractivity": departures("refractivity") / mean}
        saturation = sum(saturation_humidity(state) for state in states if isinstance(state, Atmosphere)) / len(states)
        return {
            "temperature": departures("temperature"),
            "specific_humidity": departures("specific_humidity") / saturation,
            "surface_pressure": departures("surface_pressure")[..., None],
        }

    def add(self, errors: dict[str, Array], weight: float = 1.0) -> None:
        """Add errors to each variable's moments."""
        self._moments = self._moments or {name: ErrorMoments(*spherical_axes(self._like.grid)[:2]) for name in errors}
        for name, values in errors.items():
            self._moments[name].add(values, weight)

    def dataset(self, divisor: int, shape: ShapeName) -> xr.Dataset:
        """Fit the statistics, and label them."""
        found = {name: moments.statistics(divisor, shape) for name, moments in self._moments.items()}
        if not any(each.sigma.any() for each in found.values()):
            raise InputError("the samples do not differ from one another, so they give no errors")
        grid, heights = self._like.grid, np.mean(self._heights, axis=0)
        attributes = {"long_name": "mean height of the level above sea level", "units": "m"}
        data = xr.Dataset(coords={"height": ("level", heights, attributes)})
        for name, each in found.items():
            unit, words = STORED_VARIABLES[name]
            if not each.sigma.any():
                warn(f"the samples all have the same {name.replace('_', ' ')}, which this B will not analyse")
            level, index = ((), 0) if name == "surface_pressure" else (("level",), ...)
            parts: dict[str, tuple] = {
                "sigma": (level, each.sigma[index], "standard deviation", unit),
                "length": (level, each.length_km[index] * spherical_axes(grid)[2], "horizontal length scale", "km"),
            }
            if level:
                length = each.vertical_length(heights) if np.count_nonzero(each.sigma) > 1 else np.nan
                parts["correlation"] = ("level", "other_level"), each.vertical, "vertical correlation", "1"
                parts["vertical_length"] = (), length, "Gaussian vertical length scale", "m"
            for part, (dimensions, values, what, units) in parts.items():
                labels = {"long_name": f"{what} of the errors of {words}", "units": units}
                data[f"{name}_{part}"] = dimensions, values, labels
        size_km = max(float(np.ptp(axis)) for axis in grid.plane_km())
        about = {"domain": domain(grid), "domain_km": size_km, "times": self.times}
        return data.assign_attrs(title="Background error statistics", correlation_shape=shape, **about)
