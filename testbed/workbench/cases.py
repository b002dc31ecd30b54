"""A small synthetic atmosphere and observations on which any operator can be tested, and ``check``, which tests one."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from operators import OPERATORS, Array, Atmosphere, Operator, State
from operators.checks import Check, check_operator
from operators.custom.checks import check_own_derivatives
from operators.custom.faults import UserCodeError
from operators.custom.inputs import MissingField
from operators.custom.shapes import AT_STATIONS
from operators.states.further_fields import HYDROMETEORS
from operators.states.sampler import HEIGHT
from operators.states.state import Medium
from testbed.files.models import Model, ModelSources
from testbed.observing.hofx import make_operator
from testbed.observing.sets import read_for_operator
from testbed.observing.trajectory import WINDOW_HOURS, area_around, nearest_time, served
from testbed.simulation.networks import Network, RandomNetwork
from testbed.simulation.simulated import SimulatedSet
from testbed.simulation.skies import RandomSky, RegularSky, Sky
from testbed.simulation.soundings import Profile
from testbed.simulation.synthetic import Synthetic
from testbed.simulation.truth import DEFAULT_TIME
from testbed.support.errors import InputError, warn
from testbed.support.quantities import QUANTITIES

_NETWORK = RandomNetwork(count=4, margin=0.4)
_SKY = RegularSky(elevations=[3, 7, 20, 55, 90], azimuths=3, first_azimuth=25)
_MAX_ROWS = 100  # a user's table is thinned to this many


@cache
def standard_state(*fields: str) -> Atmosphere:
    """Generate the test atmosphere, with some hydrometeors: a front over hills, wide enough for an occultation."""
    if unknown := [name for name in fields if name not in HYDROMETEORS]:
        raise InputError(f"the test atmosphere can have {', '.join(HYDROMETEORS)}; for {unknown[0]}, give a model")
    area: dict[str, Any] = {"latitude": (43, 61), "longitude": (-5, 25), "points": (37, 37)}
    return Synthetic(**area, levels=30, mesoscale=1, fields=list(fields)).generate(seed=0)


def _read(model: ModelSources, *fields: str, **where: Any) -> State:
    return Model(model, None, fields).state(**where)


def _with_fields_read(operator: Operator, make: Callable[..., State], table: pd.DataFrame | None) -> State:
    """Make a state by ``make(*fields)``, with the further fields for which a user's operator turns out to ask."""
    state = make()
    while type(operator) not in OPERATORS.values():
        try:
            operator.simulate(state, standard_rows(operator, state) if table is None else table)
            break
        except UserCodeError as error:
            missing = error.__cause__
            if not isinstance(missing, MissingField) or missing.name in state.fields:
                raise
            try:
                state = make(*state.fields, missing.name)
            except ValueError as cause:
                raise UserCodeError(f"{str(error).replace(missing.advice, '')}\n    {cause}") from None
    return state


def standard_rows(operator: Operator, state: State, network: Network = _NETWORK, sky: Sky = _SKY) -> pd.DataFrame:
    """Generate a table of observations within a state's domain, with the geometry that the operator needs."""
    on_stations = operator.quantity not in QUANTITIES and "impact_parameter" not in operator.geometry
    profile = None if on_stations else Profile(bottom=3500, count=12)
    setting = SimulatedSet(operator=operator, error="zenith-angle", sky=sky, profile=profile)
    table = setting.geometry("check", state, network, DEFAULT_TIME, seed=0)
    if missing := [name for name in operator.geometry if name not in table]:
        raise ValueError(f"cannot generate the column {', '.join(missing)}; give a table with --observations")
    return table


def standard_case(operator: Operator) -> tuple[Atmosphere, pd.DataFrame]:
    """Return the test atmosphere, and a table of observations in it for the operator."""
    state = _with_fields_read(operator, standard_state, None)
    assert isinstance(state, Atmosphere)
    return state, standard_rows(operator, state)


