"""A Newton step on the dual, for the problems on which sweeps are slow.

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

# The system is dense, so this many unknowns take 128 MB.
_MAX_UNKNOWNS = 4000
# Each bend costs two matrix products, and leaves less for the sweeps to do.
_MAX_BENDS = 60
# A step that does not raise log det W after this many halvings is dropped.
_MAX_HALVINGS = 12
# The system is formed in strips of this many rows, which keeps the temporary arrays small.
_ROWS_AT_ONCE = 256
# Its condition number is that of W squared, so it may take a ridge to overcome rounding. These
# shares of its diagonal are added in turn.
_RIDGES = (0, 16 * EPS, 1e3 * EPS)
# Newton steps may take this many times what the sweeps have taken, which bounds the loss on a
# problem where they do not help.
_BUDGET_PER_SWEEP = 3
# A step that raises log det W by less has not moved the slow modes.
_MIN_USEFUL_GAIN = 1e-6


def newton_step(problem: Problem, P: SparseSymmetric, W: Floats) -> float:
    """Raise log det W within the box, in place, and return the gain. It may be zero."""
    upper = P.rows <= P.indices
    held = _HeldEntries(W, P.rows[upper], P.indices[upper])
    if not held.is_factorised:
        return 0.0
    # Written as a correction to Q = P, whose large entries would otherwise drown it in rounding.
    free_step = (np.eye(problem.size) - accurate_product(W, 0 * W, P.to_dense())) @ W
    step = _bend_at_box(problem, W, free_step, held)

    before = log_det(W)
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        candidate = clipped_point(*problem.arrays, W + length * step)
        gain = log_det(candidate) - before
        if gain > 0:
            W[:] = candidate
            return gain
    return 0.0


def _bend_at_box(problem: Problem, W: Floats, free_step: Floats, held: "_HeldEntries") -> Floats:
    """Go towards the free step, and hold each entry that meets the box. Return the step made."""
    A = problem.penalty_matrix()
    U = W - problem.S
    step = np.zeros_like(W)
    for _ in range(_MAX_BENDS):
        direction = held.project(free_step - step)
        room = np.maximum(A - np.sign(direction) * (U + step), 0)
        lengths = np.divide(room, np.abs(direction), out=np.ones_like(W), where=direction != 0)
        i, k = divmod(int(lengths.argmin()), problem.size)  # the first entry to meet the box
        step += min(lengths[i, k], 1) * direction
        if lengths[i, k] >= 1 or not held.add(i, k):
            break
    return step


class NewtonBudget:
    """Allows Newton steps in proportion to the work that the sweeps have done, and counts them."""

    def __init__(self) -> None:
        self.n_steps = 0
        self._budget = 0.0  # in sweeps

    def count_sweep(self) -> None:
        self._budget += _BUDGET_PER_SWEEP

    def try_step(self, problem: Problem, P: SparseSymmetric, W: Floats) -> bool:
        """Take a Newton step if the budget covers it. Return whether W made useful progress."""
        cost = _cost_in_sweeps(P)
        if cost > self._budget:
            return False
        self._budget -= cost
        self.n_steps += 1
        return newton_step(problem, P, W) > _MIN_USEFUL_GAIN


def _cost_in_sweeps(P: SparseSymmetric) -> float:
    """The rough price of a step. It is infinite if the system is too large.

    The terms are counts of operations, with weights for the speed at which each kind runs.
    """
    p = P.size
    n_held = (len(P.data) + p) // 2
    if n_held > _MAX_UNKNOWNS:
        return np.inf
    factorising, forming, multiplying = n_held**3 / 30, 30 * n_held**2, 3 * p**3
    # In a sweep each column is formed, checked and solved for, and has a fixed overhead.
    degree = np.diff(P.indptr).astype(float)
    sweep = np.sum(degree * p + 2 * p + degree**3 / 3 + 3000)
    return float((factorising + forming + multiplying) / sweep)


class _HeldEntries:
    """A Cholesky factor of the map from Q to W Q W, on a growing set of entries (i, k)."""

    def __init__(self, W: Floats, i: Indices, k: Indices) -> None:
        self._W = W
        self._i, self._k = i, k
        # Spare rows hold the identity, so that the factor never has to be sliced or copied.
        hessian = np.eye(i.size + _MAX_BENDS)
        for top in range(0, i.size, _ROWS_AT_ONCE):
            rows = slice(top, min(top + _ROWS_AT_ONCE, i.size))
            hessian[rows, : i.size] = self._coupling(i[rows], k[rows])
        for ridge in _RIDGES:
            hessian.flat[:: len(hessian) + 1] *= 1 + ridge
            self._factor, info = dpotrf(hessian.T, lower=True, clean=False)
            if info == 0:
                break
        self.is_factorised = info == 0

    def project(self, step: Floats) -> Floats:
        """The nearest step, in the metric of the Hessian, that leaves the held entries alone."""
        W, i, k = self._W, self._i, self._k
        solution, _ = dpotrs(self._factor, self._padded(step[i, k]), lower=True)
        Q = np.zeros_like(step)
        Q[i, k] = solution[: i.size]
        projected = step - W @ (Q + Q.T) @ W
        projected = (projected + projected.T) / 2
        projected[i, k] = projected[k, i] = 0
        return projected

    def add(self, i: int, k: int) -> bool:
        """Hold one more entry. Return False if rounding makes it depend on the others."""
        n = self._i.size
        coupling = self._coupling(np.array([i], dtype=np.intp), np.array([k], dtype=np.intp))[0]
        solution, _ = dtrtrs(self._factor, self._padded(coupling), lower=True)
        row = solution[:n]
        pivot = 1 + self._W[i, k] ** 2 - row @ row
        if not pivot > 0:
            return False
        self._factor[n, :n] = row
        self._factor[n, n] = pivot**0.5
        self._i, self._k = np.append(self._i, i), np.append(self._k, k)
        return True

    def _coupling(self, i: Indices, k: Indices) -> Floats:
        """The rows of the map for the entries (i, k), with a column for each held entry."""
        first, second = self._W[i], self._W[k]
        return first[:, self._i] * second[:, self._k] + first[:, self._k] * second[:, self._i]

    def _padded(self, vector: Floats) -> Floats:
        """The vector with zeros for the spare rows."""
        return np.concatenate([vector, np.zeros(len(self._factor) - len(vector))])
