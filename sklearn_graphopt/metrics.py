"""Score a learned graph against a true one, and a partition by its cut."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_option, to_float_array, to_float_csr
from sklearn_graphopt.cluster._problem._balanced_cut import cut_value
from sklearn_graphopt.cluster._problem._entropy_cut import entropy_cut_value
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._validation import check_graph, is_networkx, networkx_matrix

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
    n_true_nodes, true_edges = _edge_keys(true_graph, "true_graph")
    n_found_nodes, found_edges = _edge_keys(found_graph, "found_graph")
    if n_true_nodes != n_found_nodes:
        raise ValueError(
            f"true_graph has {n_true_nodes} nodes, and found_graph has {n_found_nodes}."
        )
    n_common = len(np.intersect1d(true_edges, found_edges, assume_unique=True))
    return EdgeRecovery(
        precision=_share(n_common, len(found_edges)),
        recall=_share(n_common, len(true_edges)),
        f1=_share(2 * n_common, len(found_edges) + len(true_edges)),
    )


def _share(part: int, whole: int) -> float:
    return part / whole if whole > 0 else 1.0


def _edge_keys(graph: Any, name: str) -> tuple[int, NDArray[np.int64]]:
    """Return the number of nodes n, and the key i * n + k of each edge (i, k) with i < k."""
    if is_networkx(graph):
        graph = networkx_matrix(graph, "weight")
    matrix = to_float_csr(graph) if sparse.issparse(graph) else to_float_array(graph, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square; got shape {matrix.shape}.")
    if np.isnan(matrix.sum()):
        raise ValueError(f"{name} contains NaN, which is neither an edge nor a zero.")
    n_nodes = matrix.shape[0]
    rows, columns = np.array(matrix.nonzero(), dtype=np.int64)
    keys = np.minimum(rows, columns) * n_nodes + np.maximum(rows, columns)
    return n_nodes, np.unique(keys[rows != columns])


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

    See Also
    --------
    balanced_cut : The cut, relative to the sizes of the clusters.

    Examples
    --------
    >>> from sklearn_graphopt.metrics import cut_weight
    >>> cut_weight([[0, 5, 1], [5, 0, 2], [1, 2, 0]], ["a", "a", "b"])
    3.0
    """
    mass_graph, cluster = _check_partition(graph, labels, "cheeger")
    # An edge between two clusters is in the cut of both.
    return float(mass_graph.cuts(cluster, 0).sum() / 2)


def balanced_cut(graph: Any, labels: Any, *, balance: str = "cheeger") -> float:
    """Return what :class:`AdaptiveTVBalancedCut` reports as `objective_`. Lower is better.

    Parameters
    ----------
    graph : array-like, sparse matrix or networkx graph of shape (n_nodes, n_nodes)
        The non-negative weights.
    labels : array-like of shape (n_nodes,)
        The cluster of each node.
    balance : {"cheeger", "normalized", "entropy"}, default="cheeger"
        The first two measure a cluster by its number of nodes, or by the sum of their degrees, and
        give `cut_`. "entropy" is the estimator's default objective, which its notes define.

    Returns
    -------
    value : float
        For two clusters, the cut over the smaller side. Otherwise the sum over clusters of
        cut / min(size, the size of the rest). Or the entropy cut. It is 0 for one cluster.

    See Also
    --------
    cut_weight : The cut alone.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt.metrics import balanced_cut
    >>> balanced_cut(np.eye(6, k=1) + np.eye(6, k=-1), [0, 0, 1, 1, 1, 1])
    0.5
    """
    check_option(balance, "balance", ("cheeger", "normalized", "entropy"))
    mass_graph, cluster = _check_partition(graph, labels, balance)
    if balance == "entropy":
        return entropy_cut_value(mass_graph, cluster)
    cuts = mass_graph.cuts(cluster, cluster.max(initial=0) + 1)
    # A cluster of isolated nodes has no volume, and no cut either.
    return cut_value(cuts, mass_graph.mass, cluster, if_empty=0.0)


def _check_partition(graph: Any, labels: Any, balance: str) -> tuple[MassGraph, Indices]:
    """Return the graph with the mass of each node, and the clusters numbered from 0."""
    matrix = check_graph(graph)
    n_nodes = matrix.shape[0]
    if np.shape(labels) != (n_nodes,):
        raise ValueError(f"labels must have an entry for each of the {n_nodes} nodes.")
    mass = matrix.sum(axis=1) if balance == "normalized" else np.ones(n_nodes)
    return MassGraph(*edge_list(matrix), mass), np.unique(labels, return_inverse=True)[1]
