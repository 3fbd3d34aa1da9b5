"""From a table to its covariance, or to the variance of the difference across each edge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_graphopt._utils._linalg._moments import check_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._tables._pairwise import pairwise_moments
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.laplacian._linalg._edges import Edges
from sklearn_graphopt.laplacian._moments._costs import COST_ROUNDING, MAX_COST, MIN_COST
from sklearn_graphopt.laplacian._moments._differences import (
    exact_variances,
    pairwise_variances,
    without_levels,
)

# Samples are centred this many at a time, so that no copy of the whole table is needed.
_ROWS_PER_CHUNK = 512
# A centred sample errs by about 2 EPS of its size before centring. This is the square of that.
_SAMPLE_ROUNDING = 4 * EPS**2
# A standardised one also has the error of its scale, which comes from a long sum.
_SCALE_ROUNDING = (64 * EPS) ** 2
# A difference below this share of its terms has lost half its digits, and is worked out again. An
# error in a cost raises the objective by about its relative square, so a smaller loss is harmless.
_CANCELLATION = 1e-8


@dataclass(frozen=True)
class Data:
    """A checked table of samples, or if `precomputed` one that holds their covariance.

    Unless `scale` is None, all moments are those of the columns divided by it.
    """

    table: Table
    precomputed: bool
    assume_centered: bool
    scale: Floats | None = None

    @property
    def names(self) -> Names:
        return self.table.names

    def standardised(self) -> Self:
        """With each column divided by its standard deviation. A constant one keeps its scale."""
        if self.precomputed:
            variances = self.table.X.diagonal()
            return replace(self, scale=np.sqrt(np.where(variances > 0, variances, 1)))
        self.check_range()
        variances = self.table.variances(self.table.location(self.assume_centered))
        scale = np.sqrt(np.where(variances > 0, variances, 1))
        return replace(self, table=replace(self.table, X=self.table.X / scale), scale=scale)

    @property
    def means(self) -> Floats:
        """The mean of each column of samples, or zero if they are assumed to be centred."""
        return self._column_moments[0]

    @property
    def variances(self) -> Floats:
        """The variance of each column. Ask for it after the moments, which check the table."""
        if not self.precomputed:
            return self._column_moments[1]
        variances = self.table.X.diagonal()
        return variances if self.scale is None else variances / self.scale**2

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance, which is pairwise if there are gaps."""
        if not self.precomputed:
            self.check_range()
            if self.table.has_gaps:
                return pairwise_moments(self.table, self.assume_centered)
            return self.table.complete_moments(self.assume_centered)
        S = check_covariance(self.table.X)
        negative = np.flatnonzero(S.diagonal() < 0)
        if negative.size > 0:
            raise ValueError(
                f"The variance of {name_columns(negative, self.names)} is negative, so this is "
                "not a covariance matrix."
            )
        self.check_range()
        if self.scale is not None:
            S /= np.outer(self.scale, self.scale)
        return np.zeros(len(S)), S

    def edge_variances(self, edges: Edges, *, find_duplicates: bool) -> tuple[Floats, Floats]:
        """The mean, and the variance of x_i - x_j on each edge, which is accurate however small.

        One that is only the rounding noise of the data becomes zero if it is negative, or if
        `find_duplicates` is true. With gaps it is taken over the rows that have both ends, and
        there must be some.
        """
        if self.precomputed:
            location, S = self.moments()
            variances = edges.quadratic_forms(S)
            noise = COST_ROUNDING * S.diagonal()
            terms = S.diagonal()
        else:
            self.check_range()
            location, variances, squares = self._relative_variances(edges)
            noise = COST_ROUNDING * squares + _SAMPLE_ROUNDING * (location**2 + self.variances)
            if self.scale is not None:
                noise += _SCALE_ROUNDING
            # A signal that all columns share cancels before it is squared, so it costs less.
            terms = squares + _CANCELLATION * self.variances

        cancelled = np.flatnonzero(variances <= edges.end_sums(_CANCELLATION * terms + noise))
        if len(cancelled) == 0:
            return location, variances
        close = edges.take(cancelled)
        if self.precomputed:
            # Floating-point numbers that are this close subtract exactly.
            shared = close.entries(S)
            accurate = (S.diagonal()[close.heads] - shared) + (S.diagonal()[close.tails] - shared)
        else:
            accurate = exact_variances(self.table, close, self.assume_centered)
        is_noise = np.abs(accurate) <= close.end_sums(noise)
        accurate[is_noise & (find_duplicates | (accurate < 0))] = 0
        variances[cancelled] = accurate
        return location, variances

    def check_range(self) -> None:
        """Raise if a column's squares would be too large or too small to serve as costs."""
        X = self.table.X
        largest = np.maximum(np.fmax.reduce(X), -np.fmin.reduce(X))  # these skip gaps
        size = np.sqrt(largest) if self.precomputed else largest
        is_extreme = (size > MAX_COST**0.5) | ((size > 0) & (size < MIN_COST**0.5))
        if is_extreme.any():
            columns = name_columns(np.flatnonzero(is_extreme), self.names)
            raise ValueError(
                f"The variance of {columns} is too large or too small for float64. Rescale the "
                "data."
            )

    @cached_property
    def _column_moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance of each column of samples."""
        table = self.table
        if table.has_gaps or table.weights is not None:
            location = table.location(self.assume_centered)
            return location, table.variances(location)
        X = table.X
        location = np.zeros(table.n_columns) if self.assume_centered else X.mean(axis=0)
        sums_of_squares = [((X[rows] - location) ** 2).sum(axis=0) for rows in _chunks(len(X))]
        return location, np.sum(sums_of_squares, axis=0) / len(X)

    def _relative_variances(self, edges: Edges) -> tuple[Floats, Floats, Floats]:
        """The mean, the variances on the edges, and for each node the size of their terms.

        Differences between columns ignore a signal that all share, but in the covariance it would
        cost digits. So it is first taken out of every row.
        """
        if self.table.has_gaps:
            relative, location, _ = without_levels(self.table, self.assume_centered)
            variances = pairwise_variances(relative, edges, self.assume_centered)
            return location, variances, relative.variances(np.zeros_like(location))
        S = self._relative_covariance()
        return self.means, edges.quadratic_forms(S), np.abs(S.diagonal())

    def _relative_covariance(self) -> Floats:
        """That of a table without gaps, less its column of least variance."""
        X, weights = self.table.X, self.table.weights
        location, variances = self._column_moments
        reference = variances.argmin()
        total = self.table.total_weight

        S = np.zeros((len(location), len(location)))
        residual_mean = np.zeros_like(location)  # what the rounding of `location` leaves
        for rows in _chunks(len(X)):
            relative = X[rows] - location
            relative -= relative[:, [reference]]
            if weights is None:
                S += relative.T @ relative / total
                residual_mean += relative.sum(axis=0) / total
            else:
                shares = weights[rows] / total
                residual_mean += shares @ relative
                relative *= np.sqrt(shares)[:, None]
                S += relative.T @ relative
        if not self.assume_centered:
            S -= np.outer(residual_mean, residual_mean)
        return S


def _chunks(n_rows: int) -> list[slice]:
    return [slice(row, row + _ROWS_PER_CHUNK) for row in range(0, n_rows, _ROWS_PER_CHUNK)]
