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
TOO_FEW_ROWS = 2
# The eigenvalues of a correlation matrix have the mean 1, so their floor must stay below that.
_HIGHEST_FLOOR = 0.5
# The search for unseen pairs takes this many columns at a time, to form no array of all pairs.
_COLUMNS_AT_ONCE = 256


def pair_counts(table: Table) -> Floats:
    """For each pair of columns, the total weight of the rows in which both have a value."""
    is_seen = (~np.isnan(table.X)).astype(np.float64)
    weighted = is_seen if table.weights is None else is_seen * table.weights[:, None]
    return weighted.T @ is_seen


def unseen_pairs(table: Table) -> Indices:
    """The pairs of columns, one to a row, that never have a value in the same row."""
    none = np.empty((0, 2), dtype=np.intp)
    if not table.has_gaps:
        return none
    shares = table.seen_shares()
    # Two columns overlap if their shares sum to more than one.
    suspects = np.flatnonzero(shares + shares.min() <= 1 + _CONSTANT_IN_PAIR)
    is_seen = (~np.isnan(table.X[:, suspects])).astype(np.float32)
    found = [none]
    for first in range(0, len(suspects), _COLUMNS_AT_ONCE):
        overlaps = is_seen[:, first : first + _COLUMNS_AT_ONCE].T @ is_seen[:, first:]
        places = first + np.argwhere(overlaps == 0)
        found.append(suspects[places[places[:, 0] < places[:, 1]]])
    return np.concatenate(found)


def pairwise_correlation(table: Table, assume_centered: bool = False) -> Floats:
    """Pearson's correlation of each pair, about its means in the rows that the two share.

    It is 0 for a pair with too few such rows, or in which either column is constant. A column that
    is constant throughout gets 0 on the diagonal too.
    """
    shared = SharedRows(table, assume_centered)
    R = shared.correlations(slice(None), slice(None))
    R = (R + R.T) / 2
    np.fill_diagonal(R, shared.variances > 0)
    return R


class SharedRows:
    """Gives any tile of `pairwise_correlation`, apart from its diagonal."""

    def __init__(self, table: Table, assume_centered: bool = False) -> None:
        location = table.location(assume_centered)
        self.variances = table.variances(location)
        deviations = np.sqrt(self.variances)
        with np.errstate(invalid="ignore"):  # the caller names a column whose variance overflows
            self._Z = table.centred(location) / np.where(deviations > 0, deviations, 1)
        self._is_seen = (~np.isnan(table.X)).astype(np.float64)
        self._weights = table.row_shares()[:, None]
        self._assume_centered = assume_centered
        # A row counts at least once, so that weights that sum to one are not too few.
        self._repeats = None if table.weights is None else np.maximum(table.weights, 1)[:, None]

    def shares(self, rows: slice, columns: slice) -> Floats:
        """For each pair, the share of the weight that is in rows where both have a value."""
        return (self._weights * self._is_seen[:, rows]).T @ self._is_seen[:, columns]

    def correlations(self, rows: slice, columns: slice) -> Floats:
        """The correlations of two ranges of the table's columns."""
        shares = self.shares(rows, columns)
        sums, scale = self._sums_and_scale(rows, columns, shares)
        if rows == columns:
            other_sums, other_scale = sums, scale
        else:
            other_sums, other_scale = self._sums_and_scale(columns, rows, shares.T)
        products = (self._weights * self._Z[:, rows]).T @ self._Z[:, columns]
        if not self._assume_centered:
            products -= sums * other_sums.T / np.where(shares > 0, shares, 1)
        scale = scale * other_scale.T
        is_known = (scale > 0) & self._has_enough_rows(rows, columns, shares)
        return np.clip(np.where(is_known, products, 0.0) / np.where(is_known, scale, 1), -1, 1)

    def _sums_and_scale(self, own: slice, others: slice, shares: Floats) -> tuple[Floats, Floats]:
        """Each own column's weighted sum and norm, in the rows that it shares with each other one.

        The norm is about the mean in those rows, and is 0 if the column is constant there.
        """
        Z, is_seen = self._Z[:, own], self._is_seen[:, others]
        sums = (self._weights * Z).T @ is_seen
        spread = squares = (self._weights * Z**2).T @ is_seen
        if not self._assume_centered:
            spread = squares - sums**2 / np.where(shares > 0, shares, 1)
        return sums, np.sqrt(np.where(spread > _CONSTANT_IN_PAIR * squares, spread, 0))

    def _has_enough_rows(self, rows: slice, columns: slice, shares: Floats) -> Mask:
        if self._repeats is None:
            return np.rint(shares * len(self._Z)) > TOO_FEW_ROWS
        counts = (self._repeats * self._is_seen[:, rows]).T @ self._is_seen[:, columns]
        return counts > TOO_FEW_ROWS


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
