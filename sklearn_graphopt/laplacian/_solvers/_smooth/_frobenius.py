"""The Frobenius model, by Newton steps on the dual.

In units in which alpha is 1, the multipliers y give the weights and the optimal degrees::

    w_ij = max(0, y_i + y_j - c_ij) / 4
    degree_i = 1 - (y_i - the mean of y) / 2

Each iteration is a Newton step towards the y at which w has those degrees.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._problem._smooth import FrobeniusProblem
from sklearn_graphopt.laplacian._solvers._smooth._dual import Dual

# The solver gives up after so many steps in a row that fail to shrink the best gap by this factor.
_PATIENCE = 15
_GAP_PROGRESS = 0.9


def solve_by_dual_newton(problem: FrobeniusProblem, *, tol: float, max_iter: int) -> Result:
    """`tol` is relative: the gap to reach is tol times alpha."""
    normalised = problem.normalised()
    curvature = np.full(len(problem.edges), 4.0)  # that of 2 w^2
    dual = Dual(problem.edges, normalised.costs, curvature, _SquaredDegrees())
    multipliers = _equal_multipliers(normalised)
    best_weights = dual.weights(multipliers)
    best_gap = normalised.certify(best_weights, multipliers)
    n_iter = n_stalled = 0
    while n_iter < max_iter and n_stalled < _PATIENCE:
        n_iter += 1
        multipliers = dual.newton_step(multipliers)
        weights = dual.weights(multipliers)
        gap = normalised.certify(weights, multipliers)
        n_stalled = 0 if gap < _GAP_PROGRESS * best_gap else n_stalled + 1
        if gap < best_gap:
            best_weights = weights
            best_gap = gap
        if report("iteration", relative_gap=best_gap) or best_gap <= tol:
            break
    return Result(weights=best_weights, gap=best_gap * problem.alpha, n_iter=n_iter)


def _equal_multipliers(problem: FrobeniusProblem) -> Floats:
    """The equal multipliers whose weights have the right total, N / 2.

    Twice the multiplier is the level at which max(0, level - c) sums to 2 N. If the k cheapest
    edges had weight, it would be (their total cost + 2 N) / k. The true level is the least such.
    """
    n = problem.edges.n_nodes
    counts = np.arange(1, len(problem.costs) + 1, dtype=np.intp)
    level = ((np.cumsum(np.sort(problem.costs)) + 2 * n) / counts).min()
    return np.full(n, level / 2)


class _SquaredDegrees:
    """The `DegreeTerm` h = the sum of squares, where the mean degree must be 1."""

    def optimal_degrees(self, multipliers: Floats) -> Floats:
        return FrobeniusProblem.optimal_degrees(multipliers)

    def add_curvature(self, hessian: Floats, multipliers: Floats) -> None:
        np.fill_diagonal(hessian, hessian.diagonal() + 0.5)
        hessian -= 0.5 / len(multipliers)

    def max_length(self, multipliers: Floats, step: Floats) -> float:
        return 1.0
