"""From any way of writing sets of elements to arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from sklearn_graphopt._utils._typing import Indices, Mask
from sklearn_graphopt._utils._validation import to_float_csr


def check_subset(subset: Any, n: int) -> Mask:
    elements = _elements(subset, n, "The subset")
    mask = np.zeros(n, dtype=bool)
    mask[elements] = True
    if n == len(elements) > np.count_nonzero(mask):
        raise ValueError("The subset repeats an element. To give a mask, give it the dtype bool.")
    return mask


def check_groups(groups: Any, n: int, name: str) -> tuple[Indices, Indices]:
    """The size of each group, and all their members end to end, in order and without repeats."""
    if sparse.issparse(groups):
        if groups.shape[1] != n:
            raise ValueError(f"{name} must have a column for each of the {n} elements.")
        matrix = to_float_csr(groups)
        matrix.eliminate_zeros()
        return np.diff(matrix.indptr).astype(np.intp), matrix.indices.astype(np.intp)
    lists = [_elements(group, n, f"{name}[{k}]") for k, group in enumerate(groups)]
    members = np.concatenate([np.empty(0, dtype=np.intp), *lists])
    owners = np.repeat(np.arange(len(lists)), np.array([len(group) for group in lists], dtype=int))
    kept = np.sort(np.unique(owners * n + members, return_index=True)[1])
    return np.bincount(owners[kept], minlength=len(lists)), members[kept]


def _elements(subset: Any, n: int, name: str) -> Indices:
    items = np.asarray(list(subset) if isinstance(subset, set | frozenset) else subset)
    if items.dtype == bool and items.shape == (n,):
        return np.flatnonzero(items)
    if items.ndim != 1 or (items.size and items.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a collection of integers, or a boolean mask of {n}.")
    for element in items[(items < 0) | (items >= n)][:1]:
        raise ValueError(f"{name} holds {element}, but the elements are 0 to {n - 1}.")
    return items.astype(np.intp)
