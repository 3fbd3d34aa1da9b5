"""The most probable labelling of a pairwise Markov random field."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.mrf._dual_decomposition import DualDecompositionMRF
from sklearn_graphopt.mrf._graph_cut import GraphCutMRF
from sklearn_graphopt.mrf._model import PairwiseMRF
from sklearn_graphopt.mrf._solve import MRFResult, solve_mrf
from sklearn_graphopt.mrf._subproblems import DualDecompositionResult, dual_decomposition

__all__ = [
    "DualDecompositionMRF",
    "DualDecompositionResult",
    "GraphCutMRF",
    "MRFResult",
    "PairwiseMRF",
    "dual_decomposition",
    "solve_mrf",
]

_publish(__name__)
