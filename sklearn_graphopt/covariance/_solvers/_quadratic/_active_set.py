"""An active-set method for the quadratic approximation, which finishes what ADMM cannot.

On a working set of entries of C the problem is an ordinary lasso, and each iteration solves that
exactly. The set is the support of C, and the entries that most violate the optimality conditions.
"""

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._quadratic import (
    RIDGE,
    QuadraticProblem,
    QuadraticResult,
    coupling,
)
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import solve_exactly

# The lasso's time grows with the cube of this. It covers all entries of up to 50 variables.
_MAX_WORKING_SET = 1300


def _minimise_on_working_set(problem: QuadraticProblem, C: Floats) -> Floats | None:
    """The next iterate. None if the support is too large, or if rounding spoils the lasso."""
    descent = problem.negative_gradient(problem.residual(C))
    working_set = _working_set(problem, C, descent)
    if working_set is None:
        return None
    i, k = working_set
    # The kernel wants a Gram matrix with a unit diagonal. The ridge acts as a pull towards C, which
    # keeps the lasso strictly convex and leaves its fixed point where it is.
    gram = np.ascontiguousarray(coupling(problem.S, i, k))
    scale = np.sqrt(gram.diagonal())
    gram *= (1 - RIDGE) / np.outer(scale, scale)
    np.fill_diagonal(gram, 1.0)
    beta_per_entry = np.where(i == k, 0.5, 1.0) * scale  # `coupling` counts the diagonal twice
    beta = C[i, k] * beta_per_entry
    target = gram @ beta + descent[i, k] / (2 * scale)
    if not solve_exactly(gram, target, problem.A[i, k] / (2 * scale), beta):
        return None
    minimiser = np.zeros_like(C)
    minimiser[i, k] = minimiser[k, i] = beta / beta_per_entry
    return minimiser


def solve_by_active_set(
    problem: QuadraticProblem, *, tol: float, max_iter: int, start: Floats, best: QuadraticResult
) -> QuadraticResult:
    """Iterate from `start`. `best` is what is known already, and is kept unless it is beaten."""
    C = start
    history = []
    for _ in range(max_iter):
        minimiser = _minimise_on_working_set(problem, C)
        if minimiser is None:
            break
        C = minimiser
        objective, gap = problem.objective_and_gap(C, thorough=True)
        best = best.updated_with(C, objective, gap)
        history.append(objective)
        if report("iteration", cost=objective, dual_gap=gap) or best.gap <= tol:
            break
    return best.with_history(history)


def _working_set(
    problem: QuadraticProblem, C: Floats, descent: Floats
) -> tuple[Indices, Indices] | None:
    """The entries i <= k of the support, then others by their violation. None if none fit."""
    i, k = np.triu_indices(len(C))
    if np.count_nonzero(C[i, k]) >= _MAX_WORKING_SET:
        return None
    priority = np.where(C[i, k] != 0, np.inf, np.abs(descent[i, k]) - problem.A[i, k])
    chosen = np.argsort(-priority, kind="stable")[:_MAX_WORKING_SET]
    chosen = chosen[priority[chosen] > -np.inf]  # forbidden entries never join
    return i[chosen], k[chosen]
