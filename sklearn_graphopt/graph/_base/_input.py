"""Check the tables and the distances that a partitioner takes, and keep sparse ones sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array
from sklearn.utils import gen_batches
from sklearn.utils.validation import validate_data

from sklearn_graphopt._utils._validation import (
    check_table,
    densify,
    feature_names,
    name_columns,
    to_float_array,
    to_float_csr,
)
from sklearn_graphopt.graph._builders._metrics import Metric, Table, takes_sparse_rows
from sklearn_graphopt.graph._builders._search import MAX_TREE_FEATURES
from sklearn_graphopt.graph._edges import rows_of

# With this share of its entries stored, a table takes under three times the memory as a dense one,
# and is searched many times faster.
_DENSE_SHARE = 0.25
# A sparse DataFrame is converted in parts of this many entries, which bounds the memory.
_ENTRIES_PER_BATCH = 2**20


def is_best_kept_sparse(X: Any, metric: Metric) -> bool:
    """Whether X is sparse, and is neither narrow enough for a tree nor nearly full."""
    X = _from_sparse_frame(X)
    if not sparse.issparse(X) or X.ndim != 2 or not takes_sparse_rows(metric):
        return False
    return X.shape[1] > MAX_TREE_FEATURES and X.nnz < _DENSE_SHARE * X.shape[0] * X.shape[1]


def check_samples(estimator: Any, X: Any, metric: Metric, as_sparse: bool, reset: bool) -> Table:
    """X as a table of finite numbers, which is sparse or dense as asked, whichever X is."""
    if metric == "nan_euclidean":
        options = {"dtype": np.float64, "order": "C", "ensure_all_finite": "allow-nan"}
        table = validate_data(estimator, densify(X), reset=reset, **options)
        is_empty = np.isnan(table).all(axis=1)
        if is_empty.any():
            raise ValueError(
                f"Row {is_empty.argmax()} of X is all NaN, so it has no distance to any other. "
                "Drop such rows."
            )
        return table
    if not as_sparse:
        return check_table(estimator, X, reset=reset)
    matrix = _from_sparse_frame(X)
    if sparse.issparse(matrix):
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        table = _to_csr(matrix)
    else:
        table = csr_array(check_table(estimator, X, reset=reset))
    if table.shape[0] == 0:
        raise ValueError(f"X has 0 samples: its shape is {table.shape}.")
    is_bad = ~np.isfinite(table.data)
    if is_bad.any():
        columns = name_columns(np.unique(table.indices[is_bad]), feature_names(estimator))
        raise ValueError(
            f"X contains NaN or infinity in {columns}, first in row {rows_of(table)[is_bad][0]}. "
            "Drop or impute those values."
        )
    return table


def check_distances(estimator: Any, X: Any, reset: bool) -> Table:
    """X as distances to the fitted rows, which in `fit` are its own. Stored zeros are kept."""
    X = _to_csr(X) if sparse.issparse(X) else densify(X)
    options = {"accept_sparse": True, "dtype": np.float64, "order": "C"}
    distances = validate_data(estimator, X, reset=reset, **options)
    is_sparse = sparse.issparse(distances)
    if (distances.data if is_sparse else distances).min(initial=0) < 0:
        row, column = divmod(int(distances.argmin()), distances.shape[1])
        raise ValueError(
            f"Negative values in data: entry ({row}, {column}) of X is {distances[row, column]}, "
            "and a distance cannot be negative. If that is rounding, clip X at 0."
        )
    if reset and distances.shape[0] != distances.shape[1]:
        raise ValueError(
            "Precomputed distances must be square, with a row and a column per sample; got shape "
            f"{distances.shape}."
        )
    return distances


def _from_sparse_frame(X: Any) -> Any:
    """The sparse matrix of a DataFrame of sparse columns. Anything else is kept."""
    if not (hasattr(X, "columns") and hasattr(X, "sparse")) or X.size == 0:
        return X
    # A column may leave out another value than zero, so each is read in full.
    batches = gen_batches(X.shape[1], max(_ENTRIES_PER_BATCH // len(X), 1))
    parts = [csr_array(to_float_array(X.iloc[:, batch].to_numpy(), "X")) for batch in batches]
    return sparse.hstack(parts)


def _to_csr(matrix: Any) -> csr_array:
    """`to_float_csr`, with the 32-bit indices that some of scikit-learn's metrics need."""
    table = to_float_csr(matrix)
    if max(table.nnz, *table.shape) < 2**31:
        table.indices = table.indices.astype(np.intc, copy=False)
        table.indptr = table.indptr.astype(np.intc, copy=False)
    return table
