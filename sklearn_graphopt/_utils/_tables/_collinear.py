"""Find columns of a table that are copies or sums of others."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpstrf

from sklearn_graphopt._utils._linalg._moments import location_and_covariance
from sklearn_graphopt._utils._tables._pairwise import pair_counts, pairwise_correlation
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices

# A column is collinear with others if they leave less than this share of its variance. That is
# the rounding of values kept to four digits, and far below the noise of any measurement.
COLLINEAR_VARIANCE = 1e-7
# The first rows clear the columns if they leave more than this, which allows for their noise.
_CLEAR_VARIANCE = 100 * COLLINEAR_VARIANCE
# The others are named if their standardised coefficient is at least this share of the largest.
_LEAST_NAMED_COEFFICIENT = 0.01
# With fewer rows to spare than this, columns may be collinear by chance.
_SPARE_ROWS = 10

_NONE = np.empty(0, dtype=np.intp)


def collinear_columns(table: Table, among: Indices | None = None) -> Indices:
    """One sorted set of columns that are exactly collinear. It is empty if none was found.

    With too few complete rows some set is always collinear, so then only copies are sought.
    """
    columns = np.arange(table.n_columns, dtype=np.intp) if among is None else np.sort(among)
    enough = len(columns) + _SPARE_ROWS
    if not table.has_gaps and _is_clear(table.X[: 2 * enough].take(columns, axis=1)):
        return _NONE

    X = table.X[:, columns]
    complete = X[~np.isnan(X).any(axis=1)] if table.has_gaps else X
    if len(complete) >= enough:
        R = _correlation(complete)
        found = _exact_combination(R)
        # Repeated rows, as in a bootstrap, add nothing to the rank.
        if len(found) and len({row.tobytes() for row in table.X}) <= len(columns):
            found = _copies(R)
        return columns[found]
    if len(complete) == len(X):
        return columns[_copies(_correlation(X))] if len(X) >= _SPARE_ROWS else _NONE
    with_gaps = Table(X, has_gaps=True)
    R = pairwise_correlation(with_gaps) * (pair_counts(with_gaps) >= _SPARE_ROWS)
    return columns[_copies(R)]


def _is_clear(rows: Floats) -> bool:
    """Whether no columns are collinear in these few rows, and so in all. Most tables end here."""
    if len(rows) <= rows.shape[1]:
        return False
    with np.errstate(all="ignore"):
        differences = rows[1:] - rows[0]
        products = differences.T @ differences
        factor, info = dpotrf(products, clean=False)
        left_over = factor.diagonal() ** 2 / products.diagonal()
    return info == 0 and bool(left_over.min() > _CLEAR_VARIANCE)


def _correlation(X: Floats) -> Floats:
    """A column that is constant, or too large to square, gets zeros."""
    _, S = location_and_covariance(X, assume_centered=False)
    scale = np.sqrt(S.diagonal())
    with np.errstate(all="ignore"):
        R = S / scale / scale[:, None]
    R[~np.isfinite(R)] = 0
    return R


def _copies(R: Floats) -> Indices:
    """The first column that has copies, and those copies."""
    is_copy = R**2 > 1 - COLLINEAR_VARIANCE
    has_copy = is_copy.sum(axis=1) > 1
    return np.flatnonzero(is_copy[has_copy.argmax()] & has_copy)


def _exact_combination(R: Floats) -> Indices:
    """A column that a pivoted Cholesky factorisation leaves over, and those that give it."""
    R = R.copy()
    np.fill_diagonal(R, 1.0)  # a constant column then counts as independent
    factor, pivots, rank, _ = dpstrf(R, tol=COLLINEAR_VARIANCE)
    if rank == len(R):
        return _NONE
    order = pivots.astype(np.intp) - 1  # LAPACK counts from 1
    coefficients = np.abs(solve_triangular(factor[:rank, :rank], factor[:rank, rank]))
    others = order[:rank][coefficients >= _LEAST_NAMED_COEFFICIENT * coefficients.max()]
    return np.sort(np.append(others, order[rank]))
