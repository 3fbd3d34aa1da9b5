"""Innovated scalable efficient estimation, as an estimator."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import GraphEstimator, fit_with_progress
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_table,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import check_tol
from sklearn_graphopt.covariance._model import GraphModelMixin, adjacency_of, rescaled
from sklearn_graphopt.covariance._moments._input import standardised_rows
from sklearn_graphopt.covariance._nodewise._innovation import BlockRegressions, screen
from sklearn_graphopt.covariance._nodewise._regressions import NodewiseLasso
from sklearn_graphopt.covariance._nodewise._repair import (
    load_diagonal,
    lowest_eigenvalue,
    lowest_plausible_eigenvalue,
)

_LARGEST_DENSE = 1000
_THRESHOLDS = np.linspace(1.3, 1.8, 11)  # times sqrt(log p / n)


class ISEE(GraphModelMixin, GraphEstimator):
    """Learn a sparse precision matrix by innovated scalable efficient estimation.

    If x has the precision P, then P x has the covariance P. ISEE estimates those innovated
    variables two at a time, by scaled lassos of the pair on all the rest, and thresholds their
    covariance. It does so for several random pairings, and averages each entry over those that
    chose it. The units of the columns do not matter, and with sparse output memory grows with X and
    the edges found, not with the number of pairs.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The positive penalty of the scaled lassos, as a multiple of the noise level of standardised
        variables. "auto" is sqrt(2 log p / n).
    threshold : float or "auto", default="auto"
        The least absolute partial correlation of an edge. "auto" chooses between 1.3 and 1.8 times
        sqrt(log p / n), by Frobenius loss on five 90/10 splits of the innovated samples.
    n_permutations : int, default=5
        The number of pairings.
    refit : bool, default=True
        Give the variables that a lasso chose their least-squares coefficients. Without this, as
        the method was published, shrinkage cancels all but the strongest edges.
    refine : bool, default=False
        Estimate the partial correlation of each chosen pair again, as a block of its own.
    sparse_output : bool or "auto", default="auto"
        Store the precision as a `csr_array`. "auto" does so above 1,000 variables.
    tol : float, default=1e-6
        The duality gap for each regression to reach, as a share of its variable's variance.
    max_iter : int, default=100
        The most rounds, each of which admits more variables to a regression and solves it exactly.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    n_jobs : int, default=None
        The number of batches of regressions to solve at once, on threads unless joblib is
        configured otherwise.
    random_state : int or RandomState, default=None
        Draws the pairings and the splits.
    verbose : bool or int, default=False
        Print a line for each batch of regressions, and each order of the variables.

    Attributes
    ----------
    location_ : ndarray of shape (n_features,)
        The mean.
    scale_ : ndarray of shape (n_features,)
        The standard deviations.
    raw_precision_ : ndarray or csr_array of shape (n_features, n_features)
        The estimate, which need not be positive definite.
    precision_ : ndarray or csr_array of shape (n_features, n_features)
        Positive definite, with the same graph. It is `raw_precision_` unless that, standardised,
        has an eigenvalue below any of the inverse sample correlation. Then the diagonal is raised
        until none is, and the whole is multiplied by the factor of greatest likelihood.
    diagonal_loading_ : float
        That rise, on the standardised scale, or 0.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`. With sparse output there is none: call `get_covariance`.
    partial_correlation_ : ndarray or csr_array of shape (n_features, n_features)
        The correlation of each pair given all other variables, from `precision_`.
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph, weighted by the absolute partial correlations of `raw_precision_`.
    alpha_ : float
        The penalty.
    thresholds_ : ndarray of shape (n_permutations,)
        The threshold for each pairing.
    dual_gap_ : float
        The largest duality gap of the regressions.
    n_iter_ : int
        The rounds that the slowest regression took.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    References
    ----------
    Fan and Lv, "Innovated scalable efficient estimation in ultra-large Gaussian graphical models".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import ISEE
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> round(float(ISEE(random_state=0).fit(X).partial_correlation_[0, 1]), 1)
    0.7
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        threshold: float | str = "auto",
        n_permutations: int = 5,
        refit: bool = True,
        refine: bool = False,
        sparse_output: bool | str = "auto",
        tol: float = 1e-6,
        max_iter: int = 100,
        assume_centered: bool = False,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.threshold = threshold
        self.n_permutations = n_permutations
        self.refit = refit
        self.refine = refine
        self.sparse_output = sparse_output
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the sparse precision matrix.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        for name in ("refit", "refine", "assume_centered"):
            check_flag(getattr(self, name), name)
        n_orders = check_integer(self.n_permutations, "n_permutations", 1)
        limits = check_tol(self.tol), check_integer(self.max_iter, "max_iter")
        random = check_random_state(self.random_state)
        X = check_table(self, X, reset=True, min_samples=2)
        n, p = X.shape
        (alpha, levels), sparse = self._levels(n, p), self._wants_sparse(p)
        location, Z, scale = standardised_rows(X, False, self.assume_centered, feature_names(self))
        lasso = NodewiseLasso(alpha, np.ones(p), True, *limits, refit=self.refit)
        regressions = BlockRegressions(Z, lasso, Workers(Z, self.n_jobs))
        screened = screen(regressions, (p, n), levels, n_orders, random)
        entries, root = screened.entries, np.sqrt(screened.diagonal)
        if self.refine:
            partial = regressions.partial_correlations(entries)
            entries = entries._replace(values=-partial * root[entries.first] * root[entries.second])
        self.location_, self.scale_ = location, scale
        self.alpha_, self.thresholds_ = alpha, screened.thresholds
        self.dual_gap_, self.n_iter_ = regressions.gap, regressions.n_iter
        warn_unless_converged("ISEE", self.dual_gap_, self.tol, self.n_iter_, self.max_iter)
        return self._store(Z, entries.to_matrix(p, screened.diagonal), sparse)

    def _levels(self, n: int, p: int) -> tuple[float, Floats]:
        """The penalty, and the thresholds to choose from."""
        unit = float(np.log(max(p, 2)) / n) ** 0.5
        alpha, levels = 2**0.5 * unit, _THRESHOLDS * unit
        if not _is_auto(self.alpha, "alpha"):
            alpha = check_real(self.alpha, "alpha", closed="neither")
        if not _is_auto(self.threshold, "threshold"):
            levels = np.array([check_real(self.threshold, "threshold", high=1, closed="both")])
        return alpha, levels

    def _wants_sparse(self, p: int) -> bool:
        if _is_auto(self.sparse_output, "sparse_output"):
            return p > _LARGEST_DENSE
        if not (sparse := check_flag(self.sparse_output, "sparse_output")):
            require_memory(48.0 * p * p, f"A dense result on {p:,} variables", "Set sparse_output.")
        return sparse

    def _store(self, Z: Floats, raw: csr_array, sparse: bool) -> Self:
        P, factor = raw, 1.0
        floor = lowest_plausible_eigenvalue(Z)
        self.diagonal_loading_ = max(floor - lowest_eigenvalue(raw), 0.0)
        if self.diagonal_loading_:
            P, factor = load_diagonal(raw, self.diagonal_loading_, float(np.vdot(raw @ Z, Z)))
        self._eigenvalue_floor = factor * floor
        self.adjacency_ = adjacency_of(raw)
        self.raw_precision_, self.precision_ = (
            M if sparse else M.toarray() for M in (rescaled(M, 1 / self.scale_) for M in (raw, P))
        )
        self.__dict__.pop("covariance_", None)
        if not sparse:
            self.covariance_ = self.get_covariance()
        return self

    def _deviations(self) -> Floats:
        return self.scale_

    def get_covariance(self) -> Floats:
        """Compute the inverse of `precision_`, which is dense.

        Returns
        -------
        covariance : ndarray of shape (n_features, n_features)
            The covariance of the fitted model.
        """
        check_is_fitted(self, "precision_")
        p, units = len(self.scale_), self.scale_
        require_memory(32.0 * p * p, f"The covariance of {p:,} variables", "Use precision_.")
        inverse = np.linalg.inv(rescaled(csr_array(self.precision_), units).toarray())
        return (inverse + inverse.T) * np.outer(units, units) / 2


def _is_auto(value: Any, name: str) -> bool:
    if isinstance(value, str):
        check_option(value, f"{name}, if it is a string,", ("auto",))
    return isinstance(value, str)
