"""Neighbourhood selection: one lasso for each variable."""

from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._gaussian import samples_to_score, table_to_score
from sklearn_graphopt._utils._tables._advice import warn_of_unequal_units
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    require_dense,
)
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import check_tol
from sklearn_graphopt.covariance._nodewise._base import BaseNodewise, Variables
from sklearn_graphopt.covariance._nodewise._conditional import Regressions
from sklearn_graphopt.covariance._nodewise._duality_gaps import (
    deviation_bounds,
    scaled_lasso_gap,
    warn_unless_regressions_converged,
)
from sklearn_graphopt.covariance._nodewise._problem import (
    MIN_NOISE,
    Penalty,
    RegressionProblem,
    unexplained_shares,
)
from sklearn_graphopt.covariance._nodewise._solvers._working_sets import solve_by_working_sets
from sklearn_graphopt.covariance._selection._significance import critical_correlation

# A perfect fit would give `score` no variance to divide by. As a share of the variable's own
# variance, this floor lies far below the least noise that a scaled lasso assumes.
_MIN_NOISE_VARIANCE = MIN_NOISE**4


class NeighborhoodSelection(BaseNodewise):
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
    covariance : str, default=None
        If "precomputed", `fit` takes a positive semidefinite covariance matrix. Negative
        eigenvalues of its correlation, down to 1e-6 of the largest, are taken to be zero.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted. The last three
        form a matrix of all pairs.
    n_samples : float or "effective", default=None
        The number of independent samples, for the settings that are "auto". A precomputed
        covariance needs it. None counts the rows by their weights. "effective" also allows for the
        likeness of neighbouring rows, as in a time series, and for unequal weights. What gaps and
        coarse answers lose is then taken off for each pair.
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
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" takes the covariance that the complete table is expected to
        have, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. Both form a matrix of all pairs. For up to 500 columns "auto"
        is "em", or "pairwise" with ranks. With more it fills the gaps by draws from regressions,
        which needs no such matrix, unless `covariance` does.
    standardize : bool, default=False
        Apply a numeric `alpha` on the scale of correlations, as "auto" always is, so that the graph
        does not depend on the units of the columns. The fitted model is still in those units.

    Attributes
    ----------
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph, weighted by the mean of the two absolute standardised coefficients.
    coef_ : csr_array of shape (n_features, n_features)
        Row j holds the coefficients that predict variable j, in the units of the data.
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    n_samples_ : float or None
        The number of samples that was used, or None if none was needed.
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

    standardize: bool = False  # also for a user's subclass whose constructor does not set it

    def __init__(
        self,
        alpha: float | str = "auto",
        *,
        rule: str = "or",
        level: float = 0.05,
        covariance: str | None = None,
        n_samples: float | str | None = None,
        tol: float = 1e-6,
        max_iter: int = 100,
        assume_centered: bool = False,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        missing: str = "auto",
        standardize: bool = False,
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
        self.missing = missing
        self.standardize = standardize

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the regressions, and combine them into a graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, or their covariance if `covariance="precomputed"`.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for. Whole weights act as repeated rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.rule, "rule", ("or", "and"))
        check_flag(self.standardize, "standardize")
        tol = check_tol(self.tol)
        max_iter = check_integer(self.max_iter, "max_iter")
        level = check_real(self.level, "level", high=1, closed="neither")
        alpha = self._checked_alpha()
        table = self._validated(X, sample_weight)
        n_samples = self._count_if_needed(table)
        variables = self._variables(table, n_samples)
        Z, scale = variables.Z, variables.scale

        if alpha is None:
            assert n_samples is not None
            penalty = _significant_penalty(variables, level, n_samples)
        else:
            # Standardising divides the covariance of j and k by scale[j] scale[k], and so alpha.
            weight = np.ones_like(scale) if self.standardize else 1 / scale
            penalty = Penalty(level=alpha, weight=weight, scaled=False)
        result = solve_by_working_sets(
            RegressionProblem.of_every_variable(Z, penalty),
            tol=tol,
            max_iter=max_iter,
            workers=Workers(Z, self.n_jobs),
        )
        warn_unless_regressions_converged(type(self).__name__, result, tol, max_iter)

        B = result.coefficients  # on the scale of correlations
        unexplained = unexplained_shares(Z, B)
        self._store_margins(variables.units.location, variables.units.margins)
        self._scale = scale
        self.n_samples_ = n_samples
        self.coef_ = _in_data_units(B, scale)
        self.noise_variance_ = np.maximum(unexplained, _MIN_NOISE_VARIANCE) * scale**2
        self.adjacency_ = _combine_neighbourhoods(B, self.rule)
        self.dual_gap_ = float(np.max(result.gaps * scale**2))
        self.n_iter_ = result.n_iter

        if alpha is not None and not self.standardize:
            warn_of_unequal_units(scale**2, table.names)
        self._warn_of_collinear_columns(table, B, unexplained)
        return self

    def _upgrade_from_format_1(self) -> None:
        """Format 1 stored the gap on the standardised scale, and at a fixed noise level."""
        super()._upgrade_from_format_1()
        if hasattr(self, "dual_gap_"):
            share = scaled_lasso_gap(self.dual_gap_) if self.alpha == "auto" else self.dual_gap_
            self.dual_gap_ = share * float(self._deviation_bounds().max()) ** 2

    def _upgrade_from_format_2(self) -> None:
        """Format 2 did not store the deviations. They only limit variances, so bounds will do."""
        super()._upgrade_from_format_2()
        if hasattr(self, "coef_"):
            self._scale = self._deviation_bounds()

    def _deviation_bounds(self) -> Floats:
        return deviation_bounds(self.coef_, self.noise_variance_, _MIN_NOISE_VARIANCE)

    def _checked_alpha(self) -> float | None:
        """The penalty, or None if it is "auto"."""
        if isinstance(self.alpha, str):
            check_option(self.alpha, "alpha, unless it is a number,", ("auto",))
            return None
        return check_real(self.alpha, "alpha", closed="neither")

    def _count_if_needed(self, table: Table) -> float | None:
        if isinstance(self.alpha, str):
            return self._count(table)
        # Beside a precomputed covariance a number is a fact about the matrix, needed or not.
        describes_matrix = self.covariance == "precomputed" and not isinstance(self.n_samples, str)
        if self.n_samples is not None and not describes_matrix:
            raise ValueError(
                "n_samples has no effect on a numeric alpha. Leave it None, or set alpha='auto'."
            )
        return None

    def predict(self, X: Any) -> Floats:
        """Predict each variable from the others in its row, which also fills its gaps.

        The gaps of a row get the values at which each equals its own regression.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        means : ndarray of shape (n_samples, n_features)
            Entry (i, j) is the regression of variable j on the other values of row i.
        """
        means, _ = self._means_and_variances(self._predictors(require_dense(X)))
        return self._uncentred(means)

    def _means_and_variances(self, centred: Floats) -> tuple[Floats, Floats]:
        """Those of each entry of centred rows, given the other values of its row."""
        if not np.isnan(centred).any():
            return centred @ self.coef_.T, self.noise_variance_
        noise = np.sqrt(self.noise_variance_)
        return Regressions(self.coef_, noise, self._scale).predict(centred)

    def score(
        self, X: Any = None, y: Any = None, *, X_test: Any = None, sample_weight: Any = None
    ) -> float:
        """Return the mean log-pseudo-likelihood: the sum over variables of each given the rest.

        A row with gaps counts with each of its values given its other values, and an empty row not
        at all.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples.
        y : None
            Ignored.
        X_test : array-like of shape (n_samples, n_features)
            Another name for `X`, as in scikit-learn's covariance estimators.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in the mean.

        Returns
        -------
        score : float
            Per sample, with Gaussian errors of variance `noise_variance_`, or more beside a gap.
        """
        centred = table_to_score(self._centred(samples_to_score(X, X_test)), sample_weight)
        means, variances = self._means_and_variances(centred.X)
        deviances = (centred.X - means) ** 2 / variances + np.log(2 * np.pi * variances)
        return -float(centred.row_shares() @ deviances.sum(axis=1, where=~np.isnan(centred.X))) / 2


def _significant_penalty(variables: Variables, level: float, n_samples: float) -> Penalty:
    """That of scaled lassos, each of which chooses an unrelated variable with about this chance."""
    # Bonferroni's correction shares the level between the p variables and the two signs.
    critical = critical_correlation(level / (2 * len(variables.Z)), n_samples - 2)
    return Penalty(level=critical, weight=variables.error_scale, scaled=True)


def _in_data_units(B: csr_array, scale: Floats) -> csr_array:
    """The matrix of B[j, k] scale[j] / scale[k]."""
    coefficients = B.copy()
    coefficients.data *= np.repeat(scale, np.diff(B.indptr)) / scale[B.indices]
    return coefficients


def _combine_neighbourhoods(B: csr_array, rule: str) -> csr_array:
    """The graph of the coefficients B, weighted by the mean of |B[j, k]| and |B[k, j]|."""
    strength = (abs(B) + abs(B).T) / 2
    if rule == "and":
        is_mutual = (B != 0).multiply(B.T != 0)
        strength = strength.multiply(is_mutual)
    return csr_array(strength)
