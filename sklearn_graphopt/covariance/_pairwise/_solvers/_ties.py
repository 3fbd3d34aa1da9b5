"""The order of the values in each column of a table, with its gaps, weights and ties."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Ints


class Ranking(NamedTuple):
    """Arrays of the table's shape, whose entries at its gaps mean nothing.

    Attributes
    ----------
    midranks : ndarray
        The weight of the lower values in the column, and half that of the equal ones. NaN at gaps.
    levels : ndarray of int
        The number of distinct lower values.
    tied : ndarray
        The weight of the equal values, the entry's own included. It is 0 at gaps.
    totals : ndarray of shape (n_columns,)
        The weight of all the values of each column.
    """

    midranks: Floats
    levels: Ints
    tied: Floats
    totals: Floats


def rank_columns(table: Table) -> Ranking:
    """Rank each column on its own, as if a row were repeated as often as its weight says."""
    columns = np.ascontiguousarray(table.X.T)
    p, n = columns.shape
    order = columns.argsort(axis=1)  # the gaps come last
    cells = (order + n * np.arange(p, dtype=np.intp)[:, None]).ravel()
    values = columns.ravel()[cells].reshape(p, n)
    weights = np.ones((p, n)) if table.weights is None else table.weights[order]
    weights[np.isnan(values)] = 0

    starts_run = np.ones((p, n), dtype=bool)
    starts_run[:, 1:] = values[:, 1:] != values[:, :-1]
    starts = np.flatnonzero(starts_run)
    run = starts_run.ravel().cumsum(dtype=np.intp) - 1  # of equal values, for each sorted entry
    through = weights.cumsum(axis=1)
    tied = np.add.reduceat(weights.ravel(), starts)
    midranks = (through - weights).ravel()[starts] + tied / 2

    run_of_cell = np.empty_like(run)
    run_of_cell[cells] = run
    runs = run_of_cell.reshape(p, n).T
    return Ranking(
        np.where(tied > 0, midranks, np.nan)[runs], runs - run[::n], tied[runs], through[:, -1]
    )
