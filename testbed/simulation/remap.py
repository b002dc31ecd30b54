"""Remapping of a state to another model's grid, levels and ground."""

from itertools import product

import numpy as np
from scipy import sparse

from operators import Array, Atmosphere, Grid, RefractivityField, State
from operators.air import DRY_GAS_CONSTANT, REFRACTIVITY_CONSTANTS, VIRTUAL, ConstantsName, saturation_pressure
from operators.geometry.geodesy import geopotential_from_height, height_from_geopotential, local_axes
from operators.states.further_fields import HYDROMETEORS
from operators.states.sampler import HEIGHT, LOG_N
from operators.states.state import Medium
from testbed.files.comparison import domain, same_grid
from testbed.forecast.poles import join_pole_rows
from testbed.simulation.regrid import regridded, weighted_columns
from testbed.support.errors import InputError, errors_at

_MARGIN = 5.0  # m; a point this near to a state's lowest or highest level is within its range
_LAPSE_EXPONENT = 0.0065 * DRY_GAS_CONSTANT / 9.80665  # d ln T / d ln p for a lapse rate of 6.5 K/km


def remap(state: State, like: State, constants: ConstantsName = "bevis") -> State:
    """Bring a state to the grid, levels and ground of another.

    Fields are first taken along the state's own levels to the other's columns: as means over each cell where that grid
    is coarser, and else bilinearly. A single profile stands for every place, so it gets the mean of the whole domain.
    Surface pressure is then moved hydrostatically to the other ground. Between levels, T and relative humidity are
    linear in ln p, with q kept between its two neighbours; ln N is linear in height. Under the lowest level, q is
    constant and T rises by 6.5 K/km; above the highest, the air is that which the operators assume.
    ``covered_levels`` tells the extrapolated points from the rest. Further fields are linear in ln p, and constant
    beyond the levels, except that hydrometeors are zero above them.

    Parameters
    ----------
    state : Atmosphere or RefractivityField
        Gives the values. Its domain must hold every column of ``like``; see ``crop``.
    like : Atmosphere or RefractivityField
        Gives the grid, the levels and the ground. Its values are not used.
    constants : {"bevis", "smith-weintraub", "rueger", "thayer", "healy", "aparicio-laroche"}, optional
        The refractivity constants, where an atmosphere becomes refractivity.

    Returns
    -------
    State
        Of the class of ``like``; ``state`` itself if grid, levels and ground are the same. An atmosphere has the
        further fields of ``state``, and its heights are those at which ``state`` has each level's pressure. A
        producer's heights in ``like`` belong to its own weather, and are not carried over.

    Raises
    ------
    InputError
        If ``like`` reaches outside the state's domain, or needs temperature and humidity that the state lacks, or
        cannot hold its further fields.
    """
    if like.has_air and not state.has_air:
        raise InputError("refractivity alone cannot be turned into temperature, humidity and surface pressure")
    if state.fields and not like.has_air:
        raise InputError(f"a model of refractivity alone cannot hold {', '.join(state.fields)}")
    state = on_grid(state, like.grid)
    if _same_levels(state, like) and _same_ground(state, like):
        return state
    with errors_at("on the other model's levels"):
        if isinstance(like, RefractivityField):
            data = state.field(Medium(REFRACTIVITY_CONSTANTS[constants])).data.reshape(*like.grid.shape, -1, 2)
            lower, upper, fraction = _bracket(data[..., HEIGHT], like.heights, data[..., LOG_N])
            return RefractivityField(like.grid, like.heights, np.exp(lower + fraction * (upper - lower))[0])
        assert isinstance(state, Atmosphere) and isinstance(like, Atmosphere)
        return _on_levels(state, like)


def covered_levels(state: State, remapped: State) -> np.ndarray:
    """Tell which points of a state that `remap` made from another are interpolated, as booleans [y, x, level].

    The others lie above the state's highest level, or under its lowest level or its ground.
    """
    state, heights = on_grid(state, remapped.grid), remapped.heights
    ground, has_terrain = state.ground()
    bottom, top = state.heights[..., :1], state.heights[..., -1:]
    bottom = np.maximum(bottom, ground[..., None]) if has_terrain else bottom
    return np.ones((*remapped.grid.shape, 1), bool) & (heights >= bottom - _MARGIN) & (heights <= top + _MARGIN)


def crop(state: State, to: Grid) -> State:
    """Cut out the largest rectangle of a state's columns that lies within a grid. It may cross a global grid's seam.

    A single profile is the same everywhere, so nothing is cut from it or for it.

    Raises
    ------
    InputError
        If fewer than 2 × 2 columns remain.
    """
    grid = state.grid
    if grid.is_profile or same_grid(grid, to) or (inside := _inside(to, *grid.mesh())).all():
        return state
    rows, columns = _largest_rectangle(inside, grid.is_periodic)
    if not rows.size:
        raise InputError(f"fewer than 2 × 2 columns of the domain {domain(grid)} lie within the domain {domain(to)}")
    index = np.ix_(rows, columns)
    axes = (index, index) if grid.is_projected else (rows, columns)
    return regridded(state, Grid(grid.latitude[axes[0]], grid.longitude[axes[1]]), lambda values: values[index])


