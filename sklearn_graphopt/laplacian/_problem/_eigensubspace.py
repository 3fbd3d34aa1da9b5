"""GLENE's problem: the likeliest Laplacian that nearly has some given eigenvectors.

Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation via
ADMM and MM", ask in their problem 44 that L lie within epsilon of a nominal matrix, of which the
columns of U are eigenvectors. With E(L) the difference between L and the nearest such matrix, that
is, over w >= 0::

    minimise c'w - log det L(w)  subject to  |E(L(w))| <= epsilon

All norms of matrices are Frobenius norms.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._likelihood import Problem
from sklearn_graphopt.laplacian._problem._result import Result

# An eigenvalue below this, times the order of the matrix and its largest eigenvalue, is rounding.
_EIGENVALUE_ROUNDING = 8 * EPS
# An estimate of the multiplier rests on a difference that vanishes if the constraint barely binds.
# That difference is raised to this, to keep the estimate positive.
_MIN_BINDING = 1e-6


def leading_eigenvectors(S: Floats, count: int | None) -> Floats:
    """At most `count` of them, as columns, without the arbitrary ones of eigenvalue zero."""
    values, vectors = np.linalg.eigh(S)
    rank = np.count_nonzero(values > _EIGENVALUE_ROUNDING * len(S) * values[-1])
    n_kept = rank if count is None else min(count, rank)
    largest_first = vectors[:, ::-1]
    return np.ascontiguousarray(largest_first[:, :n_kept])


@dataclass(frozen=True)
class Misfit:
    """E, which measures how far a symmetric matrix is from having U's columns as eigenvectors.

    In an orthonormal basis that begins with U, E keeps the off-diagonal entries in U's rows and
    columns, and sets the rest to zero. So it is an orthogonal projection.

    This is also the `Quadratic` for which w'Qw is weight |E(L(w))|^2.
    """

    U: Floats
    weight: float = 1.0

    def __call__(self, Theta: Floats) -> Floats:
        """E(Theta) = Theta U U' + U U' Theta - U (A + diag A) U', where A = U' Theta U."""
        image = Theta @ self.U
        A = self.U.T @ image
        A += np.diag(A.diagonal())
        half = (image - self.U @ A / 2) @ self.U.T
        return half + half.T

    def distance(self, edges: Edges, weights: Floats) -> float:
        """|E(L(w))|."""
        return float(np.linalg.norm(self(edges.laplacian(weights))))

    def product(self, edges: Edges, v: Floats) -> Floats:
        """Q v."""
        return self.weight * edges.quadratic_forms(self(edges.laplacian(v)))

    def matrix(self, edges: Edges) -> Floats:
        """Q, of shape (n_edges, n_edges).

        With b_e the incidence vector of edge e and u_e = U' b_e, Q_ef is `weight` times::

            (u_e' u_f) (2 b_e' b_f - u_e' u_f) - sum over k of (u_ek u_fk)^2
        """
        u = self.U[edges.heads] - self.U[edges.tails]
        b = np.zeros((len(edges), edges.n_nodes))
        rows = np.arange(len(edges))
        b[rows, edges.heads] = 1
        b[rows, edges.tails] = -1
        u_products = u @ u.T
        u_squared = u**2
        return self.weight * (u_products * (2 * b @ b.T - u_products) - u_squared @ u_squared.T)

    def diagonal(self, edges: Edges) -> Floats:
        """The diagonal of `matrix`, where b_e' b_e = 2. It holds one column of u at a time."""
        squares = np.zeros(len(edges))
        fourth_powers = np.zeros(len(edges))
        for column in self.U.T:
            square = (column[edges.heads] - column[edges.tails]) ** 2
            squares += square
            fourth_powers += square**2
        return self.weight * np.maximum(squares * (4 - squares) - fourth_powers, 0)


@dataclass(frozen=True)
class PenalisedProblem(Problem):
    """The plain problem, with mu |E(L(w))|^2 / 2 added. mu is the weight of `misfit`."""

    misfit: Misfit

    @property
    def quadratic(self) -> Misfit:
        return self.misfit


@dataclass(frozen=True)
class EigensubspaceProblem:
    """The problem `plain`, with the constraint |E(L(w))| <= epsilon.

    `unconstrained` holds the optimal weights of `plain`, from which the solvers start.
    """

    plain: Problem
    misfit: Misfit
    epsilon: float
    unconstrained: Floats

    def distance(self, weights: Floats) -> float:
        """|E(L(w))|."""
        return self.misfit.distance(self.plain.edges, weights)

    def feasible(self, weights: Floats) -> Floats:
        """The best multiple of the weights that satisfies the constraint."""
        weights = self.plain.rescaled(weights)
        return weights * (self.epsilon / max(self.distance(weights), self.epsilon))

    def penalised(self, mu: float) -> PenalisedProblem:
        """The problem with a penalty in place of the constraint. One mu gives the same optimum."""
        return PenalisedProblem(self.plain.edges, self.plain.costs, replace(self.misfit, weight=mu))

    def multiplier(self, weights: Floats) -> float:
        """That mu, if these feasible weights were optimal: c'w + mu epsilon^2 is then N - 1."""
        shortfall = self.plain.rank - float(self.plain.costs @ weights)
        return max(shortfall, _MIN_BINDING) / self.epsilon**2

    def cautious_multiplier(self) -> float:
        """A low estimate of mu, for a start at the unconstrained optimum.

        It is `multiplier` for that optimum shrunk to feasibility, with the optimum's distance in
        place of epsilon in the divisor.
        """
        distance = self.distance(self.unconstrained)
        return max(1 - self.epsilon / distance, _MIN_BINDING) * self.plain.rank / distance**2

    def certified(self, weights: Floats, Z: Floats) -> tuple[Floats, float]:
        """A feasible multiple of the weights, and its gap to the bound that any matrix Z gives.

        Feasible Laplacians have <E(Z), L> <= epsilon |E(Z)|. Adding the difference to the objective
        leaves a plain problem with other costs, and its bound holds here too. The best Z is
        mu E(L(w)) at the optimum. Z = 0 is also tried, which gives the gap of `plain`.
        """
        plain = self.plain
        if not plain.costs @ weights > 0:
            return weights, np.inf
        weights = self.feasible(weights)
        Z = self.misfit(Z)
        point = plain.at(weights)
        if point is None:
            return weights, np.inf
        shifted_costs = plain.costs + plain.edges.quadratic_forms(Z)
        if not shifted_costs.min() > 0:
            return weights, plain.gap(point)
        linear_terms = plain.costs @ weights + self.epsilon * np.linalg.norm(Z)
        log_excess = np.log((point.resistances / shifted_costs).max())
        gap = max(float(linear_terms - plain.rank + plain.rank * log_excess), 0.0)
        return weights, min(gap, plain.gap(point))


@dataclass(frozen=True, kw_only=True)
class EigensubspaceResult(Result):
    """A result, with the `epsilon` of its constraint and the `distance` |E(L(w))| it reached."""

    epsilon: float
    distance: float
