"""Graphs from samples, images and networkx, as symmetric sparse matrices."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._validation import check_integer, check_matrix, check_real
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.graph._builders._images import (
    check_masked_image,
    check_pixel_map,
    pixel_table,
)
from sklearn_graphopt.graph._builders._neighbours import neighbour_edges
from sklearn_graphopt.graph._builders._search import TableSearch
from sklearn_graphopt.graph._edges import to_matrix
from sklearn_graphopt.graph._scaling import safe_unit
from sklearn_graphopt.graph._validation import networkx_matrix

if TYPE_CHECKING:
    import networkx


def knn_graph(
    X: Any, n_neighbors: int = 10, *, beta: float = 1.0, n_jobs: int | None = None
) -> csr_array:
    """Join two samples if either is among the other's nearest neighbours.

    At distance r the weight is exp(-beta r^2 / (3 d^2)), where d is the mean distance to the last
    neighbour. With beta = 1 this is the graph of Bresson, Laurent, Uminsky and von Brecht.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The samples.
    n_neighbors : int, default=10
        The neighbours of each sample, not counting itself; all the others if there are fewer.
    beta : float, default=1.0
        How fast the weights fall. With 0 they are all 1.
    n_jobs : int, default=None
        The number of threads for the search.

    Returns
    -------
    graph : csr_array of shape (n_samples, n_samples)
        Symmetric, with an empty diagonal.

    See Also
    --------
    rbf_graph : The same weights between all pairs.
    grid_graph : The graph of a picture or a volume.

    References
    ----------
    Bresson, Laurent, Uminsky and von Brecht (2013), "An adaptive total variation algorithm for
    computing the balanced cut of a graph".

    Examples
    --------
    >>> from sklearn_graphopt.graph import knn_graph
    >>> knn_graph([[0], [1], [2], [3]], 1).nnz
    6
    """
    return _gaussian_graph(X, n_neighbors, beta, n_jobs, all_pairs=False)


def rbf_graph(
    X: Any, n_neighbors: int = 10, *, beta: float = 1.0, n_jobs: int | None = None
) -> csr_array:
    """Join all pairs of samples, with the weights of :func:`knn_graph`.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The samples.
    n_neighbors : int, default=10
        The neighbour whose mean distance sets the bandwidth.
    beta : float, default=1.0
        How fast the weights fall.
    n_jobs : int, default=None
        The number of threads for the search.

    Returns
    -------
    graph : csr_array of shape (n_samples, n_samples)
        Symmetric, with an empty diagonal.

    See Also
    --------
    knn_graph : The same weights between nearest neighbours only.

    Examples
    --------
    >>> from sklearn_graphopt.graph import rbf_graph
    >>> rbf_graph([[0], [1], [2]], 1).toarray().round(2).tolist()
    [[0.0, 0.72, 0.26], [0.72, 0.0, 0.72], [0.26, 0.72, 0.0]]
    """
    return _gaussian_graph(X, n_neighbors, beta, n_jobs, all_pairs=True)


def _gaussian_graph(
    X: Any, n_neighbors: int, beta: float, n_jobs: int | None, all_pairs: bool
) -> csr_array:
    n_neighbors = check_integer(n_neighbors, "n_neighbors", 1)
    beta = check_real(beta, "beta")
    X = check_matrix(X, "X")
    search = TableSearch(X, "euclidean", safe_unit(X), n_jobs)
    ends, squares, _ = neighbour_edges(search, n_neighbors, all_pairs)
    return to_matrix(len(X), ends, np.exp(-beta * squares))


def grid_graph(
    image: Any,
    *,
    beta: float = 1.0,
    mask: Any = None,
    grid_neighbors: int | None = None,
    spacing: Any = None,
    channel_axis: int | None = None,
) -> csr_array:
    """Join the adjacent pixels of a picture or a volume, weakly where they differ.

    An edge of length l, in units of the finest spacing, across a difference d has the gradient
    g = d / l and the weight max(exp(-beta g^2 / (2 mean g^2)), 1e-10) / l.

    Parameters
    ----------
    image : array-like
        The pixels, in any number of dimensions. Those that a masked array hides are left out.
    beta : float, default=1.0
        How fast the weights fall. With 0 they do not depend on the image.
    mask : array-like of bool, with an entry per pixel, default=None
        The pixels to keep.
    grid_neighbors : int, default=None
        4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (ndim,), default=None
        The distance between pixels along each axis.
    channel_axis : int, default=None
        The axis of the channels, if there are any.

    Returns
    -------
    graph : csr_array of shape (n_pixels, n_pixels)
        Symmetric, on the kept pixels in row-major order.

    See Also
    --------
    image_to_samples : The table from which an estimator builds this graph itself.
    knn_graph : The graph of nearest neighbours among samples.

    Examples
    --------
    >>> from sklearn_graphopt.graph import grid_graph
    >>> grid_graph([[0, 0, 9]]).toarray().round(2).tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 0.37], [0.0, 0.37, 0.0]]
    """
    pixels, is_hidden = check_masked_image(image, channel_axis)
    shape = pixels.shape[:-1]
    inside = np.ones(shape, bool) if mask is None else check_pixel_map(mask, shape, "mask") != 0
    if is_hidden is not None:
        inside &= ~is_hidden
    if not inside.any():
        return csr_array((0, 0))
    affinity = Affinity(
        "grid", beta=beta, grid_ndim=len(shape), grid_neighbors=grid_neighbors, spacing=spacing
    )
    graph = affinity.build_grid(*pixel_table(pixels, inside))
    return to_matrix(graph.n, graph.ends, graph.weights / graph.lengths)


def from_networkx(graph: "networkx.Graph", weight: str | None = "weight") -> csr_array:
    """Return the weights of a networkx graph, with the nodes in the order of `list(graph)`.

    Parameters
    ----------
    graph : networkx graph
        A directed graph gives an asymmetric matrix. Parallel edges are summed.
    weight : str or None, default="weight"
        The attribute that holds the weight. An edge without it has weight 1. If that happens in a
        flow network, whose edges have a "capacity", a warning says so.

    Returns
    -------
    matrix : csr_array of shape (n_nodes, n_nodes)
        The weights.

    See Also
    --------
    to_networkx : The conversion the other way.
    max_flow : Takes a networkx graph as it is, and reads its capacities as networkx does.

    Examples
    --------
    >>> import networkx
    >>> from sklearn_graphopt.graph import from_networkx
    >>> from_networkx(networkx.path_graph(3)).toarray().tolist()
    [[0.0, 1.0, 0.0], [1.0, 0.0, 1.0], [0.0, 1.0, 0.0]]
    """
    if weight is not None:
        _warn_if_capacities_are_lost(graph, weight)
    return networkx_matrix(graph, weight)


def _warn_if_capacities_are_lost(graph: "networkx.Graph", weight: str) -> None:
    """In a flow network, the default weight of 1 replaces a capacity that is given or infinite."""
    edges = graph.edges(data=True)
    if weight != "capacity" and not any("capacity" in data for _, _, data in edges):
        return
    for tail, head, data in edges:
        if weight not in data and tail != head:
            warn(
                f"Edge {(tail, head)} has no attribute {weight!r} and gets the weight 1, but as an "
                f"arc of a flow network its capacity is {data.get('capacity', 'infinite')}. For a "
                "flow, pass the networkx graph itself to max_flow."
            )
            return
