"""A graph, or a fitted graph learner, as named edges."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import feature_names
from sklearn_graphopt.graph._validation import check_graph, edge_list, is_networkx

if TYPE_CHECKING:
    import networkx
    import pandas


class NamedEdges(NamedTuple):
    names: list[Any]
    ends: Ints
    weights: Floats
    signs: Floats


def node_names(source: Any, names: Sequence[Hashable] | None, n: int) -> list[Any]:
    """The given names, or those that the source knows, or numbers from 0."""
    known = list(source) if is_networkx(source) else feature_names(source)
    nodes = list(names if names is not None else range(n) if known is None else known)
    if not len(nodes) == len(set(nodes)) == n:
        raise ValueError(f"names must give each of the {n} nodes a distinct name.")
    return nodes


def named_edges(graph: Any, names: Sequence[Hashable] | None) -> NamedEdges:
    """An edge's sign is that of its partial correlation, where the learner has one."""
    matrix = graph
    if isinstance(graph, BaseEstimator):
        check_is_fitted(graph, "adjacency_")
        matrix = graph.adjacency_
    matrix = check_graph(matrix)
    ends, weights = edge_list(matrix)
    (i, k), signs = ends.T, np.ones(len(ends))
    if len(ends) and hasattr(graph, "precision_"):
        signs = -np.sign(graph.precision_[i, k])
    elif len(ends) and hasattr(graph, "coef_"):
        signs = np.where(graph.coef_[i, k] + graph.coef_[k, i] < 0, -1.0, 1.0)
    return NamedEdges(node_names(graph, names, matrix.shape[0]), ends, weights, signs)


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

    Examples
    --------
    >>> from sklearn_graphopt.graph import edge_table
    >>> edge_table([[0, 1, 0], [1, 0, 3], [0, 3, 0]], names="abc").to_numpy().tolist()
    [['b', 'c', 3.0, 1], ['a', 'b', 1.0, 1]]
    """
    import pandas

    edges = named_edges(graph, names)
    order = np.argsort(-edges.weights, kind="stable")
    source, target = ([edges.names[v] for v in side] for side in edges.ends[order].T.tolist())
    weight, sign = edges.weights[order], edges.signs[order].astype(int)
    return pandas.DataFrame({"source": source, "target": target, "weight": weight, "sign": sign})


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
    """
    import networkx

    nodes, ends, weights, signs = named_edges(graph, names)
    result = networkx.Graph()
    result.add_nodes_from(nodes)
    for (i, k), weight, sign in zip(ends.tolist(), weights.tolist(), signs.tolist(), strict=True):
        extra = {"sign": int(sign)} if isinstance(graph, BaseEstimator) else {}
        result.add_edge(nodes[i], nodes[k], weight=weight, **extra)
    return result
