"""Covariances that a user gives, as a matrix or an operator: checked, and put in the form that an analysis takes."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from covariance.arrays import as_floats
from covariance.background import ControlTransform
from covariance.correlations import Array
from covariance.observation import BlockCovariance, DenseCovariance, DiagonalCovariance, ObservationCovariance
from covariance.profile import ProfileCovariance
from covariance.shared import GroupCovariance

MAX_DENSE_ROWS = 10_000  # of an R that is formed as a matrix: 0.8 GB
_MAX_EXACT_COLUMNS = 2000  # of a U whose σb is summed column by column, and of an R that is checked as a matrix
_SIGMA_DRAWS = 200
_LANCZOS_STEPS = 100


def is_matrix(value: object) -> bool:
    """Tell whether a value is given as numbers: an array, a sparse matrix, a labelled table or nested lists."""
    return sparse.issparse(value) or hasattr(value, "__array__") or isinstance(value, list | tuple)


def _as_matrix(value: Any, name: str) -> Any:
    """Convert to a real matrix of finite numbers, which stays sparse if it is."""
    if np.iscomplexobj(value):
        raise ValueError(f"{name} is complex")
    try:
        matrix = sparse.csr_array(value, dtype=float) if sparse.issparse(value) else as_floats(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a matrix of numbers, with rows of one length") from None
    if matrix.ndim != 2:
        hint = "; for a diagonal one, give scipy.sparse.diags_array(values)" * (matrix.ndim == 1)
        raise ValueError(f"{name} must be a matrix, but has the shape {matrix.shape}{hint}")
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise ValueError(f"{name} has NaN, infinite or masked values")
    return matrix


class GivenTransform(ControlTransform):
    """A user's U, with B = U Uᵀ, times a factor.

    Parameters
    ----------
    root : LinearOperator, array_like or sparse matrix, shape (state_size, controls)
        U. An operator needs ``matvec`` and ``rmatvec``. It may have ``sigma``, as a `ControlTransform` does.
    scale : float, optional
        Multiplies every standard deviation.
    """

    def __init__(self, root: Any, scale: float = 1.0) -> None:
        self._matrix = _as_matrix(root, "U") if is_matrix(root) and not isinstance(root, LinearOperator) else None
        if self._matrix is None and not (hasattr(root, "shape") and hasattr(root, "matvec")):
            raise ValueError(f"must be U with B = U Uᵀ, as a matrix or a LinearOperator, not a {type(root).__name__}")
        self._given, self._scale = root, scale
        self._root = aslinearoperator(root if self._matrix is None else self._matrix)
        if np.issubdtype(self._root.dtype, np.complexfloating):
            raise ValueError("U is complex")
        super().__init__(*self._root.shape)

    @property
    def may_be_covariance(self) -> bool:
        """Whether a square and symmetric matrix was given, which may be B itself."""
        matrix = self._matrix
        if matrix is None or not 1 < self.shape[0] == self.shape[1]:
            return False
        return bool(abs(matrix - matrix.T).max() <= 1e-9 * abs(matrix).max())

    @cached_property
    def sigma(self) -> Array:
        """σb, of shape (state_size,). For an operator of over 2,000 columns it is estimated from random draws."""
        if self._matrix is not None:
            return self._scale * np.sqrt((self._matrix**2).sum(axis=1))
        if hasattr(self._given, "sigma"):
            return self._scale * np.ravel(self._given.sigma)
        if (count := self.shape[1]) <= _MAX_EXACT_COLUMNS:
            columns = (self.matvec(np.eye(1, count, index)[0]) for index in range(count))
            return np.sqrt(sum((column**2 for column in columns), np.zeros(self.shape[0])))
        doubt = f"σb of your U is estimated from {_SIGMA_DRAWS} draws, to about 5%; give U an attribute 'sigma'"
        warnings.warn(doubt, stacklevel=2)
        rng = np.random.default_rng(0)
        return np.sqrt(sum(self.draw(rng) ** 2 for _ in range(_SIGMA_DRAWS)) / _SIGMA_DRAWS)

    def adjoint_errors(self, parts: list[slice]) -> list[float]:
        """Test ⟨U v, g⟩ = ⟨v, Uᵀ g⟩ for a random g in each part of the state, and return the relative differences.

        The parts are tested one by one, since their units differ: a fault in humidity would vanish beside temperature.
        """
        rng, errors = np.random.default_rng(0), []
        increment = self.matvec(control := rng.standard_normal(self.shape[1]))
        for part in parts:
            gradient = np.zeros(self.shape[0])
            gradient[part] = rng.standard_normal(gradient[part].size)
            control_ad = self.rmatvec(gradient)
            size = np.linalg.norm(increment[part]) + np.linalg.norm(control_ad)  # the typical size of either product
            errors.append(float(abs(increment @ gradient - control @ control_ad) / (size or 1.0)))
        return errors

    def _matvec(self, control: Array) -> Array:
        return self._scale * np.asarray(self._root.matvec(control.flatten()), float)

    def _rmatvec(self, gradient: Array) -> Array:
        return self._scale * np.asarray(self._root.rmatvec(gradient.flatten()), float)


def as_covariance(given: Any) -> ObservationCovariance:
    """Check a user's R, and convert a matrix or a LinearOperator to a covariance.

    Raises
    ------
    ValueError
        With the cause, if it is not square, symmetric and positive definite, or if its methods disagree.
    """
    if isinstance(given, LinearOperator):
        _require_dense(given.shape[1], "an R that is a LinearOperator")
        return DenseCovariance(given @ np.eye(given.shape[1]))
    if is_matrix(given):
        matrix = _as_matrix(given, "R")
        if not sparse.issparse(matrix):
            return DenseCovariance(matrix)
        if matrix.shape[0] == matrix.shape[1] == matrix.count_nonzero() and (matrix.diagonal() > 0).all():
            return DiagonalCovariance(np.sqrt(matrix.diagonal()))
        _require_dense(max(matrix.shape), "a sparse R that is not diagonal")
        return DenseCovariance(matrix.toarray())
    if missing := [name for name in ("variance", "multiply", "solve") if not hasattr(given, name)]:
        raise ValueError(f"R must be a matrix or a covariance object, but a {type(given).__name__} has no {missing[0]}")
    if type(given) is BlockCovariance:
        for block in given.blocks:
            as_covariance(block)
    elif not type(given).__module__.startswith("covariance."):  # ours are positive definite by construction
        _check_methods(given)
    return given


def _require_dense(rows: int, what: str) -> None:
    if rows > MAX_DENSE_ROWS:
        raise ValueError(
            f"{what} is formed as a full matrix, and may have {MAX_DENSE_ROWS:,} rows, not {rows:,}; "
            "give an ErrorModel whose 'covariance' builds a covariance object for the rows that are kept"
        )


def _check_methods(errors: ObservationCovariance) -> None:
    """Refuse a covariance of a user's own class that is not symmetric and positive definite, or is inconsistent."""
    variance, name = np.asarray(errors.variance, float), type(errors).__name__
    if variance.ndim != 1 or not (np.isfinite(variance) & (variance > 0)).all():
        raise ValueError(f"{name}.variance must have one positive, finite number for each observation")
    if not variance.size:
        return
    sigma, (x, y) = np.sqrt(variance), np.random.default_rng(0).standard_normal((2, variance.size))

    def correlate(vector: Array) -> Array:
        if np.shape(product := errors.multiply(vector / sigma)) != sigma.shape:
            raise ValueError(f"{name}.multiply returns the shape {np.shape(product)}, but variance has {sigma.shape}")
        return product / sigma

    if not abs(x @ correlate(y) - y @ correlate(x)) <= 1e-6 * np.linalg.norm(correlate(x)):
        raise ValueError(f"R is not symmetric: {name}.multiply fails the test x · R y = y · R x")
    if variance.size <= _MAX_EXACT_COLUMNS:
        matrix = np.array([correlate(unit) for unit in np.eye(variance.size)])
        if (wrong := np.flatnonzero(np.abs(matrix.diagonal() - 1) > 1e-4)).size:
            raise ValueError(f"{name}.variance is not the diagonal of what multiply applies, as in row {wrong[0] + 1}")
        smallest = linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0]
    else:
        smallest = _smallest_ritz_value(correlate, x)
    if not smallest > 0:
        raise ValueError(f"R is not positive definite: its correlations have an eigenvalue of {smallest:.2g} or less")
    if (miss := np.linalg.norm(correlate(sigma * errors.solve(sigma * x)) - x) / np.linalg.norm(x)) > 1e-4:
        raise ValueError(f"{name}.solve is not the inverse of multiply: R R⁻¹ x misses x by {miss:.1g} of its norm")


