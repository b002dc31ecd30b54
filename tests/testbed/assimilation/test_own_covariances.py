"""A user's own B and R, against the closed form, and the faults for which they are refused."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import small_osse

import testbed
from covariance import BlockCovariance, DenseCovariance, DiagonalCovariance, GroupCovariance, ProfileCovariance, given
from covariance.observation import ObservationCovariance
from testbed import InputError
from testbed.assimilation.background_error import BackgroundError
from testbed.assimilation.hybrid import HybridError
from testbed.workbench import ErrorModel

ROWS, LINEAR = 12, {"outer_loops": 1, "solver": "cg", "tolerance": 1e-12}
RNG = np.random.default_rng(7)
MIXING = RNG.standard_normal((ROWS, ROWS))
R = 1e-6 * (MIXING @ MIXING.T / ROWS + np.eye(ROWS))


@pytest.fixture(scope="module")
def state():
    return testbed.nature_run(points=[6, 7], levels=9, terrain=0, front=None)


@pytest.fixture(scope="module")
def root(state):
    return 0.05 * state.typical_errors()[:, None] * np.random.default_rng(1).standard_normal((state.vector.size, 5))


@pytest.fixture(scope="module")
def table(state):
    table = pd.DataFrame({"latitude": np.linspace(48, 56, ROWS), "longitude": np.linspace(17, 3, ROWS), "height": 9.0})
    return table.assign(value=testbed.forward(state, table, "ztd")["model"] + 0.001 * MIXING[0])


def analyse(state, table, root, error=R, **keys):
    sets = {"ztd": {"table": table, "operator": "ztd", "error": error, "filters": []}}
    return testbed.assimilate(state, sets, background_error=root, minimizer=LINEAR, **keys)


def closed_form(state, table, root, errors, keep=slice(None)):
    simulation, jacobian = testbed.make_operator("ztd").linearise(state, table)
    g, innovation = (jacobian @ root)[keep], (table["value"].to_numpy() - simulation.value)[keep]
    return root @ g.T @ np.linalg.solve(g @ g.T + errors[keep][:, keep], innovation)


def assert_increment(state, analysis, expected):
    found = state.unpack(analysis.state.vector - state.vector)
    for name, field in state.unpack(expected).items():
        np.testing.assert_allclose(found[name], field, rtol=0, atol=1e-7 * np.abs(field).max())


class Own(ObservationCovariance):
    def __init__(self, matrix, inverse=None):
        self.matrix, self.inverse = matrix, np.linalg.inv(matrix) if inverse is None else inverse
        self.variance = matrix.diagonal()

    def multiply(self, vector):
        return self.matrix @ vector

    def solve(self, vector):
        return self.inverse @ vector

    whiten = colour = None


class Builds:
    def __init__(self, root):
        self.root = root

    def build(self, background):
        return self.root


def by_functions(root):
    return LinearOperator(root.shape, lambda v: root @ v, lambda g: root.T @ g)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, by_functions, Builds, pd.DataFrame])
@pytest.mark.parametrize(
    "error", [np.array, sparse.csr_matrix, aslinearoperator, DenseCovariance, Own, np.ndarray.tolist]
)
def test_a_low_rank_u_and_a_full_r_give_the_closed_form(state, table, root, form, error):
    assert_increment(state, analyse(state, table, form(root), error(R)), closed_form(state, table, root, R))


STRUCTURED = {
    "matrix": DenseCovariance(R),
    "own": Own(R),
    "diagonal": DiagonalCovariance(np.sqrt(R.diagonal())),
    "group": GroupCovariance(np.sqrt(R.diagonal()), np.arange(ROWS) % 3, 1e-3 * MIXING[:, :2]),
    "profile": ProfileCovariance(np.sqrt(R.diagonal()), np.arange(ROWS) % 2, MIXING[1], 2.0, 1e-3 * abs(MIXING[2])),
    "blocks": BlockCovariance([Own(R[:9, :9]), DenseCovariance(R[9:, 9:])], [np.r_[0:2, 5:12], np.r_[2:5]]),
}


@pytest.mark.parametrize("name", STRUCTURED)
def test_rejected_rows_are_taken_out_of_a_given_r(state, table, root, name):
    keep = ~np.isin(np.arange(ROWS), [0, 3, 7])
    analysis = analyse(state, table.assign(value=table["value"].where(keep)), root, STRUCTURED[name])
    assert analysis.n_used == 9
    assert_increment(state, analysis, closed_form(state, table, root, STRUCTURED[name].dense(), keep))


def test_a_dataset_serves_as_the_background(state, table, root):
    found = analyse(testbed.to_dataset(state), table, root).state.vector
    np.testing.assert_allclose(found, analyse(state, table, root).state.vector, rtol=1e-7, atol=1e-12)


def test_a_u_that_cannot_be_right_is_refused_with_the_cause(state, table, root):
    wrong = root.copy()
    state.unpack(wrong[:, 0])["specific_humidity"][:] *= 1.01
    assert not np.array_equal(wrong, root)
    faults = {
        f"a state of 100 values, but the background has {state.vector.size}; build": root[:100],
        "give its transpose": root.T,
        r"must be a matrix, but has the shape \(798,\)": root[:, 0],
        "NaN, infinite or masked": np.where(root > 0.1, np.nan, root),
        "U has no adjoint": LinearOperator(root.shape, lambda v: root @ v),
        "adjoint test in specific_humidity": LinearOperator(root.shape, lambda v: root @ v, lambda g: wrong.T @ g),
        "adjoint test in temperature": LinearOperator(root.shape, lambda v: root @ v + 0.01, lambda g: root.T @ g),
        r"py, line \d+, in <lambda>: ZeroDiv": LinearOperator(root.shape, lambda v: 1 / 0, dtype=float),
        "a matrix or a LinearOperator, not a float": 0.5,
    }
    for cause, each in faults.items():
        with pytest.raises(InputError, match=f"background_error: .*{cause}"):
            analyse(state, table, each)


def test_a_symmetric_matrix_may_be_b_itself_and_is_warned_of(state, table):
    with pytest.warns(testbed.InputWarning, match="square and symmetric. It is taken as U"):
        analyse(state, table, sparse.diags_array(0.1 * state.typical_errors()))


def test_an_r_that_cannot_be_right_is_refused_with_the_cause(state, table, root):
    indefinite, lopsided = R.copy(), R.copy()
    indefinite[2, 5] = indefinite[5, 2] = 4e-6
    lopsided[2, 5] *= 2
    misstated = Own(R)
    misstated.variance = 2 * R.diagonal()
    faults = [
        ("is 11 × 11, but there are 12 observations", R[1:, 1:]),
        ("not positive definite: the rows before row 6", indefinite),
        ("not symmetric: row 3, column 6", lopsided),
        ("for a diagonal one", R.diagonal()),
        ("not positive definite: its correlations have an eigenvalue of -", Own(indefinite)),
        ("not symmetric: Own.multiply", Own(lopsided)),
        ("Own.solve is not the inverse", Own(R, np.diag(1 / R.diagonal()))),
        ("Own.variance is not the diagonal", misstated),
    ]
    for cause, each in faults:
        with pytest.raises(InputError, match=f"observations.ztd.error: .*{cause}"):
            analyse(state, table, root, each)


def test_a_large_r_of_the_users_class_is_tested_without_forming_it():
    def banded(beside):
        matrix = sparse.diags_array([beside, 1.0, beside], offsets=[-1, 0, 1], shape=(5000, 5000), format="csc")
        errors = Own(matrix, inverse=0)
        errors.solve = sparse.linalg.factorized(matrix)
        return errors

    assert given.as_covariance(banded(0.49)).variance.size == 5000
    with pytest.raises(ValueError, match=r"not positive definite: .* -0\.02 or less"):
        given.as_covariance(banded(0.51))


def test_an_error_model_may_return_a_matrix_but_only_of_the_kept_rows(state, table, root):
    class Full(ErrorModel):
        kept_only: bool = True

        def sigma(self, table):
            return np.sqrt(R.diagonal())

        def covariance(self, table, keep):
            return R[np.ix_(keep, keep)] if self.kept_only else R

    assert_increment(state, analyse(state, table, root, Full()), closed_form(state, table, root, R))
    with pytest.raises(InputError, match="'Full' gives an R of 12 rows, but 11 of the 12 observations are kept"):
        analyse(state, table.assign(value=table["value"].where(table.index > 0)), root, Full(kept_only=False))


def test_sigma_of_a_given_u_is_the_root_of_the_diagonal_of_b(root, monkeypatch):
    expected = 3 * np.sqrt(np.diag(root @ root.T))
    for form in (np.array, sparse.csr_array, by_functions):
        np.testing.assert_allclose(given.GivenTransform(form(root), 3).sigma, expected)
    monkeypatch.setattr(given, "_MAX_EXACT_COLUMNS", 2)
    with pytest.warns(UserWarning, match="estimated from 200 draws"):
        np.testing.assert_allclose(given.GivenTransform(by_functions(root), 3).sigma, expected, rtol=0.2)


PLUG_IN = """
from scipy.sparse.linalg import LinearOperator
from testbed.assimilation.background_error import BackgroundError

