"""Run an iterative method: certify its iterates, stop it, and hand over what it cannot finish.

A method is a generator of `Iterate`, which holds nothing but its updates. It ends only when
rounding prevents further progress. Every other decision is taken here.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import is_printing
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import clipped_point
from sklearn_graphopt.covariance._problem._certificate import certify, certify_shrunken, tighten_gap
from sklearn_graphopt.covariance._problem._problem import (
    Problem,
    Result,
    SparseSymmetric,
    Start,
    report_iteration,
    try_finishing,
)
from sklearn_graphopt.covariance._solvers._bcd._ascent import solve_by_bcd
from sklearn_graphopt.covariance._solvers._start import feasible_start

DEFAULT_MAX_ITER = 2000
# The finishing step may take as many iterations as `GraphicalLasso` does by default.
_MAX_FINISHING_ITER = 100

# A method's rate of convergence is measured over a window of iterations, long enough to smooth out
# its plateaus. That is first done once the quick early progress has left the window.
_RATE_WINDOW = 200
_FIRST_RATE_CHECK = 300
_RATE_CHECK_INTERVAL = 100

# Up to this size iterations are cheap, so the goal is this share of `tol`: the further digits
# settle which entries are zero.
_MAX_POLISHED_SIZE = 64
_POLISHED_SHARE = 1e-4
# That is not worth more than this multiple of the iterations that reached `tol`, plus a few.
_POLISHING_FACTOR = 1.5
_POLISHING_EXTRA_ITER = 5

# A certificate costs about as much as an iteration. The next one is due when the misfit has fallen
# by the factor by which the gap must fall, kept within these limits as the two are only roughly
# proportional. More certificates cost time, and fewer let the method overshoot.
_MIN_MISFIT_FACTOR = 0.03
_MAX_MISFIT_FACTOR = 0.8
_MISFIT_FACTOR_WITHOUT_GAP = 0.3
# Whatever the misfit does, one is due at this interval.
_CERTIFICATE_INTERVAL = 20


class Iterate(NamedTuple):
    """What a method has after an iteration. Neither matrix need be definite.

    Attributes
    ----------
    precision : ndarray of shape (p, p)
        With exact zeros where there is no edge.
    covariance : ndarray of shape (p, p)
        In the box, or near it.
    misfit : float
        A cheap measure of the error, on any scale. 0 asks for a certificate.
    objective : float or None
        That of the precision. Only a method that lowers it at every iteration gives it.
    """

    precision: Floats
    covariance: Floats
    misfit: float
    objective: float | None = None


class Supervisor:
    """Takes iterates until one is certified within `tol`.

    `definite` is a positive definite point of the box, against which every gap is finite. For
    another penalty, a subclass overrides `certify`, `conclude` and `finish`.
    """

    finishing_method = "block_coordinate_ascent"

    def __init__(
        self,
        problem: Problem,
        tol: float,
        definite: Floats,
        report: Callable[..., bool] = report_iteration,
    ) -> None:
        self.problem = problem
        self.tol = tol
        self.definite = definite
        self.report = report

    def run(
        self, iterates: Iterator[Iterate], max_iter: int, *, handover: bool, trace: bool = False
    ) -> Result:
        """If the iterates end early or are too slow, the finishing step has the iterations left.

        The history has the objectives that were found anyway, or if `trace` all of them.
        """
        size = self.problem.size
        schedule = _Schedule(size, self.tol, max_iter, may_give_up=handover)
        iterate = Iterate(np.eye(size), self.definite, np.inf)
        best: Result | None = None
        least_gap = np.inf
        history: list[float] = []
        for n_iter, iterate in zip(range(1, max_iter + 1), iterates, strict=False):
            objective = np.nan if iterate.objective is None else iterate.objective
            if schedule.is_certificate_due(n_iter, iterate.misfit):
                certified = self.certify(iterate)
                gap = np.inf
                if certified is not None:
                    gap = _gap_with_clipped_diagonal(certified)
                    objective = certified.objective
                    if gap <= least_gap:
                        best, least_gap = certified, gap
                schedule.plan_next_certificate(iterate.misfit, gap)
            figures = partial(self._objective_and_gap, iterate)
            if np.isnan(objective) and (trace or is_printing()):
                objective, _ = figures()
            history.append(objective)
            if self.report(figures, self.problem.offset):
                break
            if schedule.should_stop(n_iter, least_gap):
                break
        if best is not None and least_gap <= self.tol:
            return best.with_history(history)

        # A method that gives its objective promises to return its last iterate.
        last = self.conclude(iterate)
        if best is None or iterate.objective is not None or not best.gap < last.gap:
            best = last
        del last
        unfinished = best.with_history(history)
        if not handover:
            return unfinished
        # This is tried even if `conclude` has proven a gap within `tol`, as the zeros may be wrong.
        finish = partial(self.finish, unfinished, iterate)
        n_left = min(max_iter - unfinished.n_iter, _MAX_FINISHING_ITER)
        return try_finishing(unfinished, self.finishing_method, finish, n_left, self.tol)

    def certify(self, iterate: Iterate) -> Result | None:
        """None unless the precision is positive definite."""
        return certify(self.problem, SparseSymmetric.from_dense(iterate.precision))

    def conclude(self, iterate: Iterate) -> Result:
        """A positive definite result with a finite gap, from an unfinished iterate."""
        problem = self.problem
        P = SparseSymmetric.from_dense(iterate.precision)
        result = certify(problem, P) or certify_shrunken(problem, P)
        result = tighten_gap(result, clipped_point(*problem.arrays, iterate.covariance))
        return tighten_gap(result, self.definite)

    def finish(self, unfinished: Result, iterate: Iterate, max_iter: int) -> Result:
        """Dual sweeps with Newton steps, whose progress does not depend on the conditioning."""
        W = feasible_start(self.problem, Start(iterate.covariance, unfinished.precision))
        start = Start(W, unfinished.precision)
        return solve_by_bcd(
            self.problem,
            tol=self.tol,
            max_iter=max_iter,
            handover=True,
            start=start,
            settle_edges=True,
            report=self.report,
        )

    def _objective_and_gap(self, iterate: Iterate) -> tuple[float, float]:
        return self.conclude(iterate).objective_and_gap()


class _Schedule:
    """Decides when to certify an iterate, and when to stop.

    Only if `may_give_up` is a method stopped for being slow.
    """

    def __init__(self, size: int, tol: float, max_iter: int, may_give_up: bool) -> None:
        self._may_give_up = may_give_up
        self._tol = tol
        self._max_iter = max_iter
        self._goal = tol * _POLISHED_SHARE if size <= _MAX_POLISHED_SIZE else tol
        self._due_at_misfit = np.inf
        self._last_iter = np.inf
        self._gaps: list[float] = []

    def is_certificate_due(self, n_iter: int, misfit: float) -> bool:
        return misfit <= self._due_at_misfit or n_iter % _CERTIFICATE_INTERVAL == 0

    def plan_next_certificate(self, misfit: float, gap: float) -> None:
        """Take in the gap that was proven at this misfit."""
        if gap == np.inf:
            factor = _MISFIT_FACTOR_WITHOUT_GAP
        else:
            needed = self._goal / max(gap, 1e-300)  # the gap may be zero
            factor = min(max(needed, _MIN_MISFIT_FACTOR), _MAX_MISFIT_FACTOR)
        self._due_at_misfit = factor * misfit

    def should_stop(self, n_iter: int, least_gap: float) -> bool:
        """Call this once after each iteration."""
        self._gaps.append(least_gap)
        if least_gap <= self._tol:
            polished_at = _POLISHING_FACTOR * n_iter + _POLISHING_EXTRA_ITER
            self._last_iter = min(self._last_iter, polished_at)
        if least_gap <= self._goal or n_iter >= self._last_iter:
            return True
        return self._may_give_up and is_too_slow(self._gaps, self._tol, self._max_iter)


def is_too_slow(gaps: list[float], tol: float, max_iter: int) -> bool:
    """Whether a method would miss `tol` at its recent rate, given its least gap at each iteration.

    A small `max_iter` does not make a method slow: it just stops it.
    """
    n_iter = len(gaps)
    if n_iter < _FIRST_RATE_CHECK or n_iter % _RATE_CHECK_INTERVAL != 0:
        return False
    now, before = gaps[-1], gaps[-1 - _RATE_WINDOW]
    if not now < before:
        return True
    n_left = max(max_iter, DEFAULT_MAX_ITER) - _MAX_FINISHING_ITER - n_iter
    return now * (now / before) ** (n_left / _RATE_WINDOW) > tol


def _gap_with_clipped_diagonal(result: Result) -> float:
    """The gap that a user may find who checks a result with a penalised diagonal.

    We set the diagonal of W to its upper bound. One who merely clips the inverse of P leaves it
    lower, and so has more slack. Stopping on that larger gap lets their check pass too.
    """
    P = result.precision
    shortfall = np.maximum(1 - result.covariance.diagonal(), 0)
    return result.gap + float(P.data[P.rows == P.indices] @ shortfall)
