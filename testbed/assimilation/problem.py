"""The screened observations as a function of the control vector."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from covariance import BlockCovariance, ObservationCovariance
from minimizer import Solution
from operators import Array, Simulation, State
from testbed.assimilation.analysis import Analysis, split_rows
from testbed.assimilation.humidity import within_limits
from testbed.assimilation.inner_loop import InnerLoop
from testbed.assimilation.screening import Screened, bias_corrected
from testbed.observing.filters import VarQC
from testbed.support.errors import InputError

_VARQC_REJECTION = 0.75  # a row is flagged above this probability of gross error (Andersson and Järvinen 1999)


class IncrementalProblem:
    """Departures, their Jacobian and R, for a control vector that has the state's part first and then VarBC's.

    Parameters
    ----------
    inner_loop : InnerLoop
        Has x_b, U of the state alone, and H.
    sets : sequence of Screened
        The observations after quality control.
    simulations, response
        H(x_b) of each set and H′U there, which serve the first outer loop.
    """

    def __init__(
        self, inner_loop: InnerLoop, sets: Sequence[Screened], simulations: list[Simulation], response: LinearOperator
    ) -> None:
        self.inner_loop, self.sets = inner_loop, sets
        self.background, self.state_transform = inner_loop.background, inner_loop.transform
        self._first_simulations = self._simulations = simulations
        self._response: LinearOperator | None = response
        self._analysed = self.background
        self.observations = [each.observations for each in sets]
        self.tables = [each.table.assign(flag=each.table["flag"].copy()) for each in sets]
        self.entered = np.concatenate([table["flag"] == "ok" for table in self.tables])
        self._target = np.concatenate([s.table["value"] - s.table["bias"] - s.observations.fgat_offset for s in sets])
        self._blocks: dict[int, tuple[np.ndarray, ObservationCovariance]] = {}  # each set's last rows, and their R

        bias_transforms = [each.varbc.transform() for each in sets if each.varbc]
        self.transform = _block_diagonal([self.state_transform, *bias_transforms])
        designs = [each.varbc.design if each.varbc else np.empty((len(each.table), 0)) for each in sets]
        self._bias = aslinearoperator(sparse.block_diag(designs, "csr"))  # from VarBC's controls to each row's bias
        if bias_transforms:
            self._bias = self._bias @ _block_diagonal(bias_transforms)

    def covariance(self, rows: np.ndarray) -> ObservationCovariance:
        """Build R between some of all the sets' rows. A set's block is built again only if its rows have changed."""
        blocks = []
        for index, keep in enumerate(split_rows(rows, self.tables)):
            if keep.any():
                if index not in self._blocks or not np.array_equal(self._blocks[index][0], keep):
                    self._blocks[index] = keep, self.sets[index].covariance(keep)
                blocks.append(self._blocks[index][1])
        return BlockCovariance(blocks) if len(blocks) != 1 else blocks[0]

    def varqc_priors(self) -> Array:
        """Return the prior probability of a gross error for each row that entered; 0 in sets without VarQC."""
        filters = (each.setting.filters for each in self.observations)
        priors = [max((qc.probability for qc in each if isinstance(qc, VarQC)), default=0.0) for each in filters]
        return np.repeat(priors, [len(table) for table in self.tables])[self.entered]

    def source_of_nan(self) -> str:
        """Name the likeliest cause of a cost that is not finite."""
        for each, keep in zip(self.sets, split_rows(self.entered, self.tables), strict=True):
            if keep.any() and not np.isfinite(each.covariance(keep).solve(np.ones(keep.sum()))).all():
                return f"R of observations.{each.observations.name}; check its error model"
        return "the departures or the Jacobian; check the observations' units and errors, and any operator of your own"

    def move_to(self, control: Array, *, last_loop: bool = True, final: bool = False) -> bool:
        """Simulate the observations at a new estimate, and reject for good the rows that can no longer be simulated.

        Parameters
        ----------
        control : numpy.ndarray
            The estimate.
        last_loop : bool
            Whether the outer loop that starts there is the last, which is at full resolution.
        final : bool
            Take it as the analysis, with its humidity brought within limits, and calculate no Jacobian.

        Returns
        -------
        bool
            Whether a row was rejected. The estimate has then been drawn by a row that is no longer used.
        """
        self._response = None  # frees the last outer loop's rows before the next one's are made
        state = self._state(control[: self.state_transform.shape[1]], limit_humidity=final)
        if final:
            self._analysed = state
            self._simulations = self.inner_loop.observer.simulate(state, self.observations, self.background)
        else:
            self._simulations, self._response = self.inner_loop.linearise(state, self.observations, last=last_loop)
        for table, simulation in zip(self.tables, self._simulations, strict=True):
            lost = (table["flag"] == "ok") & ~simulation.ok
            table.loc[lost, "flag"] = "in the analysis: " + simulation.flag[lost]
        before, self.entered = self.entered, np.concatenate([table["flag"] == "ok" for table in self.tables])
        return bool((before != self.entered).any())

    def linearise(self, control: Array) -> tuple[Array, LinearOperator]:
        """Return the departures y − H(x) and H′U of the rows in use, at the estimate of the last `move_to`."""
        assert self._response is not None
        bias = self._bias.matvec(control[self.state_transform.shape[1] :])
        departure = self._target - bias - np.concatenate([each.value for each in self._simulations])
        return departure[self.entered], _selection(self.entered) @ _block_row(self._response, self._bias)

    def analysis(self, solution: Solution | None) -> Analysis:
        """Make the analysis, with O − A and the final flags, from the minimum that `move_to` was last given.

        Without a minimum the analysis is the background.
        """
        state, finals, probability = self.background, self._first_simulations, np.zeros(self.entered.size)
        start = state.vector.size  # of the next set's coefficients in the increment
        if solution:
            increment = np.array(self.transform.matvec(solution.control))  # a user's U may return its argument
            limited = np.add(state.vector, increment[:start])
            increment[:start] += np.subtract(self._analysed.vector, limited, out=limited)  # what the limits changed
            solution = replace(solution, increment=increment)
            state, finals, probability[self.entered] = self._analysed, self._simulations, solution.gross_probability
        tables, coefficients = {}, {}
        gross_errors = split_rows(probability, self.tables)
        for each, table, final, gross in zip(self.sets, self.tables, finals, gross_errors, strict=True):
            name, correction = each.observations.name, each.correction
            table.loc[gross > _VARQC_REJECTION, "flag"] = VarQC.reason
            if solution and each.varbc:
                bias_increment = solution.increment[start : start + each.varbc.prior_precision.size]
                correction, start = each.varbc.updated(table, bias_increment), start + bias_increment.size
                table = bias_corrected(table, correction)
            if correction:
                coefficients[name] = correction.coefficients
            o_minus_a = table["value"] - table["bias"] - final.value - each.observations.fgat_offset
            tables[name] = table.assign(o_minus_a=o_minus_a)
        if not solution:
            return Analysis(state, tables, coefficients, 0.0, None, self.entered)

        used = np.concatenate([table["flag"] == "ok" for table in tables.values()])
        residual = np.concatenate([table["o_minus_a"] for table in tables.values()])[used]
        cost = 0.5 * float(solution.control @ solution.control)
        if residual.size:
            cost += 0.5 * float(residual @ self.covariance(used).solve(residual))
        return Analysis(state, tables, coefficients, cost, solution, self.entered, self.transform)

    def _state(self, control: Array, *, limit_humidity: bool) -> State:
        """Add the increment U v to the background, and report an unphysical result as bad input."""
        vector = self.background.vector + self.state_transform.matvec(control)
        try:
            return within_limits(self.background, vector) if limit_humidity else self.background.with_vector(vector)
        except ValueError as error:
            cause = "the observations are far from the background; check their units, errors and filters"
            raise InputError(f"the analysis is unphysical ({error}): {cause}") from None


def _selection(keep: np.ndarray) -> LinearOperator:
    """Build the matrix that picks the elements where ``keep`` is true."""

    def rmatvec(kept: Array) -> Array:
        vector = np.zeros(keep.size)
        vector[keep] = kept.ravel()
        return vector

    return LinearOperator((keep.sum(), keep.size), lambda vector: vector.ravel()[keep], rmatvec, dtype=float)


def _block_diagonal(blocks: Sequence[LinearOperator]) -> LinearOperator:
    """Join operators as the block-diagonal matrix diag(A, B, …)."""
    if len(blocks) == 1:
        return blocks[0]
    rows, columns = np.cumsum([block.shape for block in blocks], axis=0).T

    def matvec(vector: Array) -> Array:
        return np.concatenate([b.matvec(x) for b, x in zip(blocks, np.split(vector, columns[:-1]), strict=True)])

    def rmatvec(vector: Array) -> Array:
        return np.concatenate([b.rmatvec(x) for b, x in zip(blocks, np.split(vector, rows[:-1]), strict=True)])

    return LinearOperator((rows[-1], columns[-1]), matvec, rmatvec, dtype=float)


def _block_row(left: LinearOperator, right: LinearOperator) -> LinearOperator:
    """Join two operators with the same number of rows as the matrix [left, right]."""
    if not right.shape[1]:
        return left
    rows, width = left.shape
    return LinearOperator(
        (rows, width + right.shape[1]),
        lambda vector: left.matvec(vector[:width]) + right.matvec(vector[width:]),
        lambda vector: np.concatenate([left.rmatvec(vector), right.rmatvec(vector)]),
        dtype=float,
    )
