"""A graph, or a fitted graph learner, as named edges."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import feature_names
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._validation import check_graph, is_networkx

if TYPE_CHECKING:
    import networkx
    import pandas


class NamedEdges(NamedTuple):
    """A name for each node, and for each edge its two nodes, its weight and its sign."""

    names: list[Any]
    ends: Ints
    weights: Floats
    signs: Floats


def node_names(source: Any, names: Iterable[Hashable] | None, n: int) -> list[Any]:
    """The given names, or those that the source knows, or numbers from 0."""
    if names is None:
        names = list(source) if is_networkx(source) else feature_names(source)
    nodes = list(range(n) if names is None else names)
    if len(nodes) != n or len(set(nodes)) != n:
        raise ValueError(f"names must give each of the {n} nodes a distinct name.")
    return nodes


def named_edges(graph: Any, names: Sequence[Hashable] | None) -> NamedEdges:
    """The edges of a fitted graph learner, or of a graph in any form."""
    matrix = graph
    if isinstance(graph, BaseEstimator):
        check_is_fitted(graph, "adjacency_")
        matrix = graph.adjacency_
    matrix = check_graph(matrix)
    ends, weights = edge_list(matrix)
    signs = _edge_signs(graph, ends)
    return NamedEdges(node_names(graph, names, matrix.shape[0]), ends, weights, signs)


def _edge_signs(graph: Any, ends: Ints) -> Floats:
    """The sign of each edge's partial correlation if `graph` is a learner that has one, else 1."""
    if len(ends) == 0:
        return np.ones(0)
    i, k = ends.T
    if hasattr(graph, "precision_"):
        return -np.sign(graph.precision_[i, k])
    if hasattr(graph, "coef_"):
        # Each end is regressed on the other, so an edge has two coefficients.
        return np.where(graph.coef_[i, k] + graph.coef_[k, i] < 0, -1.0, 1.0)
    return np.ones(len(ends))


def edge_table(graph: Any, names: Sequence[Hashable] | None = None) -> "pandas.DataFrame":
    """Return the edges as a table, strongest first. Needs pandas.

    Parameters
    ----------
    graph : fitted graph learner, matrix of shape (n_nodes, n_nodes), or networkx graph
        A learner gives its `adjacency_` and the names of its columns.
    names : sequence of shape (n_nodes,), default=None
        Distinct names for the nodes, in place of the learner's or of numbers.

    Returns
    -------
    edges : pandas.DataFrame
        With the columns "source", "target", "weight" and "sign". The sign is -1 where the learner
        finds a negative partial correlation, and otherwise 1.

    See Also
    --------
    to_networkx : The same edges as a networkx graph.

    Examples
    --------
    >>> from sklearn_graphopt.graph import edge_table
    >>> edge_table([[0, 1, 0], [1, 0, 3], [0, 3, 0]], names="abc").to_numpy().tolist()
    [['b', 'c', 3.0, 1], ['a', 'b', 1.0, 1]]
    """
    import pandas

    edges = named_edges(graph, names)
    order = np.argsort(-edges.weights, kind="stable")
    sources, targets = edges.ends[order].T.tolist()
    return pandas.DataFrame(
        {
            "source": [edges.names[node] for node in sources],
            "target": [edges.names[node] for node in targets],
            "weight": edges.weights[order],
            "sign": edges.signs[order].astype(np.int64),
        }
    )


def to_networkx(graph: Any, names: Sequence[Hashable] | None = None) -> "networkx.Graph":
    """Return an undirected networkx graph, with all the nodes, isolated or not.

    Parameters
    ----------
    graph : fitted graph learner, or matrix of shape (n_nodes, n_nodes)
        A learner gives its `adjacency_` and the names of its columns.
    names : sequence of shape (n_nodes,), default=None
        Distinct names for the nodes, in place of the learner's or of numbers.

    Returns
    -------
    graph : networkx.Graph
        Its edges have a "weight" and, from a learner, the "sign" of :func:`edge_table`.

    See Also
    --------
    from_networkx : The conversion the other way.
    edge_table : The same edges as a table.

    Examples
    --------
    >>> from sklearn_graphopt.graph import to_networkx
    >>> graph = to_networkx([[0, 2, 0], [2, 0, 0], [0, 0, 0]], names="abc")
    >>> list(graph.nodes), list(graph.edges(data="weight"))
    (['a', 'b', 'c'], [('a', 'b', 2.0)])
    """
    import networkx

    nodes, ends, weights, signs = named_edges(graph, names)
    result = networkx.Graph()
    result.add_nodes_from(nodes)
    for (i, k), weight, sign in zip(ends.tolist(), weights.tolist(), signs.tolist(), strict=True):
        extra = {"sign": int(sign)} if isinstance(graph, BaseEstimator) else {}
        result.add_edge(nodes[i], nodes[k], weight=weight, **extra)
    return result
