"""Timing of each operator on this machine, at operational size.

Each figure is the best of several runs, after a first run that compiles the kernels. The first figures are what an
analysis pays: slant delays from a new state, and occultations whose tangent point drifts. The others start from a
refractivity field that is already built.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from operators import OPERATORS, Atmosphere, RefractivityField, State, use_threads
from operators.geometry.geodesy import MEAN_RADIUS
from operators.jit.compiled import thread_count
from operators.states.sampler import LOG_N
from testbed.observing.hofx import make_operator
from testbed.simulation.networks import RandomNetwork
from testbed.simulation.skies import RandomSky
from testbed.simulation.soundings import Profile
from testbed.simulation.synthetic import Synthetic
from testbed.simulation.truth import DEFAULT_TIME
from testbed.support.progress import step
from testbed.support.seeds import stream
from testbed.workbench.bench.baseline import PlainTracer

_PROFILE = Profile(bottom=3000, top=40_000, count=160)
_DRIFTING = _PROFILE.model_copy(update={"drift_km": 150.0})


def best_time(work: Callable[..., object], prepare: Callable[[], tuple] = tuple, budget: float = 1.5) -> float:
    """Return the shortest time in seconds of 3 to 50 runs, which are repeated until ``budget`` seconds are used.

    Before each run, ``prepare`` makes its arguments, which is not timed.
    """
    work(*prepare())
    times: list[float] = []
    while len(times) < 3 or (sum(times) < budget and len(times) < 50):
        arguments, start = prepare(), time.perf_counter()
        work(*arguments)
        times.append(time.perf_counter() - start)
    return min(times)


def _columns(table: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: values.to_numpy() for name, values in table.items()}


def _times(name: str, state: State, table: pd.DataFrame, threads: int = 1, **options: object) -> tuple[float, float]:
    """Time an operator in seconds: for the values alone, and for the values with their Jacobian."""
    operator, columns = make_operator(name, **options), _columns(table)
    with use_threads(threads):
        forward = best_time(partial(operator.simulate, state, columns))
        return forward, best_time(partial(operator.linearise, state, columns))


def _from_new_state(state: Atmosphere, links: pd.DataFrame) -> dict[str, float]:
    """Time slant delays from T, q and ps: their values, and then with their rows and one adjoint back to the state."""
    operator, columns, weights = make_operator("std"), _columns(links), np.ones(len(links))
    works: dict[str, Callable[[State], object]] = {
        "std_new_state_per_s_one_core": lambda new: operator.simulate(new, columns),
        "std_new_state_adjoint_per_s_one_core": lambda new: operator.linearise(new, columns)[1].T @ weights,
    }
    with step("Timing std from a new state"), use_threads(1):
        return {
            key: len(links) / best_time(work, lambda: (state.with_vector(state.vector),)) for key, work in works.items()
        }


def _drifting(state: Atmosphere, places: pd.DataFrame) -> dict[str, float]:
    """Time the Abel integral for profiles whose every angle has a position of its own."""
    with step("Timing ro-1d on drifting profiles"):
        forward, rows = _times("ro-1d", state, _DRIFTING.occultations(places, stream(0, "planes")))
    return {
        "ro_1d_drifting_ms_per_profile": 1e3 * forward / len(places),
        "ro_1d_drifting_jacobian_ms_per_profile": 1e3 * rows / len(places),
    }


def _ground(state: Atmosphere, links: pd.DataFrame) -> dict[str, float]:
    """Time the ground-based operators, and the SciPy ray tracer that serves as a baseline."""
    figures: dict[str, float] = {}
    for name in ("std", "ztd", "gpc", "ltt", "mapped"):
        with step(f"Timing {name}"):
            forward, rows = _times(name, state, links.drop(columns="elevation") if name == "ztd" else links)
        figures[f"{name}_per_s_one_core"] = len(links) / forward
        figures[f"{name}_jacobian_per_s_one_core"] = len(links) / rows
    with step("Timing std on all cores"):
        forward, rows = _times("std", state, links, thread_count())
    figures |= {"std_per_s_all_cores": len(links) / forward, "std_jacobian_per_s_all_cores": len(links) / rows}

    with step("Timing SciPy's ray tracer"):
        operator, few = make_operator("std", earth_radius=MEAN_RADIUS), links.iloc[:: len(links) // 6]
        tracer, start = PlainTracer(state, operator.medium), time.perf_counter()
        delays = [tracer.delay(*ray) for ray in few[list(operator.geometry)].to_numpy()]
        figures["scipy_baseline_per_s"] = len(few) / (time.perf_counter() - start)
        figures["scipy_baseline_difference_mm"] = 1e3 * np.nanmax(np.abs(delays - operator.simulate(state, few).value))
    return figures


def _per_profile(name: str, state: State, table: pd.DataFrame, profiles: int) -> dict[str, float]:
    """Time an occultation operator in ms a profile, without and with its Jacobian."""
    key, (forward, rows) = name.replace("-", "_"), 1e3 * np.array(_times(name, state, table)) / profiles
    return {f"{key}_ms_per_profile": float(forward), f"{key}_jacobian_ms_per_profile": float(rows)}


def _occultation(state: Atmosphere, places: pd.DataFrame) -> dict[str, float]:
    """Time the radio occultation operators."""
    table, profiles = _PROFILE.occultations(places, stream(0, "planes")), len(places)
    figures: dict[str, float] = {}
    log_n = state.field(OPERATORS["ro-1d"]().medium).data[:, 1:-1, LOG_N].reshape(state.shape)
    refractivity = RefractivityField(state.grid, state.heights.mean(axis=(0, 1)), np.exp(log_n))
    for name in ("ro-1d", "ro-2d", "ro-2drk"):
        with step(f"Timing {name}"):
            figures |= _per_profile(name, refractivity if name == "ro-1d" else state, table, profiles)
    others = {"ro-excess-phase": _DRIFTING.lines, "ro-airborne": _DRIFTING.from_aircraft}
    for name, geometry in others.items():
        with step(f"Timing {name}"):
            figures |= _per_profile(name, state, geometry(places, stream(0, "planes")), profiles)
    two_profiles = _columns(table[: 2 * _PROFILE.count])
    for scheme in ("rk4", "leapfrog"):
        with step(f"Timing ro-shoot with {scheme}"), use_threads(1):
            work = partial(make_operator("ro-shoot", scheme=scheme).simulate, state, two_profiles)
            figures[f"ro_shoot_{scheme}_ms_per_profile"] = 1e3 * best_time(work) / 2
    return figures


def measure(points: int = 300, stations: int = 1000, profiles: int = 200) -> dict[str, float]:
    """Time the built-in operators on a synthetic atmosphere.

    Parameters
    ----------
    points : int, optional
        The grid has points × points columns and 60 levels.
    stations : int, optional
        Number of ground stations, each with 30 slant delays.
    profiles : int, optional
        Number of occultations, each with 160 bending angles.

    Returns
    -------
    dict of str to float
        The figures, whose names give their units, such as "std_new_state_per_s_one_core".
    """
    with step("Preparing the atmosphere"):
        state = Synthetic(
            latitude=(40, 62), longitude=(-8, 28), points=(points, points), levels=60, mesoscale=1
        ).generate(seed=0)
    sites = RandomNetwork(count=stations, margin=0.12).stations(state, stream(0, "stations"))
    links = RandomSky(count=30, cutoff=3).links(sites.assign(time=DEFAULT_TIME), DEFAULT_TIME, stream(0, "sky"))
    places = RandomNetwork(count=profiles, margin=0.3).stations(state, stream(0, "occultations"))
    leading = _from_new_state(state, links) | _drifting(state, places)
    return leading | {"cores": thread_count()} | _ground(state, links) | _occultation(state, places)
