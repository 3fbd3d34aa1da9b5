"""The semismooth Newton step on the dual, which both smooth-signal models share.

To minimise c'w + curvature'w^2 / 2 + h(degrees) over w >= 0, give each node a multiplier y_i. The
weights and the degrees can then be chosen apart::

    w_ij = max(0, y_i + y_j - c_ij) / curvature_ij
    the optimal degrees minimise h(degrees) + y'degrees

The dual's gradient is the optimal degrees less the degrees of w. Newton's method finds its root.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges

# The Hessian's diagonal is raised by this share, since rounding can make it indefinite.
_RIDGE = 1e-13
# The line search ends once the slope is within this share of its first size.
_FLAT_SLOPE_SHARE = 0.01
# After this many, the interval is narrower than the rounding of a length near 1.
_MAX_BISECTIONS = 60


class DegreeTerm(Protocol):
    """What the dual needs to know of h."""

    def optimal_degrees(self, multipliers: Floats) -> Floats:
        """The degrees that minimise h + y'degrees."""

    def add_curvature(self, hessian: Floats, multipliers: Floats) -> None:
        """Add to `hessian` minus the Jacobian of `optimal_degrees`."""

    def max_length(self, multipliers: Floats, step: Floats) -> float:
        """The share of the step, at most 1, that keeps the multipliers well within their domain."""


@dataclass(frozen=True)
class Dual:
    """The dual of: minimise costs'w + curvature'w^2 / 2 + h(degrees) over w >= 0."""

    edges: Edges
    costs: Floats
    curvature: Floats
    degree_term: DegreeTerm

    def weights(self, multipliers: Floats) -> Floats:
        """The weights that are optimal for these multipliers."""
        return np.maximum(self._margins(multipliers), 0) / self.curvature

    def newton_step(self, multipliers: Floats) -> Floats:
        """The multipliers after one step, with a line search."""
        weights = self.weights(multipliers)
        hessian = self._negative_hessian(multipliers, weights)
        gradient = self.degree_term.optimal_degrees(multipliers) - self.edges.degrees(weights)
        diagonal = hessian.diagonal().copy()
        _, step, failed = dposv(hessian.T, gradient, lower=True, overwrite_a=True)
        if failed:
            step = gradient / diagonal
        step *= self.degree_term.max_length(multipliers, step)
        return multipliers + self._step_length(multipliers, step) * step

    def _margins(self, multipliers: Floats) -> Floats:
        """y_i + y_j - c_ij for each edge. An edge has weight where this is positive."""
        return self.edges.end_sums(multipliers) - self.costs

    def _negative_hessian(self, multipliers: Floats, weights: Floats) -> Floats:
        """The signless Laplacian of the derivatives dw_ij / dy_i, plus the degree term's part."""
        derivatives = np.where(weights > 0, 1 / self.curvature, 0.0)
        hessian = self.edges.symmetric(derivatives)
        np.fill_diagonal(hessian, self.edges.degrees(derivatives))
        self.degree_term.add_curvature(hessian, multipliers)
        np.fill_diagonal(hessian, hessian.diagonal() * (1 + _RIDGE))
        return hessian

    def _step_length(self, multipliers: Floats, step: Floats) -> float:
        """The length in [0, 1] that nearly maximises the dual along `step`.

        It bisects on the slope, which stays accurate when changes of value are lost to rounding.
        """
        margins = self._margins(multipliers)
        margin_changes = self.edges.end_sums(step)
        # Only the edges that have weight somewhere along the step matter.
        is_active = (margins > 0) | (margins + margin_changes > 0)
        margins = margins[is_active]
        margin_changes = margin_changes[is_active]
        weight_changes = margin_changes / self.curvature[is_active]

        def slope_at(length: float) -> float:
            """The slope of minus the dual, which rises with the length."""
            from_edges = np.maximum(margins + length * margin_changes, 0) @ weight_changes
            from_nodes = self.degree_term.optimal_degrees(multipliers + length * step) @ step
            return float(from_edges - from_nodes)

        flat_slope = -_FLAT_SLOPE_SHARE * slope_at(0.0)
        if slope_at(1.0) <= flat_slope:
            return 1.0
        low, high = 0.0, 1.0
        for _ in range(_MAX_BISECTIONS):
            middle = (low + high) / 2
            slope = slope_at(middle)
            if abs(slope) <= flat_slope:
                return middle
            if slope < 0:
                low = middle
            else:
                high = middle
        return low
