"""Background and observation error covariances, built from plain coordinate arrays."""

from covariance.background import BackgroundCovariance, VariableCovariance, fractional_covariance
from covariance.correlations import correlation_root, vertical_root
from covariance.horizontal import HorizontalCorrelation
from covariance.observation import BlockCovariance, DenseCovariance, DiagonalCovariance, ObservationCovariance
from covariance.profile import ProfileCovariance
from covariance.shared import GroupCovariance, NetworkCovariance
from covariance.ztd import ZTD_PRESETS, ZtdCovariance

__all__ = [
    "ZTD_PRESETS",
    "BackgroundCovariance",
    "BlockCovariance",
    "DenseCovariance",
    "DiagonalCovariance",
    "GroupCovariance",
    "HorizontalCorrelation",
    "NetworkCovariance",
    "ObservationCovariance",
    "ProfileCovariance",
    "VariableCovariance",
    "ZtdCovariance",
    "correlation_root",
    "fractional_covariance",
    "vertical_root",
]
