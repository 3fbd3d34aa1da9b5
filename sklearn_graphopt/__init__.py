"""Graph optimisation as scikit-learn estimators, with certified answers."""

from sklearn_graphopt import _check_build  # noqa: F401  (first, to explain a missing build)
from sklearn_graphopt.cluster import AdaptiveTVBalancedCut, DensestSubgraph
from sklearn_graphopt.covariance import (
    ISEE,
    EdgeThreshold,
    GraphicalLasso,
    GraphicalLassoADMM,
    GraphicalLassoBCD,
    GraphicalLassoCV,
    GraphicalLassoIC,
    GraphicalLassoInteriorPoint,
    GraphicalLassoPrimal,
    GraphicalLassoProjectedGradient,
    GraphicalLassoQuadratic,
    GraphicalLassoStARS,
    NeighborhoodSelection,
)
from sklearn_graphopt.denoising import TotalVariationDenoiser
from sklearn_graphopt.laplacian import (
    GeneralizedLaplacian,
    LaplacianADMM,
    LaplacianGLENE,
    LaplacianMM,
    LaplacianNewton,
    SmoothSignalGraph,
)
from sklearn_graphopt.mrf import DualDecompositionMRF, GraphCutMRF
from sklearn_graphopt.segmentation import GraphCutSegmenter, RandomWalkerSegmenter
from sklearn_graphopt.submodular import (
    LogSupermodularInference,
    MinNormPoint,
    SubmodularDecomposition,
)

__version__ = "0.1.0"

__all__ = [
    "ISEE",
    "AdaptiveTVBalancedCut",
    "DensestSubgraph",
    "DualDecompositionMRF",
    "EdgeThreshold",
    "GeneralizedLaplacian",
    "GraphCutMRF",
    "GraphCutSegmenter",
    "GraphicalLasso",
    "GraphicalLassoADMM",
    "GraphicalLassoBCD",
    "GraphicalLassoCV",
    "GraphicalLassoIC",
    "GraphicalLassoInteriorPoint",
    "GraphicalLassoPrimal",
    "GraphicalLassoProjectedGradient",
    "GraphicalLassoQuadratic",
    "GraphicalLassoStARS",
    "LaplacianADMM",
    "LaplacianGLENE",
    "LaplacianMM",
    "LaplacianNewton",
    "LogSupermodularInference",
    "MinNormPoint",
    "NeighborhoodSelection",
    "RandomWalkerSegmenter",
    "SmoothSignalGraph",
    "SubmodularDecomposition",
    "TotalVariationDenoiser",
]