def _same_levels(state: State, like: State) -> bool:
    if isinstance(state, Atmosphere) and isinstance(like, Atmosphere):
        return np.array_equal([state.a, state.b], [like.a, like.b])
    return type(state) is type(like) and np.array_equal(state.heights, like.heights)


def _same_ground(state: State, like: State) -> bool:
    (height, has_terrain), other = state.ground(), like.ground()
    return has_terrain == other[1] and np.array_equal(height, other[0])


def _inside(grid: Grid, latitude: Array, longitude: Array) -> np.ndarray:
    return grid.interpolation(latitude, longitude).sum(axis=1).reshape(latitude.shape) > 0.5


def _largest_rectangle(inside: np.ndarray, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows and columns of the largest true rectangle of 2 × 2 or more; empty if there is none."""
    size = inside.shape[1]
    inside = np.tile(inside, 1 + periodic)
    index, end = np.arange(inside.shape[1]), inside.shape[1]
    height, left, right = np.zeros(end, int), np.zeros(end, int), np.full(end, end)
    best, rows, columns = 0, index[:0], index[:0]
    for y, row in enumerate(inside):  # for each column, the tallest rectangle that ends in this row, at its widest
        height = np.where(row, height + 1, 0)
        left = np.where(row, np.maximum(left, np.maximum.accumulate(np.where(row, 0, index + 1))), 0)
        right = np.where(row, np.minimum(right, np.minimum.accumulate(np.where(row, end, index)[::-1])[::-1]), end)
        width = np.minimum(right - left, size)
        area = height * width * (np.minimum(height, width) > 1)
        if area[x := area.argmax()] > best:
            best, rows, columns = area[x], np.arange(y + 1 - height[x], y + 1), (left[x] + np.arange(width[x])) % size
    return rows, columns


def on_grid(state: State, grid: Grid) -> State:
    """Take a state along its own levels to the columns of a grid."""
    if same_grid(state.grid, grid):
        return state
    weights = sparse.csr_array(state.grid.area().reshape(1, -1)) if grid.is_profile else _cell_means(state.grid, grid)
    return regridded(state, grid, lambda values: join_pole_rows(grid, weighted_columns(weights, grid, values)))


def _cell_means(source: Grid, target: Grid) -> sparse.csr_array:
    """Build the matrix [target column, source column] that averages over each target cell.

    Each cell is sampled bilinearly, about once for each source column in it. A cell that reaches outside the source is
    narrowed on both sides, so that its mean still belongs to its centre.
    """
    centres = source.interpolation(*target.mesh())
    if outside := np.count_nonzero(centres.sum(axis=1) < 0.5):
        count = f"{outside} of the {centres.shape[0]} columns"
        raise InputError(f"{count} of the domain {domain(target)} lie outside the domain {domain(source)}")
    if source.is_profile:
        return centres
    own, wanted = (np.linalg.norm(_steps(each), axis=-1).reshape(2, -1).T for each in (source, target))
    counts = np.median(wanted / np.maximum(centres @ own, 1e-12), axis=0).round().clip(1).astype(int)
    offsets = [(np.arange(count) + 0.5) / count - 0.5 for count in counts]
    total = 1e-12 * centres  # serves where no sample remains
    for y, x in product(*offsets):
        y, x = y * _fits(source, target, y, 0.0), x * _fits(source, target, 0.0, x)
        kept = sparse.diags_array(_fits(source, target, y, x).ravel().astype(float))
        total += kept @ source.interpolation(*_shifted(target, y, x))
    return sparse.diags_array(1 / total.sum(axis=1)) @ total


def _fits(source: Grid, target: Grid, y: Array | float, x: Array | float) -> np.ndarray:
    """Tell which target columns stay within the source when shifted by these steps, forwards and backwards."""
    return _inside(source, *_shifted(target, y, x)) & _inside(source, *_shifted(target, -y, -x))


def _steps(grid: Grid) -> Array:
    """Calculate the step of the unit position vector from one row, and one column, to the next: [2, y, x, 3]."""
    return np.array(np.gradient(local_axes(*grid.mesh())[2], axis=(0, 1)))


def _shifted(grid: Grid, y: Array | float, x: Array | float) -> tuple[Array, Array]:
    """Calculate the latitudes and longitudes that lie ``y`` and ``x`` grid steps from each column."""
    latitude, longitude = grid.mesh()
    if not grid.is_projected:
        return latitude + y * np.gradient(latitude, axis=0), longitude + x * np.gradient(longitude, axis=1)
    along_y, along_x = np.moveaxis(_steps(grid), -1, 1)
    a, b, c = np.moveaxis(local_axes(latitude, longitude)[2], -1, 0) + y * along_y + x * along_x
    return np.degrees(np.arctan2(c, np.hypot(a, b))), np.degrees(np.arctan2(b, a))


def _bracket(given: Array, wanted: Array, *fields: Array) -> tuple[Array, Array, Array]:
    """Find the layer of the ascending ``given`` [y, x, level] that holds each ``wanted`` value, or else the nearest.

    Returns the fields at its bottom and at its top, each [field, y, x, wanted], and the fraction of the way up it.
    """
    layer = np.zeros((*given.shape[:2], wanted.shape[-1]), np.int16)
    for level in range(1, given.shape[2] - 1):
        layer += given[..., [level]] <= wanted
    lower, upper = (np.array([np.take_along_axis(f, k, -1) for f in (given, *fields)]) for k in (layer, layer + 1))
    return lower[1:], upper[1:], (wanted - lower[0]) / (upper[0] - lower[0])


def _saturation(temperature: Array, log_p: Array) -> Array:
    """Calculate the mole fraction of vapour at saturation, to which q at saturation is very nearly proportional."""
    return saturation_pressure(temperature) / np.exp(log_p)


class _Air:
    """An atmosphere's columns as continuous functions of ln p. All arrays are [y, x, level]."""

    def __init__(self, state: Atmosphere) -> None:
        data = state.field(Medium(REFRACTIVITY_CONSTANTS["bevis"], True)).data.reshape(*state.grid.shape, -1, 4)
        height, self._log_p, temperature, humidity = np.moveaxis(data[:, :, 1:], -1, 0)  # ends in an isothermal layer
        geopotential = geopotential_from_height(height, state.grid.mesh()[0][..., None])
        virtual, relative = temperature * (1 + VIRTUAL * humidity), humidity / _saturation(temperature, self._log_p)
        self._fields = humidity, virtual, self._log_p, geopotential, temperature, relative

    def at(self, log_p: Array) -> tuple[Array, Array, Array]:
        """Calculate geopotential (m²/s²), T (K) and q (kg/kg) at ln p (Pa)."""
        lower, upper, fraction = _bracket(-self._log_p, -log_p, *self._fields)
        change, fraction = upper - lower, fraction.clip(0)
        _, virtual, within, geopotential, temperature, relative = lower + fraction * change
        least, most = np.minimum(lower[0], upper[0]), np.maximum(lower[0], upper[0])
        humidity = (relative * _saturation(temperature, within)).clip(least, most)
        # With Tv linear in ln p, the hydrostatic equation makes the geopotential a parabola.
        geopotential += 0.5 * DRY_GAS_CONSTANT * change[1] * change[2] * fraction * (1 - fraction)
        warming = np.exp(_LAPSE_EXPONENT * (log_p - self._log_p[..., :1]).clip(0))  # 1 above the lowest level
        geopotential -= DRY_GAS_CONSTANT * virtual * (warming - 1) / _LAPSE_EXPONENT
        return geopotential, temperature * warming, humidity

    def log_pressure(self, geopotential: Array) -> Array:
        """Find ln p at a geopotential, by Newton's method."""
        log_p = self._log_p[..., :1]
        for _ in range(6):
            found, temperature, humidity = self.at(log_p)
            log_p = log_p + (found - geopotential) / (DRY_GAS_CONSTANT * temperature * (1 + VIRTUAL * humidity))
        return log_p


def _on_levels(state: Atmosphere, like: Atmosphere) -> Atmosphere:
    """Move an atmosphere to the ground and levels of another on the same grid."""
    air, latitude = _Air(state), like.grid.mesh()[0][..., None]
    old, new = (air.log_pressure(geopotential_from_height(s.ground()[0][..., None], latitude)) for s in (state, like))
    surface = state.surface_pressure[..., None] * np.exp(new - old)
    log_p = np.log(like.a + like.b * surface)
    geopotential, temperature, humidity = air.at(log_p)
    heights = height_from_geopotential(geopotential, latitude)
    moved = temperature, humidity, surface[..., 0], like.orography, heights
    return Atmosphere(like.grid, like.a, like.b, *moved, _further_fields(state, log_p), state.field_units)


def _further_fields(state: Atmosphere, log_p: Array) -> dict[str, Array]:
    """Interpolate the further fields to ln p (Pa), [y, x, level]."""
    if not state.fields:
        return {}
    lower, upper, fraction = _bracket(-np.log(state.pressure), -log_p, *state.fields.values())
    fields = zip(state.fields, lower + fraction.clip(0, 1) * (upper - lower), strict=True)
    return {name: values * (fraction < 1 + 1e-6) if name in HYDROMETEORS else values for name, values in fields}
