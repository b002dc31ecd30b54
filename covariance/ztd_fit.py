"""The ZTD error covariance, estimated from innovations of ZTD, surface pressure and IWV (Eresmaa 2007 §4.1).

By eq. 4.3 it is the ZTD innovations' covariance, less a² times the pressure's and b² times the IWV's.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from covariance.correlations import Array, soar
from covariance.innovations import Bins, BlockSums, Innovations, sum_products
from covariance.ztd import ZtdCovariance

# Eq. 4.1: the delay in m for a unit of ZTD, for 1 Pa of surface pressure and for 1 kg/m² of IWV.
DELAY_PER_UNIT = (1.0, 2.2809e-5, 6.2777e-3)
SEASONS = ("spring", "summer", "autumn", "winter")
METHODS = ("model", "innovation")
LENGTHS_KM = np.geomspace(20.0, 5000.0, 120)  # the length scales that are sought
_LEAST_BINS = 4
_LEAST_BLOCKS = 5  # for a bootstrap
_ENOUGH_PAIRS = 10.0  # pairs share their weather, so a bin gains little from more


class TooFewBins(ValueError):
    """The stations' separations do not fill a bin for each parameter."""


def fit_curve(bins: Bins, polish: bool = True) -> ZtdCovariance:
    """Eq. 4.4 by least squares, with R₁, R₂ ≥ 0 and L₁ ≤ L₂. The curve is averaged over each bin as the data were.

    Every pair of ``LENGTHS_KM`` is tried, so no first guess is needed; ``polish`` then refines the best.
    """
    used = (bins.pairs > 0) & np.isfinite(bins.covariance)
    if used.sum() < _LEAST_BINS:
        raise TooFewBins(f"four parameters need {_LEAST_BINS} bins with station pairs in them, and {used.sum()} have")
    weight = np.sqrt(bins.pairs[used] / (bins.pairs[used] + _ENOUGH_PAIRS))
    scale = np.abs(bins.covariance[used]).max() or 1.0
    target, separations, shares = weight * bins.covariance[used] / scale, bins.separations_km[used], bins.shares[used]

    def terms(lengths: Array) -> Array:
        return weight * (shares * soar(separations / lengths[:, None, None])).sum(axis=-1)

    def residual(log_lengths: Array) -> Array:
        basis = terms(np.exp(log_lengths)).T
        return basis @ optimize.nnls(basis, target)[0] - target

    lengths = LENGTHS_KM[_best_pair(terms(LENGTHS_KM), target)]
    if polish:
        bounds = np.log(LENGTHS_KM[[0, -1]]) + np.array([-1e-9, 1e-9])
        lengths = np.sort(np.exp(optimize.least_squares(residual, np.log(lengths), bounds=bounds, gtol=1e-13).x))
    variances = scale * optimize.nnls(terms(lengths).T, target)[0]
    return ZtdCovariance(float(variances[0]), float(lengths[0]), float(variances[1]), float(lengths[1]))


def _best_pair(terms: Array, target: Array) -> list[int]:
    """The two terms that explain most of the target with factors that are not negative."""
    unit = terms / np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), 1e-100)
    first, second = np.triu_indices(len(terms), 1)
    along, overlap = unit @ target, (unit @ unit.T)[first, second]
    p, q = along[first], along[second]
    a, b, determinant = p - overlap * q, q - overlap * p, np.maximum(1 - overlap**2, 1e-12)
    best = np.where((a > 0) & (b > 0), (a * p + b * q) / determinant, np.maximum(np.maximum(p, q), 0) ** 2).argmax()
    return [first[best], second[best]]


class Estimate(NamedTuple):
    """The INN, ZHD and ZWD terms of eq. 4.3 as bins and as curves, their difference, and its fit by each method."""

    bins: list[Bins]
    terms: list[ZtdCovariance]
    difference: Bins
    fits: dict[str, ZtdCovariance]


