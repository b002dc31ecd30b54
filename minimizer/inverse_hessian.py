"""An approximate inverse Hessian from a solver's past steps: L-BFGS's, which also preconditions conjugate gradients."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class InverseHessian:
    """The limited-memory BFGS matrix (Liu and Nocedal 1989), which is symmetric and positive definite.

    Parameters
    ----------
    memory : int
        The number of correction pairs to keep. The oldest go first, and with none the matrix is the identity.
    """

    def __init__(self, memory: int) -> None:
        self.pairs: deque[tuple[Array, Array, float]] = deque(maxlen=memory)
        self._scale = 1.0  # of the identity, from which the matrix is built up

    def add(self, s: Array, y: Array) -> None:
        """Take a step s and the change y that it made in the gradient. A pair without curvature is left out."""
        if (s_dot_y := float(s @ y)) > 1e-200:
            self.pairs.append((s, y, s_dot_y))
            self._scale = s_dot_y / float(y @ y)

    def copy(self) -> "InverseHessian":
        """Return a matrix of the pairs so far, to precondition conjugate gradients. Later pairs do not change it.

        It takes its scale from the median pair. The last one's can be that of any eigenvalue, however large.
        """
        other = InverseHessian(0)
        other.pairs = self.pairs.copy()
        other._scale = float(np.median([s_dot_y / (y @ y) for _, y, s_dot_y in self.pairs] or 1.0))
        return other

    def multiply(self, gradient: Array) -> Array:
        """Multiply a vector by the matrix, using the two-loop recursion."""
        product, alphas = gradient.copy(), []
        for s, y, s_dot_y in reversed(self.pairs):
            alphas.append(s @ product / s_dot_y)
            product -= alphas[-1] * y
        product *= self._scale
        for (s, y, s_dot_y), alpha in zip(self.pairs, reversed(alphas), strict=True):
            product += (alpha - y @ product / s_dot_y) * s
        return product
