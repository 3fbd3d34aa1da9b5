"""Maximum likelihood under a bound on the l1 norm of the precision off its diagonal.

For any penalty alpha, a dual point of the penalised problem bounds the constrained minimum from
below by log det W + p - alpha bound.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.optimize import brentq

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._certificate import rounding_error
from sklearn_graphopt.covariance._problem._problem import (
    Estimate,
    NoOptimumError,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
    report_iteration,
)
from sklearn_graphopt.covariance._solvers._bcd._ascent import BlockCoordinateDescent
from sklearn_graphopt.covariance._solvers._interior_point import follow_bound
from sklearn_graphopt.covariance._solvers._unpenalised import solve_unpenalised


@dataclass
class _Bracket:
    """The best feasible precision so far, and the best lower bound with its penalty."""

    S: Floats
    weight: Floats
    bound: float
    best: Estimate
    lower: float
    alpha: float

    @property
    def gap(self) -> float:
        return abs(self.best.objective - self.lower) + rounding_error(self.best.precision)

    def figures(self) -> tuple[float, float]:
        return self.best.objective, self.gap

    def norm(self, P: Floats) -> float:
        return float(np.vdot(self.weight, np.abs(P)))

    def offer(self, P: Floats, alpha: float, penalised_dual: float) -> None:
        if penalised_dual - alpha * self.bound >= self.lower:
            self.lower, self.alpha = penalised_dual - alpha * self.bound, alpha
        # All of P is scaled: shrinking only its edges would upset its small eigenvalues.
        P = P * min(1.0, self.bound / (self.norm(P) or self.bound))
        entries = SparseSymmetric.from_dense(P)
        log_det_P, inverse = log_det_and_inverse(*entries, True)
        objective = float(np.vdot(self.S, P)) - log_det_P
        if inverse is not None and objective <= self.best.objective:
            self.best = Estimate(entries, inverse, log_det_P, objective, np.inf)


def solve_bounded(
    S: Floats, factor: Floats, bound: float, tol: float, max_iter: int, report: Report
) -> tuple[Solution, float]:
    """Minimise tr(S P) - log det P where sum over i != k of factor_i factor_k |P_ik| <= bound.

    S has a unit diagonal. Return the solution, and the penalty that has the same one.
    """
    p = len(S)
    weight = np.outer(factor, factor)
    largest = float(np.max(np.abs(S - np.eye(p)) / weight))
    np.fill_diagonal(weight, 0.0)
    diagonal = Estimate(SparseSymmetric.identity(p), np.eye(p), 0.0, float(p), 0.0)
    if bound == 0 or largest == 0:
        return Solution(diagonal, [float(p)]), largest
    bracket = _Bracket(S, weight, bound, diagonal, p - largest * bound, largest)
    with suppress(NoOptimumError):
        free = solve_unpenalised(Problem(S, np.zeros((1, p)), factor), tol).estimate
        if bracket.norm(free.precision.to_dense()) <= bound:
            return Solution(free, [free.objective]), 0.0
    objectives: list[float] = []
    for alpha, iterate in islice(follow_bound(S, weight, bound), max_iter):
        bracket.offer(iterate.precision, alpha, log_det(iterate.covariance) + p)
        objectives.append(bracket.best.objective)
        if report(bracket.figures):
            break
        if bracket.gap <= 1e-4 * tol:  # the gap is flat in alpha, so go further to pin that down
            break
    n_own = len(objectives)
    if bracket.gap > tol and n_own < max_iter and not is_stopped():
        objectives += _search(bracket, factor, largest, tol, max_iter - n_own)
    estimate = replace(bracket.best, gap=bracket.gap)
    return Solution(estimate, objectives, len(objectives) - n_own), bracket.alpha


def _search(
    bracket: _Bracket, factor: Floats, largest: float, tol: float, max_iter: int
) -> list[float]:
    """The finishing step: find the penalty whose solution has the norm of the bound."""
    objectives: list[float] = []

    def excess(log_alpha: float) -> float:
        if bracket.gap <= tol or len(objectives) == max_iter:
            return 0.0
        root = np.exp(log_alpha / 2) * factor
        norm = np.inf
        with suppress(NoOptimumError):
            problem = Problem(bracket.S, root[None], root)
            with within("finishing"):
                fit = BlockCoordinateDescent()(problem, tol / 10, None, report_iteration).estimate
            bracket.offer(fit.precision.to_dense(), np.exp(log_alpha), fit.objective - fit.gap)
            norm = bracket.norm(fit.precision.to_dense())
        objectives.append(bracket.best.objective)
        return 1 - 2 * bracket.bound / (norm + bracket.bound)

    low = np.log(bracket.alpha) - 1
    while excess(low) < 0:
        low -= 3
    brentq(excess, low, np.log(largest) + 1, xtol=1e-14, disp=False)
    return objectives
