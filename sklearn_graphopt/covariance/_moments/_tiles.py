"""All pairs of variables, a tile at a time, so that no p by p array is ever formed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from sklearn_graphopt._utils._linalg._moments import without_underflow
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices

TILE = 1024


class Pairs(NamedTuple):
    """Pairs of variables, each listed once, with a value."""

    first: Indices
    second: Indices
    values: Floats

    @classmethod
    def join(cls, parts: list["Pairs"]) -> "Pairs":
        nothing = cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, selection: NDArray) -> "Pairs":
        return Pairs(self.first[selection], self.second[selection], self.values[selection])

    def to_matrix(self, size: int, diagonal: Floats | None = None) -> csr_array:
        """Symmetric, with the 32-bit indices that scikit-learn's graph estimators need."""
        nodes = np.arange(0 if diagonal is None else size)
        rows = np.concatenate([self.first, self.second, nodes]).astype(np.intc)
        columns = np.concatenate([self.second, self.first, nodes]).astype(np.intc)
        values = np.concatenate([self.values, self.values, [] if diagonal is None else diagonal])
        matrix = coo_array((values, (rows, columns)), shape=(size, size)).tocsr()
        matrix.eliminate_zeros()
        return matrix


def upper_tiles(p: int, side: int = TILE) -> Iterator[tuple[slice, slice]]:
    """The rows and columns of tiles that cover the upper triangle."""
    for top in range(0, p, side):
        for left in range(top, p, side):
            yield slice(top, min(top + side, p)), slice(left, min(left + side, p))


def reported_tiles(p: int, side: int = TILE) -> Iterator[tuple[slice, slice]]:
    """`upper_tiles`, with each row of them as a step of progress."""
    for rows, columns in upper_tiles(p, side):
        yield rows, columns
        if columns.stop == p:
            report("strip", -(-p // side), variables=rows.stop)


def pairs_where(keep: NDArray[np.bool_], tile: NDArray, rows: slice, columns: slice) -> Pairs:
    """The entries of a tile that are marked, and lie above the diagonal of the whole."""
    i, k = np.divmod(np.flatnonzero(keep), keep.shape[1])
    pairs = Pairs(i + rows.start, k + columns.start, tile[i, k].astype(np.float64))
    return pairs.take(pairs.first < pairs.second)


def unit_rows(X: Floats, location: Floats, dtype: type = np.float64) -> tuple[NDArray, Floats]:
    """The centred columns of X as rows of unit norm, and their variances. Constants give 0."""
    Z: NDArray = np.empty(X.shape[::-1], dtype)
    variance = np.empty(X.shape[1])
    width = max(16, 2**18 // len(X))
    with np.errstate(over="ignore", invalid="ignore"):  # check_variances names the column
        for left in range(0, X.shape[1], width):
            columns = slice(left, left + width)
            centred = X[:, columns] - location[columns]
            squares = np.einsum("ij,ij->j", centred, centred)
            Z[columns] = (centred / np.sqrt(np.where(squares > 0, squares, 1))).T
            variance[columns] = without_underflow(squares / len(X), centred)
    return Z, variance
