"""Split a graph without labels."""

from sklearn_graphopt.cluster._balanced_cut import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._densest import DensestSubgraph

__all__ = ["AdaptiveTVBalancedCut", "DensestSubgraph"]
