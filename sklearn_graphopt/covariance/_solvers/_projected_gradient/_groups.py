"""Projected gradient ascent for group penalties.

Duchi, Gould and Koller (2008), "Projected subgradient methods for learning sparse Gaussians". The
update is that of `_ascent`, with a projection on l1 balls in place of the box. The start, the
certificate and the finishing step all depend on that set, so each has its own form here.
"""

from itertools import islice

import numpy as np

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._certificate import gap_against
from sklearn_graphopt.covariance._problem._groups import Balls, GroupProblem
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    Result,
    SparseSymmetric,
    Start,
)
from sklearn_graphopt.covariance._solvers._interior_point._groups import group_iterates
from sklearn_graphopt.covariance._solvers._projected_gradient._ascent import ascend
from sklearn_graphopt.covariance._solvers._start import feasible_start, lowest_eigenpair
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor

# The interior-point method has two unknowns for each pair here. At this size its systems are as
# large as at its usual limit of 100.
_MAX_FINISHED_SIZE = 70

# The first ridge of `_definite_point` gives this lowest eigenvalue.
_FIRST_EIGENVALUE = 0.1
# Each stage lowers the ridge by this share of the lowest eigenvalue. A greater share takes fewer
# stages, and makes each harder.
_RIDGE_STEP = 0.7
# These bound the work on a problem that is too near the edge of having an optimum to decide.
_MAX_STAGES = 60
_STEPS_PER_STAGE = 300


def solve_by_grouped_gradient(
    problem: GroupProblem, *, tol: float, max_iter: int, handover: bool, start: Start | None = None
) -> Result:
    """Solve by projected gradient ascent within the balls."""
    balls = Balls(problem.penalty_matrix(), problem.groups)
    W = _definite_point(problem, balls)
    if start is not None:
        W = max(W, balls.nearest_covariance(problem.S, start.covariance), key=log_det)
    supervisor = _GroupSupervisor(problem, tol, W, balls)
    return supervisor.run(ascend(problem.S, balls, W), max_iter, handover=handover)


def _definite_point(problem: Problem, balls: Balls) -> Floats:
    """A positive definite W with W - S in the balls, or NoOptimumError.

    If the inscribed box has none, a ridge is added to S and taken away in stages. Each stage
    maximises the determinant, which moves the point away from singularity.
    """
    try:
        return feasible_start(Problem(problem.S, balls.inscribed_box(), np.ones(problem.size)))
    except NoOptimumError as error:
        if not error.unbounded:
            raise
    identity = np.eye(problem.size)
    U = np.zeros_like(identity)
    lowest, _ = lowest_eigenpair(problem.S)
    ridge = _FIRST_EIGENVALUE - lowest
    for _ in range(_MAX_STAGES):
        S = problem.S + ridge * identity
        for iterate in islice(ascend(S, balls, S + U), _STEPS_PER_STAGE):
            U = iterate.covariance - S
        lowest, direction = lowest_eigenpair(S + U)
        if lowest - ridge > problem.resolution:
            return problem.S + U
        # The objective falls without bound along a definite P whose linear terms are negative.
        P = iterate.precision
        if np.vdot(problem.S, P) + balls.penalty(P) < 0 and log_det(P) > -np.inf:
            raise NoOptimumError(direction, unbounded=True)
        if lowest <= problem.resolution:
            break
        ridge -= _RIDGE_STEP * lowest
    raise NoOptimumError(direction, unbounded=False)


class _GroupSupervisor(Supervisor):
    """Certifies against the balls, and finishes by the interior-point method."""

    finishing_method = "interior_point"

    def __init__(self, problem: Problem, tol: float, definite: Floats, balls: Balls) -> None:
        super().__init__(problem, tol, definite)
        self._balls = balls

    def certify(self, iterate: Iterate) -> Result | None:
        """Against the better of the iterate's covariance and its precision's projected inverse."""
        S = self.problem.S
        P = SparseSymmetric.from_dense(iterate.precision)
        log_det_P, inverse = log_det_and_inverse(*P, True)
        if inverse is None:
            return None
        linear = float(np.vdot(S, iterate.precision)) + self._balls.penalty(iterate.precision)
        primal = linear - log_det_P
        projected = self._balls.nearest_covariance(S, inverse)
        gap = min(gap_against(primal, P, inverse, W) for W in (iterate.covariance, projected))
        return Result(precision=P, covariance=inverse, log_det=log_det_P, objective=primal, gap=gap)

    def conclude(self, iterate: Iterate) -> Result:
        """The iterate, or the identity if that has a smaller gap or the iterate is indefinite."""
        identity = self.certify(iterate._replace(precision=np.eye(self.problem.size)))
        assert identity is not None
        own = self.certify(iterate)
        return identity if own is None or identity.gap < own.gap else own

    def finish(self, unfinished: Result, iterate: Iterate, max_iter: int) -> Result:
        """Follow the central path from `definite`. A problem that is too large is left as it is."""
        best = unfinished
        history = []
        if self.problem.size <= _MAX_FINISHED_SIZE:
            points = group_iterates(self.problem.S, self._balls, self.definite)
            for point in islice(points, max_iter):
                certified = self.certify(point)
                if certified is not None and certified.gap < best.gap:
                    best = certified
                history.append((certified or best).objective)
                if self.report(best.objective_and_gap, self.problem.offset) or best.gap <= self.tol:
                    break
        return best.with_history(history)
