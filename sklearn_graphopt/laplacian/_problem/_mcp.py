"""The likelihood problem with the minimax concave penalty (MCP).

The penalty is that of Zhang (2010), "Nearly unbiased variable selection under minimax concave
penalty". As regressions standardise their predictors, it acts on the standardised weight u = w d,
with d the edge's unpenalised cost. Without a penalty u lies in [0, 1], and its noise is about the
same on all edges.

The penalty's slope in u falls linearly from `level` at zero to nothing at the knee::

    knee = gamma level / (1 + level)^2

That square is the curvature of the likelihood in an edge that is about to enter.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._likelihood import Problem

# The graph stops changing beyond a level of 1. This cap keeps the costs and the knee in range.
_MAX_LEVEL = 1e12
# The knee is a divisor, and can underflow to zero.
_MIN_KNEE = 1e-300


@dataclass(frozen=True)
class McpProblem:
    """The problem `plain` with the penalty added. It is not convex.

    `standard_costs` are d, which standardise the weights. They are the costs of `plain`, except
    within EM, where those change from round to round and the penalty must not.
    """

    plain: Problem
    standard_costs: Floats
    level: float
    gamma: float

    @classmethod
    def from_slope(
        cls, plain: Problem, slope: float, gamma: float, standard_costs: Floats | None = None
    ) -> Self:
        """`slope` is that of the penalty in the weight of a typical short edge, at zero."""
        costs = plain.costs if standard_costs is None else standard_costs
        typical_cost = float(np.median(plain.edges.least_at_nodes(costs)))
        return cls(plain, costs, min(slope / typical_cost, _MAX_LEVEL), gamma)

    @property
    def _knee(self) -> float:
        return self.gamma * self.level / (1 + self.level) ** 2

    def _fraction_of_knee(self, weights: Floats) -> Floats:
        """How far along the curved part of the penalty each weight is, from 0 to 1."""
        knee = max(self._knee, _MIN_KNEE)
        return np.minimum(weights * self.standard_costs, knee) / knee

    def penalty(self, weights: Floats) -> float:
        fraction = self._fraction_of_knee(weights)
        return float(self.level * self._knee * (fraction @ (1 - fraction / 2)))

    def objective(self, weights: Floats) -> float:
        """d'w + penalty - log det L(w). It is infinite if the weights do not connect the graph."""
        factor = self.plain.factorise_support(weights)
        if factor is None:
            return np.inf
        return float(self.plain.costs @ weights + self.penalty(weights) - factor.log_det)

    def tangent(self, weights: Floats) -> Problem:
        """The plain problem in which the penalty is replaced by its tangent at these weights.

        The penalty is concave, so up to a constant this objective is an upper bound on ours. The
        weights are a stationary point exactly if they solve it.
        """
        slopes = self.level * (1 - self._fraction_of_knee(weights))
        return Problem(self.plain.edges, self.plain.costs + slopes * self.standard_costs)
