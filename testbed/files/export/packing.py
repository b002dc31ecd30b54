"""Storing changed values in a NetCDF variable, in its own type and packing (CF §2.5.1 and §8.1)."""

from typing import Any

import netCDF4
import numpy as np

from testbed.files.export.tally import Tally, nearest_counts


class Stored:
    """A variable's stored numbers, and how they stand for values: value = ``add_offset`` + n ``scale_factor``.

    Parameters
    ----------
    variable : netCDF4.Variable
        Of a file that is open for writing.
    """

    def __init__(self, variable: netCDF4.Variable) -> None:
        variable.set_auto_maskandscale(False)
        self.variable, self.attrs = variable, {name: variable.getncattr(name) for name in variable.ncattrs()}
        own = np.dtype(variable.dtype)
        self.type = np.dtype(f"u{own.itemsize}") if self.attrs.get("_Unsigned") == "true" else own
        self.scale, self.offset = float(self.attrs.get("scale_factor", 1)), float(self.attrs.get("add_offset", 0))
        marks = [self.attrs.get("_FillValue", netCDF4.default_fillvals[own.str[1:]])]
        marks += list(np.ravel(self.attrs.get("missing_value", [])))
        self.marks = [self._count(mark) for mark in marks if not isinstance(mark, str)]
        limits = dict(zip(("valid_min", "valid_max"), np.ravel(self.attrs.get("valid_range", [])), strict=False))
        limits |= {key: np.ravel(self.attrs[key])[0] for key in ("valid_min", "valid_max") if key in self.attrs}
        self._counts, self._values = [-np.inf, np.inf], [-np.inf, np.inf]  # the valid range, stated in either way
        for key, limit in limits.items():
            if isinstance(limit, np.floating) and self.is_whole:
                self._values[key == "valid_max"] = float(limit)
            elif isinstance(limit, np.number):
                self._counts[key == "valid_max"] = self._count(limit)

    @property
    def is_whole(self) -> bool:
        """Whether it stores whole numbers."""
        return self.type.kind != "f"

    def _count(self, number: Any) -> float:
        return float(number) % 256**self.type.itemsize if self.type.kind == "u" else float(number)

    def read(self, index: Any) -> np.ndarray:
        """Return some of the values, with NaN for those that are missing or not valid."""
        counts = np.asarray(self.variable[index]).astype(self.type).astype(float)
        values, slack = self.offset + counts * self.scale, abs(self.scale) / 2
        valid = ~np.isin(counts, self.marks) & (counts >= self._counts[0]) & (counts <= self._counts[1])
        return np.where(
            valid & (values >= self._values[0] - slack) & (values <= self._values[1] + slack), values, np.nan
        )

    def _room(self) -> tuple[float, float]:
        """Return the least and the greatest number that may be stored."""
        low, high = self._counts
        if self.is_whole:
            limits = np.iinfo(self.type.name)
            low, high = max(low, limits.min), min(high, limits.max)
            for mark in sorted(self.marks):
                low = mark + 1 if low <= mark <= low + 1 else low
            for mark in sorted(self.marks, reverse=True):
                high = mark - 1 if high - 1 <= mark <= high else high
        return low, high

    def _rounded(self, values: np.ndarray) -> np.ndarray:
        if not self.is_whole:
            return (values - self.offset) / self.scale
        counts = nearest_counts(values, self.offset, self.scale)
        while (marked := np.isin(counts, [m for m in self.marks if self._room()[0] < m < self._room()[1]])).any():
            counts[marked] += 1
        return counts

    def _put(self, index: Any, values: np.ndarray) -> None:
        """Store values, except where they are NaN."""
        numbers, given = np.array(self.variable[index]), ~np.isnan(values)
        numbers[given] = self._rounded(values[given]).clip(*self._room()).astype(self.type).astype(numbers.dtype)
        self.variable[index] = numbers

    def write(self, index: Any, wanted: np.ndarray, tally: Tally) -> None:
        """Store new values in a part of the variable. If they do not fit its packing, that is widened."""
        old, (low, high) = self.read(index), self._room()
        changed = np.abs(wanted - old) > 0
        allowed = np.where(changed, wanted.clip(self._values[0], self._values[1]), np.nan)
        counts = self._rounded(allowed)
        beyond = (counts < low) | (counts > high)
        if beyond.any() and self.is_whole and "scale_factor" in self.attrs:
            tally.remarks.append(self._widen(allowed[changed], tally))
            beyond[:] = False
        self._put(index, allowed)
        stored = self.read(index)
        if (cut := beyond | (changed & (allowed != wanted))).any():
            most = f"by up to {tally.amount(np.abs(stored - wanted)[cut].max())}"
            tally.remarks.append(f"'{tally.name}' is cut off at its valid range at {cut.sum():,} points, {most}")
        tally.add(old, wanted, stored)

    def _widen(self, new: np.ndarray, tally: Tally) -> str:
        """Pack the whole variable again so that new values fit, and say what that cost."""
        slabs = range(len(self.variable)) if self.variable.ndim > 2 else [...]
        least, most = new.min(), new.max()
        for slab in slabs:
            values = self.read(slab)
            least, most = np.nanmin(values, initial=least), np.nanmax(values, initial=most)
        (low, high), earlier = self._room(), Stored(self.variable)
        kind = np.asarray(self.attrs["scale_factor"]).dtype
        number = kind.type if kind.kind == "f" else np.float64
        spare = 4 + 2 * np.finfo(number).eps * max(-least, most) / abs(self.scale)  # steps, against rounding
        scale = np.sign(self.scale) * max(abs(self.scale), (most - least) / max(high - low - spare, 1))
        self.scale, centred = float(number(scale)), (least + most - (low + high) * scale) / 2
        # If the step can stay, a shift by whole steps keeps every other value.
        self.offset = float(number(self.offset + np.rint((centred - self.offset) / self.scale) * self.scale))
        self.variable.setncatts({"scale_factor": number(self.scale), "add_offset": number(self.offset)})
        moved = 0.0
        for slab in slabs:
            values = earlier.read(slab)
            self._put(slab, values)
            moved = np.nanmax(np.abs(self.read(slab) - values), initial=moved)
        what = f"'{tally.name}' no longer fits its packing in {self.type}, so has a new scale_factor and add_offset"
        return f"{what}; its other values move by up to {tally.amount(moved)}"
