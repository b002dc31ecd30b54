"""H(x): an observation operator applied to a model's fields, at each observation's own time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from operators import Array, Operator, State
from testbed.config.document import Document
from testbed.config.help import append_options
from testbed.files.frames import as_table, value_faults, with_time
from testbed.files.models import Model, ModelSources
from testbed.files.paths import Sources
from testbed.files.tables import require_columns
from testbed.observing.sets import OPERATOR_CHOICE, read_for_operator
from testbed.observing.trajectory import Columns, FileTrajectory


def make_operator(name: str, **options: Any) -> Operator:
    """Make an observation operator H.

    Parameters
    ----------
    name : str
        One of the operators under Notes, or "my_operator.py:Name" for your own.
    **options
        Its options, listed under Notes.

    Returns
    -------
    Operator
        ``simulate(state, table)`` gives H(x) as ``value``, in SI units, with a ``flag`` for each row.
        ``linearise(state, table)`` also gives the Jacobian H′: ``H @ dx`` is the tangent linear and ``H.T @ dy`` the
        adjoint. The table is a DataFrame or a dict with the operator's columns: angles in degrees, azimuth clockwise
        from north, lengths in m, heights above sea level. ``help()`` on the operator gives its formula and source.

    Raises
    ------
    InputError
        For an unknown name or option, or a value out of range.

    Examples
    --------
    >>> import testbed
    >>> state = testbed.nature_run(points=[20, 20], terrain=0)
    >>> rays = {"latitude": 52.0, "longitude": 10.0, "height": 0.0, "elevation": [10, 90], "azimuth": 135.0}
    >>> simulation, H = testbed.make_operator("ltt", iterate=True).linearise(state, rays)
    >>> list(simulation.flag), H.shape == (2, state.vector.size)
    (['ok', 'ok'], True)
    """
    return Document("the operator", {"name": name, **options}).validate(OPERATOR_CHOICE.build)


def _simulate_columns(operator: Operator, state: State, table: pd.DataFrame) -> Columns:
    """Calculate ``model``, ``flag`` and the operator's further outputs for one state."""
    simulation = operator.simulate(state, table, parts=True)
    return {"model": simulation.value, "flag": simulation.flag, **simulation.parts}


def forward(
    model: State | Model | ModelSources,
    observations: pd.DataFrame | Mapping[str, Any] | Sources,
    operator: Operator | str,
    *,
    window_hours: float = 3.0,
    fields: Sequence[str] = (),
) -> pd.DataFrame:
    """Calculate H(x), the model's equivalent of each observation.

    If the model's files hold several times, H is applied to the fields before and after each observation, and the
    results are interpolated linearly in time, if those fields are at most 12 h, or twice ``window_hours``, apart.
    A row without a time is taken at the time of a model that has only one, and is flagged if it has several.

    Parameters
    ----------
    model : State, path, xarray.Dataset, or a sequence of paths or datasets
        One state, which has no time and so serves every row: from `read_model` or `nature_run`, or an `Atmosphere` or
        `RefractivityField` of your own. Or model files, glob patterns, datasets, "afgl:NAME" or "mcclatchey:NAME".
    observations : pandas.DataFrame, dict of arrays, path or sequence of paths
        A table with one row for each observation, or files or glob patterns, of which the rows of the operator's
        quantity are read. The columns in the operator's ``geometry`` are needed: for a zenith delay ``latitude`` and
        ``longitude`` in degrees and ``height`` in m above sea level, and for a slant delay also ``elevation`` and
        ``azimuth`` in degrees. ``time`` is needed if the model has several times; it is UTC unless it states a zone,
        and may be text. ``value`` is not needed.
    operator : str or Operator
        A name, such as "ztd", "std" or "ro-2d", or the result of `make_operator`, which also takes options.
    window_hours : float, optional
        Where there is no interpolation, a field serves observations up to this many hours before and after it.
        Observations beyond that are flagged. It has no effect if ``model`` is a state.
    fields : sequence of str, optional
        Further fields to read from files or datasets for an operator of your own, as for `read_model`.

    Returns
    -------
    pandas.DataFrame
        A copy of the table, with all its rows in their order, and these columns added or replaced:

        - ``model``: H(x) in SI units, such as m for a delay and radians for a bending angle; NaN if there is none.
        - ``flag``: "ok", or the reason why the row could not be simulated, or why its ``value`` cannot be compared
          with ``model``: it is impossible, or labelled with another unit.

        The operator's further outputs follow, such as ``zhd`` and ``zwd`` from "ztd". One whose name the table
        already has is called ``model_NAME``.

    Raises
    ------
    InputError
        For an unknown operator, a missing column, or a file that cannot be read.

    Examples
    --------
    >>> import pandas as pd, testbed
    >>> table = pd.DataFrame({"latitude": [52.0], "longitude": [10.0], "height": [0.0]})
    >>> result = testbed.forward("afgl:midlatitude-summer", table, "ztd")
    >>> result["model"].round(1).tolist(), result["flag"].tolist()
    ([2.5], ['ok'])
    """
    operator = make_operator(operator) if isinstance(operator, str) else operator
    in_memory = isinstance(observations, pd.DataFrame | Mapping)
    given = observations if in_memory else read_for_operator(operator, observations)  # type: ignore[arg-type]
    model = model if isinstance(model, State | Model) else Model(model, fields=fields)
    has_times = isinstance(model, Model) and len(model.times) > 0
    table = as_table(given, "the table", (*operator._needed_columns, *["time"] * has_times))
    require_columns(table, operator._needed_columns, "the table", operator.name)
    columns = FileTrajectory(model, window_hours).evaluate(partial(_simulate_columns, operator), with_time(table))
    faults = value_faults(table, operator.quantity, operator.units, "the table", values_needed=False)
    columns["flag"] = np.where((columns["flag"] == "ok") & (faults != "ok"), faults, columns["flag"])
    taken = set(table) - {"model", "flag"}
    return table.assign(**{f"model_{name}" if name in taken else name: values for name, values in columns.items()})


def model_orography(state: State, table: pd.DataFrame) -> Array:
    """Interpolate the height of the model's ground, in m, to each row's latitude and longitude."""
    return state.grid.interpolation(table["latitude"], table["longitude"]) @ state.ground()[0].ravel()


append_options(make_operator, {"The operators and their options, with defaults in brackets:": OPERATOR_CHOICE.kinds})
