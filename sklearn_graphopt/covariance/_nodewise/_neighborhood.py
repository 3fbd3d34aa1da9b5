"""Neighbourhood selection: one lasso for each variable."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, diags_array
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import GraphEstimator, fit_with_progress
from sklearn_graphopt._utils._gaussian import XTestAliasMixin, samples_to_score
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_table,
    feature_names,
    require_dense,
)
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import check_tol
from sklearn_graphopt.covariance._moments._input import (
    check_n_samples,
    standardise_covariance,
    standardise_samples,
)
from sklearn_graphopt.covariance._nodewise._gaps import (
    largest_variance,
    scaled_lasso_gap,
    warn_unless_regressions_converged,
)
from sklearn_graphopt.covariance._nodewise._problem import MIN_NOISE, Penalty, RegressionProblem
from sklearn_graphopt.covariance._nodewise._solvers._working_sets import solve_by_working_sets
from sklearn_graphopt.covariance._selection._significance import critical_correlation

# A perfect fit would give `score` no variance to divide by. As a share of the variable's own
# variance, this floor lies far below the least noise that a scaled lasso assumes.
_MIN_NOISE_VARIANCE = MIN_NOISE**4


class NeighborhoodSelection(XTestAliasMixin, GraphEstimator):
    """Learn a graph by regressing each variable on all the others.

    The neighbours of variable j are the nonzero coefficients that minimise::

        |x_j - X beta|^2 / (2 n) + alpha |beta|_1,  with beta_j = 0

    With `alpha="auto"` they minimise the objective of a scaled lasso, over the noise level
    sigma >= s_j / 1000 too. With s the standard deviations, and c the correlation that chance
    exceeds with probability `level / p`, that is::

        s_j (|x_j - X beta|^2 / (2 n sigma) + sigma / 2 + c sum over k of s_k |beta_k|)

    Both objectives have the units of the variance of x_j.

    Memory grows with X and the edges found, not with the number of pairs.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The positive penalty, in the units of the covariance, as in scikit-learn's `Lasso`. "auto"
        does not depend on units: it standardises the columns, and fits scaled lassos, whose penalty
        is the noise level times the correlation that chance exceeds with probability `level / p`.
    rule : {"or", "and"}, default="or"
        Join two variables if either chooses the other, or only if both do.
    level : float, default=0.05
        With `alpha="auto"`, about the chance that a variable chooses an unrelated one.
    covariance : "precomputed", default=None
        If "precomputed", `fit` takes a positive semidefinite covariance matrix. Negative
        eigenvalues of its correlation, down to 1e-6 of the largest, are taken to be zero.
    n_samples : int, default=None
        The number of samples behind a precomputed covariance. Only `alpha="auto"` needs it.
    tol : float, default=1e-6
        The duality gap for each regression to reach, as a share of its variable's variance.
    max_iter : int, default=100
        The most rounds, each of which admits more variables to a regression and solves it exactly.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    n_jobs : int, default=None
        The number of batches of regressions to solve at once, on threads unless joblib is
        configured otherwise.
    verbose : bool or int, default=False
        Print a line for each batch of regressions.

    Attributes
    ----------
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph, weighted by the mean of the two absolute standardised coefficients.
    coef_ : csr_array of shape (n_features, n_features)
        Row j holds the coefficients that predict variable j, in the units of the data.
    location_ : ndarray of shape (n_features,)
        The mean.
    noise_variance_ : ndarray of shape (n_features,)
        The mean squared residual of each regression.
    dual_gap_ : float
        No regression's objective is further than this above its minimum. It is in the units of the
        data, so after convergence it is at most `tol` times the largest variance.
    n_iter_ : int
        The rounds that the slowest regression took.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLasso : Learns the graph together with a Gaussian model, by penalised likelihood.
    ISEE : Turns such regressions into a precision matrix.
    EdgeThreshold : Scores each pair of variables on its own.

    References
    ----------
    Meinshausen and Buhlmann (2006), "High-dimensional graphs and variable selection with the
    lasso".

    Sun and Zhang (2012), "Scaled sparse linear regression".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_graphopt import NeighborhoodSelection
    >>> X = np.random.default_rng(0).normal(size=(500, 8))
    >>> X[:, 1] += X[:, 0]
    >>> np.argwhere(NeighborhoodSelection().fit(X).adjacency_.toarray()).tolist()
    [[0, 1], [1, 0]]
    """

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        rule: str = "or",
        level: float = 0.05,
        covariance: str | None = None,
        n_samples: int | None = None,
        tol: float = 1e-6,
        max_iter: int = 100,
        assume_centered: bool = False,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.rule = rule
        self.level = level
        self.covariance = covariance
        self.n_samples = n_samples
        self.tol = tol
        self.max_iter = max_iter
        self.assume_centered = assume_centered
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the regressions, and combine them into a graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.rule, "rule", ("or", "and"))
        check_option(self.covariance, "covariance", (None, "precomputed"))
        check_flag(self.assume_centered, "assume_centered")
        if self.covariance == "precomputed":
            X = check_table(self, X, reset=True)
            Z, location, scale = standardise_covariance(X, feature_names(self))
        else:
            X = check_table(self, X, reset=True, min_samples=2)
            Z, location, scale = standardise_samples(X, feature_names(self), self.assume_centered)
        tol = check_tol(self.tol)
        max_iter = check_integer(self.max_iter, "max_iter")

        problem = RegressionProblem.of_every_variable(Z, self._penalty(X, scale))
        result = solve_by_working_sets(
            problem, tol=tol, max_iter=max_iter, workers=Workers(Z, self.n_jobs)
        )
        warn_unless_regressions_converged(type(self).__name__, result, tol, max_iter)

        B = result.coefficients  # on the scale of correlations
        unexplained = np.sum((Z - B @ Z) ** 2, axis=1)
        self.location_ = location
        self.coef_ = csr_array(diags_array(scale) @ B @ diags_array(1 / scale))
        self.noise_variance_ = np.maximum(unexplained, _MIN_NOISE_VARIANCE) * scale**2
        self.adjacency_ = _combine_neighbourhoods(B, self.rule)
        self.dual_gap_ = float(np.max(result.gaps * scale**2))
        self.n_iter_ = result.n_iter
        return self

    def _upgrade_from_format_1(self) -> None:
        """Format 1 stored the gap on the standardised scale, and at a fixed noise level."""
        super()._upgrade_from_format_1()
        if hasattr(self, "dual_gap_"):
            share = scaled_lasso_gap(self.dual_gap_) if self.alpha == "auto" else self.dual_gap_
            variance = largest_variance(self.coef_, self.noise_variance_, _MIN_NOISE_VARIANCE)
            self.dual_gap_ = share * variance

    def _penalty(self, X: Floats, scale: Floats) -> Penalty:
        """The penalty for the standardised variables, whose standard deviations were `scale`."""
        level = check_real(self.level, "level", high=1, closed="neither")
        if not isinstance(self.alpha, str):
            # Standardising divides the covariance of j and k by scale[j] scale[k], and so alpha.
            alpha = check_real(self.alpha, "alpha", closed="neither")
            return Penalty(level=alpha, weight=1 / scale, scaled=False)
        check_option(self.alpha, "alpha, unless it is a number,", ("auto",))
        n = check_n_samples(self.n_samples, self.covariance, X)
        # Bonferroni's correction shares the level between the p variables and the two signs.
        critical = critical_correlation(level / (2 * len(scale)), n - 2)
        return Penalty(level=critical, weight=np.ones_like(scale), scaled=True)

    def predict(self, X: Any) -> Floats:
        """Predict each variable from the others in its row.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the regression of variable j on the rest of row i.
        """
        check_is_fitted(self, "coef_")
        return self._predict(check_table(self, require_dense(X), reset=False))

    def _predict(self, X: Floats) -> Floats:
        return self.location_ + (X - self.location_) @ self.coef_.T

    def score(self, X: Any = None, y: Any = None, *, X_test: Any = None) -> float:
        """Return the mean log-pseudo-likelihood: the sum over variables of each given the rest.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.

        Returns
        -------
        score : float
            Per sample, with Gaussian errors of variance `noise_variance_`.
        """
        check_is_fitted(self, "coef_")
        X = check_table(self, samples_to_score(X, X_test), reset=False)
        squared_errors = np.mean((X - self._predict(X)) ** 2, axis=0)
        variance = self.noise_variance_
        return -float(np.sum(squared_errors / variance + np.log(2 * np.pi * variance))) / 2


def _combine_neighbourhoods(B: csr_array, rule: str) -> csr_array:
    """The graph of the coefficients B, weighted by the mean of |B[j, k]| and |B[k, j]|."""
    strength = (abs(B) + abs(B).T) / 2
    if rule == "and":
        is_mutual = (B != 0).multiply(B.T != 0)
        strength = strength.multiply(is_mutual)
    return csr_array(strength)
