"""When the sweeps have converged.

The gap costs several sweeps, so two cheaper tests come before it: the misfit, which each sweep
gives for nothing, and then a forecast of the gap from a sample of rows.
"""

from sklearn_graphopt.covariance._problem._certificate import certify
from sklearn_graphopt.covariance._problem._problem import Problem, Result, SparseSymmetric
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import DualSweeper

# Up to this size a sweep takes microseconds. Five digits beyond `tol` are then nearly free, and so
# is the objective at every iteration.
MAX_SMALL_SIZE = 64
_SMALL_SHARE_OF_TOL = 1e-5
# The misfit adds up the errors that a sweep met, before it mended them, so it overstates the gap.
# Forecasts begin at this multiple of the goal: more wastes forecasts, and less wastes sweeps.
_MISFIT_PER_GAP = 30
# The forecast is from a sample, so it must be below the goal with this much to spare.
_FORECAST_SHARE = 0.8
# After a gap that is too large, the misfit must fall as far as the gap has to, but no further than
# by this factor.
_MIN_MISFIT_FACTOR = 0.01


class StoppingTest:
    """Certifies the sweeper's precision when that is likely to succeed."""

    def __init__(self, problem: Problem, tol: float, has_extra_digits: bool) -> None:
        self._problem = problem
        self._tol = tol
        if has_extra_digits:
            self._goal = tol * _SMALL_SHARE_OF_TOL
            self._max_misfit = self._goal
        else:
            self._goal = tol
            self._max_misfit = _MISFIT_PER_GAP * tol

    def result_if_converged(self, sweeper: DualSweeper) -> Result | None:
        """A result with a gap within `tol`, or None if the sweeps should go on."""
        if sweeper.misfit > self._max_misfit:
            return None
        P = SparseSymmetric(*sweeper.precision())
        if not sweeper.forecast_gap(*P) <= _FORECAST_SHARE * self._goal:
            return None
        result = certify(self._problem, P)
        if result is not None and result.gap <= self._tol:
            return result
        needed_factor = 0 if result is None else self._tol / result.gap
        self._max_misfit = sweeper.misfit * max(_MIN_MISFIT_FACTOR, needed_factor)
        return None