def own_case(operator: Operator, model: str | None, observations: str | None) -> tuple[State, pd.DataFrame | None]:
    """Read a user's model and observations to test an operator on.

    Parameters
    ----------
    operator : Operator
        Decides which quantity is read.
    model, observations : str or None
        The files' names.

    Returns
    -------
    state : State
        The model at the time nearest to the observations, or the test atmosphere if none was given. It has the
        further fields that the operator reads.
    table : pandas.DataFrame or None
        Up to 100 evenly spaced rows of the observations, if any were given.
    """
    table = None
    if observations:
        table = read_for_operator(operator, observations)
        if table.empty:
            raise InputError(f"{observations}: has no rows")
        table = table.iloc[:: -(-len(table) // _MAX_ROWS)]
    if not model:
        return _with_fields_read(operator, standard_state, table), table

    if table is None:
        return _with_fields_read(operator, partial(_read, model), None), None
    time = nearest_time(Model(model).times, table)
    if time is not None and (far := (~served(pd.DatetimeIndex([time]), table, WINDOW_HOURS)).sum()):
        warn(f"{model}: {far} rows are over {WINDOW_HOURS:g} h from the field at {time}; only their geometry is tested")
    return _with_fields_read(operator, partial(_read, model, time=time, area=area_around(table)), table), table


def level_field(state: State, operator: Operator) -> Array:
    """Return the height in m and ln N on the model's levels, as an array of shape (y, x, level, 2)."""
    own = slice(1, 1 + state.heights.shape[-1])
    return state.field(Medium(operator.medium.coefficients)).data[:, own].reshape(*state.grid.shape, -1, 2)


def port_rows(operator: Operator, state: State) -> pd.DataFrame:
    """Generate ordinary observations and edge cases for testing a port. The column ``case`` describes each."""
    rows = standard_rows(operator, state, RandomNetwork(count=12, margin=0.25), RandomSky(count=2))
    rows = rows.iloc[:: 5 if len(rows) > 60 else 1].assign(case="ordinary")
    usual = rows.iloc[0].to_dict()
    edge = [usual | changes | {"case": case} for case, changes in _edge_cases(operator, state, usual).items()]
    return pd.concat([rows, pd.DataFrame(edge)], ignore_index=True).drop(columns=["station"], errors="ignore")


def _edge_cases(operator: Operator, state: State, usual: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Map each edge case to its changes from a usual row. Each occultation row is a profile of its own."""
    grid, ground = state.grid, np.broadcast_to(state.ground()[0], state.grid.shape)
    on_ground = operator.quantity in (*AT_STATIONS, "pressure") or "elevation" in operator.geometry
    (latitude, longitude), middle = grid.mesh(), tuple(size // 2 for size in grid.shape)

    def at(place: tuple[Any, Any], turns: int = 0) -> dict[str, Any]:
        height = {"height": (grid.interpolation(*place) @ ground.ravel()).item()} if on_ground else {}
        return {"latitude": float(place[0]), "longitude": float(place[1]) + 360 * turns} | height

    def node(index: Any) -> dict[str, Any]:
        return at((latitude[index], longitude[index]))

    centre, levels = node(middle), level_field(state, operator)[middle][:, HEIGHT]
    cases = {"on a grid point": centre}
    if not grid.is_profile:
        west = grid.position(0.43, 0.15)
        cases |= {
            "on a grid line": at(grid.position(middle[0] / (grid.shape[0] - 1), 0.46)),
            "in the first cell": at(grid.position(0.003, 0.004)),
            "on the last grid point": node((-1, -1)),
            "on the highest ground": node(np.unravel_index(ground.argmax(), grid.shape)),
            "longitude a turn away": at(west, turns=1 if west[1] < 0 else -1),
            "outside the domain": {"latitude": max(latitude.min() - 5, -90)},
        }
    if on_ground:
        offsets = {"in a valley": -300, "on a peak": 1200, "too far under the ground": -2500}
        cases |= {case: centre | {"height": centre["height"] + offset} for case, offset in offsets.items()}
    if "height" in operator.geometry:
        # Not exactly on the level: the derivative jumps there, and rounding would decide which side is taken.
        cases["a millimetre under a level"] = centre | {"height": levels[2] - 1e-3}
        cases["a millimetre over a level"] = centre | {"height": levels[2] + 1e-3}
        cases["over the model's top"] = centre | {"height": levels[-1] + 2000}
    if "elevation" in operator.geometry:
        elevations = {"at the zenith": 90.0, "at 3°": 3.0, "at 1°": 1.0, "under the horizon": -1.0}
        cases |= {case: centre | {"elevation": elevation} for case, elevation in elevations.items()}
    if "azimuth" in usual:
        azimuths = {"due north": 0.0, "due north, as 360°": 360.0, "due west, as −90°": -90.0}
        cases |= {case: {"azimuth": azimuth} for case, azimuth in azimuths.items()}
    if "impact_parameter" in operator.geometry:
        heights = {"near the ground": ground[middle] + 2600, "near the top": levels[-1] - 500}
        heights |= {"under the ground": 500, "over the model's top": levels[-1] + 2000}
        cases |= {k: centre | {"impact_parameter": usual["radius_of_curvature"] + h} for k, h in heights.items()}
        cases["geoid 47 m over the ellipsoid"] = {"undulation": 47.0}
    if "receiver_height" in operator.geometry:
        cases |= {"from above the horizon": {"above_horizon": 1}, "receiver in orbit": {"receiver_height": 800e3}}
    return {
        case: changes | {"occultation": case} if "occultation" in usual else changes for case, changes in cases.items()
    }


def check(
    operator: Operator | str, state: State | ModelSources | None = None, table: pd.DataFrame | None = None
) -> list[Check]:
    """Test an operator's tangent linear and adjoint, for each stage of its calculation and for the whole.

    The Taylor test compares the tangent linear with central differences, at the best of seven step sizes, and passes
    within 10⁻⁵. The dot-product test compares ⟨H δx, δy⟩ with ⟨δx, Hᵀ δy⟩, and passes within 10⁻¹² (Zus et al. 2015,
    eqs. 16 and 17). If the Jacobian holds the ray's path fixed, the resulting error is compared with the class's
    ``frozen_path_tolerance``. These tests show that the derivative matches the forward code, not that the forward code
    is right: use ``testbed compare`` for that.

    Parameters
    ----------
    operator : Operator or str
        An instance, a built-in operator's name, or "FILE.py:Class".
    state : State, path or xarray.Dataset, optional
        The state to linearise about, or a model, whose first time is read. By default, a synthetic front over hills,
        with 37 × 37 columns and 30 levels. It or the model is given the further fields that the operator reads.
    table : pandas.DataFrame, optional
        Observations with the columns in ``operator.geometry``. By default, a few are generated within the state's
        domain. Give a table if the operator needs columns that the built-in operators for its quantity do not.

    Returns
    -------
    list of Check
        One for each test. ``link`` is the stage: "your code" (hand-written derivatives), "state → field",
        "field → observations" or "whole chain". ``test`` is its name, ``value`` the relative error, and ``passed``
        whether that is within ``tolerance``. For a failed test, ``fault`` names the variables and levels responsible,
        counting from 0 at the lowest level.

    Raises
    ------
    ValueError
        If no observation can be modelled, or if the user's code raises an exception.

    Examples
    --------
    >>> from testbed.workbench import check
    >>> [(test.link, test.test, test.fault) for test in check("ztd") if not test.passed]
    []
    """
    operator = make_operator(operator) if isinstance(operator, str) else operator
    if not isinstance(state, State):
        state = _with_fields_read(operator, standard_state if state is None else partial(_read, state), table)
    table = standard_rows(operator, state) if table is None else table
    links = check_operator(operator, state, table)
    return check_own_derivatives(operator, state, table) + links
