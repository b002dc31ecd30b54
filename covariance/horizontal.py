"""The square root of an isotropic correlation on a latitude–longitude grid.

Such a correlation depends on two latitudes and a difference in longitude, so zonal waves do not mix.
Each wave has a small matrix between latitudes, whose leading eigenvectors are the control variables.
That holds at any latitude, at a domain's edge and over the poles, and applying it is two matrix products.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from covariance.correlations import EARTH_RADIUS_KM, SHAPES, Array, ShapeName, chord_km, upright

_DROPPED = 2e-3  # the share of any row's variance that the control variables may leave out


class HorizontalCorrelation:
    """Correlation ``shape(distance / length_km)`` between the columns of a grid; axes in degrees, ascending."""

    def __init__(
        self, latitude: ArrayLike, longitude: ArrayLike, length_km: float, shape: ShapeName = "gaussian"
    ) -> None:
        if not length_km > 0:
            raise ValueError("a horizontal length scale must be positive")
        lat, lon = np.array(latitude, float, ndmin=1), np.array(longitude, float, ndmin=1)
        period, samples = _zonal_sampling(lat, lon, length_km, shape)
        roots = _meridional_roots(_zonal_spectrum(lat, period, samples, length_km, shape))

        self._meridional = np.zeros((len(roots), lat.size, max(root.shape[1] for root in roots)))
        for wave, root in enumerate(roots):
            self._meridional[wave, :, : root.shape[1]] = root
        self._meridional /= np.sqrt((self._meridional**2).sum(axis=(0, 2)))[:, None]
        self._used = self._meridional.any(axis=1)
        phase = 2 * np.pi / period * np.outer(lon - lon[0], np.arange(len(roots)))
        self._zonal = np.stack([np.cos(phase), np.sin(phase)], axis=-1).reshape(lon.size, -1)
        self.columns = lat.size * lon.size
        self.controls = 2 * int(self._used.sum())

    def spread(self, control: Array) -> Array:
        """[control, field] → [column, field]."""
        waves, rows, _ = self._meridional.shape
        fields = control.shape[1]
        padded = np.zeros((*self._used.shape, 2 * fields))
        padded[self._used] = control.reshape(-1, 2 * fields)
        by_row = (self._meridional @ padded).transpose(1, 0, 2).reshape(rows, 2 * waves, fields)
        return (self._zonal @ by_row).reshape(self.columns, fields)

    def gather(self, values: Array) -> Array:
        """The transpose of ``spread``."""
        waves, rows, _ = self._meridional.shape
        fields = values.shape[1]
        by_row = self._zonal.T @ values.reshape(rows, -1, fields)
        by_wave = by_row.reshape(rows, waves, 2 * fields).transpose(1, 0, 2)
        return (self._meridional.transpose(0, 2, 1) @ by_wave)[self._used].reshape(self.controls, fields)


def _zonal_sampling(lat: Array, lon: Array, length_km: float, shape: ShapeName) -> tuple[float, int]:
    """A period in longitude over which opposite edges do not feel each other, and the samples in it."""
    km_per_degree = np.radians(EARTH_RADIUS_KM) * np.cos(np.radians(lat))
    spacing = np.ptp(lon) / (lon.size - 1) if lon.size > 1 else 360.0
    step = spacing * max(1, int(SHAPES[shape].detail * length_km / (spacing * max(km_per_degree.max(), 1e-3))))
    half_chord = SHAPES[shape].reach * length_km / (2 * np.degrees(km_per_degree.min()))
    if half_chord < 1:
        reach = 2 * np.degrees(np.arcsin(half_chord))
        samples = int(np.ceil(max(np.ptp(lon) + reach, 2 * reach) / step))
        if samples * step < 360:
            return samples * step, samples
    return 360.0, int(np.ceil(360 / step - 1e-3))


def _zonal_spectrum(lat: Array, period: float, samples: int, length_km: float, shape: ShapeName) -> Array:
    """The correlation's cosine series in longitude, [wave, latitude, latitude]."""
    index = np.arange(samples)
    apart = np.minimum(index, samples - index) * period / samples
    spectrum = np.zeros((samples // 2 + 1, lat.size, lat.size))
    for j in range(lat.size):
        near = np.flatnonzero(chord_km(lat[j], lat[: j + 1], 0.0) < 1.5 * SHAPES[shape].reach * length_km)
        correlation = SHAPES[shape].function(chord_km(lat[j], lat[near, None], apart) / length_km)
        spectrum[:, j, near] = spectrum[:, near, j] = fft.rfft(correlation).real.T / samples
    spectrum[1 : (samples + 1) // 2] *= 2
    return spectrum


def _meridional_roots(spectrum: Array) -> list[Array]:
    """For each wave that matters, the square root of its matrix, without the modes that do not."""
    variance = np.diagonal(spectrum, axis1=1, axis2=2)
    waves = int((variance[::-1].cumsum(axis=0).max(axis=1) > _DROPPED / 2).sum())
    roots = []
    for matrix in spectrum[:waves]:
        values, vectors = np.linalg.eigh(matrix)
        root = upright(vectors) * np.sqrt(np.maximum(values, 0))
        dropped = int(((root**2).cumsum(axis=1).max(axis=0) < _DROPPED / 2 / waves).sum())
        roots.append(root[:, dropped:])
    return roots
