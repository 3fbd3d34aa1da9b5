"""A list of edges, and the linear algebra of the Laplacians on it.

Edge e joins nodes i and j. Its incidence vector b_e is 1 at i and -1 at j, and the Laplacian of the
weights w is L(w) = sum of w_e b_e b_e'. Throughout, log det L(w) leaves out the row and the column
of one node, and R is the matrix of the effective resistances between all pairs of nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.laplacian._linalg import _hessian_kernel
from sklearn_graphopt.laplacian._linalg._resistance_kernel import eliminate, gather, to_resistances

# The Hessian's entry for two edges is at most the square of the smaller resistance. If the other
# resistance is this many times as large, that entry is negligible, and its rounding error is not.
_NEGLIGIBLE_COUPLING_RATIO = 1e16
# Products with the Hessian subtract resistances. If the largest is more than this many times the
# smallest, that loses too many digits in single precision.
_FLOAT32_MAX_SPREAD = 300
# They also square resistances, which between these limits stays well within single precision.
_FLOAT32_MIN_RESISTANCE = 1e-8
_FLOAT32_MAX_RESISTANCE = 1e8


@dataclass(frozen=True)
class Edges:
    """Distinct pairs of nodes. Edge e joins `heads[e]` to `tails[e]`, which is the larger."""

    n_nodes: int
    heads: Ints
    tails: Ints

    @classmethod
    def complete(cls, n_nodes: int) -> Self:
        """All pairs, in the order of the rows of the upper triangle."""
        nodes = np.arange(n_nodes, dtype=np.intc)
        tails = np.concatenate([nodes[i + 1 :] for i in range(n_nodes)])
        n_later_nodes = nodes[::-1]
        return cls(n_nodes, np.repeat(nodes, n_later_nodes), tails)

    def __len__(self) -> int:
        return len(self.heads)

    def take(self, chosen: Indices | Mask) -> Self:
        """Some of the edges, on the same nodes."""
        return replace(self, heads=self.heads[chosen], tails=self.tails[chosen])

    def entries(self, matrix: Floats) -> Floats:
        """M_ij for each edge."""
        return gather(matrix, self.heads, self.tails)

    def end_sums(self, values: Floats) -> Floats:
        """For each edge, the sum of the values of its two nodes: the adjoint of `degrees`."""
        sums = values[self.heads]
        sums += values[self.tails]
        return sums

    def degrees(self, weights: Floats) -> Floats:
        """For each node, the sum of the weights of its edges."""
        n = self.n_nodes
        sums = np.bincount(self.heads, weights, n) + np.bincount(self.tails, weights, n)
        return sums.astype(np.float64, copy=False)  # bincount gives integers if there is no edge

    def least_at_nodes(self, values: Floats) -> Floats:
        """For each node, the least of the values of its edges."""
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
        """The dense symmetric matrix that has the values on the edges, and zeros elsewhere."""
        matrix = np.zeros((self.n_nodes, self.n_nodes))
        matrix[self.heads, self.tails] = matrix[self.tails, self.heads] = values
        return matrix

    def laplacian(self, weights: Floats) -> Floats:
        """L(w), as a dense matrix."""
        matrix = self.symmetric(0.0 - weights)  # negation would turn 0.0 into -0.0
        np.fill_diagonal(matrix, self.degrees(weights))
        return matrix

    def upper_triangle(self, values: Floats) -> csr_array:
        """The sparse matrix that has the value of each edge once, above the diagonal."""
        return csr_array((values, (self.heads, self.tails)), shape=(self.n_nodes, self.n_nodes))

    def factorise(self, weights: Floats) -> "Factor | None":
        """Factorise L(w). None if the graph is disconnected, or L(w) is indefinite."""
        factor = eliminate(self.n_nodes, self.heads, self.tails, weights)
        return None if factor is None else Factor(*factor)

    def log_det_gradient(self, R: Floats) -> Floats:
        """The gradient of log det L(w) in the weights, which is the resistance of each edge."""
        return self.entries(R)

    def hessian_diagonal(self, R: Floats) -> Floats:
        """The diagonal of the Hessian of -log det L(w) in the weights."""
        return self.entries(R) ** 2

    def hessian_matrix(self, R: Floats) -> Floats:
        """The Hessian of -log det L(w) in the weights, of shape (n_edges, n_edges)."""
        matrix = _hessian_kernel.hessian_matrix(R, self.heads, self.tails)
        resistances = self.entries(R)
        if resistances.max() > _NEGLIGIBLE_COUPLING_RATIO * resistances.min():
            negligible = resistances > _NEGLIGIBLE_COUPLING_RATIO * resistances[:, None]
            matrix[negligible | negligible.T] = 0
        return matrix

    def hessian_operator(self, R: Floats, rough: bool) -> Callable[[Floats], Floats]:
        """A function that multiplies a vector by that Hessian, without forming it.

        If `rough`, products may have only four digits, which takes half the time.
        """
        dtype = np.float32 if rough and self._suits_float32(R) else np.float64
        strips, work = _hessian_kernel.to_strips(R, dtype)

        def product(v: Floats) -> Floats:
            image = _hessian_kernel.hessian_product(
                strips, work, self.heads, self.tails, v.astype(dtype)
            )
            return image.astype(np.float64, copy=False)

        return product

    def _suits_float32(self, R: Floats) -> bool:
        limit = min(_FLOAT32_MAX_SPREAD * self.entries(R).min(), _FLOAT32_MAX_RESISTANCE)
        return bool(_FLOAT32_MIN_RESISTANCE < R.max() < limit)


@dataclass(frozen=True)
class Factor:
    """A connected graph with all nodes but the last eliminated, as `eliminate` returns it."""

    rows: Floats
    pivots: Floats

    @property
    def log_det(self) -> float:
        """That of the Laplacian without one node: its pseudo-determinant is N times as large."""
        return float(np.log(self.pivots).sum())

    def into_resistances(self) -> Floats:
        """R, the effective resistance of every pair. It overwrites `rows`, so call this once."""
        to_resistances(self.rows, self.pivots)
        return self.rows

    def into_pseudo_inverse(self) -> Floats:
        """The pseudo-inverse of the Laplacian, which is -R / 2 with its rows and columns centred.

        This too overwrites `rows`.
        """
        matrix = self.into_resistances()
        means = matrix.mean(axis=0)
        means -= means.mean() / 2
        # Going by rows needs no second matrix.
        for row, mean in zip(matrix, means, strict=True):
            row -= means + mean
        matrix /= -2
        return matrix
