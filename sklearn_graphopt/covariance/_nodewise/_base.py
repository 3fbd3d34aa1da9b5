"""What NeighborhoodSelection and ISEE share: the way from a table to variables of unit norm."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._gaussian import XTestAliasMixin
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._tables._advice import (
    warn_of_dependent_rows,
    warn_of_matrix_as_samples,
    warn_of_unseen_pairs,
)
from sklearn_graphopt._utils._tables._counts import count_samples
from sklearn_graphopt._utils._tables._pairwise import made_definite
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_option
from sklearn_graphopt.covariance._advice import warn_if_best_explained_is_collinear
from sklearn_graphopt.covariance._model import MarginsMixin
from sklearn_graphopt.covariance._moments._margins import Margins
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS, error_scale_of_normal_scores
from sklearn_graphopt.covariance._moments._recipe import Recipe, Units
from sklearn_graphopt.covariance._moments._standardised import (
    correlation_and_scale,
    deviations_of,
    factorise_correlation,
    standardise_rows,
)
from sklearn_graphopt.covariance._nodewise._imputation import impute

# With these, the correlations are inner products of the columns, and no matrix of them is needed.
_FROM_ROWS = (None, "nonparanormal")
# With `missing="auto"`, the gaps of a wider table are filled by regressions. The matrix of all
# pairs costs p^3 to factorise, and this is also where EM becomes slow.
_MAX_COLUMNS_FOR_MATRIX = 500
# Such a matrix, its repair and its eigenvectors make about seven arrays at the peak.
_BYTES_PER_ENTRY = 56.0


class Variables(NamedTuple):
    """What the regressions are fitted to.

    Attributes
    ----------
    Z : ndarray of shape (n_features, n_columns)
        A row of unit norm for each variable, such that Z Z' is their correlation.
    scale : ndarray of shape (n_features,)
        Their standard deviations.
    units : Units
        Their means, or their margins.
    error_scale : ndarray of shape (n_features,)
        Gaps and coarse answers multiply the standard error of a correlation by this entry of each
        of its two variables.
    is_pairwise : bool
        Whether each correlation was estimated on its own, so that their errors do not cancel.
    has_samples : bool
        Whether the columns of Z are the rows of a complete table.
    """

    Z: Floats
    scale: Floats
    units: Units
    error_scale: Floats
    is_pairwise: bool = False
    has_samples: bool = False


class BaseNodewise(XTestAliasMixin, MarginsMixin):
    """The steps of `fit` that come before and after the regressions."""

    assume_centered: bool
    n_jobs: int | None
    # Also for a user's subclass whose constructor does not set them.
    covariance: str | None = None
    n_samples: float | str | None = None

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        if hasattr(self, "location_"):
            self.quantiles_ = None
            self.n_samples_: float | None = None  # format 2 did not record it

    def _validated(self, X: Any, sample_weight: Any) -> Table:
        check_option(self.covariance, "covariance", (None, "precomputed", *RANK_METHODS))
        if self.covariance == "precomputed":
            return self._read_matrix(X, sample_weight)
        table = self._read_table(X, sample_weight, takes_ordered=self.covariance is not None)
        warn_of_matrix_as_samples(table)
        return table

    def _count(self, table: Table) -> float:
        """The number of samples, for a penalty or a threshold that depends on it."""
        if self.covariance == "precomputed":
            return count_samples(self.n_samples, None)
        if self.n_samples is None:
            warn_of_dependent_rows(table)
        return count_samples(self.n_samples, table)

    def _variables(self, table: Table, n_samples: float | None) -> Variables:
        """Take the route that the table allows: its rows, its filled rows, or a matrix."""
        assume_centered = check_flag(self.assume_centered, "assume_centered")
        recipe = Recipe(self.covariance, self.missing, assume_centered)
        if self.covariance not in _FROM_ROWS:
            return self._from_matrix(table, recipe)
        if not table.has_gaps:
            rows = recipe.rows(table)
            Z, scale = standardise_rows(rows, table.names)
            return Variables(Z, scale, rows.units, self._error_scale(table), has_samples=True)
        if self.missing == "auto" and table.n_columns > _MAX_COLUMNS_FOR_MATRIX:
            return self._from_filled_rows(table, n_samples)
        return self._from_matrix(table, recipe)

    def _from_matrix(self, table: Table, recipe: Recipe) -> Variables:
        p = table.n_columns
        if self.covariance in _FROM_ROWS:
            cause, cure = f"missing={self.missing!r}", "Set missing='auto'."
        elif self.covariance == "precomputed":
            cause, cure = "a precomputed covariance", "Pass the samples."
        else:
            cause, cure = f"covariance={self.covariance!r}", "Set covariance='nonparanormal'."
        task = f"With {cause}, the matrix of all pairs of {p:,} variables"
        require_memory(_BYTES_PER_ENTRY * p * p, task, cure)
        recipe.check_pairs(table)

        S, units, efficiency = recipe.moments(table)
        R, scale = correlation_and_scale(S, table.names)
        del S
        if self.covariance in RANK_METHODS:
            R = made_definite(R)
        error_scale = np.ones(p) if efficiency is None else 1 / np.sqrt(efficiency)
        return Variables(
            factorise_correlation(R), scale, units, error_scale, not recipe.uses_em(table)
        )

    def _from_filled_rows(self, table: Table, n_samples: float | None) -> Variables:
        """A filled column is as noisy as a complete one, so chance correlations are no larger."""
        warn_of_unseen_pairs(table)
        zeros = np.zeros(table.n_columns)
        if self.covariance is None:
            units = Units(table.location(self.assume_centered))
            scale = deviations_of(table.variances(units.location), table.names)
            centred = units.centred(table)
        else:
            units = Units(zeros, margins=Margins.of(table, self.covariance))
            centred = units.centred(table)
            scale = deviations_of(centred.variances(zeros), table.names)
        if n_samples is None:
            n_samples = max(table.total_weight, len(table.X))  # weights may sum to one
        standardised = replace(centred, X=centred.X / scale)
        Z = impute(standardised, n_samples, self.assume_centered, self.n_jobs)
        return Variables(Z, scale, units, self._error_scale(table))

    def _error_scale(self, table: Table) -> Floats:
        """That of `Variables`, on the routes that form no matrix."""
        if self.covariance is None:
            return np.ones(table.n_columns)
        return error_scale_of_normal_scores(table)

    def _warn_of_collinear_columns(self, table: Table, B: csr_array, unexplained: Floats) -> None:
        """Given standardised regressions, and the shares of the variances that they leave."""
        if self.covariance != "precomputed":
            warn_if_best_explained_is_collinear(table, 1 - unexplained, abs(B))
