"""The checked samples of a graph learner, with their gaps and weights."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._linalg._moments import location_and_covariance, without_underflow
from sklearn_graphopt._utils._typing import Floats, Indices, Mask, Names


@dataclass(frozen=True)
class Table:
    """Rows that each have a value and a positive weight. A fold or a subsample is a table too.

    Attributes
    ----------
    X : ndarray of shape (n_rows, n_columns)
        The values, with NaN at the gaps. It may be the user's own array: do not write to it.
    weights : ndarray of shape (n_rows,) or None
        How many samples each row stands for. None means one.
    names : ndarray of shape (n_columns,) or None
        The names of the columns, for messages.
    has_gaps : bool
        Whether X has a NaN.
    is_ordinal : ndarray of bool of shape (n_columns,) or None
        The columns that came as ordered categoricals. None if none did.
    is_kept : ndarray of bool or None
        For each row that the user passed, whether it is in X. None if all are.
    """

    X: Floats
    weights: Floats | None = None
    names: Names = None
    has_gaps: bool = False
    is_ordinal: Mask | None = None
    is_kept: Mask | None = None

    @property
    def n_columns(self) -> int:
        return self.X.shape[1]

    @property
    def total_weight(self) -> float:
        """The number of samples that the rows stand for."""
        return float(len(self.X) if self.weights is None else self.weights.sum())

    def row_shares(self) -> Floats:
        """The weights, scaled to sum to one."""
        if self.weights is None:
            return np.full(len(self.X), 1 / len(self.X))
        return self.weights / self.total_weight

    def seen_shares(self) -> Floats:
        """For each column, the share of the weight that is in rows where it has a value."""
        if not self.has_gaps:
            return np.ones(self.n_columns)
        return self.row_shares() @ ~np.isnan(self.X)

    def take(self, rows: Indices | Mask) -> "Table":
        """The table of these rows. In it a column may be constant, or have no value at all."""
        X = self.X[rows]
        return replace(
            self,
            X=X,
            weights=None if self.weights is None else self.weights[rows],
            has_gaps=self.has_gaps and bool(np.isnan(X).any()),
            is_kept=None,
        )

    def location(self, assume_centered: bool) -> Floats:
        """The weighted mean of each column's values. It is exact for a constant column."""
        if assume_centered:
            return np.zeros(self.n_columns)
        lowest, highest = np.fmin.reduce(self.X), np.fmax.reduce(self.X)  # these skip gaps
        with np.errstate(over="ignore", invalid="ignore"):
            means = self.row_shares() @ self._zero_at_gaps(self.X) / self.seen_shares()
        return np.where(lowest < highest, means, np.nan_to_num(lowest))

    def centred(self, location: Floats) -> Floats:
        """X less the location, with zeros at the gaps."""
        with np.errstate(over="ignore"):  # the variance then shows it, and the column is named
            return self._zero_at_gaps(self.X - location)

    def weighted_rows(self, location: Floats) -> Floats:
        """The centred rows, scaled so that a plain mean of their products is the weighted mean."""
        rows = self.centred(location)
        if self.weights is not None:
            with np.errstate(over="ignore"):
                rows *= np.sqrt(len(rows) * self.row_shares())[:, None]
        return rows

    def variances(self, location: Floats) -> Floats:
        """The mean square of each column's values about the location, or 0 if it has none."""
        centred, seen = self.centred(location), self.seen_shares()
        with np.errstate(over="ignore"):
            variances = self.row_shares() @ centred**2 / np.where(seen > 0, seen, 1)
        return without_underflow(variances, centred)

    def complete_moments(self, assume_centered: bool, n_threads: int = 1) -> tuple[Floats, Floats]:
        """The mean and the maximum-likelihood covariance of a table without gaps."""
        if self.weights is None:
            return location_and_covariance(self.X, assume_centered, n_threads)
        location = self.location(assume_centered)
        rows = self.weighted_rows(location)
        _, S = location_and_covariance(rows, assume_centered=True, n_threads=n_threads)
        return location, S

    def _zero_at_gaps(self, values: Floats) -> Floats:
        return np.where(np.isnan(self.X), 0.0, values) if self.has_gaps else values
