"""The problem that the likelihood solvers share, and its certificate.

On a connected topology of N nodes, minimise c'w - log det L(w) over edge weights w >= 0. The
gradient is c - r, with r the effective resistances. The dual maximises log det W + N - 1 over the
covariances W under which no edge's variance W_ii + W_jj - 2 W_ij exceeds its cost. The inverse of
L(w), divided by max(r / c), is one of them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._edges import Edges


@dataclass(frozen=True)
class Solution:
    """Feasible weights, and their duality gap."""

    weights: Floats
    gap: float
    n_iter: int
    n_newton_iter: int = 0


@dataclass(frozen=True)
class Point:
    """Weights of a connected graph, with what one factorisation tells about them."""

    weights: Floats
    log_det: float
    resistances: Floats


class Quadratic(Protocol):
    """A semidefinite matrix Q, restricted to any list of edges."""

    def product(self, edges: Edges, v: Floats) -> Floats: ...
    def diagonal(self, edges: Edges) -> Floats: ...
    def matrix(self, edges: Edges) -> Floats: ...


@dataclass(frozen=True)
class Problem:
    """The allowed edges, which connect all nodes, and their positive costs c."""

    edges: Edges
    costs: Floats

    @property
    def rank(self) -> int:
        return self.edges.n_nodes - 1

    @property
    def n_unbounded(self) -> int:
        """How many weights, at the end of the list, are free of the bound at zero."""
        return 0

    @property
    def quadratic(self) -> Quadratic | None:
        """A convex term w'Qw / 2 that is added to the objective."""
        return None

    def marginal_costs(self, weights: Floats) -> Floats:
        """The gradient of everything but the determinant."""
        if self.quadratic is None:
            return self.costs
        return self.costs + self.quadratic.product(self.edges, weights)

    def rescaled(self, weights: Floats) -> Floats:
        """The best multiple of the weights."""
        return weights * (self.rank / (self.costs @ weights))

    def start(self) -> Floats:
        """Positive weights, which are optimal if the topology is a tree."""
        return self.rescaled(1 / self.costs)

    def balanced_start(self) -> Floats:
        """`start`, with each weight moved three times towards a resistance equal to its cost."""
        weights = self.start()
        for _ in range(3):
            point = self.at(weights)
            assert point is not None
            weights = weights * point.resistances / self.costs
        return weights

    def at(self, weights: Floats) -> Point | None:
        """None if the weights leave the graph disconnected."""
        factor = self.edges.factorise(weights)
        if factor is None:
            return None
        return Point(weights, factor.log_det, self.edges.slopes(factor.into_resistances()))

    def objective(self, point: Point) -> float:
        mean = self.costs @ point.weights + self.marginal_costs(point.weights) @ point.weights
        return float(mean) / 2 - point.log_det

    def rounding(self, point: Point) -> float:
        """Objectives that differ by less than this cannot be told apart."""
        return 16 * EPS * (4 * self.rank + abs(point.log_det))

    def gap(self, point: Point) -> float:
        costs = self.marginal_costs(point.weights)
        if not costs.min() > 0:
            return np.inf
        excess = np.log((point.resistances / costs).max())
        return max(float(costs @ point.weights - self.rank + self.rank * excess), 0.0)

    def certified(self, weights: Floats) -> tuple[Floats, float]:
        """The best multiple of any non-negative weights, and its gap, which may be infinite."""
        if not self.costs @ weights > 0:
            return weights, np.inf
        weights = self.rescaled(weights)
        point = self.at(weights)
        return weights, np.inf if point is None else self.gap(point)
