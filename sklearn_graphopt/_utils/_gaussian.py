"""What every graph learner with a Gaussian model can do once it is fitted."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_table, require_dense


def gaussian_log_density(p: int, log_det_precision: float, squared_distance: float) -> float:
    return (log_det_precision - squared_distance - p * float(np.log(2 * np.pi))) / 2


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


class GaussianModelMixin(OneToOneFeatureMixin, TransformerMixin):
    """Methods that need only `location_`, `covariance_` and a positive definite `precision_`."""

    location_: Floats
    covariance_: Floats
    precision_: Floats

    def _centred(self, X: Any) -> Floats:
        check_is_fitted(self, "precision_")
        return check_table(self, X, reset=False) - self.location_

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

    def score(self, X: Any = None, y: Any = None, *, X_test: Any = None) -> float:
        """Return the mean log-likelihood of the samples under the fitted Gaussian.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, which are centred with `location_`.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.

        Returns
        -------
        score : float
            The log-likelihood per sample.
        """
        distance = float(self.mahalanobis(samples_to_score(X, X_test)).mean())
        return gaussian_log_density(len(self.location_), self._log_det_precision(), distance)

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
            The squared distances.
        """
        centred = self._centred(X)
        return np.einsum("ij,ij->i", centred @ self.precision_, centred)

    def transform(self, X: Any) -> Floats:
        """Whiten the samples, so that under the model their covariance is the identity.

        The columns are standardised, then multiplied by the symmetric square root of the precision
        on that scale. Of all whitenings this keeps each column most correlated with its original,
        and it does not depend on the units or the order of the columns.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        whitened : ndarray of shape (n_samples, n_features)
            The squared norm of a row is its squared Mahalanobis distance.
        """
        centred = self._centred(X)
        return self._whitened(centred, self._deviations())

    def _deviations(self) -> Floats:
        return np.sqrt(self.covariance_.diagonal())

    def _whitened(self, centred: Floats, scale: Floats) -> Floats:
        values, vectors = np.linalg.eigh(self.precision_ * np.outer(scale, scale))
        return ((centred / scale) @ vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def predict(self, X: Any) -> Floats:
        """Predict each variable from the others in its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the conditional mean of variable j given the rest of row i.
        """
        return self._conditional_means(self._centred(require_dense(X)))

    def _conditional_means(self, centred: Floats) -> Floats:
        coefficients = -self.precision_ / self.precision_.diagonal()
        np.fill_diagonal(coefficients, 0.0)
        return self.location_ + centred @ coefficients
