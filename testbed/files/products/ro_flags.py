"""The quality flags of an occultation (WMO flag table 0 33 039), as the words of the ``quality`` column."""

import numpy as np

_MISSING = 0xFFFF  # all 16 bits set; bit 1 is the highest
# The bits that mark a fault, with the profile's summary first and then the stages of processing in their order.
_NON_NOMINAL = {1: "quality", 4: "excess phase", 5: "bending angle", 6: "refractivity", 7: "retrieval"}
_NON_NOMINAL |= {14: "background"}  # the retrieval's first guess
_BACKGROUND_PROFILE = 1 << 1  # bit 15: the profile is a model's
_STAGES = {"bending_angle": 3, "partial_bending": 3, "refractivity": 4, "excess_phase": 4}


def ro_quality(flags: np.ndarray, quantity: str) -> np.ndarray:
    """Return "ok", or "non-nominal" and the faults, for each flag word.

    A fault counts against the stage of processing that it arose in and against the later ones. If the
    profile as a whole is marked (bit 1), every fault is named. A profile that is a model's (bit 15) is
    said to be so.

    Parameters
    ----------
    flags
        Words of flag table 0 33 039. NaN, negative numbers and 65535 are missing, and give "ok".
    quantity
        ``bending_angle``, ``refractivity``, or any other name for a retrieved quantity.
    """
    flags = np.asarray(flags, float)
    words, which = np.unique(np.where((flags >= 0) & (flags < _MISSING), flags, 0).astype(int), return_inverse=True)
    stages = [*_NON_NOMINAL.values()][: _STAGES.get(quantity)]

    def describe(word: int) -> str:
        if word & _BACKGROUND_PROFILE:
            return "background profile, not an observation"
        faults = [name for bit, name in _NON_NOMINAL.items() if word >> (16 - bit) & 1]
        relevant = [name for name in faults if "quality" in faults or name in stages]
        return "non-nominal " + ", ".join(relevant) if relevant else "ok"

    return np.array([describe(word) for word in words], object)[which].reshape(flags.shape)
