"""A fitted Gaussian model whose precision may be sparse, and whose margins may come from ranks."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, issparse
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._gaussian import GaussianModelMixin
from sklearn_graphopt._utils._tables._learner import TableLearner
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import to_float_array, to_float_csr
from sklearn_graphopt.covariance._moments._margins import Margins
from sklearn_graphopt.covariance._sparse_algebra import (
    exact_inverse,
    is_same_matrix,
    sparse_log_det,
    times_square_root,
)
from sklearn_graphopt.covariance._sparse_distance import Difference

# Above this size `dir` leaves out the matrices that are formed when read, which take 200 MB each.
_LARGEST_LISTED = 5000


def rescaled(P: Any, scale: Floats) -> Any:
    """The dense or sparse matrix of P[i, k] scale[i] scale[k], exactly symmetric if P is."""
    if not issparse(P):
        return P * np.outer(scale, scale)
    result = P.copy()
    row_scale = np.repeat(scale, np.diff(P.indptr))  # for each stored entry
    result.data *= row_scale * scale[P.indices]
    return result


def adjacency_of(P: csr_array) -> csr_array:
    """The graph of a precision: its absolute partial correlations, with an empty diagonal."""
    edges = csr_array(P - diags_array(P.diagonal()))
    edges.eliminate_zeros()
    return abs(rescaled(edges, 1 / np.sqrt(P.diagonal())))


class MarginsMixin(TableLearner):
    """A model of the data less `location_`, or of their normal scores if it has `quantiles_`."""

    location_: Floats
    _margin_details: dict[str, Any] | None = None

    def _store_margins(self, location: Floats, margins: Margins | None) -> None:
        self.location_ = location
        self.quantiles_ = None if margins is None else margins.quantiles
        self._margin_details = None if margins is None else margins.details()

    def _margins(self) -> Margins | None:
        quantiles = getattr(self, "quantiles_", None)
        return None if quantiles is None else Margins(quantiles, **(self._margin_details or {}))

    def _centred(self, X: Any) -> Floats:
        check_is_fitted(self, "location_")
        rows, margins = self._read_new_rows(X), self._margins()
        return rows - self.location_ if margins is None else margins.to_scores(rows)

    def _predictors(self, X: Any) -> Floats:
        margins = self._margins()
        return self._centred(X) if margins is None else margins.to_latent(self._read_new_rows(X))

    def _uncentred(self, centred: Floats) -> Floats:
        margins = self._margins()
        return self.location_ + centred if margins is None else margins.from_scores(centred)


class SparsePrecisionMixin(MarginsMixin, GaussianModelMixin):
    """The methods of a Gaussian model, for a `precision_` that is either dense or a `csr_array`."""

    covariance_: Any
    precision_: Any
    # A lower bound on the eigenvalues of the standardised precision, if one is known.
    _eigenvalue_floor: float | None = None

    def _is_sparse(self) -> bool:
        check_is_fitted(self, "precision_")
        return issparse(self.precision_)

    def _sparse_precision(self) -> csr_array | None:
        """The precision, if it is kept as a sparse matrix."""
        return self.precision_ if self._is_sparse() else None

    @property
    def partial_correlation_(self) -> Any:
        """The correlation of each pair given all other variables, with a unit diagonal."""
        if not self._is_sparse():
            return super().partial_correlation_
        correlation = -rescaled(self.precision_, 1 / np.sqrt(self.precision_.diagonal()))
        correlation.setdiag(1.0)
        return correlation

    def _log_det_precision(self) -> float:
        P = self._sparse_precision()
        return super()._log_det_precision() if P is None else sparse_log_det(P)

    def _whitened(self, centred: Floats, scale: Floats) -> Floats:
        P = self._sparse_precision()
        if P is None:
            return super()._whitened(centred, scale)
        return times_square_root(centred / scale, rescaled(P, scale), self._least_eigenvalue())

    def _least_eigenvalue(self) -> float | None:
        return self._eigenvalue_floor

    def _conditional_means(self, centred: Floats) -> Floats:
        P = self._sparse_precision()
        if P is None:
            return super()._conditional_means(centred)
        diagonal = P.diagonal()
        return -centred @ (P - diags_array(diagonal)) / diagonal


class GraphModelMixin(SparsePrecisionMixin):
    """The model of a graphical lasso. It goes before `EmpiricalCovariance` among the bases."""

    # The sparse W and P of a fit from the samples, unless the public attributes are just those. W
    # has the fitted variances, but after sparse sweeps it is only the certificate's dual point.
    _sparse_fit: tuple[csr_array, csr_array] | None = None
    _sparse_log_det: float | None = None

    @cached_property
    def covariance_(self) -> Any:  # type: ignore[override]
        """The inverse of `precision_`. After sparse sweeps it is formed when first read."""
        if self._sparse_fit is not None:
            return exact_inverse(self._sparse_fit[1], as_sparse=self._is_sparse())
        if "precision_" not in vars(self):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute 'covariance_'")
        # This model was given only the public attributes of another.
        return exact_inverse(csr_array(self.precision_), as_sparse=self._is_sparse())

    def __dir__(self) -> Iterable[str]:
        """scikit-learn reads every attribute to list them, and to show a model in a notebook."""
        if self._sparse_fit is None or self._sparse_fit[1].shape[0] <= _LARGEST_LISTED:
            return super().__dir__()
        costly = {"covariance_", "partial_correlation_"} - vars(self).keys()
        return [name for name in object.__dir__(self) if name not in costly and hasattr(self, name)]

    def _intact_fit(self) -> tuple[csr_array, csr_array] | None:
        """`_sparse_fit`, unless the user has since changed `precision_`."""
        if self._sparse_fit is None or not is_same_matrix(self._sparse_fit[1], self.precision_):
            return None
        return self._sparse_fit

    def _sparse_precision(self) -> csr_array | None:
        fit = None if self._is_sparse() else self._intact_fit()
        return super()._sparse_precision() if fit is None else fit[1]

    def _variances(self) -> Floats:
        return (self.covariance_ if self._sparse_fit is None else self._sparse_fit[0]).diagonal()

    def _deviations(self) -> Floats:
        return np.sqrt(self._variances())

    def _least_eigenvalue(self) -> float | None:
        return None if self._intact_fit() is None else self._eigenvalue_floor

    def _log_det_precision(self) -> float:
        # An exact factor of a sparse precision can be nearly dense.
        if self._sparse_log_det is None or self._intact_fit() is None:
            return super()._log_det_precision()
        return self._sparse_log_det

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
