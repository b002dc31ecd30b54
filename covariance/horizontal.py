"""The square root of an isotropic correlation on a latitude–longitude grid.

Such a correlation depends only on two latitudes and a difference in longitude, so zonal waves are uncorrelated. The
control variables are the waves' amplitudes on a coarse set of latitudes, for each Gaussian in a sum that approximates
the correlation function. A sparse matrix maps them to the grid's rows, and a Fourier synthesis runs along each row.
The method holds at any latitude, at a domain's edge and over the poles.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from covariance.arrays import as_degrees, longitude_axis
from covariance.correlations import EARTH_RADIUS_KM, SHAPES, Array, ShapeName, chord_km
from covariance.gaussians import Mixture, fit_mixture, gaussian_root, spherical_gaussian

_MAX_MATMUL_WAVES = 56  # up to this many waves, a matrix product is faster than an FFT for the same points
_STRIP_SIZE = 40_000  # values processed at a time, so that they stay in the processor's cache


class HorizontalCorrelation:
    """The correlation C = shape(distance / length_km) between a grid's columns, as a square root S with C = S Sᵀ.

    Distances are chords through the sphere. The variance is exactly 1, and correlations are accurate to about 0.01.

    Parameters
    ----------
    latitude, longitude : array_like, one-dimensional
        The grid's axes in degrees, ascending. They may be unevenly spaced, regional or global. Longitudes may wrap,
        as in 175, −180, −175.
    length_km : float
        The length scale, in km.
    shape : {"gaussian", "soar", "von-karman"}, optional
        exp(−r²/2), (1 + r) exp(−r), or the Matérn function of order 1/3, in order of increasing cost.

    Attributes
    ----------
    columns : int
        Number of grid columns. Longitude varies fastest.
    controls : int
        Number of control variables for one horizontal field.
    """

    def __init__(
        self, latitude: ArrayLike, longitude: ArrayLike, length_km: float, shape: ShapeName = "gaussian"
    ) -> None:
        if not 0 < length_km < np.inf:
            raise ValueError(f"a horizontal length scale must be positive and finite, not {length_km} km")
        if shape not in SHAPES:
            raise ValueError(f"unknown correlation shape '{shape}'; choose from {', '.join(SHAPES)}")
        lat, lon = np.atleast_1d(as_degrees(latitude, "latitude")), longitude_axis(longitude)
        if not (lat.ndim == lon.ndim == 1 and (np.diff(lat) > 0).all() and (np.diff(lon) > 0).all()):
            raise ValueError("latitudes and longitudes must each be one axis, and ascend")
        self._axes = {"latitude": lat, "longitude": lon}
        row_km = np.radians(_spacing(lat)) * EARTH_RADIUS_KM
        period, self._samples, regular = _zonal_sampling(lat, lon, SHAPES[shape].reach * length_km)

        mixture = fit_mixture(shape, length_km, row_km)
        parts = []
        for length, weight in zip(mixture.lengths_km, mixture.weights, strict=True):
            root, wavenumbers = gaussian_root(lat, period, length)
            parts.append((root * np.sqrt(weight), wavenumbers))
        if mixture.unresolved:
            parts.append(_unresolved_root(lat, period, self._samples, length_km, shape, mixture, row_km))
        root = sparse.hstack([part[0] for part in parts], "coo")
        wavenumbers = np.concatenate([part[1] for part in parts])
        if regular:  # waves too short for the grid are aliased to longer ones
            wavenumbers = np.minimum(wavenumbers % self._samples, -wavenumbers % self._samples)

        self._rows, self._points, self._waves = lat.size, lon.size, int(wavenumbers.max()) + 1
        entries = root.data, (root.row * self._waves + wavenumbers[root.col], root.col)
        self._meridional = sparse.csr_array(entries, shape=(lat.size * self._waves, wavenumbers.size))
        self._phase = 2 * np.pi / period * (lon - lon[0])  # of the longest wave, at each longitude
        by_fft = regular and self._waves * lon.size > _MAX_MATMUL_WAVES * self._samples
        self._zonal = None if by_fft else self._zonal_matrix()
        self.columns, self.controls = lat.size * lon.size, 2 * wavenumbers.size

    def apply_sqrt(self, control: Array, scale: Array | None = None, out: Array | None = None) -> Array:
        """Calculate scale × (S v) for several fields at once. ``spread`` is an alias.

        Parameters
        ----------
        control : numpy.ndarray, shape (controls, field)
            A control vector v for each field, such as each level.
        scale : numpy.ndarray, shape (columns, field), optional
            Factors for the result, such as standard deviations.
        out : numpy.ndarray of columns × field elements, optional
            A contiguous array that receives the result.

        Returns
        -------
        numpy.ndarray, shape (columns, field)
            The fields on the grid, in the unit of ``scale``.
        """
        fields = control.shape[1]
        waves = (self._meridional @ control.reshape(-1, 2 * fields)).reshape(self._rows, -1, fields)
        shape = self._rows, self._points, fields
        values = np.empty(shape) if out is None else out.reshape(shape)
        for rows in self._strips(fields):
            self._zonal_synthesis(waves[rows], values[rows])
            if scale is not None:
                values[rows] *= scale.reshape(shape)[rows]
        return values.reshape(self.columns, fields)

    def apply_sqrt_ad(self, values: Array, scale: Array | None = None) -> Array:
        """Calculate Sᵀ (scale × g), the adjoint of ``apply_sqrt``. ``gather`` is an alias.

        Parameters
        ----------
        values : numpy.ndarray, shape (columns, field)
            A gradient g with respect to each field.
        scale : numpy.ndarray, shape (columns, field), optional
            The factors that ``apply_sqrt`` was given.

        Returns
        -------
        numpy.ndarray, shape (controls, field)
            The gradients with respect to the control vectors.
        """
        fields = values.shape[1]
        shape = self._rows, self._points, fields
        values_ad, waves_ad = values.reshape(shape), np.empty((self._rows, 2 * self._waves, fields))
        for rows in self._strips(fields):
            # adjoint of: values *= scale
            strip_ad = values_ad[rows] if scale is None else values_ad[rows] * scale.reshape(shape)[rows]
            self._zonal_synthesis_ad(strip_ad, waves_ad[rows])  # adjoint of: values = zonal synthesis of waves
        # adjoint of: waves = meridional @ control
        return (self._meridional.T @ waves_ad.reshape(-1, 2 * fields)).reshape(self.controls, fields)

    spread, gather = apply_sqrt, apply_sqrt_ad  # aliases, kept for compatibility

    def _strips(self, fields: int) -> Iterator[slice]:
        """Divide the grid's rows into strips that fit in the processor's cache."""
        step = max(1, _STRIP_SIZE // (self._points * fields))
        return (slice(start, start + step) for start in range(0, self._rows, step))

    def _zonal_matrix(self) -> Array:
        """Build the matrix [longitude, 2 × wave] that sums each wave's cosine and sine parts."""
        phase = np.outer(self._phase, np.arange(self._waves))
        return np.stack([np.cos(phase), -np.sin(phase)], axis=-1).reshape(len(phase), -1)

    def _zonal_synthesis(self, waves: Array, values: Array) -> None:
        """Sum the zonal waves along each row, into ``values``."""
        if self._zonal is not None:
            np.matmul(self._zonal, waves, out=values)
            return
        spectrum = np.zeros((len(waves), self._samples // 2 + 1, waves.shape[2]), complex)
        spectrum.real[:, : self._waves], spectrum.imag[:, : self._waves] = waves[:, ::2], waves[:, 1::2]
        spectrum[:, 1 : min(self._waves, (self._samples + 1) // 2)] *= 0.5
        values[:] = fft.irfft(spectrum, self._samples, axis=1, norm="forward")[:, : self._points]

    def _zonal_synthesis_ad(self, values_ad: Array, waves_ad: Array) -> None:
        """Apply the adjoint of ``_zonal_synthesis``, into ``waves_ad``."""
        if self._zonal is not None:
            np.matmul(self._zonal.T, values_ad, out=waves_ad)  # adjoint of: values = zonal @ waves
            return
        # adjoint of: values = irfft(spectrum). The halving above cancels irfft's doubling of those waves.
        spectrum_ad = fft.rfft(values_ad, self._samples, axis=1)[:, : self._waves]
        # adjoint of: spectrum = waves[:, ::2] + 1j * waves[:, 1::2]
        waves_ad[:, ::2], waves_ad[:, 1::2] = spectrum_ad.real, spectrum_ad.imag


def _spacing(axis: Array) -> float:
    """Return an axis's smallest step in degrees, but at least a quarter of its mean step."""
    return max(np.diff(axis).min(), np.diff(axis).mean() / 4) if axis.size > 1 else 360.0


def _zonal_sampling(lat: Array, lon: Array, reach_km: float) -> tuple[float, int, bool]:
    """Choose a period that keeps opposite edges uncorrelated; add its sample count and whether the grid is on them."""
    step = np.ptp(lon) / (lon.size - 1) if lon.size > 1 else 360.0
    even = bool(np.abs(lon - lon[0] - step * np.arange(lon.size)).max() < 0.01 * step)
    step = step if even else _spacing(lon) / 4
    half_chord = reach_km / (2 * EARTH_RADIUS_KM * np.cos(np.radians(lat)).min())
    if half_chord < 0.7:
        reach = 2 * np.degrees(np.arcsin(half_chord))
        samples = fft.next_fast_len(int(max(np.ptp(lon) + reach, 2 * reach) / step) + 2, real=True)
        if samples * step < 360:
            return samples * step, samples, even
    samples = round(360 / step)
    regular = even and abs(360 / step - samples) < 0.01 and lon.size <= samples
    return 360.0, 4 * samples if even and not regular else samples, regular


def _unresolved_root(
    lat: Array, period: float, samples: int, length_km: float, shape: ShapeName, mixture: Mixture, row_km: float
) -> tuple[sparse.coo_array, np.ndarray]:
    """Build the root of the unresolved variance: uncorrelated between rows, but correlated along each row."""
    index = np.arange(samples)
    distance = chord_km(lat[:, None], lat[:, None], np.minimum(index, samples - index) * period / samples)
    near, remainder = distance < row_km, np.zeros(distance.shape)
    remainder[near] = SHAPES[shape].function(distance[near] / length_km)
    remainder[near] -= spherical_gaussian(distance[near], mixture.lengths_km) @ mixture.weights
    variance = fft.rfft(remainder).real
    variance[variance < 1e-6 * variance.max(axis=1, keepdims=True)] = 0.0
    variance[:, 1 : (samples + 1) // 2] *= 2
    variance *= mixture.unresolved / variance.sum(axis=1, keepdims=True)
    rows, wavenumbers = np.indices(variance.shape).reshape(2, -1)
    return sparse.coo_array((np.sqrt(variance).ravel(), (rows, np.arange(rows.size)))), wavenumbers
