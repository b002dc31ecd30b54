"""All the tests of one operator's derivatives."""

import pandas as pd

from operators import Operator, State
from operators.checks import Check, check_operator
from operators.custom.checks import check_own_derivatives
from testbed.simulation import make_operator
from testbed.workbench.cases import standard_rows, standard_state


def check(operator: Operator | str, state: State | None = None, table: pd.DataFrame | None = None) -> list[Check]:
    """Tangent-linear and adjoint tests of each link, by default on a small synthetic case.

    Each result has ``link``, ``test``, ``value``, ``tolerance``, ``passed`` and, where it failed, ``fault``.
    """
    operator = make_operator(operator) if isinstance(operator, str) else operator
    state = state or standard_state()
    table = standard_rows(operator, state) if table is None else table
    links = check_operator(operator, state, table)
    return check_own_derivatives(operator, state, table) + links