def _smallest_ritz_value(multiply: Any, start: Array) -> float:
    """Bound a symmetric matrix's smallest eigenvalue from above, by the Lanczos method."""
    vector, previous, diagonal, beside = start / np.linalg.norm(start), 0 * start, [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        product = multiply(vector) - beside[-1] * previous
        diagonal.append(product @ vector)
        product -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(product)))
        if beside[-1] < 1e-10:
            break
        vector, previous = product / beside[-1], vector
    return float(linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[0]) if len(diagonal) > 1 else diagonal[0]


def between_rows(errors: ObservationCovariance, keep: np.ndarray) -> ObservationCovariance:
    """Return R between the rows where ``keep`` is true. A known structure is kept; any other is formed in full."""
    if keep.all():
        return errors
    if type(errors) is DiagonalCovariance or not keep.any():
        return DiagonalCovariance(np.sqrt(errors.variance[keep]))
    if type(errors) is GroupCovariance:
        return GroupCovariance(errors._white.sigma[keep], errors.groups[keep], errors._patterns[keep])
    if type(errors) is ProfileCovariance:
        sigma, labels, position, length = errors._arguments
        return ProfileCovariance(sigma[keep], labels[keep], position[keep], length, errors._white_variance[keep] ** 0.5)
    if type(errors) is BlockCovariance:
        numbers = np.cumsum(keep) - 1
        pairs = [(block, rows) for block, rows in zip(errors.blocks, errors.rows, strict=True) if keep[rows].any()]
        blocks = [between_rows(block, keep[rows]) for block, rows in pairs]
        return BlockCovariance(blocks, [numbers[rows[keep[rows]]] for _, rows in pairs])
    if not isinstance(errors, DenseCovariance):
        _require_dense(keep.size, f"as rows were rejected, a {type(errors).__name__}")
    return DenseCovariance(errors.dense()[np.ix_(keep, keep)])
