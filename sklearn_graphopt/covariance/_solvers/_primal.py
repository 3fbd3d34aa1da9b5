"""P-GLasso: block coordinate descent on the precision itself.

Mazumder and Hastie (2012), "The graphical lasso: new insights and alternatives". With the rest
P_11 of P held fixed, a column p_12 and its diagonal entry p_22 become

    p_12 = argmin  p_12' inv(P_11) p_12 / 2 + s_12' p_12 + sum A_12 |p_12|
    p_22 = 1 + p_12' inv(P_11) p_12.

Each such update keeps P positive definite and lowers the objective. A sweep, in the kernel, makes
it for every column. Between sweeps P is extrapolated, but only if that does both as well.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._certificate import rounding_error
from sklearn_graphopt.covariance._problem._problem import Problem, Result, SparseSymmetric, Start
from sklearn_graphopt.covariance._solvers._primal_kernel import PrimalSweeper
from sklearn_graphopt.covariance._solvers._start import feasible_start
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor

# The objective may rise by this many times its rounding error, so that rounding alone does not
# reject a sweep near the optimum.
_NOISE_FACTOR = 8
# An extrapolation that fails is tried once more at this share of its length.
_SHORTER_EXTRAPOLATION = 1 / 4


class _Point(NamedTuple):
    """A positive definite precision, with its inverse, its objective and the noise in that."""

    precision: Floats
    covariance: Floats
    objective: float
    noise: float

    @property
    def ceiling(self) -> float:
        """The highest objective that the next point may have."""
        return self.objective + self.noise


def _descend(problem: Problem, start: Start | None) -> Iterator[Iterate]:
    """Sweep and extrapolate, until rounding prevents it."""
    point = _first_point(problem, start)
    sweeper = PrimalSweeper(problem.S, problem.penalty_matrix())
    anderson = Anderson.for_symmetric_matrices(problem.size)
    while True:
        P = point.precision.copy()
        misfit = sweeper.sweep(P, point.covariance.copy())
        if misfit < 0:  # rounding has stopped the sweep
            return
        swept = _evaluate(problem, P, point.ceiling)
        if swept is None:
            return
        step = P - point.precision
        point = _extrapolate(problem, swept, anderson.extrapolate(P, step) - P, step)
        yield Iterate(point.precision, point.covariance, misfit, point.objective)
        if misfit <= point.noise:
            return


def solve_by_primal_descent(
    problem: Problem, *, tol: float, max_iter: int, handover: bool, start: Start | None = None
) -> Result:
    """Solve by P-GLasso. An iteration is a sweep over all columns."""
    supervisor = Supervisor(problem, tol, feasible_start(problem))
    return supervisor.run(_descend(problem, start), max_iter, handover=handover)


def _first_point(problem: Problem, start: Start | None) -> _Point:
    """The precision of `start` if it is definite and no worse than the identity, or else that."""
    identity = _Point(np.eye(problem.size), np.eye(problem.size), problem.size, 0.0)
    if start is None:
        return identity
    return _evaluate(problem, start.precision.to_dense(), identity.ceiling) or identity


def _extrapolate(problem: Problem, point: _Point, direction: Floats, step: Floats) -> _Point:
    """A lower point along Anderson's direction, or else along the sweep's step, or else this one.

    Zeros stay zero, and an entry that would change its sign stops at zero.
    """
    P = point.precision
    for move in (direction, direction * _SHORTER_EXTRAPOLATION, step):
        candidate = P + move
        candidate[candidate * P <= 0] = 0
        lower = _evaluate(problem, candidate, point.ceiling)
        if lower is not None:
            return lower
    return point


def _evaluate(problem: Problem, P: Floats, ceiling: float) -> _Point | None:
    """None unless P is positive definite, with an objective no higher than the ceiling."""
    entries = SparseSymmetric.from_dense(P)
    log_det, inverse = log_det_and_inverse(*entries, True)
    if inverse is None:
        return None
    objective = problem.linear_terms(entries) - log_det
    if objective <= ceiling:
        return _Point(P, inverse, objective, _NOISE_FACTOR * rounding_error(entries, inverse))
    return None
