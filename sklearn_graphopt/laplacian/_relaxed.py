"""Generalised Laplacians, as Laplacians of a graph with one more node.

A precision matrix L(w) + diag(v) is the Laplacian of the graph in which node i also has an edge of
weight v_i to a ground node, with the ground's row and column removed. The three classes differ only
in v: non-negative, free, or one number for all nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._edges import Edges, Factor
from sklearn_graphopt.laplacian._newton import solve_newton, sparse_start
from sklearn_graphopt.laplacian._problem import Point, Problem, Solution


def grounded(edges: Edges) -> Edges:
    """The edges, followed by one from each node to a new last node."""
    n = edges.n_nodes
    heads = np.concatenate([edges.heads, np.arange(n, dtype=np.intc)])
    return Edges(n + 1, heads, np.concatenate([edges.tails, np.full(n, n, dtype=np.intc)]))


def solve_dominant(edges: Edges, costs: Floats, tol: float, max_iter: int) -> Solution:
    """The costs, and the weights that are returned, are those of `grounded(edges)`."""
    return solve_newton(Problem(grounded(edges), costs), tol, max_iter)


def solve_generalized(edges: Edges, costs: Floats, tol: float, max_iter: int) -> Solution:
    """As `solve_dominant`. The edges to the ground must cost 1: scale to unit variances first."""
    return solve_newton(_FreeDiagonal(grounded(edges), costs), tol, max_iter)


def solve_lifted(edges: Edges, costs: Floats, tol: float, max_iter: int) -> Solution:
    """As `solve_dominant`."""
    m, full = len(edges), grounded(edges)
    tied = _TiedGround(full.n_nodes, full.heads[: m + 1], full.tails[: m + 1])
    problem = Problem(tied, tied.contracted(costs))
    even = tied.expanded(np.append(costs[:m], costs[m:].mean()))
    start = tied.contracted(sparse_start(Problem(full, even)))
    start[-1] /= edges.n_nodes
    solution = solve_newton(problem, tol, max_iter, problem.rescaled(start))
    return replace(solution, weights=tied.expanded(solution.weights))


class _FreeDiagonal(Problem):
    @property
    def n_unbounded(self) -> int:
        return self.rank

    def gap(self, point: Point) -> float:
        """The dual point needs a unit diagonal, and no edge with a variance above its cost.

        It is the model's correlation matrix, mixed with as little of the matrix of ones as will do.
        """
        n = self.rank
        deviations = np.append(np.sqrt(point.resistances[-n:]), 0)
        heads, tails = deviations[self.edges.heads], deviations[self.edges.tails]
        drops = (heads - tails) ** 2
        variances = (point.resistances - drops)[:-n] / (heads * tails)[:-n]
        excess = (variances / self.costs[:-n]).max(initial=1.0)
        log_det_ratio = (
            np.log1p((excess - 1) * (point.weights @ drops))
            - n * np.log(excess)
            - np.log(point.resistances[-n:]).sum()
        )
        return max(float(self.costs @ point.weights - n - log_det_ratio), 0.0)


@dataclass(frozen=True)
class _TiedGround(Edges):
    """The last edge stands for all the edges to the ground, which share its weight."""

    @cached_property
    def _full(self) -> Edges:
        return grounded(Edges(self.n_nodes - 1, self.heads[:-1], self.tails[:-1]))

    def expanded(self, values: Floats) -> Floats:
        return np.concatenate([values[:-1], np.full(self.n_nodes - 1, values[-1])])

    def contracted(self, values: Floats) -> Floats:
        m = len(self) - 1
        return np.concatenate([values[:m], values[m:].sum(axis=0, keepdims=True)])

    def factorise(self, weights: Floats) -> Factor | None:
        # Every component needs the ground, so a zero here is also found to be singular.
        return self._full.factorise(self.expanded(weights))

    def slopes(self, R: Floats) -> Floats:
        return self.contracted(self._full.slopes(R))

    def hessian_diagonal(self, R: Floats) -> Floats:
        diagonal, covariance = self.entries(R) ** 2, (R[-1] + R[-1, :, None] - R) / 2
        diagonal[-1] = np.vdot(covariance, covariance)
        return diagonal

    def hessian_matrix(self, R: Floats) -> Floats:
        matrix = super().hessian_matrix(R)
        matrix[-1] = matrix[:, -1] = self.hessian_operator(R, False)(
            np.eye(1, len(self), len(self) - 1)[0]
        )
        return matrix

    def hessian_operator(self, R: Floats, rough: bool) -> Callable[[Floats], Floats]:
        product = self._full.hessian_operator(R, rough)
        return lambda v: self.contracted(product(self.expanded(v)))
