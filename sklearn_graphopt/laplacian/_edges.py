"""A list of edges, and the linear algebra of the Laplacians on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.laplacian import _hessian_kernel
from sklearn_graphopt.laplacian._resistance_kernel import eliminate, gather, to_resistances

# Resistances that spread further than this lose too much to single precision.
_EVEN = 300


@dataclass(frozen=True)
class Edges:
    """Distinct pairs of nodes, each with head < tail."""

    n_nodes: int
    heads: Ints
    tails: Ints

    @classmethod
    def complete(cls, n_nodes: int) -> Self:
        nodes = np.arange(n_nodes, dtype=np.intc)
        tails = np.concatenate([nodes[i + 1 :] for i in range(n_nodes)])
        return cls(n_nodes, np.repeat(nodes, nodes[::-1]), tails)

    def __len__(self) -> int:
        return len(self.heads)

    def take(self, chosen: Indices | Mask) -> Self:
        return replace(self, heads=self.heads[chosen], tails=self.tails[chosen])

    def entries(self, matrix: Floats) -> Floats:
        return gather(matrix, self.heads, self.tails)

    def end_sums(self, values: Floats) -> Floats:
        """For each edge, the sum of the values of its two nodes."""
        sums = values[self.heads]
        sums += values[self.tails]
        return sums

    def degrees(self, weights: Floats) -> Floats:
        n = self.n_nodes
        sums = np.bincount(self.heads, weights, n) + np.bincount(self.tails, weights, n)
        return sums.astype(np.float64, copy=False)

    def least_at_nodes(self, values: Floats) -> Floats:
        least = np.full(self.n_nodes, np.inf)
        np.minimum.at(least, self.heads, values)
        np.minimum.at(least, self.tails, values)
        return least

    def quadratic_forms(self, matrix: Floats) -> Floats:
        """M_ii + M_jj - 2 M_ij for each edge: the adjoint of `laplacian`."""
        forms = self.entries(matrix)
        forms *= -2
        forms += self.end_sums(matrix.diagonal())
        return forms

    def symmetric(self, values: Floats) -> Floats:
        matrix = np.zeros((self.n_nodes, self.n_nodes))
        matrix[self.heads, self.tails] = matrix[self.tails, self.heads] = values
        return matrix

    def laplacian(self, weights: Floats) -> Floats:
        matrix = self.symmetric(0.0 - weights)
        np.fill_diagonal(matrix, self.degrees(weights))
        return matrix

    def upper_triangle(self, values: Floats) -> csr_array:
        return csr_array((values, (self.heads, self.tails)), shape=(self.n_nodes, self.n_nodes))

    def factorise(self, weights: Floats) -> "Factor | None":
        """None if the graph is disconnected, or negative weights make it indefinite."""
        factor = eliminate(self.n_nodes, self.heads, self.tails, weights)
        return None if factor is None else Factor(*factor)

    def slopes(self, R: Floats) -> Floats:
        """The gradient of log det in the weights, given all effective resistances."""
        return self.entries(R)

    def hessian_diagonal(self, R: Floats) -> Floats:
        return self.entries(R) ** 2

    def hessian_matrix(self, R: Floats) -> Floats:
        matrix = _hessian_kernel.hessian_matrix(R, self.heads, self.tails)
        r = self.entries(R)
        if r.max() > 1e16 * r.min():  # these entries are negligible, and their rounding is not
            apart = r > 1e16 * r[:, None]
            matrix[apart | apart.T] = 0
        return matrix

    def hessian_operator(self, R: Floats, rough: bool) -> Callable[[Floats], Floats]:
        """If `rough`, products may have only four digits, which takes half the time."""
        rough = rough and 1e-8 < R.max() < min(_EVEN * self.entries(R).min(), 1e8)
        dtype = np.float32 if rough else np.float64
        strips, work = _hessian_kernel.to_strips(R, dtype)

        def product(v: Floats) -> Floats:
            ends = self.heads, self.tails
            image = _hessian_kernel.hessian_product(strips, work, *ends, v.astype(dtype))
            return image.astype(np.float64, copy=False)

        return product


@dataclass(frozen=True)
class Factor:
    """A connected graph with all nodes but the last eliminated."""

    rows: Floats
    pivots: Floats

    @property
    def log_det(self) -> float:
        """That of the Laplacian without one node: its pseudo-determinant is N times as large."""
        return float(np.log(self.pivots).sum())

    def into_resistances(self) -> Floats:
        """The effective resistance of every pair. This uses up `rows`."""
        to_resistances(self.rows, self.pivots)
        return self.rows
