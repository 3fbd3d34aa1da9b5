"""Submodular functions and their minimisation."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.submodular._decomposition import SubmodularDecomposition
from sklearn_graphopt.submodular._functions._base import SubmodularFunction, Sum
from sklearn_graphopt.submodular._functions._families import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SetFunction,
)
from sklearn_graphopt.submodular._inference import LogSupermodularInference
from sklearn_graphopt.submodular._min_norm_point import MinNormPoint
from sklearn_graphopt.submodular._minimize import (
    log_partition_bounds,
    minimize_ratio,
    minimize_submodular,
    minimizer_path,
    proximal_point,
)
from sklearn_graphopt.submodular._problem._audit import NotSubmodularError
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)

__all__ = [
    "ConcaveCardinality",
    "GraphCut",
    "HypergraphCut",
    "LogSupermodularInference",
    "MinNormPoint",
    "MinimumResult",
    "Modular",
    "NotSubmodularError",
    "PartitionResult",
    "PathResult",
    "ProximalResult",
    "RatioResult",
    "SetFunction",
    "SubmodularDecomposition",
    "SubmodularFunction",
    "Sum",
    "log_partition_bounds",
    "minimize_ratio",
    "minimize_submodular",
    "minimizer_path",
    "proximal_point",
]

_publish(__name__)
