"""All pairs of variables, a tile at a time, so that no p by p array is ever formed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from sklearn_graphopt._utils._linalg._moments import without_underflow
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# The side of a tile: enough for an efficient matrix product, in 8 MB of float64.
TILE = 1024
# X is standardised a strip of columns at a time, so that its temporary copies stay small. A very
# narrow strip would use little of each cache line that it reads.
_ENTRIES_PER_STRIP = 2**18
_MIN_STRIP_WIDTH = 16


class Pairs(NamedTuple):
    """Pairs of variables (first[e], second[e]), with a value for each. None is listed both ways."""

    first: Indices
    second: Indices
    values: Floats

    @classmethod
    def join(cls, parts: list["Pairs"]) -> "Pairs":
        """The pairs of all the parts, in order. There may be no part."""
        parts = [cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)), *parts]
        return cls(
            np.concatenate([part.first for part in parts]),
            np.concatenate([part.second for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def take(self, selection: NDArray | slice) -> "Pairs":
        """The pairs that a mask, an array of positions or a slice selects."""
        return Pairs(self.first[selection], self.second[selection], self.values[selection])

    def to_matrix(self, size: int, diagonal: Floats | None = None) -> csr_array:
        """The symmetric matrix with these entries and this diagonal, without stored zeros."""
        if diagonal is None:
            diagonal = np.empty(0)
        nodes = np.arange(len(diagonal))
        # scikit-learn's graph estimators take only 32-bit indices.
        rows = np.concatenate([self.first, self.second, nodes]).astype(np.intc)
        columns = np.concatenate([self.second, self.first, nodes]).astype(np.intc)
        values = np.concatenate([self.values, self.values, diagonal])
        matrix = coo_array((values, (rows, columns)), shape=(size, size)).tocsr()
        matrix.eliminate_zeros()
        return matrix


def upper_tiles(p: int, side: int = TILE) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of tiles that cover the upper triangle of a p by p matrix."""
    for top in range(0, p, side):
        for left in range(top, p, side):
            yield slice(top, min(top + side, p)), slice(left, min(left + side, p))


def reported_tiles(p: int, side: int = TILE) -> Iterator[tuple[slice, slice]]:
    """`upper_tiles`, with each row of them as a step of progress."""
    n_strips = math.ceil(p / side)
    for rows, columns in upper_tiles(p, side):
        yield rows, columns
        if columns.stop == p:
            report("strip", n_strips, variables=rows.stop)


def pairs_where(keep: Mask, tile: NDArray, rows: slice, columns: slice) -> Pairs:
    """The entries of a tile that `keep` marks, and that lie above the diagonal of the whole."""
    i, k = np.divmod(np.flatnonzero(keep), keep.shape[1])  # faster than a 2-D np.nonzero
    pairs = Pairs(i + rows.start, k + columns.start, tile[i, k].astype(np.float64))
    return pairs.take(pairs.first < pairs.second)


def unit_rows(X: Floats, location: Floats, dtype: type = np.float64) -> tuple[NDArray, Floats]:
    """The columns of X - location as rows Z of unit norm, and their variances.

    Z[rows] @ Z[columns].T is then a tile of the correlations. A constant column gives zeros.
    """
    n, p = X.shape
    Z: NDArray = np.empty((p, n), dtype)
    variance = np.empty(p)
    width = max(_MIN_STRIP_WIDTH, _ENTRIES_PER_STRIP // n)
    # An overflow shows in the variances, where `check_variances` finds it and names the column.
    with np.errstate(over="ignore", invalid="ignore"):
        for left in range(0, p, width):
            columns = slice(left, left + width)
            centred = X[:, columns] - location[columns]
            squared_norms = np.einsum("ij,ij->j", centred, centred)
            Z[columns] = (centred / np.sqrt(np.where(squared_norms > 0, squared_norms, 1))).T
            variance[columns] = without_underflow(squared_norms / n, centred)
    return Z, variance
