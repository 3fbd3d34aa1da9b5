"""Submodular functions and their minimisation."""

from sklearn_graphopt._utils._public import publish as _publish
from sklearn_graphopt.submodular._audit import NotSubmodularError
from sklearn_graphopt.submodular._estimators import (
    LogSupermodularInference,
    MinNormPoint,
    SubmodularDecomposition,
)
from sklearn_graphopt.submodular._functions import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SetFunction,
    SubmodularFunction,
    Sum,
)
from sklearn_graphopt.submodular._minimize import (
    log_partition_bounds,
    minimize_ratio,
    minimize_submodular,
    minimizer_path,
    proximal_point,
)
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
