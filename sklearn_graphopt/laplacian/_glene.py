"""GLENE: the Laplacian within epsilon of a matrix that has a nominal eigensubspace.

In the three blocks of Zhao, Wang, Kumar and Palomar, the nominal matrix and the slack only ever
appear as their sum. That sum ranges over {M : |E(M)| <= epsilon}, onto which the projection is
explicit. So two blocks do, in a fixed order: Theta, and its two constrained copies C and M.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._admm import LaplacianSplitting
from sklearn_graphopt.laplacian._eigensubspace import Misfit
from sklearn_graphopt.laplacian._newton import Newton, solve_newton
from sklearn_graphopt.laplacian._problem import Problem, Solution
from sklearn_graphopt.laplacian._schedule import Schedule
from sklearn_graphopt.laplacian._splitting import run_admm

_PATIENCE = 8
_DEFAULT_RADIUS, _LEAST_RADIUS = 0.25, 1e-70
_PLAIN_TOL, _PLAIN_MAX_ITER = 1e-7, 200


@dataclass(frozen=True, kw_only=True)
class GleneSolution(Solution):
    epsilon: float
    distance: float


def solve_glene(
    problem: Problem, misfit: Misfit, epsilon: float | None, tol: float, schedule: Schedule
) -> GleneSolution:
    """Start from the unconstrained optimum, which is the answer if it is near enough."""
    with within("without the constraint", nested=False):
        solution = solve_newton(problem, min(tol, _PLAIN_TOL), _PLAIN_MAX_ITER)
    if epsilon is None:
        epsilon = _DEFAULT_RADIUS * float(np.linalg.norm(problem.edges.laplacian(solution.weights)))
    constrained = Constrained(problem, misfit, epsilon, solution.weights)
    distance = constrained.distance(solution.weights)
    if epsilon < _LEAST_RADIUS * distance:
        raise ValueError(
            "epsilon is too small beside the Laplacian for float64. It has the units of one over "
            "the covariance: increase it, or leave it at None."
        )
    if distance > epsilon:
        solution = schedule.run(_by_admm, _by_newton, constrained, tol)
        distance = constrained.distance(solution.weights)
    return GleneSolution(**vars(solution), epsilon=epsilon, distance=distance)


@dataclass(frozen=True)
class Constrained:
    """A `Problem` with the constraint |E(L(w))| <= epsilon, and its optimum without that."""

    problem: Problem
    misfit: Misfit
    epsilon: float
    plain: Floats

    def distance(self, weights: Floats) -> float:
        return self.misfit.distance(self.problem.edges, weights)

    def feasible(self, weights: Floats) -> Floats:
        """The best multiple of the weights that satisfies the constraint."""
        weights = self.problem.rescaled(weights)
        return weights * (self.epsilon / max(self.distance(weights), self.epsilon))

    def certified(self, weights: Floats, Z: Floats) -> tuple[Floats, float]:
        """Feasible weights, and their gap to the bound that any multiplier Z gives.

        Feasible Laplacians have <E(Z), L> <= epsilon |E(Z)|. Adding the difference to the objective
        leaves a plain problem with other costs, and its bound holds here too.
        """
        problem = self.problem
        if not problem.costs @ weights > 0:
            return weights, np.inf
        weights, Z = self.feasible(weights), self.misfit(Z)
        point = problem.at(weights)
        costs = problem.costs + problem.edges.quadratic_forms(Z)
        if point is None:
            return weights, np.inf
        if not costs.min() > 0:
            return weights, problem.gap(point)
        spent = problem.costs @ weights + self.epsilon * np.linalg.norm(Z)
        gap = spent - problem.rank + problem.rank * np.log((point.resistances / costs).max())
        return weights, min(max(float(gap), 0.0), problem.gap(point))

    def multiplier(self, weights: Floats) -> float:
        """The mu for which Z = mu E(L(w)), if these feasible weights were optimal."""
        unspent = self.problem.rank - float(self.problem.costs @ weights)
        return max(unspent, 1e-6) / self.epsilon**2


def _by_admm(constrained: Constrained, tol: float, max_iter: int, accelerate: bool) -> Solution:
    splitting = _EigensubspaceSplitting(constrained, constrained.feasible(constrained.plain))
    return run_admm(splitting, tol, max_iter, accelerate)


class _EigensubspaceSplitting:
    """V stacks the two copies. The Frobenius ball allows only one scale for all nodes."""

    def __init__(self, constrained: Constrained, weights: Floats) -> None:
        self._constrained, self._misfit = constrained, constrained.misfit
        edges = constrained.problem.edges
        self._unit = float(edges.degrees(weights).mean())
        scale = np.full(edges.n_nodes, np.sqrt(self._unit))
        self._plain = LaplacianSplitting(constrained.problem, weights, scale)
        self._multiplier = constrained.multiplier(weights) * self._unit**2

    def start(self) -> tuple[Floats, Floats, float]:
        C, Y, rho = self._plain.start()
        return np.stack([C, C]), np.stack([Y, self._multiplier * self._misfit(C)]), rho

    def project(self, V: Floats) -> Floats:
        E, radius = self._misfit(V[1]), self._constrained.epsilon / self._unit
        excess = 1 - radius / max(float(np.linalg.norm(E)), radius)
        return np.stack([self._plain.project(V[0]), V[1] - excess * E])

    def minimise(self, target: Floats, rho: float) -> Floats:
        return self._plain.minimise(target.mean(axis=0), 2 * rho)

    def certify(self, C: Floats, Y: Floats) -> tuple[Floats, float]:
        return self._constrained.certified(self._plain.weights(C[0]), Y[1] / self._unit)


@dataclass(frozen=True)
class _Penalised(Problem):
    misfit: Misfit

    @property
    def quadratic(self) -> Misfit:
        return self.misfit


def _by_newton(constrained: Constrained, tol: float, max_iter: int, weights: Floats) -> Solution:
    """Penalise mu |E|^2 / 2, and find by secants the mu that puts the optimum on the boundary.

    A large mu is stiff, so it grows gradually from the unconstrained optimum. `weights` are only
    the feasible point to fall back on.
    """
    problem, misfit = constrained.problem, constrained.misfit
    newton, gap = Newton(problem, constrained.plain), np.inf
    distance = constrained.distance(constrained.plain)
    log_mu = np.log(max(1 - constrained.epsilon / distance, 1e-6) * problem.rank / distance**2)
    last, slope = None, -0.5
    n_iter = idle = 0
    while n_iter < max_iter and gap > tol and idle < _PATIENCE and not is_stopped():
        penalty = replace(misfit, weight=np.exp(log_mu))
        penalised = _Penalised(problem.edges, problem.costs, penalty)
        accuracy = min(max(tol / 10, gap / 1000), 0.01)
        n_iter += newton.minimise(penalised, accuracy, min(max_iter - n_iter, 20))[1]
        E = misfit(problem.edges.laplacian(newton.point.weights))
        candidate = constrained.certified(newton.point.weights, penalty.weight * E)
        excess = np.log(max(float(np.linalg.norm(E)) / constrained.epsilon, 1e-3))
        nearer = last is not None and excess < last[1] - 0.1 and excess > 0
        idle = 0 if candidate[1] < 0.9 * gap or nearer else idle + 1
        if candidate[1] <= gap:
            weights, gap = candidate
        if last is not None and log_mu != last[0]:  # the true slope is in [-1, 0]
            slope = np.clip((excess - last[1]) / (log_mu - last[0]), -1, -1e-6)
        last = log_mu, excess
        log_mu -= np.clip(excess / slope, -2, 2)
    return Solution(weights, gap, n_iter, n_iter)
