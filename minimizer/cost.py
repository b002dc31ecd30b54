"""The cost function of one outer loop, in control space."""

from dataclasses import dataclass
from typing import Protocol

from scipy.sparse.linalg import LinearOperator

from minimizer.result import Array


class Errors(Protocol):
    """What is needed of R."""

    variance: Array

    def multiply(self, vector: Array) -> Array: ...

    def solve(self, vector: Array) -> Array: ...

    def colour(self, vector: Array) -> Array: ...

    @property
    def precision(self) -> Array:
        """The diagonal of R⁻¹."""

    def inflated(self, variance: Array) -> "Errors":
        """R plus a diagonal."""


@dataclass(frozen=True)
class Cost:
    """J(v) = ½ vᵀv + ½ (d − G v)ᵀ R⁻¹ (d − G v), where G = H′U.

    ``innovation`` is d: the departure at the outer loop's state, plus G times that state's control.
    """

    response: LinearOperator
    innovation: Array
    errors: Errors

    def __call__(self, control: Array) -> tuple[float, Array]:
        residual = self.innovation - self.response.matvec(control)
        weighted = self.errors.solve(residual)
        return 0.5 * float(control @ control + residual @ weighted), control - self.response.rmatvec(weighted)

    def curvature(self, control: Array) -> Array:
        """The Hessian, I + Gᵀ R⁻¹ G, times a vector."""
        return control + self.response.rmatvec(self.errors.solve(self.response.matvec(control)))
