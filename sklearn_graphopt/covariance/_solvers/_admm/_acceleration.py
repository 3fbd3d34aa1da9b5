"""The two ways in which every ADMM of this package is accelerated."""

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._typing import Floats

# Over-relaxation. Any value below 2 converges, and those from 1.5 to 1.8 are the usual ones.
RELAXATION = 1.7
# A plain step never raises the misfit. An extrapolation may raise it by this factor, as a small
# rise is often followed by a large fall.
_TOLERATED_RISE = 2


class SafeguardedAnderson:
    """Anderson acceleration on symmetric matrices, which can go back to its last plain step."""

    _plain: Floats

    def __init__(self, order: int) -> None:
        self._anderson = Anderson.for_symmetric_matrices(order)
        self._lowest_misfit = np.inf

    def extrapolate(self, plain: Floats, step: Floats, misfit: float) -> Floats:
        """The next point to try, given where the plain step leads, that step and its norm."""
        self._plain = plain
        self._lowest_misfit = min(self._lowest_misfit, misfit)
        return self._anderson.extrapolate(plain, step)

    def has_failed(self, misfit: float) -> bool:
        """Whether the last extrapolation, which led to this misfit, must be undone."""
        return misfit > _TOLERATED_RISE * self._lowest_misfit

    def retreat(self) -> Floats:
        """Restart, and return the plain step that the last extrapolation replaced."""
        self.restart()
        return self._plain

    def restart(self) -> None:
        """Forget the history. This is needed whenever the iteration itself changes."""
        self._lowest_misfit = np.inf
        self._anderson.restart()
