"""Prove a lower bound on the value of every partition of a graph."""

from contextlib import suppress

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import memory_limit
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._cut_bound._ky_fan import bound_by_eigenvalues
from sklearn_graphopt.cluster._solvers._cut_bound._routing import bound_by_routing
from sklearn_graphopt.graph._edges import degrees

# The rounding errors of both proofs grow with the greatest degree per mass. These limit it, in
# units in which a known partition has the value 1 and the mean mass is 1. An edge of this weight
# is as good as rigid, and this degree per mass leaves about seven digits.
_MAX_WEIGHT = 1e6
_MAX_DEGREE_PER_MASS = 1e9

# Roughly what the approximate factor of the Laplacian and a block of flows take. Where that is more
# than this share of the memory, the bound is 0.
_BYTES_PER_EDGE = 250.0
_BYTES_PER_NODE = 1500.0
_MAX_MEMORY_SHARE = 1 / 2


def prove_lower_bound(graph: MassGraph, n_clusters: int, known_value: float) -> float:
    """Return a number that the `cut_value` of no partition into `n_clusters` clusters is below.

    `known_value` is that of a good partition. It only sets the scale on which to be accurate.
    """
    if graph.components.max() + 1 >= n_clusters or not 0 < known_value < np.inf:
        return 0.0
    n_bytes = _BYTES_PER_EDGE * len(graph.ends) + _BYTES_PER_NODE * graph.n_nodes
    if n_bytes > _MAX_MEMORY_SHARE * memory_limit():
        return 0.0

    relaxed = _relax(graph, known_value)
    ratio_sum = 0.0
    for prove in (bound_by_routing, bound_by_eigenvalues):
        with suppress(MemoryError):  # The other proof stands without this one.
            ratio_sum = max(ratio_sum, prove(relaxed, n_clusters))

    # Two clusters have the same ratio, which counts once.
    value = ratio_sum / 2 if n_clusters == 2 else ratio_sum
    # This allows for the rounding of masses that are sums of weights, and of the changes of units.
    return known_value * value * (1 - (graph.n_nodes + 8) * EPS)


def _relax(graph: MassGraph, known_value: float) -> MassGraph:
    """Change the units, lower the huge weights and raise the tiny masses.

    Neither of the last two raises any ratio, so a bound for the result holds for the graph.
    """
    mean_mass = graph.mass.mean()
    weights = np.minimum(graph.weights / (known_value * mean_mass), _MAX_WEIGHT)
    least_mass = degrees(graph.n_nodes, graph.ends, weights) / _MAX_DEGREE_PER_MASS
    return MassGraph(graph.ends, weights, np.maximum(graph.mass / mean_mass, least_mass))
