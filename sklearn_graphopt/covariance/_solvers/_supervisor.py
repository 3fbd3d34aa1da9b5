"""Run an iterative method: certify its iterates, stop it, and finish what it cannot."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point, shrunken_point
from sklearn_graphopt.covariance._problem._certificate import certify, gap_against, make_definite
from sklearn_graphopt.covariance._problem._problem import (
    Estimate,
    Guess,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._bcd._ascent import BlockCoordinateDescent
from sklearn_graphopt.covariance._solvers._start import definite_point, warm_point

DEFAULT_MAX_ITER = 2000
_FINISHING_ITERATIONS = 100
_WINDOW = 100  # iterations over which progress is judged
_LONGEST_WAIT = 20  # between certificates
# Up to this size iterations are cheap, so some more are spent on digits that settle the zeros.
_POLISHED_SIZE = 64
_POLISH = 1e-4


class Iterate(NamedTuple):
    """A precision with exact zeros, a covariance near the box, and a cheap measure of the error.

    Neither matrix need be definite. A method that knows the objective of its precision gives it.
    """

    precision: Floats
    covariance: Floats
    misfit: float
    objective: float | None = None


def feasible_start(problem: Problem, guess: Guess | None = None) -> Floats:
    """A positive definite point of the box, near the guess if it can be. Or NoOptimumError."""
    W, margin = shrunken_point(*problem)
    if margin < 1e-8 or log_det(W - margin / 2 * np.eye(problem.size), overwrite=True) == -np.inf:
        W, _ = definite_point(problem)
    if guess is not None and log_det(warm := warm_point(problem, guess)) > log_det(W):
        return warm
    return W


def too_slow(gaps: list[float], tol: float, max_iter: int) -> bool:
    """Whether, at the recent rate, the lowest gaps after each iteration will not reach tol.

    A small `max_iter` does not make a method slow: it just stops it.
    """
    if len(gaps) < 3 * _WINDOW or len(gaps) % _WINDOW:
        return False
    left = max(max_iter, DEFAULT_MAX_ITER) - _FINISHING_ITERATIONS - len(gaps)
    now, before = gaps[-1], gaps[-1 - 2 * _WINDOW]
    return not now < before or now * (now / before) ** (left / (2 * _WINDOW)) > tol


def _plain_gap(estimate: Estimate) -> float:
    """The gap that a user may find who clips the inverse on a penalised diagonal too."""
    P = estimate.precision
    shortfall = np.maximum(1 - estimate.covariance.diagonal(), 0)
    return estimate.gap + float(P.data[P.rows == P.indices] @ shortfall)


class Supervisor:
    """Takes iterates until one is certified within tol. `start` is a definite point of the box."""

    def __init__(self, problem: Problem, tol: float, start: Floats) -> None:
        self.problem, self.tol, self.start = problem, tol, start

    def run(self, iterates: Iterator[Iterate], max_iter: int, report: Report) -> Solution:
        """If the iterates end early or crawl, the finishing step gets the iterations left."""
        iterate = Iterate(np.eye(self.problem.size), self.start, np.inf)
        best: Estimate | None = None
        objectives: list[float] = []
        gaps: list[float] = []
        lowest = float(self.problem.size)
        least_gap = threshold = deadline = np.inf
        goal = self.tol * (_POLISH if self.problem.size <= _POLISHED_SIZE else 1)
        for n_iter, iterate in zip(range(1, max_iter + 1), iterates, strict=False):
            if iterate.misfit <= threshold or n_iter % _LONGEST_WAIT == 0:
                gap = np.inf
                if (estimate := self.judge(iterate)) is not None:
                    gap, lowest = _plain_gap(estimate), min(lowest, estimate.objective)
                    if gap <= least_gap:
                        best, least_gap = estimate, gap
                fall = 0.3 if gap == np.inf else min(max(goal / max(gap, 1e-300), 0.03), 0.8)
                threshold = fall * iterate.misfit
            objectives.append(lowest if iterate.objective is None else iterate.objective)
            gaps.append(least_gap)
            if report(partial(self._figures, iterate)):
                break
            if gaps[-1] <= self.tol:
                deadline = min(deadline, 1.5 * n_iter + 5)
            if gaps[-1] <= goal or n_iter >= deadline or too_slow(gaps, self.tol, max_iter):
                break
        if best is not None and least_gap <= self.tol:
            return Solution(best, objectives)
        candidates = [self.conclude(iterate)]
        if best is not None and iterate.objective is None:
            candidates.append(best)
        best = min(candidates, key=lambda estimate: estimate.gap)
        budget = min(max_iter - len(objectives), _FINISHING_ITERATIONS)
        # Even if the method's own dual point proves enough, its zeros may be wrong.
        if budget and not is_stopped():
            finished = self.finish(iterate, best, budget, report)
            if finished is not None and finished.estimate.gap < max(best.gap, self.tol):
                later = np.minimum(finished.objectives, best.objective).tolist()
                return Solution(finished.estimate, objectives + later, n_finishing=len(later))
        return Solution(best, objectives)

    def _figures(self, iterate: Iterate) -> tuple[float, float]:
        return self.conclude(iterate).figures()

    def judge(self, iterate: Iterate) -> Estimate | None:
        return certify(self.problem, SparseSymmetric.from_dense(iterate.precision))

    def conclude(self, iterate: Iterate) -> Estimate:
        """A positive definite estimate with a finite gap, from an unfinished iterate."""
        problem, P = self.problem, SparseSymmetric.from_dense(iterate.precision)
        estimate = certify(problem, P) or certify(problem, make_definite(problem, P))
        assert estimate is not None
        dual = max(log_det(clipped_point(*problem, iterate.covariance)), log_det(self.start))
        gap = gap_against(problem, estimate.objective, estimate.precision, dual)
        return replace(estimate, gap=min(gap, estimate.gap))

    def finish(
        self, iterate: Iterate, best: Estimate, max_iter: int, report: Report
    ) -> Solution | None:
        """Dual sweeps with Newton steps, whose progress does not depend on the conditioning."""
        guess = Guess(
            feasible_start(self.problem, Guess(iterate.covariance, best.precision)), best.precision
        )
        return BlockCoordinateDescent(max_iter)(self.problem, self.tol, guess, report)
