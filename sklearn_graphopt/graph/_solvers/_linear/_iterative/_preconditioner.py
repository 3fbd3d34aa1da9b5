"""A grounded Laplacian and its approximate inverse, in the form that the kernels work on."""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._linear._iterative._sampling_kernel import ApproximateFactor
from sklearn_graphopt.graph._solvers._linear._iterative._vectors_kernel import laplacian_product

# The numbers of columns that the kernels are compiled for.
_BLOCK_WIDTHS = (1, 4, 8, 12)


class PreconditionedLaplacian:
    """The matrix L + diag(ground) of a regular system, with an approximate Cholesky factor.

    Both act on blocks: C-contiguous arrays of one of the kernels' widths, whose rows are in the
    order in which the factor eliminated the nodes.
    """

    def __init__(self, ends: Ints, weights: Floats, ground: Floats) -> None:
        n_nodes = len(ground)
        self._factor = ApproximateFactor(ends, weights, ground)
        self._node_in_row = self._factor.order
        self._row_of_node = np.empty_like(self._node_in_row)
        self._row_of_node[self._node_in_row] = np.arange(n_nodes, dtype=np.intc)
        self._csr_arrays = symmetric_rows(n_nodes, self._row_of_node[ends], weights)
        self._ground = ground[self._node_in_row]

    def multiply(self, block: Floats, out: Floats) -> None:
        """Set `out` to the matrix times the block."""
        laplacian_product(*self._csr_arrays, self._ground, block, out)

    def precondition(self, block: Floats, out: Floats) -> None:
        """Set `out` to the approximate inverse times the block."""
        out[:] = block
        self._factor.solve(out)

    def to_blocks(self, B: Floats) -> list[Floats]:
        """Split the columns of B into blocks, and fill up the last one with columns of zeros."""
        widest = _BLOCK_WIDTHS[-1]
        blocks = []
        for first in range(0, B.shape[1], widest):
            columns = B[self._node_in_row, first : first + widest]
            n_columns = columns.shape[1]
            width = min(width for width in _BLOCK_WIDTHS if width >= n_columns)
            block = np.zeros((len(B), width))
            block[:, :n_columns] = columns
            blocks.append(block)
        return blocks

    def from_blocks(self, blocks: list[Floats], n_columns: int) -> Floats:
        """Undo `to_blocks` for an array of so many columns."""
        return np.hstack(blocks)[self._row_of_node, :n_columns]
