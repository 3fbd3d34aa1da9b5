"""Moments of a table with gaps, each from the rows in which both of its columns have a value.

Such a matrix may be indefinite: Loh and Wainwright (2012), "High-dimensional regression with noisy
and missing data: provable guarantees with nonconvexity".
"""

import numpy as np
from scipy.linalg import eigh

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices, Mask

# A column counts as constant in the rows of a pair if its variance there is below this share of its
# mean square. That is far above the rounding of the subtraction that gives the variance.
_CONSTANT_IN_PAIR = 1e-12
# Any two points lie on a line, so a pair needs more rows than this to have a correlation.
_TOO_FEW_ROWS = 2
# The eigenvalues of a correlation matrix have the mean 1, so their floor must stay below that.
_HIGHEST_FLOOR = 0.5


def pair_counts(table: Table) -> Floats:
    """For each pair of columns, the total weight of the rows in which both have a value."""
    is_seen = (~np.isnan(table.X)).astype(np.float64)
    weighted = is_seen if table.weights is None else is_seen * table.weights[:, None]
    return weighted.T @ is_seen


def unseen_pairs(table: Table) -> Indices:
    """The pairs of columns, one to a row, that never have a value in the same row."""
    if not table.has_gaps or table.seen_shares().min() > 0.5 + _CONSTANT_IN_PAIR:
        return np.empty((0, 2), dtype=np.intp)  # two majorities overlap
    return np.argwhere(np.triu(pair_counts(table) == 0, 1))


def pairwise_correlation(table: Table, assume_centered: bool = False) -> Floats:
    """Pearson's correlation of each pair, about its means in the rows that the two share.

    It is 0 for a pair with too few such rows, or in which either column is constant. A column that
    is constant throughout gets 0 on the diagonal too.
    """
    location = table.location(assume_centered)
    deviations = np.sqrt(table.variances(location))
    with np.errstate(invalid="ignore"):  # the caller names a column whose variance overflows
        Z = table.centred(location) / np.where(deviations > 0, deviations, 1)
    is_seen = (~np.isnan(table.X)).astype(np.float64)
    weights = table.row_shares()[:, None]

    # Entry (i, k) of each matrix is a weighted sum over the rows that i and k share.
    products = (weights * Z).T @ Z
    squares = (weights * Z**2).T @ is_seen
    spread = squares
    if not assume_centered:
        shares = (weights * is_seen).T @ is_seen
        sums = (weights * Z).T @ is_seen
        means = np.divide(sums, shares, out=np.zeros_like(sums), where=shares > 0)
        products -= means * sums.T
        spread = squares - means * sums

    varies = spread > _CONSTANT_IN_PAIR * squares
    is_known = varies & varies.T & _has_enough_rows(table, is_seen)
    scale = np.sqrt(np.where(is_known, spread, 1))
    R = np.where(is_known, products / (scale * scale.T), 0.0)
    R = np.clip((R + R.T) / 2, -1, 1)
    np.fill_diagonal(R, deviations > 0)
    return R


def _has_enough_rows(table: Table, is_seen: Floats) -> Mask:
    """A row counts at least once, so that the test does not reject weights that sum to one."""
    repeats = 1.0 if table.weights is None else np.maximum(table.weights, 1)[:, None]
    return (repeats * is_seen).T @ is_seen > _TOO_FEW_ROWS


def made_definite(R: Floats) -> Floats:
    """A correlation matrix as it is if it is positive definite, or else repaired.

    The low eigenvalues are raised to a floor, and the others are lowered alike to keep the trace.
    That is the nearest such matrix, and keeps the strong correlations. The floor is the sum of the
    negative eigenvalues, spread over all: one of zero would claim that some variables predict
    others exactly. The diagonal is then restored by scaling.
    """
    varies = np.flatnonzero(R.diagonal() > 0)
    block = np.ix_(varies, varies)
    if len(varies) == 0 or log_det(R[block], overwrite=True) > -np.inf:
        return R
    values, vectors = eigh(R[block], check_finite=False, driver="evd")
    floor = min(float(np.maximum(-values, 0).mean()), _HIGHEST_FLOOR)
    factor = vectors * np.sqrt(_nearest_with_floor(values, floor))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    repaired = R.copy()
    repaired[block] = factor @ factor.T
    np.fill_diagonal(repaired, R.diagonal())
    return repaired


def _nearest_with_floor(values: Floats, floor: float) -> Floats:
    """Project increasing values on those that have the same sum and are at least `floor`."""
    excess = values - floor
    # If only the k largest stay above the floor, each of them must give up shifts[k - 1].
    shifts = (excess[::-1].cumsum() - excess.sum()) / np.arange(1, len(values) + 1)
    return np.maximum(values - shifts.max(), floor)


def pairwise_moments(table: Table, assume_centered: bool) -> tuple[Floats, Floats]:
    """The mean, and a positive semidefinite covariance with each column's own variance."""
    location = table.location(assume_centered)
    variances = table.variances(location)
    if not np.isfinite(variances).all():
        return location, np.diag(variances)  # for the caller to name the column
    deviations = np.sqrt(variances)
    S = made_definite(pairwise_correlation(table, assume_centered))
    S *= np.outer(deviations, deviations)
    np.fill_diagonal(S, variances)
    return location, S
