"""Notice distances that were passed as the weights of a graph."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import ASYMMETRY
from sklearn_graphopt._utils._warnings import warn

# Fewer nodes may look like distances by chance. More than the most are thinned out, for speed.
_MIN_NODES = 12
_MAX_NODES = 100
# Distances are zero only between equal rows, while a network lacks most of its possible edges.
_MIN_POSITIVE_SHARE = 0.6
# How many times further the spectrum of distances reaches down than up. In trials with many metrics
# and kernels, distances were far above this and weights far below.
_MIN_SKEW = 2.0


def warn_if_distances(X: Any, n_edges: int) -> None:
    """X is a valid square matrix of weights, dense or sparse, whose graph has so many edges."""
    n = X.shape[0]
    if n < _MIN_NODES:
        return
    is_full = 2 * n_edges >= _MIN_POSITIVE_SHARE * n * (n - 1)
    if _lists_nearest_first(X) or (is_full and _has_spectrum_of_distances(_thin_out(X))):
        warn(
            'X looks like distances, but affinity="precomputed" takes weights, which are large '
            "between rows that are alike. For distances, use "
            'affinity="precomputed_nearest_neighbors".'
        )


def _lists_nearest_first(X: Any) -> bool:
    """Whether X is as scikit-learn gives neighbours: rows of one length, whose entries rise."""
    if not sparse.issparse(X) or X.format != "csr" or np.ptp(np.diff(X.indptr)) > 0:
        return False
    shape = (X.shape[0], X.nnz // X.shape[0])
    values, columns = X.data[: X.nnz].reshape(shape), X.indices[: X.nnz].reshape(shape)
    # Weights that grow with the number of the node rise too, but there the columns are sorted.
    is_sorted = (columns[:, 1:] >= columns[:, :-1]).all(axis=1)
    rises = (values[:, 1:] > values[:, :-1]).any(axis=1)
    return bool((values[:, 1:] >= values[:, :-1]).all() and np.mean(rises & ~is_sorted) > 0.5)


def _thin_out(X: Any) -> Floats:
    """The dense matrix among evenly spaced nodes."""
    step = -(-X.shape[0] // _MAX_NODES)
    if sparse.issparse(X):
        return X.tocsr()[::step, ::step].toarray().astype(np.float64)
    return np.asarray(X[::step, ::step], dtype=np.float64)


def _has_spectrum_of_distances(matrix: Floats) -> bool:
    """Once centred, the structure in distances gives negative eigenvalues, and in weights positive.

    That is Schoenberg's criterion. It is judged from the median eigenvalue as well as from zero,
    because emptying the diagonal of a kernel moves all its eigenvalues down.
    """
    largest = matrix.max()
    if largest == 0 or matrix.diagonal().max() > ASYMMETRY * largest:
        return False
    matrix = np.maximum(matrix, matrix.T) / largest
    if np.isin(matrix, (0, 1)).all():  # An unweighted network.
        return False
    matrix -= matrix.mean(axis=0)
    matrix -= matrix.mean(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(matrix)
    values = np.delete(values, np.abs(values).argmin())  # Centring makes one of them zero.
    low, middle, high = values[0], np.median(values), values[-1]
    return bool(middle - low > _MIN_SKEW * (high - middle) + ASYMMETRY and -low > _MIN_SKEW * high)
