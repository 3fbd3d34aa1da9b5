"""A fitted Gaussian model whose precision may be sparse, and whose margins may come from ranks."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._gaussian import GaussianModelMixin
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_table, to_float_array, to_float_csr
from sklearn_graphopt.covariance._moments._ranks import from_normal_scores, normal_scores
from sklearn_graphopt.covariance._sparse_algebra import sparse_log_det, times_square_root
from sklearn_graphopt.covariance._sparse_distance import Difference


def rescaled(P: csr_array, scale: Floats) -> csr_array:
    """The matrix of P[i, k] scale[i] scale[k], which is exactly symmetric if P is."""
    result = P.copy()
    row_scale = np.repeat(scale, np.diff(P.indptr))  # for each stored entry
    result.data *= row_scale * scale[P.indices]
    return result


def adjacency_of(P: csr_array) -> csr_array:
    """The graph of a precision: its absolute partial correlations, with an empty diagonal."""
    edges = csr_array(P - diags_array(P.diagonal()))
    edges.eliminate_zeros()
    return abs(rescaled(edges, 1 / np.sqrt(P.diagonal())))


class SparsePrecisionMixin(GaussianModelMixin):
    """The methods of a Gaussian model, for a `precision_` that is either dense or a `csr_array`."""

    covariance_: Any
    precision_: Any
    # A lower bound on the eigenvalues of the standardised precision, if one is known.
    _eigenvalue_floor: float | None = None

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
        if not self._is_sparse():
            return super()._log_det_precision()
        return sparse_log_det(self.precision_)

    def _whitened(self, centred: Floats, scale: Floats) -> Floats:
        if not self._is_sparse():
            return super()._whitened(centred, scale)
        standardised = rescaled(self.precision_, scale)
        return times_square_root(centred / scale, standardised, self._eigenvalue_floor)

    def _conditional_means(self, centred: Floats) -> Floats:
        if not self._is_sparse():
            return super()._conditional_means(centred)
        diagonal = self.precision_.diagonal()
        return self.location_ - centred @ (self.precision_ - diags_array(diagonal)) / diagonal


class GraphModelMixin(SparsePrecisionMixin):
    """The model of a graphical lasso. It goes before `EmpiricalCovariance` among the bases.

    If `quantiles_` is not None, the Gaussian variables are the normal scores of the data.
    """

    def _centred(self, X: Any) -> Floats:
        quantiles = getattr(self, "quantiles_", None)
        if quantiles is None:
            return super()._centred(X)
        return normal_scores(check_table(self, X, reset=False), quantiles)

    def _conditional_means(self, centred: Floats) -> Floats:
        means = super()._conditional_means(centred)
        quantiles = getattr(self, "quantiles_", None)
        return means if quantiles is None else from_normal_scores(means, quantiles)

    def error_norm(
        self, comp_cov: Any, norm: str = "frobenius", scaling: bool = True, squared: bool = True
    ) -> float:
        """Return the norm of the difference between a covariance and `covariance_`.

        Either may be sparse. A sparse `covariance_` is never made dense: the spectral norm is then
        found by Lanczos iteration, to eight digits or more.

        Parameters
        ----------
        comp_cov : {array-like, sparse matrix} of shape (n_features, n_features)
            The covariance to compare with.
        norm : {"frobenius", "spectral"}, default="frobenius"
            The root of the sum of the squared entries, or the largest singular value.
        scaling : bool, default=True
            Divide the squared norm by the number of variables.
        squared : bool, default=True
            Return the squared norm. If False, return its root.

        Returns
        -------
        result : float
            The norm of `comp_cov - covariance_`, scaled and squared as asked.
        """
        if not self._is_sparse():
            dense = to_float_csr(comp_cov).toarray() if issparse(comp_cov) else comp_cov
            return super().error_norm(dense, norm=norm, scaling=scaling, squared=squared)

        shape = self.covariance_.shape
        if issparse(comp_cov):
            other = to_float_csr(comp_cov)
        else:  # broadcast, as the subtraction of dense arrays does
            other = np.broadcast_to(to_float_array(comp_cov, "comp_cov"), shape)
        error = Difference(other, self.covariance_)
        if norm == "frobenius":
            squared_norm = error.squared_frobenius_norm()
        elif norm == "spectral":
            squared_norm = error.squared_spectral_norm()
        else:
            raise NotImplementedError("Only spectral and frobenius norms are implemented")
        if scaling:
            squared_norm /= shape[0]
        return squared_norm if squared else squared_norm**0.5
