"""Background and observation error covariances, built from plain coordinate arrays."""

from covariance.background import BackgroundCovariance, VariableCovariance
from covariance.correlations import vertical_root
from covariance.horizontal import HorizontalCorrelation
from covariance.observation import BlockCovariance, DiagonalCovariance, ObservationCovariance

__all__ = [
    "BackgroundCovariance",
    "BlockCovariance",
    "DiagonalCovariance",
    "HorizontalCorrelation",
    "ObservationCovariance",
    "VariableCovariance",
    "vertical_root",
]
