"""Block penalties: each block of the precision pays for its largest entry.

A block holds the entries between two groups of variables, or off the diagonal within one. The
penalty is the sum over blocks of max A |P|, so the dual keeps each block of U = W - S in the
weighted l1 ball sum |U| / A <= 1. Entries with A = 0 or A = inf take no part in that sum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.covariance._blocks import Solver
from sklearn_graphopt.covariance._problem._certificate import gap_against
from sklearn_graphopt.covariance._problem._problem import (
    Estimate,
    Guess,
    NoOptimumError,
    Problem,
    Report,
    Solution,
    SparseSymmetric,
)
from sklearn_graphopt.covariance._solvers._interior_point import pulled_inside
from sklearn_graphopt.covariance._solvers._maxdet import Program, follow_central_path
from sklearn_graphopt.covariance._solvers._projected_gradient import ascend
from sklearn_graphopt.covariance._solvers._start import lowest_eigenpair
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start

_MOST_FINISHED = 70  # variables: the interior-point method has two unknowns for each pair
_MOST_STAGES = 60


class Balls:
    """The dual set. Arrays run over the penalised pairs i < k."""

    def __init__(self, A: Floats, groups: Indices) -> None:
        self.A = A
        self.i, self.k = np.nonzero(np.triu((A > 0) & (np.inf > A)))
        low, high = np.sort([groups[self.i], groups[self.k]], axis=0)
        _, self.block = np.unique(low * (groups.max() + 1) + high, return_inverse=True)
        self.n_blocks = int(self.block.max(initial=-1)) + 1
        # A block within a group is its own mirror image, so it holds each of its pairs twice.
        self.radius = A[self.i, self.k] * np.where(low == high, 0.5, 1.0)

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.block, values, minlength=self.n_blocks).astype(float)

    def penalty(self, P: Floats) -> float:
        largest = np.zeros(self.n_blocks)
        np.maximum.at(largest, self.block, self.radius * np.abs(P[self.i, self.k]))
        return 2 * float(largest.sum())

    def inscribed_box(self) -> Floats:
        box = self.A.copy()
        counts = self.sums(np.ones(self.i.size))
        box[self.i, self.k] = box[self.k, self.i] = self.radius / counts[self.block]
        return box

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        """Michelot's algorithm, on all blocks at once."""
        values = U[self.i, self.k]
        size, rate = np.abs(values) / self.radius, metric[self.i, self.k] / self.radius**2
        alive = np.ones(size.size, dtype=bool)
        while True:
            excess, total_rate = self.sums(size * alive) - 1, self.sums(rate * alive)
            level = np.divide(excess, total_rate, out=np.zeros(self.n_blocks), where=excess > 0)
            left = size - level[self.block] * rate
            if not (dying := alive & (left < 0)).any():
                break
            alive &= ~dying
        left *= alive
        left /= np.maximum(self.sums(left), 1)[self.block]  # against rounding
        V, restrained = np.where(self.A > 0, U, 0.0), self.A == 0
        V[self.i, self.k] = V[self.k, self.i] = np.copysign(left * self.radius, values)
        restrained[self.i, self.k] = restrained[self.k, self.i] = level[self.block] > 0
        return V, restrained


@dataclass(frozen=True)
class GroupedGradient:
    """Projected gradient for block penalties. `groups` numbers the group of each variable."""

    max_iter: int
    groups: Indices

    def components(self, S: Floats, alpha: float | Floats) -> Indices:
        """Label the independent problems. Groups are tied if their block of S leaves its ball."""
        with np.errstate(divide="ignore", over="ignore"):
            load = np.divide(np.abs(S), alpha, out=np.zeros_like(S), where=S != 0)
        np.fill_diagonal(load, 0.0)
        membership = csr_array((np.ones(len(S)), (self.groups, np.arange(len(S)))))
        tied = csr_array(membership @ (membership @ load).T > 1)
        return connected_components(tied, directed=False)[1].astype(np.intp)[self.groups]

    def restricted_to(self, members: Indices) -> Solver:
        return GroupedGradient(self.max_iter, self.groups[members])._solve

    def _solve(self, problem: Problem, tol: float, guess: Guess | None, report: Report) -> Solution:
        balls = Balls(problem.penalty_matrix(), self.groups)
        W = _definite_point(problem, balls)
        if guess is not None:
            warm = problem.S + balls.project(guess.covariance - problem.S, np.ones_like(W))[0]
            W = max(W, warm, key=log_det)
        supervisor = _GroupSupervisor(problem, tol, W, balls)
        return supervisor.run(ascend(problem.S, balls, W), self.max_iter, report)


