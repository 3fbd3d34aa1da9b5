"""A Newton step on the dual, for the problems on which sweeps crawl.

Those are the ones where strong correlations run around cycles of the graph. The entries of W are
held where P is nonzero. The step is then W - W Q W, for the Q on the held entries that makes it
vanish there: one unknown per edge. An entry that meets the box on the way is held too, and the
step bends. Letting entries go again is left to the sweeps.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point
from sklearn_graphopt.covariance._problem._problem import Problem, SparseSymmetric
from sklearn_graphopt.covariance._solvers._bcd._refinement import accurate_product

_LARGEST_SYSTEM = 4000
_MOST_BENDS = 60
_ROWS_AT_ONCE = 256


def newton_cost_in_sweeps(P: SparseSymmetric) -> float:
    """The rough price of a step, from operation counts. Infinite if its system is too large."""
    p = len(P.indptr) - 1
    n_held = (len(P.data) + p) // 2
    if n_held > _LARGEST_SYSTEM:
        return np.inf
    step = n_held**3 / 30 + 30 * n_held**2 + 3 * p**3
    degree = np.diff(P.indptr).astype(float)
    return float(step / np.sum(degree * p + 2 * p + degree**3 / 3 + 3000))


def newton_step(problem: Problem, P: SparseSymmetric, W: Floats) -> float:
    """Raise log det W within the box, in place, and return the gain. It may be zero."""
    upper = P.rows <= P.indices
    system = _HeldEntries(W, P.rows[upper], P.indices[upper])
    if not system.definite:
        return 0.0
    # Written as a correction to Q = P, whose large entries would otherwise drown it in rounding.
    free_step = (np.eye(problem.size) - accurate_product(W, 0 * W, P.to_dense())) @ W
    A, offset = problem.penalty_matrix(), W - problem.S
    step = np.zeros_like(W)
    for _ in range(_MOST_BENDS):
        direction = system.project(free_step - step)
        room = np.maximum(A - np.sign(direction) * (offset + step), 0)
        lengths = np.divide(room, np.abs(direction), out=np.ones_like(W), where=direction != 0)
        i, k = divmod(int(lengths.argmin()), problem.size)
        step += min(lengths[i, k], 1) * direction
        if lengths[i, k] >= 1 or not system.hold(i, k):
            break
    before = log_det(W)
    for length in 0.5 ** np.arange(12):
        candidate = clipped_point(*problem, W + length * step)
        if (gain := log_det(candidate) - before) > 0:
            W[:] = candidate
            return gain
    return 0.0


class _HeldEntries:
    """A Cholesky factor of the map from Q to W Q W, on a growing set of entries (i, k)."""

    def __init__(self, W: Floats, i: Indices, k: Indices) -> None:
        self.W, self.i, self.k = W, i, k
        # Spare rows hold the identity, so that the factor never has to be sliced or copied.
        hessian = np.eye(i.size + _MOST_BENDS)
        for top in range(0, i.size, _ROWS_AT_ONCE):
            rows = slice(top, min(top + _ROWS_AT_ONCE, i.size))
            hessian[rows, : i.size] = self._coupling(i[rows], k[rows])
        # Its condition number is that of W squared, so rounding may need a nudge to overcome.
        for ridge in (0, 16 * EPS, 1e3 * EPS):
            hessian.flat[:: len(hessian) + 1] *= 1 + ridge
            self.factor, info = dpotrf(hessian.T, lower=True, clean=False)
            if info == 0:
                break
        self.definite = info == 0

    def _coupling(self, i: Indices, k: Indices) -> Floats:
        first, second = self.W[i], self.W[k]
        return first[:, self.i] * second[:, self.k] + first[:, self.k] * second[:, self.i]

    def _padded(self, vector: Floats) -> Floats:
        return np.concatenate([vector, np.zeros(len(self.factor) - len(vector))])

    def project(self, step: Floats) -> Floats:
        """The nearest step, in the metric of the Hessian, that leaves the held entries alone."""
        Q = np.zeros_like(step)
        solution, _ = dpotrs(self.factor, self._padded(step[self.i, self.k]), lower=True)
        Q[self.i, self.k] = solution[: self.i.size]
        projected = step - self.W @ (Q + Q.T) @ self.W
        projected = (projected + projected.T) / 2
        projected[self.i, self.k] = projected[self.k, self.i] = 0
        return projected

    def hold(self, i: int, k: int) -> bool:
        """Hold one more entry. False if rounding makes it depend on the others."""
        n = self.i.size
        coupling = self._coupling(np.array([i]), np.array([k]))[0]
        row = dtrtrs(self.factor, self._padded(coupling), lower=True)[0][:n]
        pivot = 1 + self.W[i, k] ** 2 - row @ row
        if not pivot > 0:
            return False
        self.factor[n, :n], self.factor[n, n] = row, pivot**0.5
        self.i, self.k = np.append(self.i, i), np.append(self.k, k)
        return True
