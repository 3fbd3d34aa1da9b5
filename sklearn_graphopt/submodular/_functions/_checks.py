"""From any way of writing vectors, sets and groups of elements to checked arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import check_finite, to_float_array, to_float_csr
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._validation import check_digraph, check_graph

# A step of a concave function may rise by this share of its largest value, which is rounding in
# float32, and in float64.
_FLOAT32_ROUNDING = 1e-6
_FLOAT64_ROUNDING = 1e-13


def check_vector(
    values: Any, name: str, n: int | None = None, allow_infinite: bool = False
) -> Floats:
    """A vector that is not empty, with n entries if n is given. Do not write to it."""
    vector = to_float_array(values, name)
    if vector.ndim != 1 or vector.size == 0 or (n is not None and vector.size != n):
        raise ValueError(
            f"{name} must have shape ({n or 'n'},), with an entry per element; got {vector.shape}."
        )
    check_finite(np.where(np.isinf(vector), 0, vector) if allow_infinite else vector, name)
    return vector


def check_graph_with_ties(graph: Any) -> sparse.csr_array:
    """`check_graph` for a graph that may have infinite weights."""
    weights = check_digraph(graph, allow_infinite=True)
    is_infinite = np.isinf(weights.data)
    if not is_infinite.any():
        return check_graph(weights)
    ties = sparse.csr_array((1.0 * is_infinite, weights.indices, weights.indptr), weights.shape)
    rows, columns = (ties > ties.T).nonzero()
    if len(rows) > 0:
        i, k = rows[0], columns[0]
        warn(
            f"graph is not symmetric: edge ({i}, {k}) has weight inf and edge ({k}, {i}) has "
            f"{weights[k, i]:g}. Each pair gets the larger of its two weights."
        )
        return weights.maximum(weights.T).tocsr()
    finite = weights.copy()
    finite.data[is_infinite] = 0
    return check_graph(finite).maximum(weights)


def check_subset(subset: Any, n: int) -> Mask:
    """The mask of a set that is given as a mask, or as a collection of elements."""
    elements = _check_elements(subset, n, "The subset")
    mask = np.zeros(n, dtype=bool)
    mask[elements] = True
    # A list of n integers with repeats, such as [1, 0, 1], was most likely meant as a mask.
    if len(elements) == n and np.count_nonzero(mask) < n:
        raise ValueError("The subset repeats an element. To give a mask, give it the dtype bool.")
    return mask


def check_groups(groups: Any, n: int, name: str) -> tuple[Indices, Indices]:
    """The size of each group, and all their members end to end, in order and without repeats.

    `groups` is a sequence of sets, or a sparse matrix with a row for each.
    """
    if sparse.issparse(groups):
        if groups.shape[1] != n:
            raise ValueError(f"{name} must have a column for each of the {n} elements.")
        matrix = to_float_csr(groups)
        matrix.eliminate_zeros()
        return np.diff(matrix.indptr).astype(np.intp), matrix.indices.astype(np.intp)

    lists = [_check_elements(group, n, f"{name}[{k}]") for k, group in enumerate(groups)]
    lengths = np.array([len(group) for group in lists], dtype=np.intp)
    members = np.concatenate([np.empty(0, dtype=np.intp), *lists])
    group_of_entry = np.repeat(np.arange(len(lists), dtype=np.intp), lengths)
    # Number each pair of a group and a member, and keep the first entry with each number.
    _, first_entries = np.unique(group_of_entry.astype(np.int64) * n + members, return_index=True)
    kept = np.sort(first_entries)
    return np.bincount(group_of_entry[kept], minlength=len(lists)), members[kept]


def check_group_weights(weights: Any, n_groups: int) -> Floats:
    """A non-negative weight for each group, from one number or an array of them."""
    factors = to_float_array(weights, "weights")
    if factors.shape not in ((), (n_groups,)):
        raise ValueError(
            f"weights must be a number or have shape ({n_groups},); got {factors.shape}."
        )
    factors = np.broadcast_to(factors, n_groups)
    is_valid = factors >= 0
    if not is_valid.all():
        k = np.flatnonzero(~is_valid)[0]
        raise ValueError(f"weights[{k}] is {factors[k]}. Weights must be non-negative.")
    return factors


def check_concave(concave: Any, max_size: int) -> tuple[Floats, Floats]:
    """The values of g from 0 to `max_size`, and its steps, from a callable or a table."""
    table = [concave(k) for k in range(max_size + 1)] if callable(concave) else concave
    values = to_float_array(table, "concave")
    if values.ndim != 1 or len(values) <= max_size:
        raise ValueError(f"concave must give a number for each size from 0 to {max_size}.")
    values = values[: max_size + 1]
    check_finite(values, "concave", "For a hard constraint, give the group an infinite weight.")

    steps = np.diff(values)
    rounding = _FLOAT32_ROUNDING if np.asarray(table).dtype == np.float32 else _FLOAT64_ROUNDING
    rises = np.flatnonzero(np.diff(steps) > rounding * np.abs(values).max())
    if len(rises) > 0:
        k = rises[0]
        raise ValueError(
            f"concave is not concave: it changes by {steps[k]:g} from size {k} to {k + 1}, and by "
            f"{steps[k + 1]:g} from {k + 1} to {k + 2}. Its steps must not increase."
        )
    # Sorting in decreasing order removes the rises that were let through as rounding.
    return values, -np.sort(-steps)


def _check_elements(subset: Any, n: int, name: str) -> Indices:
    """The elements of a set that is given as a mask, or as a collection. They may repeat."""
    items = np.asarray(list(subset) if isinstance(subset, set | frozenset) else subset)
    if items.dtype == bool and items.shape == (n,):
        return np.flatnonzero(items)
    # NumPy gives an empty collection the dtype float.
    if items.ndim != 1 or (items.size > 0 and items.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a collection of integers, or a boolean mask of {n}.")
    out_of_range = items[(items < 0) | (items >= n)]
    if len(out_of_range) > 0:
        raise ValueError(f"{name} holds {out_of_range[0]}, but the elements are 0 to {n - 1}.")
    return items.astype(np.intp)
