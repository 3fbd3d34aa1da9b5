"""Fit the weights of a Laplacian system into the range that the kernels can handle.

Weights below a floor are raised to it. That changes the solution only at the loose nodes: those
that have no path of much stronger edges to the ground.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._edges import reachable_from
from sklearn_graphopt.graph._problem import LaplacianProblem

# Beside an edge that is this many times the floor, one at the floor is lost in rounding.
_STRONG_OVER_FLOOR = 1e15


def strongest_weight(problem: LaplacianProblem) -> float:
    """The largest weight of an edge, those to the ground included."""
    return max(problem.weights.max(initial=0), problem.ground.max())


def floored_weights(problem: LaplacianProblem, unit: float, floor: float) -> tuple[Floats, Floats]:
    """The weights and the ground, divided by `unit` and then raised to at least `floor`."""
    ground = np.where(problem.ground > 0, np.maximum(problem.ground / unit, floor), 0)
    return np.maximum(problem.weights / unit, floor), ground


def count_loose_nodes(problem: LaplacianProblem, floor: float) -> int:
    """The number of nodes whose values may change if all weights are raised to `floor`."""
    weights, ground = problem.weights, problem.ground
    weakest = min(weights.min(initial=floor), ground.min(where=ground > 0, initial=floor))
    if weakest >= floor:
        return 0
    strong = _STRONG_OVER_FLOOR * floor
    is_anchored = reachable_from(ground > strong, problem.ends[weights > strong])
    return int(np.count_nonzero(~is_anchored))
