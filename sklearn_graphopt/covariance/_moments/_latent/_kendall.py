"""Kendall's tau-b of each pair of columns. A constant column gets zeros."""

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._tables._pairwise import TOO_FEW_ROWS
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._latent._concordance_kernel import tau_b
from sklearn_graphopt.covariance._moments._latent._levels import Levels

# A model of the cost of Kendall's tau. Listing the pairs of rows costs n^2 p for their signs, and
# n^2 p^2 / _PRODUCT_SPEEDUP for the products of those. Sorting costs _SORTING_COST n p^2.
_PRODUCT_SPEEDUP = 64
_SORTING_COST = 20


def kendall_tau(table: Table, levels: Levels, columns: Indices) -> Floats:
    """The matrix of these columns. Each pair is taken in the rows that it shares."""
    n, p = len(table.X), len(columns)
    is_plain = table.weights is None and not table.has_gaps
    # Both costs are divided by n p.
    if is_plain and n * (1 + p / _PRODUCT_SPEEDUP) <= _SORTING_COST * p:
        return _by_pairs_of_rows(levels.codes[columns].T)
    too_few = TOO_FEW_ROWS if table.has_gaps else 0
    tau = np.diag((levels.sizes[columns] > 1).astype(float))
    for i in range(p - 1):
        later = tau_b(levels.codes, levels.row_weights, columns[i], columns[i + 1 :], too_few)
        tau[i, i + 1 :] = tau[i + 1 :, i] = later
    return tau


def _by_pairs_of_rows(codes: NDArray[np.intc]) -> Floats:
    """Correlate the signs of the differences between rows, which suits many columns."""
    n, p = codes.shape
    ranks = codes.astype(np.float32, order="C")  # exact for these, and for the sums of signs
    twice_around = np.concatenate([ranks, ranks])
    concordance = np.zeros((p, p))
    # Around a circle of the rows, each pair of them is at most n / 2 apart.
    for lag in range(1, n // 2 + 1):
        signs = np.sign(ranks - twice_around[lag : lag + n])
        if 2 * lag == n:  # opposite rows meet twice
            signs = signs[:lag]
        concordance += signs.T @ signs
    return to_unit_diagonal(concordance)


def to_unit_diagonal(gram: Floats) -> Floats:
    """Scale a Gram matrix to correlations, in place. A row of zeros stays so."""
    varies = gram.diagonal() > 0
    scale = np.sqrt(np.where(varies, gram.diagonal(), 1))
    gram /= np.outer(scale, scale)
    np.fill_diagonal(gram, np.where(varies, 1.0, 0.0))
    return gram
