"""The order of the values in each column of a table, with its gaps, weights and ties."""

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices


class Ranking:
    """The runs of equal values in each sorted column, as if a row were repeated by its weight.

    The runs of all the columns are numbered through. Each gap is a run of no weight.

    Attributes
    ----------
    runs : ndarray of shape (n_columns, n_rows)
        The run of each entry.
    weights : ndarray of shape (n_runs,)
        The weight of each run.
    midranks : ndarray of shape (n_runs,)
        The weight of the lower values in its column, and half its own. It is NaN for a gap.
    totals : ndarray of shape (n_columns,)
        The weight of all the values of each column.
    """

    def __init__(self, table: Table) -> None:
        columns = np.ascontiguousarray(table.X.T)
        p, n = columns.shape
        order = columns.argsort(axis=1)  # the gaps come last
        first_cells = n * np.arange(p, dtype=np.intp)
        cells = (order + first_cells[:, None]).ravel()
        values = columns.take(cells)
        starts_run = np.ones(p * n, dtype=bool)
        np.not_equal(values[1:], values[:-1], out=starts_run[1:])
        starts_run[first_cells] = True
        starts = np.flatnonzero(starts_run)
        self._first_runs = starts.searchsorted(first_cells)
        self._n_runs = np.diff(self._first_runs, append=len(starts))

        runs = np.empty_like(cells)
        runs[cells] = starts_run.cumsum(dtype=np.intp) - 1
        self.runs = runs.reshape(p, n)
        if table.weights is None:
            self.weights: Floats = np.diff(starts, append=float(p * n))
            below = starts - self.of_column(first_cells)
        else:
            weights = table.weights[order]
            self.weights = np.add.reduceat(weights.ravel(), starts)
            below = (weights.cumsum(axis=1) - weights).take(starts)
        self.midranks = below + self.weights / 2
        if table.has_gaps:
            is_gap = np.isnan(values[starts])
            self.weights[is_gap] = 0
            self.midranks[is_gap] = np.nan
        self.totals = self.sums(self.weights)

    def of_column(self, per_column: np.ndarray) -> np.ndarray:
        """For each run, the entry of its column."""
        return np.repeat(per_column, self._n_runs)

    def sums(self, per_run: np.ndarray) -> Floats:
        """For each column, the sum over its runs."""
        return np.add.reduceat(per_run, self._first_runs, dtype=np.float64)

    def maxima(self, per_run: Floats) -> Floats:
        return np.maximum.reduceat(per_run, self._first_runs)

    def shares(self) -> Floats:
        """The weight of each run, as a share of its column's."""
        return self.weights / self.of_column(self.totals)

    def levels(self) -> Indices:
        """For each run, the number of lower ones in its column."""
        return np.arange(len(self.weights), dtype=np.intp) - self.of_column(self._first_runs)
