"""The gaps of rows as the unknowns of a large sparse matrix A, with no array of all pairs.

The gaps m of a row with the values o solve A[m, m] x[m] = -A[m, o] x[o]. Gaps that A does not join
are apart in that system, so it falls into blocks, most of which are tiny. A need not be symmetric.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# A batch of rows has about this many pairs of a gap and a column, which bounds its memory.
_PAIRS_AT_ONCE = 2**23
# A block, its inverse and their working copies.
_BYTES_PER_BLOCK_ENTRY = 64.0


def batches_of_rows(is_gap: Mask) -> list[Indices]:
    """The rows that have both a gap and a value, in batches for `SparseGaps`."""
    counts, p = is_gap.sum(axis=1, dtype=np.int64), is_gap.shape[1]
    rows = np.flatnonzero((counts > 0) & (counts < p))
    batch = counts[rows].cumsum() * p // _PAIRS_AT_ONCE
    return np.split(rows, np.flatnonzero(np.diff(batch)) + 1) if len(rows) else []


class SparseGaps:
    """The systems of a batch of rows. Its gaps are numbered in the order of `np.nonzero`.

    Attributes
    ----------
    rows, columns : ndarray of shape (n_gaps,)
        Where each gap is.
    groups : list of ndarray of shape (n_blocks, size)
        For each size of block, the gaps of each block.
    blocks : list of ndarray of shape (n_blocks, size, size)
        The entries of A among them.
    """

    def __init__(self, A: csr_array, is_gap: Mask) -> None:
        self._A = A
        self._is_gap = is_gap
        self.rows, self.columns = np.nonzero(is_gap)
        self._equations = self._by_cell(A)
        among_gaps = self._equations[:, np.flatnonzero(is_gap)]
        self.groups = list(_components_by_size(among_gaps))
        self.blocks = [_dense_blocks(among_gaps, group) for group in self.groups]

    def assembled(self, blocks: list[np.ndarray]) -> csr_array:
        """The matrix on all the gaps that has these blocks, such as the inverses of A's."""
        places = [_places(group) for group in self.groups]
        first, second = (np.concatenate(part) for part in zip(*places, strict=True))
        values = np.concatenate([block.ravel() for block in blocks])
        return csr_array((values, (first, second)), shape=(len(self.rows), len(self.rows)))

    def filled(self, centred: Floats, inverse: csr_array) -> Floats:
        """The rows with their gaps solved for. `inverse` is that of the blocks, assembled."""
        filled = np.where(self._is_gap, 0.0, centred)
        filled[self._is_gap] = -(inverse @ (self._equations @ filled.ravel()))
        return filled

    def diagonals(self, inverse: csr_array) -> Floats:
        """At each value, the diagonal of A[o, o] - A[o, m] inv(A[m, m]) A[m, o]."""
        through_gaps = (inverse @ self._equations).multiply(self._by_cell(csr_array(self._A.T)))
        return self._A.diagonal() - through_gaps.sum(axis=0).reshape(self._is_gap.shape)

    def _by_cell(self, M: csr_array) -> csr_array:
        """For each gap its row of M, moved to the cells of its own row in the flattened table."""
        picked = M[self.columns]
        offsets = np.repeat(self.rows * M.shape[1], np.diff(picked.indptr))
        arrays = picked.data, picked.indices + offsets, picked.indptr
        return csr_array(arrays, shape=(len(self.rows), self._is_gap.size))


def _components_by_size(graph: csr_array) -> Iterator[Indices]:
    """For each size, an array with a row for each connected component of that size."""
    arrays = graph.data, graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    _, labels = connected_components(csr_array(arrays, shape=graph.shape), directed=False)
    order = labels.argsort(kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    require_memory(
        _BYTES_PER_BLOCK_ENTRY * float(sizes.sum(dtype=np.int64)),
        f"Filling {sizes.max():,} linked gaps in one row",
        "Drop the rows that are mostly empty.",
    )
    for size in np.unique(sizes):
        yield order[sizes == size].reshape(-1, size)


def _dense_blocks(M: csr_array, group: Indices) -> Floats:
    """The diagonal blocks of M on the rows of `group`, which are connected components of it."""
    n_blocks, size = group.shape
    entries = M[group.ravel()][:, group.ravel()].tocoo()
    blocks = np.zeros((n_blocks * size, size))
    blocks[entries.row, entries.col % size] = entries.data
    return blocks.reshape(n_blocks, size, size)


def _places(group: Indices) -> tuple[Indices, Indices]:
    """The row and the column of each entry of the blocks, in the order of `ravel`."""
    size = group.shape[1]
    return np.repeat(group.ravel(), size), np.tile(group, size).ravel()
