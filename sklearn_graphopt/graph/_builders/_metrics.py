"""What scikit-learn's metrics need from a table, and the exact Euclidean distance between rows."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from sklearn.neighbors import VALID_METRICS, VALID_METRICS_SPARSE
from sklearn.utils import gen_batches

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_option
from sklearn_graphopt.graph._edges_kernel import squared_distances
from sklearn_graphopt.graph._scaling import safe_unit

Metric: TypeAlias = str | Callable[..., float]
Table: TypeAlias = Any  # A float64 array in C order, or a sorted float64 csr_array.

_SYNONYMS = {
    "l2": "euclidean",
    "minkowski": "euclidean",
    "p": "euclidean",
    "l1": "manhattan",
    "cityblock": "manhattan",
    "infinity": "chebyshev",
}
# Their distances have the units of the data.
_IN_UNITS_OF_DATA = ("euclidean", "manhattan", "chebyshev", "precomputed")
# They read a number as whether it is zero.
_BOOLEAN = (
    "dice",
    "jaccard",
    "rogerstanimoto",
    "russellrao",
    "sokalmichener",
    "sokalsneath",
    "yule",
)
# These are one minus a cosine, which for parallel rows is zero only to within this rounding.
_ANGULAR = ("cosine", "correlation")
_ANGULAR_ROUNDING = 1e-14
# Under these, two rows at distance zero from a third may be far from each other.
INTRANSITIVE = ("nan_euclidean", "yule")
# Sparse rows are subtracted in batches with about this many entries, which bounds the memory.
_ENTRIES_PER_BATCH = 2**18


def check_metric(metric: Any) -> Metric:
    """A callable, or the one name that is used here for that metric."""
    if callable(metric):
        return metric
    check_option(
        metric, "metric, if not a callable,", sorted({*VALID_METRICS["brute"], *_SYNONYMS})
    )
    return _SYNONYMS.get(metric, metric)


def takes_sparse_rows(metric: Metric) -> bool:
    return callable(metric) or metric in VALID_METRICS_SPARSE["brute"]


def distance_unit(X: Table, metric: Metric) -> float:
    """A unit in which the distances can be squared."""
    if metric not in _IN_UNITS_OF_DATA:
        return 1.0
    return safe_unit(X.data if sparse.issparse(X) else X)


def metric_parameters(X: Table, metric: Metric) -> dict[str, Any]:
    """The variances or the inverse covariance of the columns, for the metrics that need them."""
    if metric not in ("seuclidean", "mahalanobis"):
        return {}
    ddof = min(len(X) - 1, 1)
    variances = X.var(axis=0, ddof=ddof)
    variances[variances == 0] = 1  # A constant column adds nothing to a distance.
    if metric == "seuclidean":
        return {"V": variances}
    # The inverse is taken of the correlations, so that its rank does not depend on the units.
    scales = np.sqrt(np.outer(variances, variances))
    correlations = np.cov(X, rowvar=False, ddof=ddof) / scales
    return {"VI": np.linalg.pinv(correlations, hermitian=True) / scales}


def as_metric_input(rows: Table, metric: Metric) -> Table:
    """The rows in the type that the metric takes."""
    return rows != 0 if metric in _BOOLEAN else rows


def without_rounding(distances: Floats, metric: Metric) -> Floats:
    """Check what a metric returned, and set to zero what is zero but for rounding."""
    if metric in _ANGULAR:
        distances = np.where(distances < _ANGULAR_ROUNDING, 0, distances)
    if metric == "nan_euclidean":  # Rows that have no column in common are not neighbours.
        distances = np.where(np.isnan(distances), np.inf, distances)
    is_valid = distances >= 0
    if not is_valid.all():
        raise ValueError(
            f"metric={metric!r} gives the distance {distances[~is_valid][0]} between two rows. "
            "Remove the rows for which it is not defined, or choose another metric."
        )
    return distances


def paired_squares(A: Table, B: Table, pairs: Ints) -> Floats:
    """|A[i] - B[j]|^2 for each pair (i, j). Equal rows give exactly zero."""
    if not sparse.issparse(A):
        return squared_distances(A, B, pairs)
    squares = np.empty(len(pairs))
    entries_per_pair = 1 + A.nnz // A.shape[0] + B.nnz // B.shape[0]
    if len(pairs) > 0:
        for batch in gen_batches(len(pairs), max(_ENTRIES_PER_BATCH // entries_per_pair, 1)):
            differences = A[pairs[batch, 0]] - B[pairs[batch, 1]]
            squares[batch] = differences.power(2).sum(axis=1)
    return squares
