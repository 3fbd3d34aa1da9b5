"""The relaxation of a set to a function on the nodes, and the way back.

The cut becomes the total variation, and the balance becomes a distance from the constant functions.
On the indicator of a set, both keep their values.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.cluster._problem._graph import MassGraph

# This keeps a rank that should be whole from being rounded up to the next.
_RANK_TOL = 1e-9
# The rounding error of a running sum of the weights, as a share of their total.
_RUNNING_SUM_ERROR = 1e-15


def quantile(f: Floats, mass: Floats, share: float) -> float:
    """Return the least value of f that has at least this share of the mass at or below it."""
    if mass.min() == mass.max():
        # Equal masses need no sort.
        rank = max(int(np.ceil(share * len(f) - _RANK_TOL)) - 1, 0)
        return float(np.partition(f, rank)[rank])
    order = np.argsort(f)
    mass_below = np.cumsum(mass[order])
    return float(f[order[np.searchsorted(mass_below, share * mass_below[-1])]])


def balance_and_subgradient(
    f: Floats, mass: Floats, asymmetry: float = 1.0
) -> tuple[float, Floats]:
    """Return the balance of f, and a subgradient of it whose mean, weighted by mass, is zero.

    The balance is the least value over c of sum mass |f - c|, in which the values above c count
    `asymmetry` times. The best c is a quantile. For an asymmetry of 1 it is the median, and the
    subgradient is equation (10) of Bresson, Laurent, Uminsky and von Brecht (2013), "An adaptive
    total variation algorithm for computing the balanced cut of a graph".
    """
    deviation = f - quantile(f, mass, asymmetry / (1 + asymmetry))
    return centred_balance_and_subgradient(deviation, mass, asymmetry)


def centred_balance_and_subgradient(
    deviation: Floats, mass: Floats, asymmetry: float = 1.0
) -> tuple[float, Floats]:
    """The same, for a function from which that quantile has been subtracted."""
    subgradient = np.where(deviation > 0, asymmetry, -1.0)
    # The nodes at the quantile share the value that brings the mean to zero.
    at_quantile = deviation == 0
    subgradient[at_quantile] = 0
    subgradient[at_quantile] = -(mass @ subgradient) / mass[at_quantile].sum()
    return float((mass * subgradient) @ deviation), subgradient


def best_threshold(graph: MassGraph, f: Floats, allowed_sizes: Mask) -> Indices:
    """Round f to a cut in two: give the label 1 to its s highest nodes, and 0 to the rest.

    Of the s with `allowed_sizes[s]`, it takes the one with the least cut over the lighter side.
    `allowed_sizes` has an entry for each s from 0 to the number of nodes.
    """
    order, rank, cuts = level_cuts(graph, f)
    lighter_side = np.minimum(*sums_above_and_below(graph.mass[order]))
    ratios = np.where(allowed_sizes[1:-1], cuts / lighter_side, np.inf)
    return (rank <= np.argmin(ratios)).astype(np.intp)


def level_cuts(graph: MassGraph, f: Floats) -> tuple[Indices, Indices, Floats]:
    """Return the nodes by falling f, the place of each, and the cut of the first s, 0 < s < n."""
    n = graph.n_nodes
    order = np.argsort(-f, kind="stable")
    rank = np.empty(n, dtype=np.intp)
    rank[order] = np.arange(n)

    # As s grows, an edge enters the cut with its higher end, and leaves it with its lower.
    first, second = rank[graph.ends[:, 0]], rank[graph.ends[:, 1]]
    entering = np.bincount(np.minimum(first, second), graph.weights, n)
    leaving = np.bincount(np.maximum(first, second), graph.weights, n)

    # A cut below the error of the running sum is noise, which would win if its side were light.
    cuts = np.maximum(np.cumsum(entering - leaving)[:-1], _RUNNING_SUM_ERROR * entering.sum())
    return order, rank, cuts


def sums_above_and_below(rows: Floats) -> tuple[Floats, Floats]:
    """Return the sums of the first s rows, and of the others, for 0 < s < n."""
    return np.cumsum(rows, axis=0)[:-1], np.cumsum(rows[::-1], axis=0)[::-1][1:]
