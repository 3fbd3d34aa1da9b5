"""The problem that the likelihood solvers share, and its certificate.

On a connected topology of N nodes, minimise over the edge weights w >= 0::

    c'w - log det L(w)

This is problem 33 of Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph
Laplacian estimation via ADMM and MM", with the costs c_e = S_ii + S_jj - 2 S_ij + 4 alpha. The
gradient is c - r, with r the effective resistances of the edges.

The dual maximises log det W + N - 1 over the covariances W under which no edge's variance
W_ii + W_jj - 2 W_ij exceeds its cost. The inverse of L(w), divided by max(r / c), is one of them.
So the duality gap is::

    c'w - (N - 1) + (N - 1) log max(r / c)
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges, Factor

# Each step improves a starting point, and costs a factorisation.
_N_BALANCING_STEPS = 3
# The objective's relative rounding error is taken to be at most this. It is a margin, not a bound.
_OBJECTIVE_ROUNDING = 16 * EPS
# The size that it applies to is |log det| plus this much for each node, which allows for c'w and
# for logarithms of pivots that cancel in their sum.
_TERMS_PER_NODE = 4


@dataclass(frozen=True)
class Point:
    """Weights that connect the graph, with log det L(w) and its gradient, the resistances r."""

    weights: Floats
    log_det: float
    resistances: Floats


class Quadratic(Protocol):
    """A semidefinite matrix Q with a row and a column per edge, restricted to any list of edges."""

    def product(self, edges: Edges, v: Floats) -> Floats: ...
    def diagonal(self, edges: Edges) -> Floats: ...
    def matrix(self, edges: Edges) -> Floats: ...


@dataclass(frozen=True)
class Problem:
    """The allowed edges, which connect all nodes, and their positive costs c.

    A subclass may override `n_unbounded` or `quadratic`. Only Newton's method heeds those.
    """

    edges: Edges
    costs: Floats

    @property
    def rank(self) -> int:
        """N - 1, the rank of the Laplacian."""
        return self.edges.n_nodes - 1

    @property
    def n_unbounded(self) -> int:
        """How many weights, at the end of the list, are free of the bound at zero."""
        return 0

    @property
    def quadratic(self) -> Quadratic | None:
        """Q, if a convex term w'Qw / 2 is added to the objective."""
        return None

    def marginal_costs(self, weights: Floats) -> Floats:
        """c + Q w, the gradient of everything but the determinant."""
        if self.quadratic is None:
            return self.costs
        return self.costs + self.quadratic.product(self.edges, weights)

    def rescaled(self, weights: Floats) -> Floats:
        """The best multiple of the weights, which is the one with c'w = N - 1."""
        return weights * (self.rank / (self.costs @ weights))

    def initial_weights(self) -> Floats:
        """Positive weights, which are optimal if the topology is a tree."""
        return self.rescaled(1 / self.costs)

    def balanced_weights(self) -> Floats:
        """A better start: the steps w *= r / c move each edge's resistance towards its cost."""
        weights = self.initial_weights()
        for _ in range(_N_BALANCING_STEPS):
            point = self.at_connected(weights)
            weights = weights * point.resistances / self.costs
        return weights

    def factorise_support(self, weights: Floats) -> Factor | None:
        """Factorise L(w) from the edges that have weight. None if they do not connect the graph."""
        support = np.flatnonzero(weights)
        return self.edges.take(support).factorise(weights[support])

    def at(self, weights: Floats) -> Point | None:
        """Evaluate log det L(w) and its gradient. None if the weights do not connect the graph."""
        factor = self.edges.factorise(weights)
        if factor is None:
            return None
        resistances = self.edges.log_det_gradient(factor.into_resistances())
        return Point(weights, factor.log_det, resistances)

    def at_connected(self, weights: Floats) -> Point:
        """As `at`, for weights that are known to connect the graph."""
        point = self.at(weights)
        assert point is not None
        return point

    def objective(self, point: Point) -> float:
        """c'w + w'Qw / 2 - log det L(w)."""
        weights = point.weights
        twice_the_cost = self.costs @ weights + self.marginal_costs(weights) @ weights
        return float(twice_the_cost) / 2 - point.log_det

    def rounding(self, point: Point) -> float:
        """Objectives near this point that differ by less than this cannot be told apart."""
        return _OBJECTIVE_ROUNDING * (_TERMS_PER_NODE * self.rank + abs(point.log_det))

    def gap(self, point: Point) -> float:
        """The duality gap, which is infinite if the point gives no dual point.

        A quadratic term is replaced by its tangent, which lies below it, so the bound still holds.
        """
        costs = self.marginal_costs(point.weights)
        if not costs.min() > 0:
            return np.inf
        log_excess = np.log((point.resistances / costs).max())
        return max(float(costs @ point.weights - self.rank + self.rank * log_excess), 0.0)

    def certified(self, weights: Floats) -> tuple[Floats, float]:
        """The best multiple of any non-negative weights, and its gap, which may be infinite."""
        if not self.costs @ weights > 0:
            return weights, np.inf
        weights = self.rescaled(weights)
        point = self.at(weights)
        gap = np.inf if point is None else self.gap(point)
        return weights, gap
