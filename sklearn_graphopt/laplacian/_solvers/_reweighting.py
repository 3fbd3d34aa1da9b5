"""The minimax concave penalty, by reweighting.

An iteration replaces the penalty by its tangent at the current weights, and takes one Newton step
on that plain problem. The tangent lies above the penalty, so the true objective falls too.

The penalty's level is raised gradually. A high one, applied at once, would find every weight past
the knee, and remove nothing.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._mcp import McpProblem
from sklearn_graphopt.laplacian._problem._result import Result
from sklearn_graphopt.laplacian._solvers._newton._newton import Newton
from sklearn_graphopt.laplacian._solvers._newton._start import sparse_start

# The unpenalised optimum is only a start, so this gap for each node is close enough.
_START_GAP_PER_NODE = 0.05
# The levels on the way to the one that is asked for. They end at 1, where the knee is highest.
_LEVELS = 2.0 ** np.arange(-5, 1)
# More steps follow the path more closely, and each costs a factorisation.
_STEPS_PER_LEVEL = 4
# An extrapolation costs a factorisation for each length that it tries, so only some steps get one.
_EXTRAPOLATE_EVERY = 4
_EXTRAPOLATION_LENGTHS = 2.0 ** np.arange(1, 16)
# Give up after this many steps in a row that lower neither the objective nor the best gap.
_PATIENCE = 30


def solve_by_reweighting(
    problem: McpProblem, *, tol: float, max_iter: int, start: Floats | None = None
) -> Result:
    """A stationary point. Its gap is that of the problem with the penalty's tangent there.

    `start` holds the answer to a problem nearby, from which the level need not be raised.
    """
    plain = problem.plain
    newton = Newton(plain, sparse_start(plain) if start is None else start)
    n_iter = _raise_level_gradually(problem, newton, tol, max_iter) if start is None else 0
    n_steps = n_stalled = 0
    best_gap = np.inf
    while True:
        before = newton.point
        tangent = problem.tangent(before.weights)
        gap = tangent.gap(before)
        if gap <= tol or n_iter >= max_iter or n_stalled >= _PATIENCE or is_stopped():
            penalty = problem.penalty(before.weights)
            return Result(weights=before.weights, gap=gap, n_iter=n_iter, penalty=penalty)
        # The tangent is about to change, so the step need not be accurate enough to solve it.
        n_iter += newton.minimise(tangent, tol=max(tol, gap / 2), max_iter=1).n_iter
        n_steps += 1

        fell = tangent.objective(newton.point) < tangent.objective(before) - plain.rounding(before)
        n_stalled = 0 if fell or gap < best_gap else n_stalled + 1
        best_gap = min(gap, best_gap)
        if n_steps % _EXTRAPOLATE_EVERY == 0:
            newton.restart(plain, _extrapolated(problem, before.weights, newton.point.weights))


def _raise_level_gradually(problem: McpProblem, newton: Newton, tol: float, max_iter: int) -> int:
    """Move `newton` through no penalty and the lower levels, and return the iterations taken."""
    plain = problem.plain
    n_iter = newton.minimise(plain, tol=_START_GAP_PER_NODE * plain.rank, max_iter=max_iter).n_iter
    for level in _LEVELS[problem.level > _LEVELS]:
        milder = replace(problem, level=level)
        for _ in range(_STEPS_PER_LEVEL):
            if n_iter >= max_iter:
                return n_iter
            tangent = milder.tangent(newton.point.weights)
            n_iter += newton.minimise(tangent, tol=tol, max_iter=1).n_iter
    return n_iter


def _extrapolated(problem: McpProblem, before: Floats, after: Floats) -> Floats:
    """Go on along the last step, twice as far each time, for as long as the objective falls.

    Where the concavity nearly cancels the curvature, reweighting creeps along one line.
    """
    best = after
    best_objective = problem.objective(after)
    for length in _EXTRAPOLATION_LENGTHS:
        trial = np.maximum(after + length * (after - before), 0)
        objective = problem.objective(trial)
        if not objective < best_objective:
            break
        best = trial
        best_objective = objective
    return best