def separate(bins: Sequence[Bins], polish: bool = True) -> Estimate:
    """Both estimates, from the binned innovation covariances of ZTD, surface pressure and IWV."""
    bins = [b._replace(covariance=factor**2 * b.covariance) for b, factor in zip(bins, DELAY_PER_UNIT, strict=True)]
    terms = []
    for name, term in zip(("ZTD", "surface pressure", "IWV"), bins, strict=True):
        try:
            terms.append(fit_curve(term, polish))
        except TooFewBins as error:
            raise TooFewBins(f"{name}: {error}") from None
    ztd, pressure, water = bins
    modelled = ztd._replace(covariance=ztd.mean_of(terms[0]) - ztd.mean_of(terms[1]) - ztd.mean_of(terms[2]))
    # A sparse network's pairs lie elsewhere in a bin than the receivers' do. Its curve's slope makes up for that.
    moved = [b.covariance + ztd.mean_of(curve) - b.mean_of(curve) for b, curve in zip(bins[1:], terms[1:], strict=True)]
    pairs = np.minimum(ztd.pairs, water.pairs) * (pressure.pairs > 0)
    difference = ztd._replace(covariance=ztd.covariance - moved[0] - moved[1], pairs=pairs)
    fits = {"model": fit_curve(modelled, polish), "innovation": fit_curve(difference, polish)}
    return Estimate(bins, terms, difference, fits)


class PeriodFit(NamedTuple):
    """A period's estimate, and each method's fits to the bootstrap's resamples; none if the period is too short."""

    estimate: Estimate
    resamples: dict[str, list[ZtdCovariance]]


def fit_ztd_covariance(
    ztd: Innovations,
    pressure: Innovations,
    iwv: Innovations,
    rng: np.random.Generator,
    *,
    bin_km: float = 100.0,
    reach_km: float = 1500.0,
    resamples: int = 200,
    block_days: int = 5,
    callback: Callable[[], object] | None = None,
) -> dict[str, PeriodFit]:
    """Fits for each season that has enough data, and for the "year", which is all of the data.

    The three networks need share neither stations nor times. The bootstrap draws blocks of days, the same for all
    three, since errors last for days and the networks see the same weather. ``callback`` is called for each period.
    """
    networks, southern = (ztd, pressure, iwv), bool(ztd.latitude.mean() < 0)
    keys = [_block_keys(network.times, block_days, southern) for network in networks]
    known = np.unique(np.concatenate(keys))
    seasons, count = known % 4, int(np.ceil(reach_km / bin_km))
    sums = [
        sum_products(network, np.searchsorted(known, key), seasons, bin_km, count)
        for network, key in zip(networks, keys, strict=True)
    ]
    found = {}
    for number, period in enumerate((*SEASONS, "year")):
        chosen = (seasons == number) | (period == "year")
        try:
            estimate = separate([each.bins(chosen.astype(float)) for each in sums])
            found[period] = PeriodFit(estimate, _bootstrap(sums, chosen, resamples, rng))
        except TooFewBins:
            if period == "year":
                raise
        if callback:
            callback()
    return found


def _block_keys(times: np.ndarray, block_days: int, southern: bool) -> np.ndarray:
    """Four times the block's number, plus the season's. The northern spring is March to May."""
    season = (times.astype("datetime64[M]").astype(int) - 2 + 6 * southern) % 12 // 3
    return 4 * (times.astype("datetime64[D]").astype(int) // block_days) + season


def _bootstrap(
    sums: list[BlockSums], chosen: np.ndarray, resamples: int, rng: np.random.Generator
) -> dict[str, list[ZtdCovariance]]:
    fits, blocks = [], np.flatnonzero(chosen)
    filled = min(each.counts[chosen].any(axis=(1, 2)).sum() for each in sums)
    for _ in range(resamples if filled >= _LEAST_BLOCKS else 0):
        repeats = np.bincount(rng.choice(blocks, blocks.size), minlength=chosen.size).astype(float)
        try:
            fits.append(separate([each.bins(repeats) for each in sums], polish=False).fits)
        except TooFewBins:
            continue
    return {method: [fit[method] for fit in fits] for method in METHODS}
