"""From `connectivity` to the allowed edges."""

from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_frame_order, check_order
from sklearn_graphopt._utils._typing import Names
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._validation import check_graph, is_networkx
from sklearn_graphopt.laplacian._linalg._edges import Edges


def allowed_edges(connectivity: Any, n_nodes: int, names: Names) -> Edges:
    """Check `connectivity` against the columns of X, and list its edges. None allows all."""
    if connectivity is None:
        return Edges.complete(n_nodes)
    graph = check_graph(connectivity, "connectivity")
    if graph.shape[0] != n_nodes:
        raise ValueError(
            f"connectivity has {graph.shape[0]} nodes, and X has {n_nodes} feature(s). The nodes "
            "are the columns of X: transpose X if they are its rows."
        )
    _check_order(connectivity, names)
    ends, _ = edge_list(graph)
    heads, tails = np.ascontiguousarray(ends.T)
    return Edges(n_nodes, heads, tails)


def _check_order(connectivity: Any, names: Names) -> None:
    """Nodes are matched to columns by position, so raise if their labels give another order."""
    if not is_networkx(connectivity):
        check_frame_order(connectivity, names, "connectivity")
        return
    cure = "Pass networkx.to_scipy_sparse_array(connectivity, nodelist=...)."
    if names is not None:
        check_order(connectivity, names, "connectivity", cure)
    numbers = range(len(connectivity))
    if set(connectivity) == set(numbers):
        check_order(connectivity, numbers, "connectivity", cure)
