from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

from covariance import DiagonalCovariance
from minimizer import GrossErrors, Stop, lbfgs, minimise

each_solver = pytest.mark.parametrize("solver", ["lbfgs", "cg", "observation-space", "gauss-newton"])


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


@pytest.mark.parametrize("size", [2, 30])
def test_lbfgs_finds_the_rosenbrock_minimum_as_efficiently_as_scipy(size):
    start, calls = np.resize([-1.2, 1.0], size), []
    ours = lbfgs(lambda x: calls.append(0) or rosenbrock(x), start, iterations=1000, tolerance=1e-11)
    theirs = optimize.minimize(rosenbrock, start, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-8})
    assert ours.stop is Stop.CONVERGED
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-6)
    assert len(calls) < 1.3 * theirs.nfev
    assert (np.diff(ours.costs) <= 0).all()


def test_lbfgs_reports_each_reason_for_stopping():
    start = np.array([-1.2, 1.0])
    assert lbfgs(rosenbrock, start, iterations=3).stop is Stop.ITERATIONS
    assert lbfgs(lambda x: (x @ x, -x), start).stop is Stop.LINE_SEARCH
    assert lbfgs(lambda x: (np.nan, x), start).stop is Stop.NOT_FINITE


def test_lbfgs_steps_back_from_where_the_cost_is_undefined():
    found = lbfgs(lambda x: (50 * x[0] - np.log(x[0]) if x[0] > 0 else np.nan, 50 - 1 / x), np.array([0.4]))
    assert found.x[0] == pytest.approx(0.02, rel=1e-5)


@each_solver
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("rows", [40, 500, 1100])
def test_a_linear_analysis_equals_the_closed_form(linear, solver, rows, correlated):
    case = linear(rows, correlated)
    solution = case.solve(solver=solver)
    np.testing.assert_allclose(solution.increment, case.gain @ case.d, atol=1e-6)
    least = 0.5 * case.d @ np.linalg.solve(case.h @ case.b @ case.h.T + case.r, case.d)
    assert [loop.costs[-1] for loop in solution.loops] == pytest.approx([least, least], rel=1e-9)
    assert {loop.stop for loop in solution.loops} == {Stop.CONVERGED}
    assert not solution.gross_probability.any()


@each_solver
def test_outer_loops_reach_the_nonlinear_minimum(linear, solver):
    case = linear(40)

    def linearise(dx):
        seen = case.h @ dx
        return case.d - seen - 0.05 * seen**2, aslinearoperator((1 + 0.1 * seen)[:, None] * case.h)

    def residuals(v):
        return np.append(v, case.errors.whiten(linearise(case.root @ v)[0]))

    found = minimise(linearise, case.u, case.errors, solver=solver, outer_loops=12, iterations=500, tolerance=1e-9)
    wanted = optimize.least_squares(residuals, np.zeros(case.u.shape[1]), ftol=1e-14).x
    np.testing.assert_allclose(found.increment, case.root @ wanted, atol=1e-5)


@each_solver
@pytest.mark.parametrize("gross_errors", [None, 0.01])
@pytest.mark.filterwarnings("ignore:the minimisation stopped")
def test_minimise_handles_zero_nan_and_empty_innovations(linear, solver, gross_errors):
    case, options = linear(20), {"solver": solver, "gross_errors": gross_errors}
    assert not case.solve(np.zeros(20), **options).increment.any()
    assert case.solve(np.full(20, np.nan), **options).loops[0].stop is Stop.NOT_FINITE
    none = np.empty(0), aslinearoperator(case.h[:0])
    assert not minimise(lambda dx: none, case.u, DiagonalCovariance([]), **options).increment.any()


@each_solver
@pytest.mark.parametrize("gross_errors", [None, 0.01])
def test_minimise_in_control_space_matches_minimise_with_a_transform(linear, solver, gross_errors):
    case = linear(40)

    def in_state_space(dx):
        hx = case.h @ dx
        return case.d - hx - 0.05 * hx**2, aslinearoperator((1 + 0.1 * hx)[:, None] * case.h)

    def in_control_space(v):
        departure, jacobian = in_state_space(case.u @ v)
        return departure, jacobian @ case.u

    options = {"solver": solver, "gross_errors": gross_errors, "outer_loops": 3, "tolerance": 1e-10, "iterations": 500}
    expected = minimise(in_state_space, case.u, case.errors, **options)
    found = minimise(in_control_space, None, case.errors, controls=case.u.shape[1], **options)
    np.testing.assert_allclose(found.control, expected.control, atol=1e-7)
    np.testing.assert_array_equal(found.increment, found.control)


