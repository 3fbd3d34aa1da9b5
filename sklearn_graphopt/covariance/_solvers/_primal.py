"""P-GLasso: block coordinate descent on the precision itself.

The method is that of Mazumder and Hastie, "The graphical lasso: new insights and alternatives".
Each column's update keeps P positive definite and lowers the objective. Between sweeps P is
extrapolated, but only if that does both as well.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._certificate import rounding_error
from sklearn_graphopt.covariance._problem._problem import (
    Guess,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._primal_kernel import PrimalSweeper
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start


class _Point(NamedTuple):
    precision: Floats
    covariance: Floats
    objective: float
    noise: float


@dataclass(frozen=True)
class PrimalDescent:
    max_iter: int

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        supervisor = Supervisor(problem, tol, feasible_start(problem))
        return supervisor.run(_descend(problem, guess), self.max_iter, report)


def _descend(problem: Problem, guess: Guess | None) -> Iterator[Iterate]:
    point = _Point(np.eye(problem.size), np.eye(problem.size), problem.size, 0.0)
    if guess is not None:
        point = _evaluate(problem, guess.precision.to_dense(), point.objective) or point
    sweeper = PrimalSweeper(problem.S, problem.penalty_matrix())
    anderson = Anderson.for_symmetric_matrices(problem.size)
    while True:
        P = point.precision.copy()
        misfit = sweeper.sweep(P, point.covariance.copy())
        swept = None if misfit < 0 else _evaluate(problem, P, point.objective + point.noise)
        if swept is None:
            return
        step = P - point.precision
        point = _leap(problem, swept, anderson.extrapolate(P, step) - P, step)
        yield Iterate(point.precision, point.covariance, misfit, point.objective)
        if misfit <= point.noise:
            return


def _leap(problem: Problem, point: _Point, direction: Floats, step: Floats) -> _Point:
    """A lower point with the same signs along the direction, or else along the sweep's step."""
    P = point.precision
    for move in (direction, direction / 4, step):
        candidate = P + move
        candidate[candidate * P <= 0] = 0
        if (lower := _evaluate(problem, candidate, point.objective + point.noise)) is not None:
            return lower
    return point


def _evaluate(problem: Problem, P: Floats, ceiling: float) -> _Point | None:
    """None unless P is positive definite, with an objective no higher than the ceiling."""
    entries = SparseSymmetric.from_dense(P)
    log_det, inverse = log_det_and_inverse(*entries, True)
    if inverse is None or not (objective := problem.linear_terms(entries) - log_det) <= ceiling:
        return None
    return _Point(P, inverse, objective, 8 * rounding_error(entries))
