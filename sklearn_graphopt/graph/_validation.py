"""From any form of graph to one canonical CSR array."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import ASYMMETRY, to_float_array, to_float_csr
from sklearn_graphopt._utils._warnings import warn


def check_weights(matrix: Any, name: str = "graph", allow_infinite: bool = False) -> csr_array:
    """A sorted float64 copy with 32-bit indices and positive entries. It need not be square."""
    if sparse.issparse(matrix):
        weights = to_float_csr(matrix)
    else:
        dense = to_float_array(matrix, name)
        if dense.ndim != 2:
            raise ValueError(f"{name} must be a matrix; got shape {dense.shape}.")
        weights = csr_array(dense)
    if max(weights.nnz, *weights.shape) >= 2**31:
        raise ValueError(f"{name} is too large for 32-bit indices.")
    weights.indices = weights.indices.astype(np.intc, copy=False)
    weights.indptr = weights.indptr.astype(np.intc, copy=False)
    valid = weights.data >= 0
    if not allow_infinite:
        valid &= weights.data < np.inf
    if not valid.all():
        entry = valid.argmin()
        value, edge = (
            weights.data[entry],
            (int(rows_of(weights)[entry]), int(weights.indices[entry])),
        )
        kind = "Negative values" if value < 0 else "NaN or infinity"
        raise ValueError(
            f"{kind} in data: edge {edge} of {name} has weight {value}. Weights must be "
            f"non-negative{'' if allow_infinite else ' and finite'}; fix or remove that edge."
        )
    with np.errstate(over="ignore"):
        if not allow_infinite and weights.data.sum() == np.inf:
            raise ValueError(f"The weights of {name} are too large to add up. Rescale them.")
    if not weights.data.all():
        weights.eliminate_zeros()
    return weights


def check_digraph(graph: Any, name: str = "graph", allow_infinite: bool = False) -> csr_array:
    """`check_weights` for a square matrix or a networkx graph, without its self-loops."""
    if is_networkx(graph):
        graph = networkx_matrix(graph, "weight")
    weights = check_weights(graph, name, allow_infinite)
    if weights.shape[0] != weights.shape[1]:
        raise ValueError(
            f"{name} must be square, with a row and a column per node; got shape {weights.shape}."
        )
    if weights.diagonal().any():
        weights.data[rows_of(weights) == weights.indices] = 0
        weights.eliminate_zeros()
    return weights


def check_graph(graph: Any, name: str = "graph") -> csr_array:
    """`check_digraph`, made exactly symmetric by the larger weight of each pair, with a warning."""
    weights = check_digraph(graph, name)
    mirror = weights.T.tocsr()
    same_edges = np.array_equal(weights.indptr, mirror.indptr) and np.array_equal(
        weights.indices, mirror.indices
    )
    if same_edges and np.array_equal(weights.data, mirror.data):
        return weights
    symmetric = weights.maximum(mirror)
    shortfall = symmetric - weights
    if shortfall.max() > ASYMMETRY * symmetric.max():
        i, k = divmod(int(shortfall.argmax()), weights.shape[0])
        warn(
            f"{name} is not symmetric: edge ({i}, {k}) has weight {weights[i, k]:g} and edge "
            f"({k}, {i}) has {weights[k, i]:g}. Each pair gets the larger of its two weights."
        )
    return symmetric


def is_networkx(graph: Any) -> bool:
    return hasattr(graph, "adj") and callable(getattr(graph, "is_directed", None))


def networkx_matrix(graph: Any, weight: str | None) -> csr_array:
    import networkx

    if len(graph) == 0:
        return csr_array((0, 0))
    return networkx.to_scipy_sparse_array(graph, weight=weight, dtype=np.float64)


def rows_of(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.intc), np.diff(matrix.indptr))


def edge_list(graph: csr_array) -> tuple[Ints, Floats]:
    """The ends (n_edges, 2) and the weights of a symmetric graph, with each edge once."""
    rows = rows_of(graph)
    upper = rows < graph.indices
    return np.column_stack([rows[upper], graph.indices[upper]]).astype(np.intc), graph.data[upper]
