"""The densest subgraph problem and its results.

The density of a set S is weight(S) / |S|, where weight(S) is that of the edges with both ends in S.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints

# Unless the weights are whole numbers, densities that are this close, relatively, count as equal.
# It leaves room for the rounding of a long sum of weights.
TIE_TOL = 1e-12


@dataclass(frozen=True)
class Problem:
    """A graph, with the two nodes of each edge in a row of `ends`."""

    n_nodes: int
    ends: Ints
    weights: Floats


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """The `nodes` of the largest of the densest sets. No set is denser than `upper_bound`."""

    nodes: Indices
    density: float
    upper_bound: float


@dataclass(frozen=True, kw_only=True)
class LayersResult(SolverResult):
    """The decomposition of the whole graph into layers of falling density.

    Attributes
    ----------
    layers : ndarray of int of shape (n_nodes,)
        The layer of each node. Layer 0 is the densest set.
    densities : ndarray of shape (n_layers,)
        The weight of the edges within a layer or to the layers before it, over its size.
    """

    layers: Indices
    densities: Floats


def weight_unit(weights: Floats) -> float:
    """Return the power of two that brings the largest weight into [1, 2), without rounding."""
    _, exponent = np.frexp(weights.max())
    return float(np.ldexp(1.0, exponent - 1))