@pytest.mark.parametrize("controls", [None, -1])
def test_minimise_without_a_transform_requires_the_control_size(controls):
    with pytest.raises(ValueError, match="size of the control vector"):
        minimise(lambda v: None, None, DiagonalCovariance([1.0]), controls=controls)


def add_gross_errors(case, size):
    rng = np.random.default_rng(5)
    bad = rng.random(case.d.size) < 0.05
    return case.d + bad * rng.choice([-size, size], bad.size) * np.sqrt(case.errors.variance), bad


@each_solver
def test_varqc_matches_direct_minimisation_of_the_gaussian_plus_flat_cost(linear, solver):
    case = linear(200)
    d, prior = add_gross_errors(case, 5)[0], np.where(np.arange(200) < 20, 0.0, 0.05)
    gamma, seen = prior * np.sqrt(2 * np.pi) / (2 * 4 * (1 - prior)), case.h @ case.root / case.errors.sigma[:, None]

    def cost(v):
        z = d / case.errors.sigma - seen @ v
        density = gamma + np.exp(-(z**2) / 2)
        return v @ v / 2 - np.log(density).sum(), v - seen.T @ (z * (1 - gamma / density))

    found = case.solve(d, solver=solver, gross_errors=GrossErrors(prior, width=4))
    wanted = optimize.minimize(cost, case.solve(d).control, jac=True, method="BFGS", options={"gtol": 1e-7}).x
    np.testing.assert_allclose(found.increment, case.root @ wanted, atol=1e-4)
    z = d / case.errors.sigma - seen @ wanted
    np.testing.assert_allclose(found.gross_probability, gamma / (gamma + np.exp(-(z**2) / 2)), atol=1e-4)


@each_solver
@pytest.mark.parametrize("size", [10, 100])
@pytest.mark.parametrize("correlated", [False, True])
def test_varqc_rejects_gross_errors_and_matches_the_analysis_without_them(linear, solver, correlated, size):
    case = linear(600, correlated)
    d, bad = add_gross_errors(case, size)
    calls = []
    options = {"iterations": 100, "tolerance": 1e-4, "callback": lambda: calls.append(0)}
    found = case.solve(d, solver=solver, gross_errors=0.01, **options)
    assert (found.gross_probability[bad] > 0.99).all()
    assert (found.gross_probability[~bad] > 0.75).mean() < 0.01
    h = case.h[~bad]
    clean = case.b @ h.T @ np.linalg.solve(h @ case.b @ h.T + case.r[np.ix_(~bad, ~bad)], d[~bad])
    assert np.linalg.norm(found.increment - clean) < 0.15 * np.linalg.norm(clean - case.truth)
    assert len(calls) == sum(loop.iterations for loop in found.loops) <= 200
    assert found.loops[-1].costs[-1] == pytest.approx(found.cost(found.control)[0])


def test_varqc_with_correlated_r_rejects_a_moderate_error_that_contradicts_its_group(linear):
    case = linear(600, correlated=True)
    d = case.d.copy()
    d[5::50] += 3.5 * np.sqrt(case.errors.variance[5::50])
    rejected = case.solve(d, gross_errors=0.01, tolerance=1e-5).gross_probability > 0.75
    assert np.flatnonzero(rejected).tolist() == list(range(5, 600, 50))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"solver": "newton"}, "choose from lbfgs"),
        ({"controls": 3}, "leave controls out"),
        ({"outer_loops": 0}, "at least one"),
        ({"gross_errors": 1.0}, "under 1"),
        ({"gross_errors": [0.1, 0.1]}, "2 prior probabilities"),
    ],
)
def test_minimise_refuses_invalid_options(linear, options, cause):
    with pytest.raises(ValueError, match=cause):
        linear(20).solve(**options)


def test_cg_solves_a_second_problem_faster_from_what_it_learnt_in_the_first(linear):
    case, other = linear(500, sigma=0.1), np.random.default_rng(4).standard_normal(500)
    first = case.solve(solver="cg", outer_loops=1, tolerance=1e-6)
    options = {"d": case.d + other, "solver": "cg", "outer_loops": 1, "tolerance": 1e-6}
    warm, cold = (case.solve(resume=each, **options) for each in (first, replace(first, preconditioner=None)))
    assert warm.loops[-1].iterations < 0.7 * cold.loops[-1].iterations
    np.testing.assert_allclose(warm.increment, case.gain @ (case.d + other), atol=0.02)
