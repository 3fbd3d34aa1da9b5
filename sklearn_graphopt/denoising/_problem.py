"""The denoising problem, its solution and its duality gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.graph._solvers._flow._network import degrees, net_outflow

_CLIFF = 1e6


@dataclass(frozen=True)
class Denoised:
    """Values, and a flow along the edges, within their weights, that certifies them."""

    values: Floats
    flow: Floats
    n_iter: int


class Parts(NamedTuple):
    """A problem whose solution, added to `base`, solves another."""

    ends: Ints
    weights: Floats
    y: Floats
    base: Floats


def split_at_cliffs(ends: Ints, weights: Floats, y: Floats) -> Parts | None:
    """Part the graph at steps so high that their rounding would drown the rest, if there are any.

    A raster's code for no data makes such steps. No value moves by more than its node's degree, so
    they keep their sign, and their edges carry a known flow.
    """
    if not 0 < _CLIFF * float(weights.max(initial=0)) < float(y.max()) - float(y.min()):
        return None
    n, (first, second) = len(y), ends.T
    with np.errstate(over="ignore"):
        degree = degrees(n, ends, weights)
        drop = y[first] - y[second]
        cliff = np.abs(drop) > _CLIFF * (degree[first] + degree[second])
    if not cliff.any():
        return None
    piece = label_components(n, ends[~cliff])
    base = y[np.unique(piece, return_index=True)[1]][piece]
    flow = np.copysign(weights, drop) * cliff
    outflow = net_outflow(n, ends, flow)
    return Parts(ends[~cliff], weights[~cliff], y - base - outflow, base)


def useful_weights(weights: Floats, y: Floats) -> Floats:
    """Cap the weights at more flow than y could ever need, so that they do not drown it."""
    return np.minimum(weights, np.abs(y - y[:1]).sum())


def objective_and_gap(
    ends: Ints, weights: Floats, y: Floats, solution: Denoised
) -> tuple[float, float]:
    """0.5 |x - y|^2 + sum w |x_i - x_j|, and how far that may be above its minimum."""
    x, flow = solution.values, solution.flow
    drop = x[ends[:, 0]] - x[ends[:, 1]]
    jumps = np.flatnonzero(drop)
    cost = weights[jumps] * np.abs(drop[jumps])
    slack = np.sum(cost - flow[jumps] * drop[jumps])
    mismatch = x - y + net_outflow(len(x), ends, flow)
    return float((x - y) @ (x - y) / 2 + cost.sum()), float(slack + mismatch @ mismatch / 2)


def estimated_risk(ends: Ints, y: Floats, x: Floats) -> float:
    """Stein's estimate of the mean squared error of x, the denoised y.

    Tibshirani and Taylor, "The solution path of the generalized lasso", count the degrees of
    freedom.
    """
    first, second = ends.T
    # The median of |N(0, 2 s^2)| is 0.954 s.
    variance = (np.median(np.abs(y[first] - y[second])) / 0.954) ** 2 if len(ends) else 0.0
    flat = np.abs(x[first] - x[second]) <= 1e-4 * variance**0.5
    n_pieces = label_components(len(y), ends[flat]).max() + 1
    return float(np.mean((x - y) ** 2) + variance * (2 * n_pieces / len(y) - 1))
