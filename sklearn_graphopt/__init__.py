"""Graph optimisation as scikit-learn estimators, with certified answers."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from sklearn_graphopt._utils._native._loading import prepare_kernels as _prepare_kernels

_prepare_kernels()

# ruff: noqa: E402  (the kernels must be prepared before they are imported)
from sklearn_graphopt.cluster import AdaptiveTVBalancedCut, DensestSubgraph
from sklearn_graphopt.covariance import (
    ISEE,
    DebiasedGraphicalLasso,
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
from sklearn_graphopt.segmentation import (
    GraphCutSegmenter,
    RandomWalkerSegmenter,
    SpanningForestSegmenter,
)
from sklearn_graphopt.submodular import (
    LogSupermodularInference,
    MinNormPoint,
    SubmodularDecomposition,
)

__version__ = "0.1.0"

__all__ = [
    "ISEE",
    "AdaptiveTVBalancedCut",
    "DebiasedGraphicalLasso",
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
    "SpanningForestSegmenter",
    "SubmodularDecomposition",
    "TotalVariationDenoiser",
]

_LAZY_MODULES = ("datasets", "metrics", "model_selection", "plot")


def __getattr__(name: str) -> _ModuleType:
    """Import a helper module when it is first used."""
    if name in _LAZY_MODULES:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_LAZY_MODULES})
