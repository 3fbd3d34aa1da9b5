"""From `connectivity` to the allowed edges, and their connected components."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._labels import check_frame_order, check_order
from sklearn_graphopt._utils._typing import Indices, Names
from sklearn_graphopt.graph._validation import check_graph, edge_list, is_networkx
from sklearn_graphopt.laplacian._edges import Edges


def allowed_edges(connectivity: Any, n_nodes: int, names: Names) -> Edges:
    if connectivity is None:
        return Edges.complete(n_nodes)
    graph = check_graph(connectivity, "connectivity")
    if graph.shape[0] != n_nodes:
        raise ValueError(
            f"connectivity has {graph.shape[0]} nodes, and X has {n_nodes} feature(s). The nodes "
            "are the columns of X: transpose X if they are its rows."
        )
    _check_order(connectivity, names)
    heads, tails = np.ascontiguousarray(edge_list(graph)[0].T)
    return Edges(n_nodes, heads, tails)


def _check_order(connectivity: Any, names: Names) -> None:
    if not is_networkx(connectivity):
        check_frame_order(connectivity, names, "connectivity")
        return
    cure = "Pass networkx.to_scipy_sparse_array(connectivity, nodelist=...)."
    if names is not None:
        check_order(connectivity, names, "connectivity", cure)
    numbers = range(len(connectivity))
    if set(connectivity) == set(numbers):
        check_order(connectivity, numbers, "connectivity", cure)


@dataclass(frozen=True)
class Component:
    """Some nodes, the place of their edges in the whole list, and those edges renumbered."""

    nodes: Indices
    place: Indices | slice
    edges: Edges


def components(edges: Edges) -> Iterator[Component]:
    """Those with at least one edge."""
    n = edges.n_nodes
    if len(edges) > (n - 1) * (n - 2) // 2:  # too many to leave any node apart
        yield Component(np.arange(n), slice(None), edges)
        return
    count, labels = connected_components(edges.upper_triangle(np.ones(len(edges))), directed=False)
    number = np.empty(n, dtype=np.intc)
    groups = _groups(labels, count), _groups(labels[edges.heads], count)
    for nodes, place in zip(*groups, strict=True):
        if len(place):
            number[nodes] = np.arange(len(nodes))
            ends = number[edges.heads[place]], number[edges.tails[place]]
            yield Component(nodes, place, Edges(len(nodes), *ends))


def _groups(labels: Indices, count: int) -> list[Indices]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
