"""Ensemble and hybrid background error covariances, by the extended control variable (Lorenc 2003)."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from covariance.arrays import as_floats
from covariance.background import ControlTransform, VariableCovariance
from covariance.correlations import Array

_GROUPS = 4  # of members. The number is fixed, so that sums do not depend on the number of threads.


class EnsembleCovariance(ControlTransform):
    r"""The control variable transform U of an ensemble's covariance, localised by a correlation C.

    .. math:: B = C \circ \sum_k x'_k x_k'^T, \qquad x'_k = (x_k - \bar x) / \sqrt{K - 1}

    The control vector holds a field :math:`\alpha_k` for each of the K members, and with :math:`C = S S^T` the
    increment is :math:`\sum_k x'_k \circ S \alpha_k` (Lorenc 2003). All variables share these fields, so the
    ensemble's correlations between variables are kept.

    Parameters
    ----------
    variables : sequence of array_like
        The members' values of each variable, in the state vector's order. Each is (member, latitude, longitude, level),
        or (member, latitude, longitude) for a variable at the surface, which is localised like the first level.
    localisation : VariableCovariance
        C, on the same columns and levels, with a ``sigma`` of 1.
    each : callable, optional
        A replacement for ``map`` that applies a function to each group of members, for example on threads.

    Raises
    ------
    ValueError
        If there are fewer than two members, a value is missing, or a shape does not fit.
    """

    def __init__(
        self, variables: Sequence[ArrayLike], localisation: VariableCovariance, each: Callable[..., Iterable] = map
    ) -> None:
        self._each, (columns, levels) = each, localisation.sigma.shape
        scaled = []
        for variable in variables:
            members = as_floats(variable)
            if len(members) < 2 or not np.isfinite(members).all():
                raise ValueError("an ensemble needs two members or more, with no missing values")
            if members[0].size not in (columns, columns * levels) or len(members) != len(variables[0]):  # type: ignore[arg-type]
                wanted = f"the same members, on the localisation's {columns} columns and {levels} levels"
                raise ValueError(f"a variable has the shape {members.shape}, but all must have {wanted}")
            perturbations = members.reshape(len(members), columns, -1) - members[0].reshape(columns, -1)
            perturbations -= perturbations.mean(axis=0)  # exactly 0 where the members agree
            perturbations /= np.sqrt(len(members) - 1)
            scaled.append(perturbations)
        self._adopt(scaled, localisation)

    def _adopt(self, perturbations: list[Array], localisation: VariableCovariance) -> None:
        """Take x′ of each variable, [member, column, level], and their localisation."""
        self._perturbations, self._localisation, self._members = perturbations, localisation, len(perturbations[0])
        self._ends = np.cumsum([each[0].size for each in self._perturbations])
        super().__init__(int(self._ends[-1]), self._members * localisation.controls)

    @property
    def sigma(self) -> Array:
        """The ensemble's spread, of shape (state_size,), in the state's units."""
        return np.sqrt(np.concatenate([np.einsum("kcl,kcl->cl", x, x).ravel() for x in self._perturbations]))

    def _by_variable(self, vector: Array) -> list[tuple[Array, Array]]:
        """Pair each variable's perturbations with its part of a state vector, as a view [column, level]."""
        parts = np.split(vector, self._ends[:-1])
        return [(x, part.reshape(x.shape[1:])) for x, part in zip(self._perturbations, parts, strict=True)]

    def _matvec(self, control: Array) -> Array:
        alphas = control.reshape(self._members, -1)

        def group_increment(members: np.ndarray) -> Array:
            increment, weights = np.zeros(self.shape[0]), np.empty(self._localisation.sigma.shape)
            variables = self._by_variable(increment)
            for member in members:
                self._localisation.apply_sqrt(alphas[member], weights)
                for perturbations, field in variables:
                    field += perturbations[member] * weights[:, : field.shape[1]]
            return increment

        first, *rest = self._each(group_increment, np.array_split(np.arange(self._members), _GROUPS))
        return sum(rest, first)

    def _rmatvec(self, increment_ad: Array) -> Array:
        variables = self._by_variable(increment_ad.ravel())

        def alpha_ad(member: int) -> Array:
            weights_ad = np.zeros(self._localisation.sigma.shape)
            for perturbations, field_ad in variables:  # adjoint of: field += perturbations[member] * weights
                weights_ad[:, : field_ad.shape[1]] += perturbations[member] * field_ad
            return self._localisation.apply_sqrt_ad(weights_ad)  # adjoint of: weights = S alpha

        return np.concatenate(list(self._each(alpha_ad, range(self._members))))


class HybridCovariance(ControlTransform):
    r"""The control variable transform U of a weighted sum of two covariances (Hamill and Snyder 2000).

    .. math:: B = w_s B_s + w_e B_e, \qquad U = [\sqrt{w_s} \, U_s, \; \sqrt{w_e} \, U_e]

    Parameters
    ----------
    static, ensemble : ControlTransform
        :math:`U_s` and :math:`U_e`, for the same state. The control vector has the static part first.
    weights : tuple of float
        :math:`w_s` and :math:`w_e`, which multiply variances. They usually sum to 1.
    """

    def __init__(self, static: ControlTransform, ensemble: ControlTransform, weights: tuple[float, float]) -> None:
        if static.shape[0] != ensemble.shape[0]:
            raise ValueError(f"static is for a state of {static.shape[0]} values, and ensemble for {ensemble.shape[0]}")
        if not all(0 <= weight < np.inf for weight in weights):
            raise ValueError(f"the weights must be finite and not negative, but are {weights}")
        self.static, self.ensemble, self._roots = static, ensemble, np.sqrt(weights)
        super().__init__(static.shape[0], static.shape[1] + ensemble.shape[1])

    @property
    def sigma(self) -> Array:
        """The background error standard deviations, of shape (state_size,), in the state's units."""
        return np.hypot(self._roots[0] * self.static.sigma, self._roots[1] * self.ensemble.sigma)

    def _matvec(self, control: Array) -> Array:
        static, ensemble = np.split(control.ravel(), [self.static.shape[1]])
        return self.static.matvec(self._roots[0] * static) + self.ensemble.matvec(self._roots[1] * ensemble)

    def _rmatvec(self, increment_ad: Array) -> Array:
        static_ad = self._roots[0] * self.static.rmatvec(increment_ad.ravel())
        ensemble_ad = self._roots[1] * self.ensemble.rmatvec(increment_ad.ravel())
        return np.concatenate([static_ad, ensemble_ad])
