"""Fit the weights of a Laplacian system into the range that the kernels can handle.

Weights below a floor are raised to it. That changes the solution only at the loose nodes: those
that have no path of much stronger edges to the ground.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.graph._edges import reachable_from
from sklearn_graphopt.graph._problem import LaplacianProblem

# Weights are raised to this share of the strongest, so that their products do not underflow.
WEIGHT_FLOOR = 1e-100
# Beside an edge that is this many times the floor, one at the floor is lost in rounding.
_STRONG_OVER_FLOOR = 1e15


def strongest_weight(problem: LaplacianProblem) -> float:
    """The largest weight of an edge, those to the ground included."""
    return max(problem.weights.max(initial=0), problem.ground.max())


def floored_weights(problem: LaplacianProblem, unit: float, floor: float) -> tuple[Floats, Floats]:
    """The weights and the ground, divided by `unit` and then raised to at least `floor`."""
    ground = np.where(problem.ground > 0, np.maximum(problem.ground / unit, floor), 0)
    return np.maximum(problem.weights / unit, floor), ground


def in_units_of(problem: LaplacianProblem, unit: float) -> LaplacianProblem:
    """The system divided by `unit`, which has the same solution."""
    return replace(
        problem, weights=problem.weights / unit, ground=problem.ground / unit, B=problem.B / unit
    )


def with_floor(problem: LaplacianProblem) -> LaplacianProblem:
    """The system in units of its strongest weight, with the others raised to WEIGHT_FLOOR."""
    unit = strongest_weight(problem)
    weights, ground = floored_weights(problem, unit, WEIGHT_FLOOR)
    return replace(problem, weights=weights, ground=ground, B=problem.B / unit)


def has_weight_below(problem: LaplacianProblem, share: float) -> bool:
    """Whether some weight is less than this share of the strongest."""
    weights, ground = problem.weights, problem.ground
    weakest = min(weights.min(initial=np.inf), ground.min(where=ground > 0, initial=np.inf))
    return bool(weakest / strongest_weight(problem) < share)


def count_loose_nodes(problem: LaplacianProblem, share: float) -> int:
    """The nodes whose values may change if all weights are raised to a share of the strongest."""
    if not has_weight_below(problem, share):
        return 0
    strong = _STRONG_OVER_FLOOR * share * strongest_weight(problem)
    is_anchored = reachable_from(problem.ground > strong, problem.ends[problem.weights > strong])
    return int(np.count_nonzero(~is_anchored))
