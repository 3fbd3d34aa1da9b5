"""The log-likelihood of test rows under one fit after another."""

from dataclasses import replace

import numpy as np
from scipy.sparse import issparse

from sklearn_graphopt._utils._gaussian import mean_log_likelihood
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._recipe import Units
from sklearn_graphopt.covariance._problem._full_problem import FullResult


class HeldOut:
    """Scores fits to the variables of `units`, or to some `columns` of them, in the data's units.

    With `about_own_mean` the test rows are centred on their own mean, as in scikit-learn's path. A
    column with a single value in them is centred on the model's: its own would leave nothing.
    """

    def __init__(
        self, test: Table, units: Units, *, about_own_mean: bool, columns: Indices | None = None
    ) -> None:
        rows, scale = units.centred(test), units.scale
        if columns is not None:
            rows = replace(rows, X=rows.X[:, columns])
            scale = None if scale is None else scale[columns]
        if about_own_mean:
            n_values = (~np.isnan(rows.X)).sum(axis=0) if rows.has_gaps else len(rows.X)
            own_mean = np.where(n_values > 1, rows.location(assume_centered=False), 0)
            rows = replace(rows, X=rows.X - own_mean)
        self._log_scale = units._replace(scale=scale).log_scale(rows)
        self._rows: Table | Floats = rows

    def score(self, fit: FullResult) -> float:
        """The weighted mean over the rows of the log-density of the values that they have."""
        if isinstance(self._rows, Table) and not (self._rows.has_gaps or issparse(fit.precision)):
            # For dense fits, complete rows enter only through their second moment.
            self._rows = self._rows.complete_moments(assume_centered=True)[1]
        if isinstance(self._rows, Table):
            return mean_log_likelihood(self._rows, fit.precision, fit.log_det) - self._log_scale
        return fit.log_likelihood(self._rows) - self._log_scale
