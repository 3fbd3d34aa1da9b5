"""The minimax concave penalty, by reweighting.

As regressions standardise their predictors, the penalty acts on the standardised weight u = w d,
with d the edge's unpenalised cost. Without a penalty u lies in [0, 1], and its noise is about the
same on all edges. The penalty's slope in u falls from `level` at zero to nothing at the knee,
gamma level / (1 + level)^2. That square is the curvature of the likelihood in an edge that is about
to enter. Replacing the penalty by its tangent gives an upper bound: a plain problem with new costs.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._newton import Newton, sparse_start
from sklearn_graphopt.laplacian._problem import Problem, Solution

# The levels on the way to the one that is asked for. The knee is highest at the last.
_PATH = 2.0 ** np.arange(-5, 1)
_STEPS_PER_LEVEL = 4
_EXTRAPOLATE_EVERY = 4
_HIGHEST_LEVEL = 1e12
_PATIENCE = 30


def solve_mcp(plain: Problem, slope: float, gamma: float, tol: float, max_iter: int) -> Solution:
    """A stationary point. Its gap is that of the problem with the penalty's tangent there.

    `slope` is that of the penalty in the weight of a typical short edge, at zero. The level grows
    gradually: a high one applied at once would find every weight past the knee, and remove nothing.
    """

    typical = float(np.median(plain.edges.least_at_nodes(plain.costs)))
    penalised = _Penalised(plain, min(slope / typical, _HIGHEST_LEVEL), gamma)
    newton = Newton(plain, sparse_start(plain))
    n_iter = newton.minimise(plain, 0.05 * plain.rank, max_iter)[1]
    for level in np.repeat(_PATH[penalised.level > _PATH], _STEPS_PER_LEVEL):
        problem = replace(penalised, level=level).tangent(newton.point.weights)
        n_iter += newton.minimise(problem, tol, min(1, max_iter - n_iter))[1]
    least, idle, n_final = np.inf, 0, 0
    while True:
        before = newton.point
        problem = penalised.tangent(before.weights)
        gap = problem.gap(before)
        if gap <= tol or n_iter >= max_iter or idle >= _PATIENCE or is_stopped():
            return Solution(before.weights, gap, n_iter, n_iter)
        n_iter += newton.minimise(problem, max(tol, gap / 2), 1)[1]
        fell = problem.objective(newton.point) < problem.objective(before) - plain.rounding(before)
        least, idle = min(gap, least), 0 if fell or gap < least else idle + 1
        n_final += 1
        if n_final % _EXTRAPOLATE_EVERY == 0:
            newton.restart(plain, penalised.extrapolated(before.weights, newton.point.weights))


@dataclass(frozen=True)
class _Penalised:
    plain: Problem
    level: float
    gamma: float

    @property
    def _knee(self) -> float:
        return self.gamma * self.level / (1 + self.level) ** 2

    def _towards_knee(self, weights: Floats) -> Floats:
        """How far along the curved part of the penalty each weight is, from 0 to 1."""
        knee = max(self._knee, 1e-300)
        return np.minimum(weights * self.plain.costs, knee) / knee

    def tangent(self, weights: Floats) -> Problem:
        slopes = self.level * (1 - self._towards_knee(weights))
        return Problem(self.plain.edges, self.plain.costs * (1 + slopes))

    def objective(self, weights: Floats) -> float:
        support = np.flatnonzero(weights)
        factor = self.plain.edges.take(support).factorise(weights[support])
        if factor is None:
            return np.inf
        share = self._towards_knee(weights)
        penalty = self.level * self._knee * (share @ (1 - share / 2))
        return float(self.plain.costs @ weights + penalty - factor.log_det)

    def extrapolated(self, before: Floats, after: Floats) -> Floats:
        """Where the concavity nearly cancels the curvature, reweighting creeps along one line."""
        best, least = after, self.objective(after)
        for length in 2.0 ** np.arange(1, 16):
            trial = np.maximum(after + length * (after - before), 0)
            value = self.objective(trial)
            if not value < least:
                break
            best, least = trial, value
        return best
