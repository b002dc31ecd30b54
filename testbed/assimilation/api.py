"""An analysis from Python, of tables that are in memory."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from covariance.given import is_matrix
from operators import State
from testbed.assimilation.analysis import Analysis
from testbed.assimilation.background_error import BackgroundErrorModel
from testbed.assimilation.hybrid import HybridError
from testbed.assimilation.own_background import is_own
from testbed.assimilation.variational import Assimilation, Minimizer
from testbed.config.document import Document
from testbed.config.help import append_options
from testbed.config.schema import Label, Section
from testbed.files.models import read_model
from testbed.observing.bias import Bias
from testbed.observing.correlated import GivenErrors
from testbed.observing.filters import FILTERS
from testbed.observing.obs_space import TableSource
from testbed.observing.predictors import PREDICTORS
from testbed.observing.sets import ERROR_CHOICE, ObservationSet
from testbed.support.errors import InputError
from testbed.support.seeds import stream


class _Arguments(Section):
    observations: dict[Label, ObservationSet]
    background_error: HybridError
    minimizer: Minimizer


def _setting(name: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return a set's keys without its table, and with an R that is given as such in the form of an error model."""
    setting = {key: value for key, value in keys.items() if key != "table"}
    if is_matrix(error := setting.get("error")) or isinstance(error, LinearOperator) or hasattr(error, "solve"):
        setting["error"] = GivenErrors.of(error, f"observations.{name}.error")
    return setting


def assimilate(
    background: State | Any,
    observations: Mapping[str, Mapping[str, Any]],
    *,
    background_error: Mapping[str, Any] | str | BackgroundErrorModel | LinearOperator | ArrayLike | None = None,
    minimizer: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Analysis:
    r"""Analyse observations by incremental 3D-Var.

    .. math:: J(x) = \tfrac12 (x - x_b)^T B^{-1} (x - x_b) + \tfrac12 (y - H(x))^T R^{-1} (y - H(x))

    Every row is compared with the one background, whatever its time. The mappings take the keys of an experiment's
    sections of the same names, and something chosen by name is given as "name" or as {"name": ..., option: ...}.
    Notes lists all the keys, with their defaults in brackets.

    Parameters
    ----------
    background : State, xarray.Dataset or path
        From `read_model` or `nature_run`, or an `Atmosphere` or `RefractivityField` of your own; or what `read_model`
        takes.
    observations : mapping
        For each set, a name of your choice and a mapping with the keys below.

        table : pandas.DataFrame
            One row for each observation: ``value`` in SI units, and the columns in the operator's ``geometry``.
            Errors are correlated only among rows that agree in ``station``, position and ``time``, where given.
        operator : str, mapping or Operator
            See `make_operator`.
        error : str, mapping, matrix or covariance.ObservationCovariance, optional
            The model of R; by default a usual one for the quantity, such as 5 mm for a zenith delay. Or R itself, in
            the square of the SI unit, with a row for each of the table's. Rejected rows are taken out of it.
        filters : list, optional
            Quality control, in order; a list replaces the default, ["first-guess"]. "variational" is VarQC.
        bias : mapping, optional
            Bias correction, none by default. The scheme "variational" is VarBC.
        ignore_correlations : bool, optional
            Use the diagonal of R alone.
    background_error : mapping, LinearOperator, matrix, object or str, optional
        B: standard deviations and length scales by variable, where keys that are left out keep their defaults and one
        ``sigma`` serves all heights, and ``ensemble`` with a ``file`` makes it a hybrid. Or U with B = U Uᵀ, of shape
        (``background.vector.size``, controls): any matrix, or a SciPy LinearOperator with ``rmatvec``. Or an object
        whose ``build(background)`` returns such a U, or its class as "FILE.py:Class".
    minimizer : mapping, optional
        The solver and its limits.
    seed : int, optional
        For the random estimate of σb in observation space.

    Returns
    -------
    Analysis
        ``state`` is the analysis. ``tables[name]`` is a set's table with ``model`` = H(x_b), ``error`` = σo,
        ``background_error`` = σb, the analysed ``bias``, ``o_minus_b`` = value − bias − model, ``o_minus_a``, and
        ``flag``, which is "ok" or says why the row was not used. ``coefficients[name]`` has the ``names`` and
        ``values`` of its bias coefficients. ``cost`` is J at the analysis, and ``n_used`` counts the rows used:
        ``2 * cost / n_used`` is near 1 if B and R are right.

    Raises
    ------
    InputError
        For an unknown key, a missing column, or observations that give an unphysical analysis; for a U or an R of the
        wrong size, a U that fails the adjoint test, or an R that is not symmetric and positive definite.

    Examples
    --------
    >>> import pandas as pd, testbed
    >>> background = testbed.nature_run(points=[20, 20], terrain=0)
    >>> table = pd.DataFrame({"latitude": [52.0], "longitude": [10.0], "height": [0.0]})
    >>> table["value"] = testbed.forward(background, table, "ztd")["model"] + 0.01
    >>> ztd = {"table": table, "operator": "ztd", "error": {"name": "constant", "value": 0.003}}
    >>> errors = {"specific_humidity": {"length_km": 150}}
    >>> testbed.assimilate(background, {"ztd": ztd}, background_error=errors).n_used
    1
    """
    if not observations or not all("table" in each for each in observations.values()):
        raise InputError("assimilate: give one set or more, each with its 'table' and 'operator'")
    background = background if isinstance(background, State) else read_model(background)
    own = is_own(background_error)
    sets = {name: _setting(name, each) for name, each in observations.items()}
    data = {"observations": sets, "background_error": None if own else background_error, "minimizer": minimizer}
    given = Document("assimilate", data).validate(lambda data, _: _Arguments.model_validate(data))
    spaces = [TableSource(name, each, observations[name]["table"]).load() for name, each in given.observations.items()]
    assimilation = Assimilation(background_error if own else given.background_error, given.minimizer)
    return assimilation.run(background, spaces, stream(seed), keep_cost=True)


_OPTIONS = {
    "Keys of ``background_error``:": HybridError,
    "Keys of ``minimizer``:": Minimizer,
    "Error models, for a set's ``error``:": ERROR_CHOICE.kinds,
    "Filters, for a set's ``filters``:": {kind.name: kind for kind in FILTERS},
    "Keys of a set's ``bias``:": Bias,
    "Its predictors:": {kind.name: kind for kind in PREDICTORS},
}
append_options(assimilate, _OPTIONS)
