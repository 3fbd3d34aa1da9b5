"""From a table to its covariance, or to the variance of the difference across each edge."""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._linalg._moments import check_covariance, location_and_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import name_columns
from sklearn_graphopt.laplacian._costs import COST_ROUNDING, MAX_COST, MIN_COST
from sklearn_graphopt.laplacian._linalg._edges import Edges

# Samples are centred this many at a time, so that no copy of the whole table is needed.
_ROWS_PER_CHUNK = 512
# A centred sample errs by about 2 EPS of its size before centring. This is the square of that.
_SAMPLE_ROUNDING = 4 * EPS**2
# A difference below this share of its terms has lost half its digits, and is worked out again. An
# error in a cost raises the objective by about its relative square, so a smaller loss is harmless.
_CANCELLATION = 1e-8
# That is done for so many samples of differences at a time, which keeps its arrays small.
_ENTRIES_PER_BATCH = 2**16


@dataclass(frozen=True)
class Data:
    """A checked table X of samples, or if `precomputed` their covariance, and its column names."""

    X: Floats
    precomputed: bool
    assume_centered: bool
    names: Names

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance."""
        if not self.precomputed:
            self._check_range()
            return location_and_covariance(self.X, self.assume_centered)
        S = check_covariance(self.X)
        negative = np.flatnonzero(S.diagonal() < 0)
        if negative.size > 0:
            raise ValueError(
                f"The variance of {name_columns(negative, self.names)} is negative, so this is "
                "not a covariance matrix."
            )
        self._check_range()
        return np.zeros(self.X.shape[1]), S

    def edge_variances(self, edges: Edges, *, find_duplicates: bool) -> tuple[Floats, Floats]:
        """The mean, and the variance of x_i - x_j on each edge, which is accurate however small.

        One that is only the rounding noise of the data becomes zero if it is negative, or if
        `find_duplicates` is true.
        """
        if self.precomputed:
            location, S = self.moments()
            noise = COST_ROUNDING * S.diagonal()
            terms = S.diagonal()
        else:
            self._check_range()
            location, S, column_variances = self._relative_moments()
            noise = COST_ROUNDING * np.abs(S.diagonal())
            noise += _SAMPLE_ROUNDING * (location**2 + column_variances)
            # A signal that all columns share cancels before it is squared, so it costs less.
            terms = np.abs(S.diagonal()) + _CANCELLATION * column_variances

        variances = edges.quadratic_forms(S)
        cancelled = np.flatnonzero(variances <= edges.end_sums(_CANCELLATION * terms + noise))
        close = edges.take(cancelled)
        if self.precomputed:
            # Floating-point numbers that are this close subtract exactly.
            shared = close.entries(S)
            accurate = (S.diagonal()[close.heads] - shared) + (S.diagonal()[close.tails] - shared)
        else:
            accurate = self._variances_of_differences(close)
        is_noise = np.abs(accurate) <= close.end_sums(noise)
        accurate[is_noise & (find_duplicates | (accurate < 0))] = 0
        variances[cancelled] = accurate
        return location, variances

    def _check_range(self) -> None:
        """Raise if a column's squares would be too large or too small to serve as costs."""
        largest = np.maximum(self.X.max(axis=0), -self.X.min(axis=0))
        size = np.sqrt(largest) if self.precomputed else largest
        is_extreme = (size > MAX_COST**0.5) | ((size > 0) & (size < MIN_COST**0.5))
        if is_extreme.any():
            columns = name_columns(np.flatnonzero(is_extreme), self.names)
            raise ValueError(
                f"The variance of {columns} is too large or too small for float64. Rescale the "
                "data."
            )

    def _relative_moments(self) -> tuple[Floats, Floats, Floats]:
        """The mean, the covariance relative to one column, and the variances of the columns.

        Differences between columns ignore a signal that all share, but in the covariance it would
        cost digits. So the column of least variance is first subtracted from every column.
        """
        X = self.X
        n_samples, n_nodes = X.shape
        location = np.zeros(n_nodes) if self.assume_centered else X.mean(axis=0)
        chunks = [X[row : row + _ROWS_PER_CHUNK] for row in range(0, n_samples, _ROWS_PER_CHUNK)]
        sums_of_squares = [((chunk - location) ** 2).sum(axis=0) for chunk in chunks]
        variances = np.sum(sums_of_squares, axis=0) / n_samples
        reference = variances.argmin()

        S = np.zeros((n_nodes, n_nodes))
        residual_mean = np.zeros(n_nodes)  # what the rounding of `location` leaves after centring
        for chunk in chunks:
            relative = chunk - location
            relative -= relative[:, [reference]]
            S += relative.T @ relative / n_samples
            residual_mean += relative.sum(axis=0) / n_samples
        if not self.assume_centered:
            S -= np.outer(residual_mean, residual_mean)
        return location, S, variances

    def _variances_of_differences(self, edges: Edges) -> Floats:
        """The variance of x_i - x_j from the samples themselves: slow, but without cancellation."""
        variances = np.empty(len(edges))
        batch_size = max(_ENTRIES_PER_BATCH // len(self.X), 1)
        for start in range(0, len(edges), batch_size):
            batch = slice(start, start + batch_size)
            first, second = self.X[:, edges.heads[batch]], self.X[:, edges.tails[batch]]
            differences = first - second
            if self.assume_centered:
                variances[batch] = np.mean(differences**2, axis=0)
                continue
            # A large offset between the columns rounds the differences. Knuth's two-sum gives what
            # was lost, which is put back once the offset is gone.
            seen_of_second = first - differences
            lost = (first - (differences + seen_of_second)) + (seen_of_second - second)
            variances[batch] = np.var(differences - differences[0] + lost, axis=0)
        return variances
