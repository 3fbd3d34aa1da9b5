"""From any form of graph to one canonical CSR array."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from sklearn_graphopt._utils._validation import ASYMMETRY, to_float_array, to_float_csr
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._edges import rows_of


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
    _check_entries(weights, name, allow_infinite)
    if not weights.data.all():
        weights.eliminate_zeros()
    return weights


def _check_entries(weights: csr_array, name: str, allow_infinite: bool) -> None:
    """Refuse negative weights and NaN, and unless allowed, an infinite weight or total."""
    is_valid = weights.data >= 0
    if not allow_infinite:
        is_valid &= weights.data < np.inf
    if not is_valid.all():
        first_bad = is_valid.argmin()
        value = weights.data[first_bad]
        edge = (int(rows_of(weights)[first_bad]), int(weights.indices[first_bad]))
        kind = "Negative values" if value < 0 else "NaN or infinity"
        rule = "non-negative" if allow_infinite else "non-negative and finite"
        raise ValueError(
            f"{kind} in data: edge {edge} of {name} has weight {value}. Weights must be {rule}; "
            "fix or remove that edge."
        )
    with np.errstate(over="ignore"):
        if not allow_infinite and weights.data.sum() == np.inf:
            raise ValueError(f"The weights of {name} are too large to add up. Rescale them.")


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
    """`check_digraph`, made exactly symmetric by taking the larger weight of each pair.

    It warns if the two weights of a pair differ by more than rounding.
    """
    weights = check_digraph(graph, name)
    transpose = weights.T.tocsr()
    if (
        np.array_equal(weights.indptr, transpose.indptr)
        and np.array_equal(weights.indices, transpose.indices)
        and np.array_equal(weights.data, transpose.data)
    ):
        return weights
    symmetric = weights.maximum(transpose)
    shortfall = symmetric - weights
    if shortfall.max() > ASYMMETRY * symmetric.max():
        i, k = divmod(int(shortfall.argmax()), weights.shape[0])
        warn(
            f"{name} is not symmetric: edge ({i}, {k}) has weight {weights[i, k]:g} and edge "
            f"({k}, {i}) has {weights[k, i]:g}. Each pair gets the larger of its two weights."
        )
    return symmetric


def is_networkx(graph: Any) -> bool:
    """Recognise a networkx graph without importing networkx, which is optional."""
    return hasattr(graph, "adj") and callable(getattr(graph, "is_directed", None))


def networkx_matrix(graph: Any, weight: str | None) -> csr_array:
    """The matrix of the edge attribute `weight`, not yet checked."""
    import networkx

    if len(graph) == 0:  # networkx refuses to convert a graph without nodes.
        return csr_array((0, 0))
    return networkx.to_scipy_sparse_array(graph, weight=weight, dtype=np.float64)


def networkx_capacities(graph: Any) -> csr_array:
    """The matrix of the edge attribute "capacity", which is infinite where absent.

    An undirected edge is an arc each way. Parallel edges are summed, and self-loops left out.
    """
    numbers = {name: number for number, name in enumerate(graph)}
    tails, heads, capacities = [], [], []
    for tail, head, capacity in graph.edges(data="capacity", default=np.inf):
        if numbers[tail] != numbers[head]:
            tails.append(numbers[tail])
            heads.append(numbers[head])
            capacities.append(_check_capacity(capacity, (tail, head)))
    arcs = np.array([tails, heads], dtype=np.intp)
    matrix = csr_array((capacities, tuple(arcs)), shape=(len(graph), len(graph)), dtype=np.float64)
    return matrix if graph.is_directed() else matrix + matrix.T


def _check_capacity(capacity: Any, edge: tuple[Any, Any]) -> float:
    try:
        if capacity >= 0:
            return float(capacity)
    except (TypeError, ValueError, ArithmeticError):
        pass  # It is not a number, or too large for a float.
    raise ValueError(
        f"Edge {edge} has capacity {capacity!r}. It must be a non-negative number within float64. "
        "For no limit, leave it out or use inf."
    )
