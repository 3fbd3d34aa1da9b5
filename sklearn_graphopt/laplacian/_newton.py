"""Newton's method on a working set of edges.

Each iteration takes the edges that have weight and those that most want some, minimises the
quadratic model over their non-negative weights, and searches along that step. Only the gradient
and the gap ever touch all allowed edges.
"""

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.laplacian._edges import Edges, Factor
from sklearn_graphopt.laplacian._problem import Point, Problem, Quadratic, Solution
from sklearn_graphopt.laplacian._quadratic import PRODUCTS, Direct, Iterative, bounded_step

# Working sets up to the first size are always factorised, and up to the second once the iterative
# solver has failed.
_SMALL, _FACTORISABLE = 120, 1000
_MOST_PRODUCTS = 5000
_NEIGHBOURS = 4
_PATIENCE = 4


def solve_newton(
    problem: Problem, tol: float, max_iter: int, start: Floats | None = None
) -> Solution:
    newton = Newton(problem, sparse_start(problem) if start is None else start)
    gap, n_iter = newton.minimise(problem, tol, max_iter)
    return Solution(newton.point.weights, gap, n_iter, n_iter)


class Newton:
    """The current point. Its costs may change between calls, but not its edges."""

    def __init__(self, problem: Problem, weights: Floats) -> None:
        self._largest_direct, self._budget = _SMALL, PRODUCTS
        self.restart(problem, weights)

    def restart(self, problem: Problem, weights: Floats) -> None:
        """Move to any weights that connect the graph."""
        support = np.flatnonzero(weights)
        factor = problem.edges.take(support).factorise(weights[support])
        assert factor is not None
        self._move(problem, weights, factor)

    def _move(self, problem: Problem, weights: Floats, factor: Factor) -> None:
        self._R = factor.into_resistances()
        self.point = Point(weights, factor.log_det, problem.edges.slopes(self._R))

    def minimise(self, problem: Problem, tol: float, max_iter: int) -> tuple[float, int]:
        """Take at least one step, and return the gap and the number of steps."""
        gap = least_gap = problem.gap(self.point)
        n_iter = idle = 0
        while n_iter < max_iter and idle < _PATIENCE and not is_stopped():
            before = problem.objective(self.point)
            # Tighter solves give superlinear convergence, but the last need only reach tol.
            self._step(problem, min(0.25, max((gap / problem.rank) ** 0.5, tol / (10 * gap + tol))))
            n_iter += 1
            gap = problem.gap(self.point)
            if report("iteration", dual_gap=gap) or gap <= tol:
                break
            fell = problem.objective(self.point) < before - problem.rounding(self.point)
            idle = 0 if fell or gap < 0.9 * least_gap else idle + 1
            least_gap = min(gap, least_gap)
            if idle:
                self._take_more_care()
        return gap, n_iter

    def _take_more_care(self) -> None:
        self._largest_direct = _FACTORISABLE
        self._budget = min(2 * self._budget, _MOST_PRODUCTS)

    def _step(self, problem: Problem, accuracy: float) -> None:
        costs, extra = problem.marginal_costs(self.point.weights), problem.quadratic
        working = _working_set(self.point, costs, problem.n_unbounded)
        edges, costs = problem.edges.take(working), costs[working]
        weights = self.point.weights[working]
        gradient = costs - self.point.resistances[working]
        lower = -weights
        lower[len(lower) - problem.n_unbounded :] = -np.inf
        step = bounded_step(hessian := self._hessian(edges, extra), gradient, lower, accuracy)
        if hessian.exhausted:
            self._take_more_care()
        del hessian
        bend = 0.0 if extra is None else step @ extra.product(edges, step) / 2
        slope, rounding = gradient @ step, problem.rounding(self.point)
        for length in 0.5 ** np.arange(40):
            trial = weights + length * step
            factor = edges.factorise(trial)
            if factor is None:
                continue
            change = length * (costs @ step + length * bend) - (factor.log_det - self.point.log_det)
            if change <= 0.05 * length * slope + rounding:
                moved = np.zeros_like(problem.costs)
                moved[working] = trial
                return self._move(problem, moved, factor)
            del factor

    def _hessian(self, edges: Edges, extra: Quadratic | None) -> Direct | Iterative:
        if len(edges) <= self._largest_direct:
            return Direct(edges, self._R, extra)
        return Iterative(edges, self._R, extra, self._budget)


def _working_set(point: Point, costs: Floats, n_unbounded: int) -> Indices:
    """The edges with weight, and up to half as many again: those with r / c most above 1."""
    working = point.weights != 0
    working[len(working) - n_unbounded :] = True
    wanting = np.flatnonzero((point.resistances > costs) & ~working)
    room = max(int(working.sum()) // 2, _SMALL // 2)
    if len(wanting) > room:
        content = costs[wanting] / point.resistances[wanting]
        wanting = wanting[np.argpartition(content, room)[:room]]
    working[wanting] = True
    return np.flatnonzero(working)


def sparse_start(problem: Problem) -> Floats:
    """Weights on a few cheap edges per node, balanced by multiplicative steps."""
    chosen = _cheap_connected_edges(problem)
    start = np.zeros_like(problem.costs)
    start[chosen] = Problem(problem.edges.take(chosen), problem.costs[chosen]).balanced_start()
    return start


def _cheap_connected_edges(problem: Problem) -> Mask:
    edges = problem.edges
    if len(edges) <= (_NEIGHBOURS + 1) * edges.n_nodes:
        return np.ones(len(edges), dtype=bool)
    costs = edges.symmetric(problem.costs)
    costs[costs == 0] = np.inf
    chosen = np.zeros(costs.shape, dtype=bool)
    # Without a hub, distant nodes have huge resistances, and every edge between them wants in.
    chosen[edges.degrees(1 / problem.costs).argmax()] = True
    # Prim's algorithm, which also visits each row once for its nearest neighbours.
    distance, parent = np.full(len(costs), np.inf), np.zeros(len(costs), dtype=np.intp)
    outside, node = np.ones(len(costs), dtype=bool), 0
    for _ in range(len(costs)):
        row = costs[node]
        chosen[node, np.argpartition(row, _NEIGHBOURS)[:_NEIGHBOURS]] = True
        chosen[node, parent[node]] = True
        outside[node], distance[node] = False, np.inf
        closer = outside & (row < distance)
        distance[closer], parent[closer] = row[closer], node
        node = int(distance.argmin())
    return (chosen | chosen.T)[edges.heads, edges.tails]
