"""Maximum likelihood under a bound on the l1 norm of the precision, by the interior-point method.

Yuan and Lin (2007), "Model selection and estimation in the Gaussian graphical model". In the dual
the penalty alpha is one more unknown:

    maximise log det(S + U) + p - alpha bound  subject to  |U| <= alpha weight.

So for any alpha, a dual point of the penalised problem bounds the constrained minimum from below.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, eye_array, hstack, vstack

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._solver import SolverResult, hand_over
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._bound import BoundProblem, BoundResult
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point
from sklearn_graphopt.covariance._problem._certificate import dual_objective, rounding_error
from sklearn_graphopt.covariance._problem._full_problem import summary_of
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Result,
    SparseSymmetric,
    report_iteration,
)
from sklearn_graphopt.covariance._solvers._bcd._ascent import solve_by_bcd
from sklearn_graphopt.covariance._solvers._interior_point._maxdet import (
    Program,
    follow_central_path,
)
from sklearn_graphopt.covariance._solvers._supervisor import Iterate
from sklearn_graphopt.covariance._solvers._unpenalised import solve_by_inversion

# The gap is flat in alpha, so the path is followed to this share of `tol` to pin that down.
_GOAL_SHARE = 1e-4
# Each fit of the finishing step is this many times as accurate as `tol`, which leaves the rest of
# the gap for the error in alpha. It has the default iterations of `GraphicalLasso`.
_SEARCH_ACCURACY = 10
_SEARCH_MAX_ITER = 100
# The search goes down in steps of this much in log alpha until it has passed the solution.
_LOG_ALPHA_STEP = 3
# Its own tolerance is at rounding, so that it is the gap that ends it.
_LOG_ALPHA_TOL = 1e-14


def _iterates(problem: BoundProblem) -> Iterator[tuple[float, Iterate]]:
    """Follow the central path, and yield alpha with each iterate. The unknowns are U and alpha."""
    S = problem.S
    i, k = np.triu_indices(len(S), 1)
    weight = problem.weight[i, k]
    identity, column = eye_array(i.size), csr_array(-weight[:, None])
    G = csr_array(vstack([hstack([identity, column]), hstack([-identity, column])]))
    cost = np.append(np.zeros(i.size), problem.bound / 2)
    program = Program(S, i, k, cost, G, np.zeros(2 * i.size))
    # Begin at W = I, with twice the alpha that allows it.
    x = np.append(-S[i, k], 2 * np.max(np.abs(S[i, k]) / weight))
    for point in follow_central_path(program, x):
        is_zero = ~point.is_at_bound(i, k)
        yield max(float(point.x[-1]), 0.0), point.as_iterate(i[is_zero], k[is_zero])


def solve_bound_by_interior_point(
    problem: BoundProblem, *, tol: float, max_iter: int, handover: bool
) -> BoundResult:
    """If rounding stops the path short of `tol`, a search over penalised fits finishes."""
    p = len(problem.S)
    largest_alpha = problem.largest_useful_alpha()
    bracket = _Bracket(problem, largest_alpha)
    if problem.bound == 0 or largest_alpha == 0:
        return _with_alpha(bracket.best, 0.0, largest_alpha).with_history([float(p)])
    with suppress(NoOptimumError):
        free = solve_by_inversion(problem.penalised(0.0), tol=tol, handover=handover)
        if problem.norm(free.precision.to_dense()) <= problem.bound:
            return _with_alpha(free, free.gap, 0.0).with_history([free.objective], free.handovers)

    history = []
    for alpha, iterate in islice(_iterates(problem), max_iter):
        bracket.offer_primal(iterate.precision)
        # The path keeps its slacks apart from its unknowns, so rounding can carry W out of the box.
        W = clipped_point(*problem.penalised(alpha**0.5).arrays, iterate.covariance)
        penalised_objective = bracket.best.objective + alpha * problem.bound  # at most
        bracket.offer_dual(alpha, dual_objective(W, penalised_objective))
        history.append(bracket.best.objective)
        if report_iteration(bracket.objective_and_gap, problem.offset):
            break
        if bracket.gap <= _GOAL_SHARE * tol:
            break
    result = bracket.result(history)
    if result.gap <= tol or not handover:
        return result
    search = partial(_search_alpha, problem, bracket, tol=tol)
    return hand_over(result, "search_over_alpha", search, max_iter - result.n_iter)


class _Bracket:
    """The best feasible precision so far, and the best lower bound with its penalty.

    They begin at the identity, and at a penalty `alpha` for which that is the solution.
    """

    def __init__(self, problem: BoundProblem, alpha: float) -> None:
        p = len(problem.S)
        self._problem = problem
        self.best = _uncertified(SparseSymmetric.identity(p), np.eye(p), 0.0, float(p))
        self.lower_bound = p - alpha * problem.bound
        self.alpha = alpha

    @property
    def gap(self) -> float:
        rounding = rounding_error(self.best.precision, self.best.covariance)
        return abs(self.best.objective - self.lower_bound) + rounding

    def objective_and_gap(self) -> tuple[float, float]:
        return self.best.objective, self.gap

    def offer_dual(self, alpha: float, penalised_bound: float) -> None:
        """Take in a lower bound on the minimum of the problem with this penalty."""
        lower_bound = penalised_bound - alpha * self._problem.bound
        if lower_bound >= self.lower_bound:
            self.lower_bound, self.alpha = lower_bound, alpha

    def offer_primal(self, P: Floats) -> None:
        """Take in a precision, which is scaled down if it exceeds the bound."""
        problem = self._problem
        norm = problem.norm(P)
        if norm > problem.bound:
            # All of P is scaled: shrinking only its edges would upset its small eigenvalues.
            P = P * (problem.bound / norm)
        entries = SparseSymmetric.from_dense(P)
        log_det_P, inverse = log_det_and_inverse(*entries, True)
        objective = float(np.vdot(problem.S, P)) - log_det_P
        if inverse is not None and objective <= self.best.objective:
            self.best = _uncertified(entries, inverse, log_det_P, objective)

    def result(self, history: list[float]) -> BoundResult:
        return _with_alpha(self.best, self.gap, self.alpha).with_history(history)


def _uncertified(P: SparseSymmetric, inverse: Floats, log_det: float, objective: float) -> Result:
    return Result(precision=P, covariance=inverse, log_det=log_det, objective=objective, gap=np.inf)


def _with_alpha(result: Result, gap: float, alpha: float) -> BoundResult:
    """The precision of `result` as an answer to the bounded problem."""
    return BoundResult(
        precision=result.precision,
        covariance=result.covariance,
        log_det=result.log_det,
        objective=result.objective,
        gap=gap,
        alpha=alpha,
    )


def _search_alpha(
    problem: BoundProblem, bracket: _Bracket, *, tol: float, max_iter: int
) -> BoundResult:
    """Find the penalty whose solution has the norm of the bound. An iteration is one fit."""
    history: list[float] = []
    fits: list[SolverResult] = []

    def relative_excess(log_alpha: float) -> float:
        """(norm - bound) / (norm + bound) at this penalty. Zero ends the search."""
        if bracket.gap <= tol or len(history) == max_iter:
            return 0.0
        penalised = problem.penalised(np.exp(log_alpha / 2))
        norm = np.inf  # if there is no optimum
        with suppress(NoOptimumError):
            with within("finishing"):
                fit = solve_by_bcd(
                    penalised, tol=tol / _SEARCH_ACCURACY, max_iter=_SEARCH_MAX_ITER, handover=True
                )
            fits.append(summary_of(fit))
            P = fit.precision.to_dense()
            bracket.offer_dual(np.exp(log_alpha), fit.objective - fit.gap)
            bracket.offer_primal(P)
            norm = problem.norm(P)
        history.append(bracket.best.objective)
        return 1 - 2 * problem.bound / (norm + problem.bound)

    low = np.log(bracket.alpha) - 1
    while relative_excess(low) < 0:
        low -= _LOG_ALPHA_STEP
    high = np.log(problem.largest_useful_alpha()) + 1
    brentq(relative_excess, low, high, xtol=_LOG_ALPHA_TOL, disp=False)
    return replace(bracket.result(history), inner_fits=tuple(fits))
