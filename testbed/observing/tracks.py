"""Links that know their own times, where a sky has several epochs."""

from datetime import datetime

import numpy as np
import pandas as pd

from testbed.observing.skies import Constellation, OrbitSky, Sky


def timed_links(sky: Sky, stations: pd.DataFrame, start: datetime, rng: np.random.Generator) -> pd.DataFrame:
    """A sky's links with ``time``, and with ``minute`` since its first epoch."""
    if not isinstance(sky, Constellation | OrbitSky):
        return sky.links(stations, start, rng).assign(minute=0.0, time=np.datetime64(start, "us"))
    # With no cut-off, every station lists the same satellites epoch by epoch, so a name that repeats starts one.
    links = sky.model_copy(update={"cutoff": -90.0}).links(stations, start, rng)
    epochs, epoch, seen = [], 0, set[str]()
    for name in links["satellite"].iloc[: len(links) // max(len(stations), 1)]:
        if name in seen:
            epoch, seen = epoch + 1, set()
        seen.add(name)
        epochs.append(epoch)
    minute = sky.interval_minutes * np.tile(epochs, len(stations))
    links = links.assign(minute=minute, time=np.datetime64(start, "us") + (minute * 60e6).astype("timedelta64[us]"))
    return links[links["elevation"] >= sky.cutoff].reset_index(drop=True)
