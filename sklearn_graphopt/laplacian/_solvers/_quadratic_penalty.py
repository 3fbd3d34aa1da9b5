"""GLENE's problem by Newton's method, with a quadratic penalty in place of the constraint.

Let w(mu) minimise c'w - log det L(w) + mu |E(L(w))|^2 / 2. It solves the constrained problem when
it lies on the boundary, that is, when mu is the root of::

    log_excess = log(|E(L(w(mu)))| / epsilon)

Each round finds w(mu) by Newton's method, and then takes a secant step in log mu. A large mu is
stiff, so it grows gradually from the unconstrained optimum.
"""

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._eigensubspace import EigensubspaceProblem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._newton._newton import Newton

# A round's own gap must be this many times smaller than the best gap so far, so that its error does
# not mislead the secant. It need not be more than this many times smaller than tol.
_ROUND_GAP_REDUCTION = 1000
_ROUND_TOL_REDUCTION = 10
# It is never looser than this, which applies while the best gap is large or infinite.
_MAX_ROUND_TOL = 0.01
# This keeps one stiff round from using up all the iterations.
_MAX_ROUND_ITER = 20

# The slope of log_excess in log mu lies in [-1, 0]. The first guess is the middle of that range,
# and an estimate is kept away from zero, as it is a divisor.
_FIRST_SLOPE = -0.5
_FLATTEST_SLOPE = -1e-6
# log mu changes by at most this in a round, so that Newton's method starts near its optimum.
_MAX_LOG_MU_STEP = 2
# The distance over epsilon is raised to this, to keep its logarithm finite.
_MIN_DISTANCE_RATIO = 1e-3

# A round makes progress if it shrinks the gap by this factor, or comes nearer to the boundary from
# outside by this much of log_excess. The solver gives up after so many in a row that do neither.
_GAP_PROGRESS = 0.9
_EXCESS_PROGRESS = 0.1
_PATIENCE = 8


def solve_by_quadratic_penalty(
    problem: EigensubspaceProblem, *, tol: float, max_iter: int, start: Floats
) -> Result:
    """The iterations are Newton's steps. `start` is only the feasible point to fall back on."""
    newton = Newton(problem.plain, problem.unconstrained)
    secant = _Secant(np.log(problem.cautious_multiplier()))
    best_weights = start
    best_gap = np.inf
    n_iter = n_stalled = 0
    while n_iter < max_iter and best_gap > tol and n_stalled < _PATIENCE and not is_stopped():
        mu = np.exp(secant.log_mu)
        n_iter += newton.minimise(
            problem.penalised(mu),
            tol=_round_tol(tol, best_gap),
            max_iter=min(max_iter - n_iter, _MAX_ROUND_ITER),
        ).n_iter
        E = problem.misfit(problem.plain.edges.laplacian(newton.point.weights))
        weights, gap = problem.certified(newton.point.weights, mu * E)
        log_excess = np.log(max(float(np.linalg.norm(E)) / problem.epsilon, _MIN_DISTANCE_RATIO))

        made_progress = gap < _GAP_PROGRESS * best_gap or secant.is_approaching(log_excess)
        n_stalled = 0 if made_progress else n_stalled + 1
        if gap <= best_gap:
            best_weights = weights
            best_gap = gap
        secant.step(log_excess)
    return Result(weights=best_weights, gap=best_gap, n_iter=n_iter)


def _round_tol(tol: float, best_gap: float) -> float:
    """The gap to which a round solves its penalised problem."""
    return min(max(tol / _ROUND_TOL_REDUCTION, best_gap / _ROUND_GAP_REDUCTION), _MAX_ROUND_TOL)


class _Secant:
    """The search for the root of log_excess. `log_mu` is the point to try next."""

    def __init__(self, log_mu: float) -> None:
        self.log_mu = log_mu
        self._slope = _FIRST_SLOPE
        self._previous: tuple[float, float] | None = None  # log_mu and its log_excess

    def is_approaching(self, log_excess: float) -> bool:
        """Whether this value is outside the boundary, and clearly nearer to it than the last."""
        if self._previous is None:
            return False
        _, previous_log_excess = self._previous
        return 0 < log_excess < previous_log_excess - _EXCESS_PROGRESS

    def step(self, log_excess: float) -> None:
        """Move `log_mu`, given the value there."""
        if self._previous is not None:
            previous_log_mu, previous_log_excess = self._previous
            if self.log_mu != previous_log_mu:
                slope = (log_excess - previous_log_excess) / (self.log_mu - previous_log_mu)
                self._slope = np.clip(slope, -1, _FLATTEST_SLOPE)
        self._previous = (self.log_mu, log_excess)
        self.log_mu -= np.clip(log_excess / self._slope, -_MAX_LOG_MU_STEP, _MAX_LOG_MU_STEP)
