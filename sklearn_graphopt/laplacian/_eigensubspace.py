"""The constraint of GLENE: how far a Laplacian is from having some given eigenvectors."""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._edges import Edges


def leading_eigenvectors(S: Floats, count: int | None) -> Floats:
    """At most `count` of them. Those with eigenvalue zero are arbitrary, and are left out."""
    values, vectors = np.linalg.eigh(S)
    rank = np.count_nonzero(values > 8 * len(S) * EPS * values[-1])
    return np.ascontiguousarray(vectors[:, ::-1][:, : rank if count is None else min(count, rank)])


@dataclass(frozen=True)
class Misfit:
    """E(Theta) is Theta minus the nearest symmetric matrix of which the columns of U are
    eigenvectors. It is an orthogonal projection. As a `Quadratic` this is weight |E(L(w))|^2 / 2.
    """

    U: Floats
    weight: float = 1.0

    def __call__(self, Theta: Floats) -> Floats:
        image = Theta @ self.U
        inside = self.U.T @ image
        inside += np.diag(inside.diagonal())
        half = (image - self.U @ inside / 2) @ self.U.T
        return half + half.T

    def distance(self, edges: Edges, weights: Floats) -> float:
        return float(np.linalg.norm(self(edges.laplacian(weights))))

    def product(self, edges: Edges, v: Floats) -> Floats:
        return self.weight * edges.quadratic_forms(self(edges.laplacian(v)))

    def diagonal(self, edges: Edges) -> Floats:
        squares, fourths = np.zeros(len(edges)), np.zeros(len(edges))
        for column in self.U.T:
            square = (column[edges.heads] - column[edges.tails]) ** 2
            squares += square
            fourths += square**2
        return self.weight * np.maximum(squares * (4 - squares) - fourths, 0)

    def matrix(self, edges: Edges) -> Floats:
        drops = self.U[edges.heads] - self.U[edges.tails]
        nodes = np.arange(edges.n_nodes)
        incidence = 1.0 * (edges.heads[:, None] == nodes) - (edges.tails[:, None] == nodes)
        inside, squares = drops @ drops.T, drops**2
        return self.weight * (inside * (2 * incidence @ incidence.T - inside) - squares @ squares.T)
