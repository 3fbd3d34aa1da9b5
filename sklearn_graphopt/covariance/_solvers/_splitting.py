"""What ADMM and alternating linearisation share: their two proximal steps, and their scale.

Both work in units in which the precision has about a unit diagonal. There one step size suits
most problems of a size, so they adapt the units, which is a step size for each entry.
"""

import numpy as np
from scipy.linalg.lapack import dsyevd

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Guess, Problem
from sklearn_graphopt.covariance._solvers._supervisor import Iterate

_LAST_RESCALING = 500  # the methods converge once their step sizes stay fixed


class Splitting:
    """The problem in the current units, with S and A multiplied by the step size gamma.

    A point V stands for the sparse precision Y = soft(V, gamma A) and the multiplier
    (V - Y) / gamma, which is W - S.
    """

    def __init__(self, problem: Problem) -> None:
        # Larger problems have lower eigenvalues at a given diagonal, and want shorter steps.
        self.gamma = min(max(5 / problem.size**0.5, 0.2), 1.2)
        self.S, self.A = self.gamma * problem.S, self.gamma * problem.penalty_matrix()
        self._units = np.ones_like(self.S)
        self._next_look = 2

    def start(self, problem: Problem, W: Floats, guess: Guess | None) -> Floats:
        P = np.eye(problem.size) if guess is None else guess.precision.to_dense()
        return P + self.gamma * (W - problem.S)

    def shrink(self, V: Floats) -> tuple[Floats, Floats]:
        """The proximal step on the penalty: Y, and the remainder V - Y."""
        U = np.minimum(np.maximum(V, -self.A), self.A)
        return V - U, U

    def smooth_step(self, M: Floats) -> Floats | None:
        """The C that minimises gamma (tr(S C) - log det C) + |C - M|^2 / 2, if in range."""
        d, Q, info = dsyevd((M - self.S).T, lower=True, overwrite_a=True)
        if info or not np.abs(d).max() < 1e30:
            return None
        larger = (np.abs(d) + np.sqrt(d * d + 4 * self.gamma)) / 2
        Q *= np.sqrt(np.where(d > 0, larger, self.gamma / larger))
        return Q @ Q.T

    def iterate(self, Y: Floats, U: Floats, misfit: float) -> Iterate:
        return Iterate(Y * self._units, (self.S + U) / (self.gamma * self._units), misfit)

    def is_rounding(self, misfit: float) -> bool:
        return misfit <= 4 * EPS * len(self.S)

    def rescale(self, n_iter: int, C: Floats, V: Floats) -> Floats | None:
        """Now and then, change units to suit the precision C. If so, return V in the new ones."""
        if not self._next_look <= n_iter <= _LAST_RESCALING:
            return None
        self._next_look = int(1.4 * n_iter) + 1
        scale = np.sqrt(C.diagonal())
        if scale.min() > 0.8 and scale.max() < 1.25:
            return None
        Y, U = self.shrink(V)
        change = np.outer(scale, scale)
        for matrix in (self.S, self.A, self._units):
            matrix *= change
        return Y / change + U * change
