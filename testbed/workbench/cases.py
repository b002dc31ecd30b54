"""A small atmosphere and observations on which any operator can be tried."""

from functools import cache

import pandas as pd

from operators import Atmosphere, Operator
from testbed.nature.synthetic import Synthetic
from testbed.nature.truth import DEFAULT_TIME
from testbed.observing.networks import RandomNetwork
from testbed.observing.simulated import SimulatedSet
from testbed.observing.skies import RegularSky
from testbed.observing.soundings import Profile


@cache
def standard_state() -> Atmosphere:
    """A front over hills, wide enough for an occultation's plane."""
    return Synthetic(latitude=(43, 61), longitude=(-5, 25), points=(37, 37), levels=30).generate(seed=0)


def standard_case(operator: Operator) -> tuple[Atmosphere, pd.DataFrame]:
    """The state, and a few places in it with whatever geometry the operator needs."""
    sky = RegularSky(elevations=[3, 7, 20, 55, 90], azimuths=3, first_azimuth=25)
    setting = SimulatedSet(operator=operator, error="zenith-angle", sky=sky, profile=Profile(bottom=3500, count=12))
    network = RandomNetwork(count=4, margin=0.4)
    return standard_state(), setting.geometry("check", standard_state(), network, DEFAULT_TIME, seed=0)
