"""ADMM for the quadratic approximation, on the split C = Y.

With the penalty parameter rho and a scaled multiplier U, it is an iteration on V = Y + U:

    Y = soft(V, A / rho),  U = V - Y
    C = argmin  |I - F' C F|^2 + rho |C - (Y - U)|^2 / 2
    V <- V + relaxation (C - Y)

In the eigenvectors of S the quadratic separates by entries, so C has a closed form. The likelihood
of the graphical lasso has no such fixed basis. That is why its ADMM adapts the units, and this one
adapts rho.
"""

from functools import partial

import numpy as np

from sklearn_graphopt._utils._progress import is_printing, report
from sklearn_graphopt._utils._solver import hand_over
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._quadratic import QuadraticProblem, QuadraticResult
from sklearn_graphopt.covariance._solvers._admm._acceleration import RELAXATION, SafeguardedAnderson
from sklearn_graphopt.covariance._solvers._quadratic._active_set import solve_by_active_set
from sklearn_graphopt.covariance._solvers._supervisor import is_too_slow

# A certificate costs more than an iteration, so there is one at this interval.
_CERTIFICATE_INTERVAL = 5
# A change of rho restarts the acceleration. So it is checked at ever longer intervals, and changed
# only by more than the first of these factors. The second guards against an early, wild estimate.
_FIRST_CHECK = 3
_CHECK_GROWTH = 1.5
_MIN_RHO_FACTOR = 2
_MAX_RHO_FACTOR = 100
# Each round of the active-set method solves a large dense lasso, so it gets only this many.
_MAX_FINISHING_ITER = 60
# At an optimum the squared residual is at most p. A start beyond this multiple of that is useless.
_MAX_START_RESIDUAL = 100


class _Iteration:
    """The state of ADMM. `Y` is the sparse iterate."""

    def __init__(self, problem: QuadraticProblem, Y: Floats) -> None:
        self._problem = problem
        self._curvature = 2 * np.outer(problem.values, problem.values)
        self._anderson = SafeguardedAnderson(len(Y))
        self._rho = 1.0
        self._next_check = _FIRST_CHECK
        self.Y = Y
        self._U = np.clip(problem.negative_gradient(problem.residual(Y)), -problem.A, problem.A)
        self._V = Y + self._U

    def advance(self, n_iter: int) -> None:
        """Make one iteration, counting from 1."""
        # The move from Y - U to C, less U, is C - Y.
        step = RELAXATION * (self._quadratic_move(self.Y - self._U) - self._U)
        misfit = float(np.linalg.norm(step))
        if self._anderson.has_failed(misfit):
            self._V = self._anderson.retreat()
        else:
            self._V = self._anderson.extrapolate(self._V + step, step, misfit)
        threshold = self._problem.A / self._rho
        self._U = self._V.clip(-threshold, threshold)
        self.Y = self._V - self._U
        if n_iter == self._next_check:
            self._next_check = int(_CHECK_GROWTH * n_iter) + 1
            self._balance_rho()

    def _quadratic_move(self, M: Floats) -> Floats:
        """C - M, for the C that minimises the quadratic plus rho |C - M|^2 / 2."""
        Q, values = self._problem.vectors, self._problem.values
        negative_gradient = 2 * np.diag(values) - self._curvature * (Q.T @ M @ Q)
        move = Q @ (negative_gradient / (self._curvature + self._rho)) @ Q.T
        return (move + move.T) / 2

    def _balance_rho(self) -> None:
        """Change rho so that the scaled multiplier is about as large as the precision."""
        ratio = np.linalg.norm(self._U) / (np.linalg.norm(self.Y) or 1.0)
        factor = np.clip(ratio, 1 / _MAX_RHO_FACTOR, _MAX_RHO_FACTOR)
        if 1 / _MIN_RHO_FACTOR < factor < _MIN_RHO_FACTOR:
            return
        self._rho = self._rho * factor
        self._U = self._U / factor
        self._V = self.Y + self._U
        self._anderson.restart()


def solve_quadratic_by_admm(
    problem: QuadraticProblem,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    start: Floats | None = None,
) -> QuadraticResult:
    """If ADMM is too slow, the active-set method finishes from its last iterate."""
    first = _first_point(problem, start)
    objective, gap = problem.objective_and_gap(first)
    best = QuadraticResult(minimiser=first, objective=objective, gap=gap)
    admm = _Iteration(problem, first)
    history, gaps = [], []
    for n_iter in range(1, max_iter + 1):
        admm.advance(n_iter)
        objective = gap = np.nan
        is_due = n_iter % _CERTIFICATE_INTERVAL == 1 or n_iter == max_iter
        if is_due or is_printing():
            objective, gap = problem.objective_and_gap(admm.Y)
        if is_due:  # and not otherwise, so that printing does not change the answer
            best = best.updated_with(admm.Y, objective, gap)
        history.append(objective)
        gaps.append(best.gap)
        if report("iteration", cost=objective, dual_gap=gap) or best.gap <= tol:
            break
        if handover and is_too_slow(gaps, tol, max_iter):
            break
    result = best.with_history(history)
    if result.gap <= tol or not handover:
        return result
    finish = partial(solve_by_active_set, problem, tol=tol, start=admm.Y, best=best)
    del admm
    n_left = min(max_iter - result.n_iter, _MAX_FINISHING_ITER)
    finished = hand_over(result, "active_set", finish, n_left)
    return finished if finished.n_handover_iter > 0 else result  # the support may be too large


def _first_point(problem: QuadraticProblem, start: Floats | None) -> Floats:
    """The solution if there is no penalty, or else a useful start, or else the identity."""
    if not problem.A.any():
        whitener = problem.whitener()
        C = whitener @ whitener.T
    elif start is not None and _is_near(problem, start):
        C = start
    else:
        C = np.eye(len(problem.S))
    return np.where(np.isinf(problem.A), 0.0, C)


def _is_near(problem: QuadraticProblem, start: Floats) -> bool:
    """False for an earlier fit that is far off, as it is after a change of units."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.sum(problem.residual(start) ** 2) <= _MAX_START_RESIDUAL * len(start))
