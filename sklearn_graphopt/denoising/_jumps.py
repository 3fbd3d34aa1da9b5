"""Take out of a problem the jumps that are so large that their rounding would swamp the rest.

A raster's code for no data, such as -3.4e38, makes such jumps. No value moves by more than its
node's degree, so a jump that is far larger keeps its sign. Its edge is then known to be saturated,
and can be replaced by its flow.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.denoising._problem import Problem
from sklearn_graphopt.graph._edges import degrees, net_outflow
from sklearn_graphopt.graph._edges_kernel import label_components

# A jump is huge if it is this many times what its two ends can move. Any ratio above 1 would be
# correct. This one spares ordinary signals the work, and risks only about six of sixteen digits.
_HUGE_RATIO = 1e6


class Reduction(NamedTuple):
    """A problem without its huge jumps, and the way back."""

    rest: Problem
    offset: Floats  # To add to the minimiser of the rest.
    is_kept: Mask  # The edges that the rest has.
    known_flow: Floats  # On the other edges. It is zero on these.


def remove_huge_jumps(problem: Problem) -> Reduction | None:
    """Return the problem without its huge jumps, or None if it has none."""
    ends, weights, y = problem.ends, problem.weights, problem.y
    largest_weight = float(weights.max(initial=0))
    signal_range = float(y.max()) - float(y.min())
    if largest_weight == 0 or signal_range <= _HUGE_RATIO * largest_weight:
        return None

    n_nodes = len(y)
    first, second = ends.T
    with np.errstate(over="ignore"):
        degree = degrees(n_nodes, ends, weights)
        drop = y[first] - y[second]
        is_huge = np.abs(drop) > _HUGE_RATIO * (degree[first] + degree[second])
    if not is_huge.any():
        return None

    # Each piece that remains is measured from the value of its first node.
    kept_ends = ends[~is_huge]
    piece = label_components(n_nodes, kept_ends)
    _, first_node = np.unique(piece, return_index=True)
    offset = y[first_node][piece]
    known_flow = np.where(is_huge, np.copysign(weights, drop), 0.0)
    remainder = y - offset - net_outflow(n_nodes, ends, known_flow)
    return Reduction(Problem(kept_ends, weights[~is_huge], remainder), offset, ~is_huge, known_flow)
