"""When the sweeps have converged.

The gap costs several sweeps, so two cheaper tests come before it: the misfit, which each sweep
gives for nothing, and then a forecast of the gap from a sample of rows.

A large problem stops on the sharp gap, and so at about the accuracy asked for. Any other stops on
the gap from clipping, which takes it much closer to the optimum, and settles its weakest edges.
"""

from functools import cache

import numpy as np

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.covariance._problem._certificate import certify, certify_sharply
from sklearn_graphopt.covariance._problem._problem import Problem, Result, SparseSymmetric
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import DualSweeper

# Up to this size a sweep takes microseconds. Five digits beyond `tol` are then nearly free, and so
# is the objective at every iteration.
MAX_SMALL_SIZE = 64
_SMALL_SHARE_OF_TOL = 1e-5
# Above this size a problem is large. Up to it, going on to the gap from clipping takes a few
# milliseconds, and keeps the answer at least as accurate as scikit-learn's.
MAX_MEDIUM_SIZE = 128
# The misfit adds up the errors that a sweep met, before it mended them, so it overstates the gap.
# Forecasts begin at this multiple of the goal: more wastes forecasts, and less wastes sweeps.
_MISFIT_PER_GAP = 30
# That forecast is from a sample, so it must be below the goal with this much to spare.
_FORECAST_SHARE = 0.8
# After a gap that is too large, the misfit must fall as far as the gap has to, but no further than
# by this factor.
_MIN_MISFIT_FACTOR = 0.01
# The rows of a sample, which is as many as the kernel takes.
_SAMPLED_ROWS = 16
# The sharp gap is seldom below this multiple of misfit^2 / p, which a chain comes close to.
_LEAST_SHARP_GAP = 0.1
# After a forecast that is too large, the next comes when the misfit is within this factor of where
# the gap should pass. The two are only roughly in step.
_FORECAST_LEAD = 5


class ClippedGapTest:
    """Certifies the sweeper's precision by `certify`, when that is likely to succeed."""

    def __init__(self, problem: Problem, tol: float, has_extra_digits: bool) -> None:
        self._problem = problem
        self._tol = tol
        if has_extra_digits:
            self._goal = tol * _SMALL_SHARE_OF_TOL
            self.max_misfit = self._goal
        else:
            self._goal = tol
            self.max_misfit = _MISFIT_PER_GAP * tol

    def result_if_converged(self, sweeper: DualSweeper) -> Result | None:
        """A result with a gap within `tol`, or None if the sweeps should go on."""
        if sweeper.misfit > self.max_misfit:
            return None
        P = SparseSymmetric(*sweeper.precision())
        if not _forecast_clipped_gap(sweeper, P) <= _FORECAST_SHARE * self._goal:
            return None
        result = certify(self._problem, P, sweeper.n_threads)
        if result is not None and result.gap <= self._tol:
            return result
        needed_factor = 0 if result is None else self._tol / result.gap
        self.max_misfit = sweeper.misfit * max(_MIN_MISFIT_FACTOR, needed_factor)
        return None


class SharpGapTest:
    """The same with `certify_sharply`, whose gap falls as the square of the misfit."""

    def __init__(self, problem: Problem, tol: float) -> None:
        self._problem = problem
        self._tol = tol
        self.max_misfit = (tol * problem.size / _LEAST_SHARP_GAP) ** 0.5

    def result_if_converged(self, sweeper: DualSweeper) -> Result | None:
        """A result with a gap within `tol`, or None if the sweeps should go on."""
        if sweeper.misfit > self.max_misfit:
            return None
        P = SparseSymmetric(*sweeper.precision())
        forecast = _forecast_sharp_gap(sweeper, P)
        if not forecast <= self._tol:  # it tends to overstate the gap, so it needs no margin
            self.max_misfit = _FORECAST_LEAD * self._passing_misfit(sweeper.misfit, forecast)
            return None
        result = certify_sharply(self._problem, P, sweeper.n_threads)
        if result is not None and result.gap <= self._tol:
            return result
        gap = np.inf if result is None else result.gap
        self.max_misfit = self._passing_misfit(sweeper.misfit, gap)
        return None

    def _passing_misfit(self, misfit: float, gap: float) -> float:
        """Where the gap should pass, given what it is at this misfit."""
        return misfit * max(_MIN_MISFIT_FACTOR, (self._tol / gap) ** 0.5)


def _forecast_clipped_gap(sweeper: DualSweeper, P: SparseSymmetric) -> float:
    """To first order, the sum over edges of |P| times how far inv(P) falls inside the box."""
    sample = _even_sample(P.size)
    slacks, _ = sweeper.sampled_errors(*P, sample)
    return sum(slacks.tolist()) * P.size / len(sample)


@cache
def _even_sample(size: int) -> Indices:
    """The middle row of each of several equal parts."""
    n_rows = min(size, _SAMPLED_ROWS)
    return np.arange(1, 2 * n_rows, 2, dtype=np.intp) * size // (2 * n_rows)


def _forecast_sharp_gap(sweeper: DualSweeper, P: SparseSymmetric) -> float:
    """tr(D P D P) / 2, where D is W - inv(P) at the entries of P, as if P were diagonal.

    The error may sit in a few columns, so half of the sample is drawn by their squared misfits.
    """
    squares = sweeper.misfits**2
    chances = squares + (squares.mean() or 1.0)
    chances /= chances.sum()
    sample = chances.cumsum().searchsorted((np.arange(_SAMPLED_ROWS) + 0.5) / _SAMPLED_ROWS)
    _, divergences = sweeper.sampled_errors(*P, sample)
    return float(np.mean(divergences / chances[sample]))
