"""What an export changes in one variable, and the rounding that both writers share."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Tally:
    """What was added to one variable, in its own units.

    Attributes
    ----------
    name, units : str
        The variable's.
    count : int
        How many stored values changed.
    largest : float
        The largest change.
    rounding : float
        The largest error with which a value was stored.
    remarks : list of str
        What else had to change, such as its packing.
    """

    name: str
    units: str
    count: int = 0
    largest: float = 0.0
    rounding: float = 0.0
    remarks: list[str] = field(default_factory=list)

    def add(self, old: np.ndarray, wanted: np.ndarray, stored: np.ndarray) -> None:
        """Count in some values as they were, as they should be and as they are stored. Missing ones are NaN."""
        touched = np.abs(wanted - old) > 0
        self.count += int(np.count_nonzero((stored != old) & touched))
        self.largest = max(self.largest, np.abs(stored - old).max(initial=0, where=touched))
        self.rounding = max(self.rounding, np.abs(stored - wanted).max(initial=0, where=touched))

    def describe(self) -> str:
        """Put the figures in words."""
        if not self.count:
            return f"unchanged: its increment, up to {self.amount(self.rounding)}, is under half a step of its packing"
        change = f"{self.count:,} value{'s' * (self.count > 1)} changed by up to {self.amount(self.largest)}"
        return f"{change}, rounded by up to {self.amount(self.rounding)}"

    def amount(self, value: float) -> str:
        """Format a value with the variable's unit, if that is not a pure number."""
        return f"{value:.3g}" + f" {self.units}" * (self.units not in ("", "1", "~"))


def with_change(old: np.ndarray, change: np.ndarray, is_amount: bool) -> np.ndarray:
    """Add a change to values. An amount, such as a humidity, does not become negative, or more so."""
    return np.maximum(old + change, np.minimum(old, 0.0)) if is_amount else old + change


def nearest_counts(values: np.ndarray, offset: float, step: float) -> np.ndarray:
    """Return the whole numbers n for which offset + n step is nearest to values, without making any negative."""
    counts = np.rint((values - offset) / step)
    return counts + np.sign(step) * ((values >= 0) & (offset + counts * step < -1e-6 * abs(step)))
