"""Split a graph without labels."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.cluster._balanced_cut import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._densest import DensestSubgraph

__all__ = ["AdaptiveTVBalancedCut", "DensestSubgraph"]

_publish(__name__)
