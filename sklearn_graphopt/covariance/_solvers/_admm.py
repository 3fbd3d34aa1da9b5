"""The alternating direction method of multipliers, on the split C = Y.

Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via the
alternating direction method of multipliers", with over-relaxation and Anderson acceleration.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Guess, Problem, Report, Solution
from sklearn_graphopt.covariance._solvers._splitting import Splitting
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start

_RELAXATION = 1.7


@dataclass(frozen=True)
class AlternatingDirections:
    max_iter: int

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        W, split = feasible_start(problem, guess), Splitting(problem)
        iterates = _iterates(split, split.start(problem, W, guess))
        return Supervisor(problem, tol, W).run(iterates, self.max_iter, report)


def _iterates(split: Splitting, V: Floats) -> Iterator[Iterate]:
    anderson = Anderson.for_symmetric_matrices(len(V))
    Y, U = split.shrink(V)
    plain, lowest = V, np.inf
    for n_iter in count(1):
        if (C := split.smooth_step(Y - U)) is None:
            return
        step = _RELAXATION * (C - Y)
        misfit = float(np.linalg.norm(step))
        if misfit > 2 * lowest:  # a plain step never does worse, so the extrapolation failed
            V, lowest = plain, np.inf
            anderson.restart()
        elif (rescaled := split.rescale(n_iter, C, plain := V + step)) is not None:
            V, lowest = rescaled, np.inf
            anderson.restart()
        else:
            V, lowest = anderson.extrapolate(plain, step), min(lowest, misfit)
        Y, U = split.shrink(V)
        yield split.iterate(Y, U, misfit)
        if split.is_rounding(misfit):
            return
