"""A fitted Gaussian model whose precision may be sparse, and whose margins may come from ranks."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._gaussian import GaussianModelMixin
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_table
from sklearn_graphopt.covariance._moments._ranks import from_normal_scores, normal_scores
from sklearn_graphopt.covariance._sparse_algebra import sparse_log_det, times_square_root


def rescaled(P: csr_array, scale: Floats) -> csr_array:
    """P[i, k] scale[i] scale[k], as exactly symmetric as P."""
    result = P.copy()
    result.data *= np.repeat(scale, np.diff(P.indptr)) * scale[P.indices]
    return result


def adjacency_of(P: csr_array) -> csr_array:
    """The absolute partial correlations, off the diagonal."""
    edges = csr_array(P - diags_array(P.diagonal()))
    edges.eliminate_zeros()
    return abs(rescaled(edges, 1 / np.sqrt(P.diagonal())))


class GraphModelMixin(GaussianModelMixin):
    """With `quantiles_`, the model is of the normal scores of the data."""

    covariance_: Any
    precision_: Any
    _eigenvalue_floor: float | None = None  # of the standardised precision, if one is known

    def _centred(self, X: Any) -> Floats:
        if (quantiles := getattr(self, "quantiles_", None)) is None:
            return super()._centred(X)
        return normal_scores(check_table(self, X, reset=False), quantiles)

    def _is_sparse(self) -> bool:
        check_is_fitted(self, "precision_")
        return issparse(self.precision_)

    @property
    def partial_correlation_(self) -> Any:
        """The correlation of each pair given all other variables, with a unit diagonal."""
        if not self._is_sparse():
            return super().partial_correlation_
        correlation = -rescaled(self.precision_, 1 / np.sqrt(self.precision_.diagonal()))
        correlation.setdiag(1.0)
        return correlation

    def _log_det_precision(self) -> float:
        return (
            sparse_log_det(self.precision_) if self._is_sparse() else super()._log_det_precision()
        )

    def _whitened(self, centred: Floats, scale: Floats) -> Floats:
        if not self._is_sparse():
            return super()._whitened(centred, scale)
        standardised = rescaled(self.precision_, scale)
        return times_square_root(centred / scale, standardised, self._eigenvalue_floor)

    def _conditional_means(self, centred: Floats) -> Floats:
        if self._is_sparse():
            diagonal = self.precision_.diagonal()
            means = self.location_ - centred @ (self.precision_ - diags_array(diagonal)) / diagonal
        else:
            means = super()._conditional_means(centred)
        quantiles = getattr(self, "quantiles_", None)
        return means if quantiles is None else from_normal_scores(means, quantiles)
