"""The alpha at which a smooth graph has a wanted number of edges.

The first estimate is that of Kalofolias and Perraudin (2019), "Large scale graph learning from
smooth signals", who solve for each node as if it were alone. If its neighbours had its multiplier
y, its weights would be max(0, 2 y - c) / (4 alpha). It has k edges if the level 2 y lies between
its k-th cost and the next. Its degree must then be degree_weight / y, or 1 in the Frobenius model,
which gives alpha. Nodes are not alone, so a few fits correct the estimate.
"""

from collections.abc import Callable

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._problem._result import Result

# Until two fits say better, the number of edges is taken to grow as this power of alpha. It is 1/3
# for log-degrees along a line, and about 1/2 for points in many dimensions.
_USUAL_POWER = 0.4
# The search stays within this factor of the estimate. Beyond it the graph no longer changes.
_MAX_FACTOR = 1e12
# Edges that enter within this relative change of alpha are tied, and cannot be separated.
_TIED = 1e-4
# A fit within a bracket is at least this share away from either end, so that the bracket shrinks.
_LEAST_SHARE = 0.25
# A node with too few allowed edges is given more, at this multiple of its dearest one's cost.
_ABSENT_COST_RATIO = 2


def estimate_alpha(
    edges: Edges, costs: Floats, degree: float, degree_weight: float | None
) -> float:
    """The median over the nodes of their own alpha. `degree_weight` is None for "frobenius"."""
    unit = float(costs.max(initial=0))
    if unit == 0:  # every alpha gives the same edges
        return 1.0
    k = min(max(round(degree), 1), edges.n_nodes - 1)
    nearest = _least_costs(edges, costs / unit, k + 1)
    levels = (nearest[:, -2] + nearest[:, -1]) / 2
    alphas = (levels[:, None] - nearest[:, :-1]).sum(axis=1) / 4
    if degree_weight is not None:
        alphas *= levels / 2
    alphas = alphas[alphas > 0]  # a node whose costs are all tied says nothing
    alpha = unit * (float(np.median(alphas)) if len(alphas) else 1.0)
    if degree_weight is not None:
        alpha *= unit / degree_weight
    if not np.finfo(float).tiny * _MAX_FACTOR < alpha < np.finfo(float).max / _MAX_FACTOR:
        raise ValueError(
            "In the units of these data, alpha is too large or too small for float64. Rescale "
            "them, or set standardize=True."
        )
    return alpha


def _least_costs(edges: Edges, costs: Floats, count: int) -> Floats:
    """A row for each node that has an edge, with its `count` least costs in increasing order."""
    matrix = np.full((edges.n_nodes, edges.n_nodes), np.inf)
    matrix[edges.heads, edges.tails] = matrix[edges.tails, edges.heads] = costs
    matrix.partition(count - 1)
    nearest = np.sort(matrix[:, :count])
    nearest = nearest[nearest[:, 0] < np.inf]
    is_allowed = nearest < np.inf
    dearest = nearest.max(axis=1, where=is_allowed, initial=0, keepdims=True)
    return np.where(is_allowed, nearest, _ABSENT_COST_RATIO * dearest)


def search_alpha(
    solve: Callable[[float], Result], guess: float, *, n_edges: float, slack: float
) -> tuple[float, Result]:
    """Fit until the edges are within the share `slack` of `n_edges`, or can get no nearer.

    It works with x, the logarithm of alpha over the guess, and the logarithm of the ratio of the
    edges to those wanted. Steps grow until the two signs of that bracket x, and then interpolate.
    """
    limit = np.log(_MAX_FACTOR)
    too_few: tuple[float, float] | None = None
    too_many: tuple[float, float] | None = None
    best: tuple[float, Result] | None = None
    least_miss = np.inf
    x, boldness = 0.0, 1.0
    while True:
        alpha = guess * float(np.exp(x))
        with within(f"alpha {alpha:.3g}", nested=False):
            result = solve(alpha)
        found = np.count_nonzero(result.weights)
        if best is None or abs(found - n_edges) < least_miss:
            best, least_miss = (alpha, result), abs(found - n_edges)
        if least_miss <= max(slack * n_edges, 0.5) or is_stopped():
            return best

        error = float(np.log(found / n_edges))
        if error < 0:
            too_few = x, error
        else:
            too_many = x, error
        if too_few is None or too_many is None:
            if abs(x) >= limit:
                return best
            x = float(np.clip(x - boldness * error / _USUAL_POWER, -limit, limit))
            boldness *= 2
        else:
            (low, low_error), (high, high_error) = too_few, too_many
            if abs(high - low) < _TIED:
                return best
            share = np.clip(low_error / (low_error - high_error), _LEAST_SHARE, 1 - _LEAST_SHARE)
            x = low + float(share) * (high - low)