class Wrapped:
    def __init__(self, length_km=100.0, fault=1.0):
        self.errors, self.fault = BackgroundError(specific_humidity={"length_km": length_km}), fault

    def build(self, background):
        root = self.errors.build(background)
        return LinearOperator(root.shape, root.matvec, lambda g: self.fault * root.rmatvec(g))
"""


def test_a_class_in_a_file_gives_the_osse_of_the_b_that_it_wraps_and_its_run_reruns(tmp_path, command):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    cases = {"short": {"set": {"background_error.length_km": 60}}, "same": {}}
    errors = {"name": "mine.py:Wrapped", "length_km": 150, "scale": 0.8}
    experiment = small_osse(background_error=errors, cases=cases)
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(experiment, sort_keys=False))
    assert command("run", "own.yaml", "-o", "out").status == 0
    own = testbed.load_run(tmp_path / "out")
    ours = testbed.run(small_osse(background_error={"specific_humidity": {"length_km": 150}, "scale": 0.8}))
    assert own.metrics["humidity_error"] == pytest.approx(ours.metrics["humidity_error"], rel=1e-6)
    assert own.metrics["short.humidity_error"] != pytest.approx(ours.metrics["humidity_error"], rel=1e-3)
    assert testbed.run(tmp_path / "out/config.yaml").metrics == pytest.approx(own.metrics)


@pytest.mark.parametrize(
    ("errors", "cause"),
    [
        ("mine.py:Wraped", "has no B 'Wraped'; choose from mine.py:Wrapped"),
        ("yours.py:Wrapped", "no such file: yours.py"),
        ("gaussian", "name your own B as FILE.py:Class"),
        ({"name": "mine.py:Wrapped", "length": 3}, "background_error.length: unknown option of Wrapped; did you mean"),
        ({"name": "mine.py:Wrapped", "fault": 1.001}, "fails the adjoint test"),
        ({"name": "mine.py:Wrapped", "length_km": -1}, "mine.py, line 7, in __init__"),
    ],
)
def test_a_faulty_class_is_refused_by_the_command(tmp_path, command, errors, cause):
    (tmp_path / "mine.py").write_text(PLUG_IN)
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(small_osse(background_error=errors)))
    done = command("run", "own.yaml")
    assert done.status == 2 and cause in done.err and "Traceback" not in done.err


class WithRain:
    def __init__(self, sigma):
        self.errors = BackgroundError(fields={"rain": {"sigma": sigma}})

    def build(self, background):
        return self.errors.build(background)


@pytest.mark.parametrize("sigma", [0.0, 0.3])
def test_an_ensemble_from_files_analyses_a_further_field_only_if_the_users_own_b_does(sigma):
    states = [testbed.nature_run(seed, points=[14, 14], levels=12, terrain=0, fields=["rain"]) for seed in (1, 2, 3)]
    ensemble = {"file": [testbed.to_dataset(each) for each in states[1:]], "weight": 1}
    errors = HybridError.model_validate({"name": WithRain, "sigma": sigma, "ensemble": ensemble})
    spread = states[0].unpack(errors.build(states[0]).sigma)["rain"]
    np.testing.assert_allclose(
        spread, bool(sigma) * abs(states[1].fields["rain"] - states[2].fields["rain"]) / 2**0.5, atol=1e-12
    )
    assert spread.any() == bool(sigma)
