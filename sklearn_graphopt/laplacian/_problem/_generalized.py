"""Generalised Laplacians, as Laplacians of a graph with one more node.

A precision matrix L(w) + diag(v) is the Laplacian of the graph in which node i also has an edge of
weight v_i to a ground node, with the ground's row and column removed. The three classes differ only
in v:

==============  ============================  =====================================
The self-loops  The class                     The problem
==============  ============================  =====================================
Non-negative    Diagonally dominant           `Problem` on the edges of `grounded`
Free            Generalised                   `FreeDiagonalProblem` on those edges
All equal       Lifted                        `LiftedProblem`
==============  ============================  =====================================
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges, Factor
from sklearn_graphopt.laplacian._problem._likelihood import Point, Problem


def grounded(edges: Edges) -> Edges:
    """The edges, followed by one from each node to a new last node."""
    n = edges.n_nodes
    heads = np.concatenate([edges.heads, np.arange(n, dtype=np.intc)])
    tails = np.concatenate([edges.tails, np.full(n, n, dtype=np.intc)])
    return Edges(n + 1, heads, tails)


class FreeDiagonalProblem(Problem):
    """The edges to the ground may have negative weights.

    They must all cost 1, so scale the variables to unit variances first.
    """

    @property
    def n_unbounded(self) -> int:
        return self.rank

    def gap(self, point: Point) -> float:
        """The dual point W needs a unit diagonal, and no edge with a variance above its cost.

        It is the model's correlation matrix, mixed with as little of the matrix of ones as will do:
        W = correlation / excess + (1 - 1 / excess) 1 1'.
        """
        n = self.rank
        # A node's variance under the model is its resistance to the ground.
        node_variances = point.resistances[-n:]
        deviations = np.append(np.sqrt(node_variances), 0)
        at_heads = deviations[self.edges.heads]
        at_tails = deviations[self.edges.tails]
        squared_differences = (at_heads - at_tails) ** 2
        # These are the variances of the edges between nodes, under the correlation matrix.
        edge_variances = (point.resistances - squared_differences)[:-n] / (at_heads * at_tails)[:-n]
        excess = (edge_variances / self.costs[:-n]).max(initial=1.0)
        # This is log det W less that of the model's covariance, by the matrix determinant lemma.
        log_det_ratio = (
            np.log1p((excess - 1) * (point.weights @ squared_differences))
            - n * np.log(excess)
            - np.log(node_variances).sum()
        )
        return max(float(self.costs @ point.weights - n - log_det_ratio), 0.0)


def widened_gap(gap: float, error: float) -> float:
    """The gap for the true costs, given the gap for costs that were rounded.

    `error` is the most that their rounding changes the objective, over a step of length 1 in the
    norm of its Hessian. The objective is self-concordant, so at a distance t from its minimiser it
    has risen by at least t - log(1 + t). That puts the answer within `distance` of the minimiser,
    and limits what any other point can gain. The result grows by about the square of `error`.
    """
    if not error < 1:
        return np.inf
    distance = gap + np.sqrt(2 * gap)
    greatest_gain = -error - np.log1p(-error)
    return float(gap + error * distance + greatest_gain)


@dataclass(frozen=True)
class LiftedProblem:
    """The edges of `grounded` and their costs, where all edges to the ground share one weight."""

    edges: Edges
    costs: Floats


@dataclass(frozen=True)
class TiedGroundEdges(Edges):
    """Edges of which the last stands for all the edges to the ground, which share its weight.

    On these, a `LiftedProblem` is a plain `Problem`. By the chain rule, derivatives in the shared
    weight are sums of those in the weights that it stands for.
    """

    @classmethod
    def from_grounded(cls, edges: Edges) -> Self:
        """Of the edges from `grounded`, keep those between nodes and the first to the ground."""
        n_ground_edges = edges.n_nodes - 1
        n_kept = len(edges) - n_ground_edges + 1
        return cls(edges.n_nodes, edges.heads[:n_kept], edges.tails[:n_kept])

    @cached_property
    def _untied(self) -> Edges:
        return grounded(Edges(self.n_nodes - 1, self.heads[:-1], self.tails[:-1]))

    def expanded(self, values: Floats) -> Floats:
        """Repeat the last value for each edge to the ground."""
        return np.concatenate([values[:-1], np.full(self.n_nodes - 1, values[-1])])

    def contracted(self, values: Floats) -> Floats:
        """Add up the values of the edges to the ground: the adjoint of `expanded`."""
        n_inner = len(self) - 1
        return np.concatenate([values[:n_inner], values[n_inner:].sum(axis=0, keepdims=True)])

    def factorise(self, weights: Floats) -> Factor | None:
        # A shared weight of zero cuts the ground off, and gives None. So that weight stays
        # positive, and its edge is the last of every working set that Newton's method takes.
        return self._untied.factorise(self.expanded(weights))

    def log_det_gradient(self, R: Floats) -> Floats:
        return self.contracted(self._untied.log_det_gradient(R))

    def hessian_diagonal(self, R: Floats) -> Floats:
        diagonal = super().hessian_diagonal(R)
        # The Hessian's entry for the edges from nodes i and j to the ground is covariance_ij^2.
        covariance = (R[-1] + R[-1, :, None] - R) / 2
        diagonal[-1] = np.vdot(covariance, covariance)
        return diagonal

    def hessian_matrix(self, R: Floats) -> Floats:
        matrix = super().hessian_matrix(R)
        last_unit_vector = np.zeros(len(self))
        last_unit_vector[-1] = 1
        matrix[-1] = matrix[:, -1] = self.hessian_operator(R, rough=False)(last_unit_vector)
        return matrix

    def hessian_operator(self, R: Floats, rough: bool) -> Callable[[Floats], Floats]:
        untied_product = self._untied.hessian_operator(R, rough)
        return lambda v: self.contracted(untied_product(self.expanded(v)))