def _definite_point(problem: Problem, balls: Balls) -> Floats:
    """A positive definite W with W - S in the balls, or NoOptimumError.

    If the inscribed box has none, a ridge is added to S and taken away in stages.
    """
    try:
        return feasible_start(Problem(problem.S, balls.inscribed_box(), np.ones(problem.size)))
    except NoOptimumError as error:
        if not error.unbounded:
            raise
    identity = np.eye(problem.size)
    U, ridge = np.zeros_like(identity), 0.1 - lowest_eigenpair(problem.S)[0]
    for _ in range(_MOST_STAGES):
        S = problem.S + ridge * identity
        for _, iterate in zip(range(300), ascend(S, balls, S + U), strict=False):
            U = iterate.covariance - S
        lowest, direction = lowest_eigenpair(S + U)
        if lowest - ridge > problem.resolution:
            return problem.S + U
        P = iterate.precision
        if np.vdot(problem.S, P) + balls.penalty(P) < 0 and log_det(P) > -np.inf:
            raise NoOptimumError(direction, unbounded=True)
        if lowest <= problem.resolution:
            break
        ridge -= 0.7 * lowest
    raise NoOptimumError(direction, unbounded=False)


class _GroupSupervisor(Supervisor):
    def __init__(self, problem: Problem, tol: float, start: Floats, balls: Balls) -> None:
        super().__init__(problem, tol, start)
        self._balls = balls

    def judge(self, iterate: Iterate) -> Estimate | None:
        """Against the better of the iterate's covariance and its precision's projected inverse."""
        S, P = self.problem.S, SparseSymmetric.from_dense(iterate.precision)
        log_det_P, inverse = log_det_and_inverse(*P, True)
        if inverse is None:
            return None
        linear = float(np.vdot(S, iterate.precision)) + self._balls.penalty(iterate.precision)
        projected = S + self._balls.project(inverse - S, np.ones_like(S))[0]
        dual = max(log_det(iterate.covariance), log_det(projected))
        gap = gap_against(self.problem, linear - log_det_P, P, dual)
        return Estimate(P, inverse, log_det_P, linear - log_det_P, gap)

    def conclude(self, iterate: Iterate) -> Estimate:
        diagonal = self.judge(iterate._replace(precision=np.eye(self.problem.size)))
        estimates = filter(None, [self.judge(iterate), diagonal])
        return min(estimates, key=lambda estimate: estimate.gap)

    def finish(
        self, iterate: Iterate, best: Estimate, max_iter: int, report: Report
    ) -> Solution | None:
        if self.problem.size > _MOST_FINISHED:
            return None
        objectives = []
        for _, point in zip(range(max_iter), self._central_path(), strict=False):
            if (estimate := self.judge(point)) is not None and estimate.gap < best.gap:
                best = estimate
            objectives.append(best.objective)
            if report(best.figures) or best.gap <= self.tol:
                break
        return Solution(best, objectives)

    def _central_path(self) -> Iterator[Iterate]:
        """Over U and bounds v >= |U| / radius, whose sum in each block is at most 1."""
        S, balls = self.problem.S, self._balls
        free = np.nonzero(np.triu(np.isinf(balls.A)))
        i, k, m = np.append(balls.i, free[0]), np.append(balls.k, free[1]), balls.i.size
        share = diags_array(1 / balls.radius, shape=(m, i.size), format="csr")
        totals = csr_array((np.ones(m), (balls.block, i.size + np.arange(m))))
        G = vstack([hstack([share, -eye_array(m)]), hstack([-share, -eye_array(m)]), totals])
        h = np.append(np.zeros(2 * m), np.ones(balls.n_blocks))
        program = Program(S, i, k, np.zeros(i.size + m), csr_array(G), h)
        x = pulled_inside(program, (self.start - S)[i, k])
        used = np.abs(x[:m]) / balls.radius
        spare = (1 - balls.sums(used)) / (1 + balls.sums(np.ones(m)))
        for point in follow_central_path(program, np.append(x, used + spare[balls.block])):
            diagonal = point.P.diagonal()
            stiffness = balls.sums(diagonal[balls.i] * diagonal[balls.k] * balls.radius**2)
            loose = (point.multiplier / point.slack)[2 * m :] < stiffness / balls.sums(np.ones(m))
            zero = np.append(loose[balls.block], np.ones(i.size - m, dtype=bool))
            P = point.P.copy()
            P[i[zero], k[zero]] = P[k[zero], i[zero]] = 0
            yield Iterate(P, point.W, 0.0)
