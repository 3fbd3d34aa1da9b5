"""The two problems of a graph on which signals are smooth, and their certificates.

They are problems 7 and 8 of Zhao, Wang, Kumar and Palomar (2019), "Optimization algorithms for
graph Laplacian estimation via ADMM and MM". With c_e the variance of x_i - x_j on edge e, both
minimise over w >= 0::

    c'w + 2 alpha |w|^2 + h(degrees of w)

The dual has one multiplier y_i per node, for the definition of its degree. Any y gives a lower
bound. The gap to it is the sum of one term for each edge and one for each node, none negative.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges

# The root of a normalised alpha is raised to this, so that alpha, a divisor, cannot underflow.
_MIN_ROOT_ALPHA = 1e-100
# Multipliers are lowered by this much more than it seems to take, which covers their rounding, but
# never to less than this share.
_LOWERING_MARGIN = 4 * EPS
_MIN_LOWERING_FACTOR = 0.5
# In the Frobenius model, no optimum uses an edge that is dearer than the cheapest by 8 N alpha. So
# costs are capped at twice that, in units of N alpha, which only lowers the bound.
_COST_CAP = 16
# A cost from here up may have been capped. This leaves room for the rounding of the cap.
_POSSIBLY_CAPPED = 15


@dataclass(frozen=True)
class LogDegreeProblem:
    """h is -degree_weight times the sum of the logarithms of the degrees."""

    edges: Edges
    costs: Floats
    alpha: float
    degree_weight: float

    def normalised(self) -> tuple[Self, float]:
        """The same problem with a degree_weight of 1 and costs near 1, and the unit of the costs.

        To get back, multiply its weights by degree_weight / unit, and its gap by degree_weight.
        """
        root = np.sqrt(self.alpha) * np.sqrt(self.degree_weight)
        unit = float(np.median(self.costs)) + root
        alpha = max(root / unit, _MIN_ROOT_ALPHA) ** 2
        return type(self)(self.edges, self.costs / unit, alpha, degree_weight=1.0), unit

    def gap(self, weights: Floats, multipliers: Floats) -> float:
        """The duality gap of a normalised problem, which is infinite if a node has no edge.

        Where y_i + y_j exceeds an edge's marginal cost, the excess is squared and divided by alpha.
        Beside a tiny alpha even rounding costs much, so slightly lower multipliers are also tried.
        """
        ratio = ((self.costs + 4 * self.alpha * weights) / self.edges.end_sums(multipliers)).min()
        lowered = multipliers * np.clip(ratio - _LOWERING_MARGIN, _MIN_LOWERING_FACTOR, 1)
        return float(min(self._gap_to(weights, multipliers), self._gap_to(weights, lowered)))

    def degree_errors(self, weights: Floats, multipliers: Floats) -> Floats:
        """How far each degree is from its optimal value 1 / y_i, relatively."""
        return self.edges.degrees(weights) * multipliers - 1

    def _gap_to(self, weights: Floats, multipliers: Floats) -> float:
        errors = self.degree_errors(weights, multipliers)
        if not errors.min() > -1:
            return np.inf
        node_gap = np.sum(errors - np.log1p(errors))
        return _edge_gap(self, weights, multipliers) + node_gap


@dataclass(frozen=True)
class FrobeniusProblem:
    """h is alpha times the sum of the squared degrees, and the degrees must sum to N."""

    edges: Edges
    costs: Floats
    alpha: float

    def normalised(self) -> Self:
        """The same problem with an alpha of 1. To get back, multiply its gap by alpha.

        The total weight is fixed, so only the differences between costs matter.
        """
        cap = _COST_CAP * self.edges.n_nodes * self.alpha
        costs = np.minimum(self.costs - self.costs.min(), cap) / self.alpha
        return type(self)(self.edges, costs, alpha=1.0)

    @staticmethod
    def optimal_degrees(multipliers: Floats) -> Floats:
        """The degrees that minimise h + y'degrees, in a normalised problem."""
        return 1 - (multipliers - multipliers.mean()) / 2

    def certify(self, weights: Floats, multipliers: Floats) -> float:
        """Scale the weights in place to the right total, and return the normalised problem's gap.

        It is infinite if there is no weight, or some is on an edge whose true cost is not known.
        """
        n = self.edges.n_nodes
        if not weights.any() or weights[self.costs >= _POSSIBLY_CAPPED * n].any():
            return np.inf
        weights *= n / 2 / weights.sum()
        errors = self.edges.degrees(weights) - self.optimal_degrees(multipliers)
        return _edge_gap(self, weights, multipliers) + float(errors @ errors)


def _edge_gap(
    problem: LogDegreeProblem | FrobeniusProblem, weights: Floats, multipliers: Floats
) -> float:
    """The edges' share of the duality gap, as a sum of terms that are not negative.

    With the margin m = y_i + y_j - c_e, an edge's term is 2 alpha w^2 - m w less its minimum.
    """
    margins = problem.edges.end_sums(multipliers) - problem.costs
    errors = 4 * problem.alpha * weights - np.maximum(margins, 0)
    return float(errors @ errors / (8 * problem.alpha) - np.minimum(margins, 0) @ weights)
