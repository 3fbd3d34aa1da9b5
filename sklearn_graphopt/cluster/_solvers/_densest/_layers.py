"""Sort the nodes into layers of falling density, by one total variation denoising.

Share out each edge's weight between its two ends, so that the nodes' loads have the least sum of
squares. The load of a node is then the density of its layer. (These loads are the minimum-norm
point of the base polytope of the weight inside a set.) Twice a node's load is its degree less its
net outflow, for a flow within the weights. So twice the loads are the degrees, denoised.
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._densest import TIE_TOL, LayersResult, Problem, weight_unit
from sklearn_graphopt.denoising._solvers._exact import ExactDenoiser
from sklearn_graphopt.graph._edges import degrees

# Loads that are this close, relatively, are in one layer. They have been through many cuts, so they
# carry more rounding than a single density does.
_LOAD_TOL = 100 * TIE_TOL


def solve_by_denoising(problem: Problem) -> LayersResult:
    """Return each node's layer and each layer's density. The method is exact, and has no `gap`."""
    n, ends = problem.n_nodes, problem.ends
    if len(ends) == 0:
        layers = np.zeros(n, dtype=np.intp)
        return LayersResult(layers=layers, densities=np.zeros(1), gap=np.inf, n_iter=0)

    unit = weight_unit(problem.weights)
    weights = problem.weights / unit
    denoised = ExactDenoiser(n, ends, weights).solve(degrees(n, ends, weights))
    layers = _rank_falling(denoised.values)

    # The densities are added up afresh, each edge with the later of its two layers.
    sizes = np.bincount(layers)
    layer_weights = np.bincount(layers[ends].max(axis=1), weights, len(sizes))
    densities = unit * (layer_weights / sizes)
    return LayersResult(layers=layers, densities=densities, gap=np.inf, n_iter=denoised.n_iter)


def _rank_falling(loads: Floats) -> Indices:
    """Number the distinct loads from 0 for the highest, and return the number of each."""
    negated, position = np.unique(-loads, return_inverse=True)
    falling = -negated
    starts_layer = falling[:-1] - falling[1:] > _LOAD_TOL * falling[:-1]
    rank = np.zeros(len(falling), dtype=np.intp)
    rank[1:] = np.cumsum(starts_layer, dtype=np.intp)
    return rank[position]
