"""Block coordinate ascent on the dual, one column of W at a time.

The method is that of Friedman, Hastie and Tibshirani, "Sparse inverse covariance estimation with
the graphical lasso". Here the columns are over-relaxed, and the gap, which costs several sweeps,
is evaluated only once a cheap forecast says that it will pass.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import shrunken_point
from sklearn_graphopt.covariance._problem._certificate import (
    certify,
    gap_against,
    make_definite,
    objective,
)
from sklearn_graphopt.covariance._problem._problem import (
    Estimate,
    Guess,
    NoOptimumError,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import Sweeper
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._bcd._newton import newton_cost_in_sweeps, newton_step
from sklearn_graphopt.covariance._solvers._bcd._pace import QUICK_ITERATIONS, Pace
from sklearn_graphopt.covariance._solvers._bcd._refinement import refine
from sklearn_graphopt.covariance._solvers._start import definite_point, lowest_eigenpair, warm_point

# Up to this size a sweep takes microseconds, so five more digits are nearly free.
_POLISHED_SIZE = 64
_POLISH = 1e-5


class TooDense(Exception):
    """The first columns of the first sweep used more than the share `densest` of the variables."""


class _LostDefiniteness(Exception):
    pass


@dataclass(frozen=True)
class BlockCoordinateDescent:
    """A solver: call it with a problem, a tolerance on the gap, a guess and a report."""

    max_iter: int = 100
    method: Method = Method.DESCENT  # for each column
    enet_tol: float = 1e-4
    trace: bool = False  # evaluate the objective after every sweep
    densest: float = 1.0  # above this share of nonzeros, raise TooDense

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        # Proving the start definite would cost a factorisation, and it nearly always is. If it
        # is not, find one that is; if inexact, over-relaxed steps spoil that, take exact ones.
        W, margin = shrunken_point(*problem)
        if guess is not None:
            W = warm_point(problem, guess)
        try:
            return self._ascend(problem, tol, W, margin, guess, report, careful=False)
        except _LostDefiniteness:
            del W
        W, margin = definite_point(problem)
        for careful in (False, True):
            with suppress(_LostDefiniteness):
                return self._ascend(problem, tol, W.copy(), margin, None, report, careful)
        raise NoOptimumError(lowest_eigenpair(W)[1], unbounded=False)

    def _ascend(
        self,
        problem: Problem,
        tol: float,
        W: Floats,
        margin: float,
        guess: Guess | None,
        report: Report,
        careful: bool,
    ) -> Solution:
        method = Method.ACTIVE_SET if careful and self.method == Method.DESCENT else self.method
        small = problem.size <= _POLISHED_SIZE
        ascent = _Ascent(problem, W, margin, method, self.enet_tol, careful)
        sweeper = ascent.sweeper
        sweeper.densest = self.densest
        if guess is not None:
            sweeper.start_from(*guess.precision)
        goal = tol * _POLISH if small else tol
        threshold = goal if small else 30 * goal  # the misfit below which to look at the gap
        lowest, objectives = float(problem.size), []
        for n_iter in range(1, self.max_iter + 1):
            ascent.iterate(n_iter)
            sweeper.densest = 1.0
            if small or self.trace:
                lowest = min(lowest, objective(problem, ascent.precision()))
            objectives.append(lowest)
            if report(ascent.figures) or ascent.has_settled():
                break
            if sweeper.misfit > threshold:
                continue
            P = ascent.precision()
            if sweeper.forecast_gap(*P) <= 0.8 * goal:
                estimate = certify(problem, P)
                if estimate is not None and estimate.gap <= tol:
                    return Solution(estimate, objectives)
                threshold = sweeper.misfit * max(0.01, tol / estimate.gap if estimate else 0)
                del estimate
        estimate = _conclude(problem, tol, ascent.precision(), W, ascent.has_settled())
        return Solution(estimate, objectives)


class _Ascent:
    """Moves W towards the optimum, in place, by sweeps and, if they prove slow, Newton steps."""

    def __init__(
        self,
        problem: Problem,
        W: Floats,
        margin: float,
        method: Method,
        enet_tol: float,
        careful: bool,
    ) -> None:
        self.sweeper = Sweeper(*problem, W)
        self._problem, self._W, self._method, self._careful = problem, W, method, careful
        self._margin = margin  # about the lowest eigenvalue of W, which residuals must not reach
        self._looseness = 2 * min(enet_tol, 1e-3) ** 0.5
        self._pace = Pace(0.2 if problem.size <= 64 else 0.3 if problem.size <= 256 else 0.4)
        self._credit = 0.0  # Newton steps may take three times what the sweeps have taken

    def iterate(self, n_iter: int) -> None:
        if n_iter == QUICK_ITERATIONS and log_det(self._W) == -np.inf:
            raise _LostDefiniteness
        leapt = n_iter > QUICK_ITERATIONS and self._newton_gain() > 1e-6
        for relaxation in self._pace.relaxations(n_iter, leapt):
            accuracy = self._looseness * self._margin
            if not self.sweeper.sweep(self._method, accuracy, 0 if self._careful else relaxation):
                raise TooDense if self.sweeper.too_dense else _LostDefiniteness
            self._margin = max(self._margin, self.sweeper.smallest_schur / 10)
            self._credit += 3
        self._pace.observe(self.sweeper.misfit)

    def precision(self) -> SparseSymmetric:
        return SparseSymmetric(*self.sweeper.precision())

    def figures(self) -> tuple[float, float]:
        value = min(objective(self._problem, self.precision()), float(self._problem.size))
        return value, value - log_det(self._W) - self._problem.size

    def has_settled(self) -> bool:
        return self._pace.has_settled(self.sweeper.noise)

    def _newton_gain(self) -> float:
        P = self.precision()
        cost = newton_cost_in_sweeps(P)
        if cost > self._credit:
            return 0.0
        self._credit -= cost
        return newton_step(self._problem, P, self._W)


def _conclude(
    problem: Problem, tol: float, P: SparseSymmetric, W: Floats, settled: bool
) -> Estimate:
    """The best that can be proved once the sweeps have run out, or reached rounding level."""
    estimate = certify(problem, P)
    if estimate is not None and estimate.gap <= tol:
        return estimate
    dual = log_det(W)
    if dual == -np.inf:
        raise _LostDefiniteness
    estimate = estimate or certify(problem, make_definite(problem, P))
    assert estimate is not None
    gap = gap_against(problem, estimate.objective, estimate.precision, dual)
    estimate = replace(estimate, gap=min(gap, estimate.gap))
    if settled and estimate.gap > tol:
        refined = refine(problem, P, W, tol)
        if refined is not None and refined.gap < estimate.gap:
            return refined
    return estimate
