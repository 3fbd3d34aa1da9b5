"""What every graph learner with a Gaussian model can do once it is fitted."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._tables._gaps import complete_rows
from sklearn_graphopt._utils._tables._learner import (
    TableLearner,
    check_sample_weight,
    without_unused_rows,
)
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import require_dense


def gaussian_log_density(p: float, log_det_precision: float, squared_distance: float) -> float:
    return (log_det_precision - squared_distance - p * float(np.log(2 * np.pi))) / 2


def mean_log_likelihood(centred: Table, precision: Any, log_det_precision: float) -> float:
    """The weighted mean over centred rows of the log-density of their values, without the gaps."""
    rows, shares = centred.X, centred.row_shares()
    n_values: float = centred.n_columns
    if centred.has_gaps:
        n_values = float(centred.seen_shares().sum())
        rows, log_dets, _, _ = complete_rows(rows, precision)
        log_det_precision -= float(shares @ log_dets)
    distance = float(shares @ squared_distances(rows, precision))
    return gaussian_log_density(n_values, log_det_precision, distance)


def squared_distances(centred: Floats, precision: Any) -> Floats:
    return np.einsum("ij,ij->i", centred @ precision, centred)


def table_to_score(values: Floats, sample_weight: Any) -> Table:
    """The rows that count in a score: those with a value and a positive weight."""
    weights = check_sample_weight(sample_weight, len(values))
    table = without_unused_rows(Table(values, weights, has_gaps=bool(np.isnan(values).any())))
    if len(table.X) == 0:
        raise ValueError("X has no row with a value and a positive weight, so it has no score.")
    return table


def samples_to_score(X: Any, X_test: Any) -> Any:
    """The argument of `score`, which scikit-learn's covariance estimators alone call `X_test`."""
    if (X is None) == (X_test is None):
        raise TypeError("score takes the samples exactly once, as X or as X_test.")
    return X if X_test is None else X_test


class XTestAliasMixin:
    """Tells scikit-learn that the X_test of `score` is data, and not metadata to be routed.

    `EmpiricalCovariance` says so itself, and scikit-learn 1.6 raises if it is told twice.
    """

    __metadata_request__score: ClassVar = {"X_test": UNUSED}


class GaussianModelMixin(OneToOneFeatureMixin, TransformerMixin, TableLearner):
    """Methods that need only `location_`, `covariance_` and a positive definite `precision_`."""

    location_: Floats
    covariance_: Floats
    precision_: Floats

    def _centred(self, X: Any) -> Floats:
        """The model's Gaussian variables for these rows, with NaN at their gaps."""
        check_is_fitted(self, "precision_")
        return self._read_new_rows(X) - self.location_

    def _predictors(self, X: Any) -> Floats:
        """The variables that `predict` conditions on."""
        return self._centred(X)

    def _uncentred(self, centred: Floats) -> Floats:
        """The inverse of `_centred`."""
        return self.location_ + centred

    def _filled(self, X: Any) -> Floats:
        """The centred rows, with each gap's conditional mean in its place."""
        centred = self._centred(X)
        if not np.isnan(centred).any():
            return centred
        return complete_rows(centred, self.precision_).filled

    def _divisors(self) -> Floats:
        """The diagonal of the precision, or 1 for a node of a Laplacian that has no edge."""
        diagonal = self.precision_.diagonal()
        return np.where(diagonal > 0, diagonal, 1.0)

    @property
    def partial_correlation_(self) -> Floats:
        """The correlation of each pair given all other variables, with a unit diagonal."""
        check_is_fitted(self, "precision_")
        scale = np.sqrt(self._divisors())
        correlation = 0.0 - self.precision_ / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def score(
        self, X: Any = None, y: Any = None, *, X_test: Any = None, sample_weight: Any = None
    ) -> float:
        """Return the mean log-likelihood of the samples under the fitted Gaussian.

        A row with gaps counts with the marginal density of its values, and an empty row not at all.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, which are centred with `location_`.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in the mean.

        Returns
        -------
        score : float
            The log-likelihood per sample.
        """
        centred = table_to_score(self._centred(samples_to_score(X, X_test)), sample_weight)
        return mean_log_likelihood(centred, self.precision_, self._log_det_precision())

    def _log_det_precision(self) -> float:
        return log_det(self.precision_)

    def mahalanobis(self, X: Any) -> Floats:
        """Return the squared Mahalanobis distance of each sample from `location_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        distances : ndarray of shape (n_samples,)
            The squared distances. For a row with gaps it is that of its values alone.
        """
        return squared_distances(self._filled(X), self.precision_)

    def transform(self, X: Any) -> Floats:
        """Whiten the samples, so that under the model their covariance is the identity.

        The columns are standardised, then multiplied by the symmetric square root of the precision
        on that scale. Of all whitenings this keeps each column most correlated with its original,
        and it does not depend on the units or the order of the columns. Gaps are first filled, as
        by `predict`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        whitened : ndarray of shape (n_samples, n_features)
            The squared norm of a row is its squared Mahalanobis distance.
        """
        return self._whitened(self._filled(X), self._deviations())

    def _deviations(self) -> Floats:
        return np.sqrt(self.covariance_.diagonal())

    def _whitened(self, centred: Floats, scale: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self.precision_ * np.outer(scale, scale))
        return ((centred / scale) @ vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def predict(self, X: Any) -> Floats:
        """Predict each variable from the others in its row, which also fills its gaps.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the conditional mean of variable j given the other values of row i.
        """
        centred = self._predictors(require_dense(X))
        is_gap = np.isnan(centred)
        if not is_gap.any():
            return self._uncentred(self._conditional_means(centred))
        filled, _, _, diagonals = complete_rows(centred, self.precision_, with_diagonals=True)
        assert diagonals is not None
        residuals = (filled @ self.precision_) / np.where(is_gap, np.inf, diagonals)
        return self._uncentred(filled - residuals)

    def _conditional_means(self, centred: Floats) -> Floats:
        """For rows without gaps, the centred mean of each variable given the others."""
        coefficients = -self.precision_ / self.precision_.diagonal()
        np.fill_diagonal(coefficients, 0.0)
        return centred @ coefficients
