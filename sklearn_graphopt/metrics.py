"""Score a learned graph against a true one, and a partition by its cut."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_option, to_float_array, to_float_csr
from sklearn_graphopt.cluster._graph import MassGraph, cut_value
from sklearn_graphopt.graph._validation import (
    check_graph,
    edge_list,
    is_networkx,
    networkx_matrix,
)

__all__ = ["EdgeRecovery", "balanced_cut", "cut_weight", "edge_recovery"]


class EdgeRecovery(NamedTuple):
    """The share of found edges that are true, that of true edges found, and their harmonic mean."""

    precision: float
    recall: float
    f1: float


def edge_recovery(true_graph: Any, found_graph: Any) -> EdgeRecovery:
    """Compare the edges of two graphs on the same nodes.

    A pair is an edge if either of its entries is nonzero, so a precision matrix, a Laplacian and a
    directed graph all serve. The share of an empty set counts as 1.

    Parameters
    ----------
    true_graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The truth.
    found_graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The estimate, such as a graph learner's `adjacency_`.

    Returns
    -------
    recovery : EdgeRecovery
        With `precision`, `recall` and `f1`.

    Examples
    --------
    >>> from sklearn_graphopt.metrics import edge_recovery
    >>> edge_recovery([[1, 1, 0], [1, 1, 1], [0, 1, 1]], [[0, 5, 0], [5, 0, 0], [0, 0, 0]]).recall
    0.5
    """
    (n, true), (m, found) = _pairs(true_graph, "true_graph"), _pairs(found_graph, "found_graph")
    if n != m:
        raise ValueError(f"true_graph has {n} nodes, and found_graph has {m}.")
    hits = len(np.intersect1d(true, found, assume_unique=True))
    totals = len(found), len(true), (len(found) + len(true)) / 2
    return EdgeRecovery(*(hits / total if total else 1.0 for total in totals))


def _pairs(graph: Any, name: str) -> tuple[int, NDArray[np.int64]]:
    """The number of nodes, and a key for each pair that is an edge."""
    graph = networkx_matrix(graph, "weight") if is_networkx(graph) else graph
    matrix = to_float_csr(graph) if sparse.issparse(graph) else to_float_array(graph, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square; got shape {matrix.shape}.")
    if np.isnan(matrix.sum()):
        raise ValueError(f"{name} contains NaN, which is neither an edge nor a zero.")
    i, k = np.array(matrix.nonzero(), dtype=np.int64)
    return matrix.shape[0], np.unique(
        (np.minimum(i, k) * matrix.shape[0] + np.maximum(i, k))[i != k]
    )


def cut_weight(graph: Any, labels: Any) -> float:
    """Return the total weight of the edges between different clusters, each counted once.

    Parameters
    ----------
    graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The non-negative weights.
    labels : array-like of shape (n_nodes,)
        The cluster of each node.

    Returns
    -------
    weight : float
        The cut.
    """
    return float(_cuts(graph, labels, "cheeger")[0].sum() / 2)


def balanced_cut(graph: Any, labels: Any, *, balance: str = "cheeger") -> float:
    """Return the value that :class:`AdaptiveTVBalancedCut` reports as `cut_`. Lower is better.

    Parameters
    ----------
    graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The non-negative weights.
    labels : array-like of shape (n_nodes,)
        The cluster of each node.
    balance : {"cheeger", "normalized"}, default="cheeger"
        Measure a cluster by its number of nodes, or by the sum of their degrees.

    Returns
    -------
    value : float
        For two clusters, the cut over the smaller side. Otherwise the sum over clusters of
        cut / min(size, the size of the rest).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.metrics import balanced_cut
    >>> balanced_cut(np.eye(6, k=1) + np.eye(6, k=-1), [0, 0, 1, 1, 1, 1])
    0.5
    """
    check_option(balance, "balance", ("cheeger", "normalized"))
    # A cluster of isolated nodes has no volume, and no cut either.
    return cut_value(*_cuts(graph, labels, balance), worst=0.0)


def _cuts(graph: Any, labels: Any, balance: str) -> tuple[Floats, Floats, Indices]:
    """The cut of each cluster, and the mass and the cluster of each node."""
    matrix = check_graph(graph)
    if np.shape(labels) != matrix.shape[:1]:
        raise ValueError(f"labels must have an entry for each of the {matrix.shape[0]} nodes.")
    names, codes = np.unique(labels, return_inverse=True)
    mass = matrix.sum(axis=1) if balance == "normalized" else np.ones(len(codes))
    return MassGraph(*edge_list(matrix), mass).cuts(codes, len(names)), mass, codes
