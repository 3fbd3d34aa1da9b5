"""The two proximal steps of ADMM and alternating linearisation, and the units that they work in.

Those are units in which the precision has about a unit diagonal. There one step size suits most
problems of a size, so it is the units that adapt, which amounts to a step size for each entry.
"""

import numpy as np
from scipy.linalg.lapack import dsyevd

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Problem
from sklearn_graphopt.covariance._solvers._supervisor import Iterate

# Larger problems have lower eigenvalues at a given diagonal, and want shorter steps. So gamma is
# this over the square root of the size, within limits.
_GAMMA_SCALE = 5
_MIN_GAMMA = 0.2
_MAX_GAMMA = 1.2
# An eigenvalue beyond this means that the iteration has diverged, and would soon overflow.
_MAX_EIGENVALUE = 1e30

# A change of units restarts the acceleration. So they are checked at ever longer intervals, and
# kept while the square roots of the diagonal are within this factor of 1.
_FIRST_CHECK = 2
_CHECK_GROWTH = 1.4
_SCALE_TOLERANCE = 1.25
# The methods are sure to converge only once their step sizes stay fixed.
_LAST_CHECK = 500


class Splitting:
    """The problem in the current units, with S and A multiplied by the step size gamma.

    A point V stands for the sparse precision Y = soft(V, gamma A) and the multiplier
    (V - Y) / gamma, which is W - S.
    """

    def __init__(self, problem: Problem) -> None:
        self.gamma = min(max(_GAMMA_SCALE / problem.size**0.5, _MIN_GAMMA), _MAX_GAMMA)
        self.S = self.gamma * problem.S
        self.A = self.gamma * problem.penalty_matrix()
        self._units = np.ones_like(self.S)
        self._next_check = _FIRST_CHECK

    def penalty_step(self, V: Floats) -> tuple[Floats, Floats]:
        """The soft threshold Y of V, and the remainder U = V - Y."""
        U = np.minimum(np.maximum(V, -self.A), self.A)
        return V - U, U

    def likelihood_step(self, M: Floats) -> Floats | None:
        """The C that minimises gamma (tr(S C) - log det C) + |C - M|^2 / 2. None on divergence.

        C has the eigenvectors of M - gamma S. For each eigenvalue d of that, C has the positive
        root of c^2 - d c - gamma.
        """
        d, Q, info = dsyevd((M - self.S).T, lower=True, overwrite_a=True)
        if info != 0 or not np.abs(d).max() < _MAX_EIGENVALUE:
            return None
        # The root of lesser magnitude is found from the greater, which avoids cancellation.
        greater = (np.abs(d) + np.sqrt(d * d + 4 * self.gamma)) / 2
        Q *= np.sqrt(np.where(d > 0, greater, self.gamma / greater))
        return Q @ Q.T

    def as_iterate(self, Y: Floats, U: Floats, misfit: float) -> Iterate:
        """The precision and the covariance, in the units of the problem."""
        return Iterate(Y * self._units, (self.S + U) / (self.gamma * self._units), misfit)

    def is_rounding(self, misfit: float) -> bool:
        """Whether a step of this norm is a few roundings in each entry, and no more."""
        return misfit <= 4 * EPS * len(self.S)

    def is_out_of_scale(self, n_iter: int, C: Floats) -> bool:
        """Make a check of the units if one is due. Return whether they should change to suit C."""
        if not self._next_check <= n_iter <= _LAST_CHECK:
            return False
        self._next_check = int(_CHECK_GROWTH * n_iter) + 1
        scale = np.sqrt(C.diagonal())
        return not (scale.min() > 1 / _SCALE_TOLERANCE and scale.max() < _SCALE_TOLERANCE)

    def rescale(self, C: Floats, V: Floats) -> Floats:
        """Change to the units in which C has a unit diagonal, and return V in those."""
        Y, U = self.penalty_step(V)
        scale = np.sqrt(C.diagonal())
        change = np.outer(scale, scale)
        for matrix in (self.S, self.A, self._units):
            matrix *= change
        return Y / change + U * change
