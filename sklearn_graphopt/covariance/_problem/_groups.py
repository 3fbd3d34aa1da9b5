"""The graphical lasso with group penalties: each cell of the precision pays for its largest entry.

The groups of variables cut the precision into cells. A cell holds the entries between two groups,
or those off the diagonal within one. The penalty is the sum over cells of max A |P|, so the dual
keeps each cell of U = W - S in the weighted l1 ball sum |U| / A <= 1. Entries with A = 0 or
A = inf take no part in that sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.covariance._problem._problem import Problem


@dataclass(frozen=True, kw_only=True)
class GroupProblem(Problem):
    """A problem with group penalties. `groups` numbers the group of each variable."""

    groups: Indices


def group_component_labels(S: Floats, alpha: float | Floats, groups: Indices) -> Indices:
    """Label each variable with the independent problem that it belongs to.

    Two groups are linked if W cannot be zero between them: if their cell of S is outside its ball.
    """
    with np.errstate(divide="ignore", over="ignore"):
        relative = np.divide(np.abs(S), alpha, out=np.zeros_like(S), where=S != 0)
    np.fill_diagonal(relative, 0.0)
    membership = csr_array((np.ones(len(S)), (groups, np.arange(len(S), dtype=np.intp))))
    cell_norms = membership @ (membership @ relative).T
    _, label_of_group = connected_components(csr_array(cell_norms > 1), directed=False)
    return label_of_group.astype(np.intp)[groups]


class Balls:
    """The set in which U must lie: one l1 ball for each cell.

    Attributes
    ----------
    A : ndarray of shape (p, p)
        The penalties.
    i, k : ndarray of shape (n_pairs,)
        The pairs i < k whose penalty is positive and finite.
    cell : ndarray of shape (n_pairs,)
        The cell of each pair, out of `n_cells`.
    radius : ndarray of shape (n_pairs,)
        The ball of a cell is: sum over its pairs of |U| / radius <= 1.
    """

    def __init__(self, A: Floats, groups: Indices) -> None:
        self.A = A
        self.i, self.k = np.nonzero(np.triu((A > 0) & np.isfinite(A)))
        low, high = np.sort([groups[self.i], groups[self.k]], axis=0)
        n_groups = groups.max() + 1
        _, self.cell = np.unique(low * n_groups + high, return_inverse=True)
        self.n_cells = int(self.cell.max(initial=-1)) + 1
        # A cell within a group is its own mirror image, so it holds each of its pairs twice.
        self.radius = A[self.i, self.k] * np.where(low == high, 0.5, 1.0)

    def sums(self, values: Floats) -> Floats:
        """Add up, for each cell, values that are given for each pair."""
        return np.bincount(self.cell, values, minlength=self.n_cells).astype(float)

    def cell_sizes(self) -> Floats:
        return self.sums(np.ones(self.i.size))

    def penalty(self, P: Floats) -> float:
        """The sum over cells of max A |P|."""
        largest = np.zeros(self.n_cells)
        np.maximum.at(largest, self.cell, self.radius * np.abs(P[self.i, self.k]))
        return 2 * float(largest.sum())

    def inscribed_box(self) -> Floats:
        """Bounds on |U| that keep it in the balls: the pairs of a cell share its ball equally."""
        box = self.A.copy()
        box[self.i, self.k] = box[self.k, self.i] = self.radius / self.cell_sizes()[self.cell]
        return box

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        """The point V of least sum (V - U)^2 / metric, and the entries that the balls restrain.

        This is Michelot (1986), "A finite algorithm for finding the projection of a point onto the
        canonical simplex of R^n", on all cells at once. Each cell has a threshold by which its
        entries shrink. Those that would pass zero drop out, and the thresholds are found again.
        """
        values = U[self.i, self.k]
        magnitude = np.abs(values) / self.radius
        rate = metric[self.i, self.k] / self.radius**2  # of shrinking, per unit of threshold
        nonzero = np.ones(magnitude.size, dtype=bool)
        while True:
            excess = self.sums(magnitude * nonzero) - 1
            total_rate = self.sums(rate * nonzero)
            threshold = np.divide(excess, total_rate, out=np.zeros(self.n_cells), where=excess > 0)
            shrunken = magnitude - threshold[self.cell] * rate
            past_zero = nonzero & (shrunken < 0)
            if not past_zero.any():
                break
            nonzero &= ~past_zero
        shrunken *= nonzero
        # Rounding must not leave a cell outside its ball.
        shrunken /= np.maximum(self.sums(shrunken), 1)[self.cell]

        V = np.where(self.A > 0, U, 0.0)
        V[self.i, self.k] = V[self.k, self.i] = np.copysign(shrunken * self.radius, values)
        restrained = self.A == 0
        restrained[self.i, self.k] = restrained[self.k, self.i] = threshold[self.cell] > 0
        return V, restrained

    def nearest_covariance(self, S: Floats, W: Floats) -> Floats:
        """The feasible covariance that is nearest to W."""
        U, _ = self.project(W - S, np.ones_like(S))
        return S + U
