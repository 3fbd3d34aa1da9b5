"""The second-order approximation of the graphical lasso, as an estimator."""

from typing import Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import feature_names, name_columns
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.covariance._methods import BaseNamedMethod
from sklearn_graphopt.covariance._model import adjacency_of
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._nodewise._repair import load_diagonal, lowest_eigenvalue
from sklearn_graphopt.covariance._problem._errors import check_variances, main_entries
from sklearn_graphopt.covariance._problem._problem import NoOptimumError
from sklearn_graphopt.covariance._solvers._quadratic import QuadraticProblem, solve_quadratic


class GraphicalLassoQuadratic(BaseNamedMethod):
    """Learn a sparse precision matrix from the second-order approximation of the likelihood.

    With S the covariance of the data, it minimises over symmetric C::

        tr((C - inv(S)) S (C - inv(S)) S) + sum over i != j of alpha_ij |C_ij|

    That is tr(C S C S) - 2 tr(C S) + p, so S may be singular, but not indefinite. The first term
    is twice the expansion of the graphical lasso's, so `alpha` here acts like `alpha / 2` there.
    `dual_gap_` and `costs_` refer to this objective, at `raw_precision_`. ADMM solves it; if that
    crawls, an active-set method finishes, for up to 1,300 nonzero entries.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    covariance : {"precomputed", "nonparanormal", "spearman", "kendall"}, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite. The
        others estimate a correlation from ranks, for data that are Gaussian after an increasing map
        of each column: that of the normal scores, or the one that Spearman's rho or Kendall's tau
        implies. The model is then one of the normal scores.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    max_iter : int, default=2000
        The most iterations, those of the finishing step included. If they run out, a
        `ConvergenceWarning` gives the gap that was reached, and the result is still valid.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start from the last fit, if it had as many variables. The optimum is the same.

    Attributes
    ----------
    raw_precision_ : ndarray of shape (n_features, n_features)
        The minimiser. It is also `precision_` if it is positive definite. Otherwise `precision_`
        has the same graph and a raised diagonal, as in :class:`ISEE`.
    diagonal_loading_ : float
        That rise, on the standardised scale, or 0.
    n_finishing_iter_ : int
        The iterations that the finishing step took: 0 if the method converged by itself.
    location_ : ndarray of shape (n_features,)
        The mean.
    quantiles_ : ndarray of shape (n_samples, n_features) or None
        With a covariance from ranks, the sorted columns of X, which map data to normal scores.
    covariance_ : ndarray of shape (n_features, n_features)
        The inverse of `precision_`.
    precision_ : ndarray of shape (n_features, n_features)
        Exactly symmetric and positive definite, with exact zeros where there is no edge.
    partial_correlation_ : ndarray of shape (n_features, n_features)
        The correlation of each pair given all other variables, computed from `precision_` on
        access.
    adjacency_ : csr_array of shape (n_features, n_features)
        The graph: symmetric, with an empty diagonal, weighted by absolute partial correlation.
    dual_gap_ : float
        The objective of `precision_` is at most this far above the minimum.
    n_iter_ : int
        The iterations that the slowest block of variables took.
    costs_ : list of (float, float)
        After each iteration, the lowest objective evaluated so far and its duality gap.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    References
    ----------
    Yuan and Lin, "Model selection and estimation in the Gaussian graphical model".
    """

    def _solver(self) -> None:  # type: ignore[override]
        self._checked_max_iter()

    def _fit(self, X: Floats, solver: object, n_jobs: int | None = 1) -> Self:
        p = X.shape[1]
        require_matrices(p, self._n_matrices)
        A = self._checked_alpha(p) * np.ones((p, p))
        if not self.penalize_diagonal:
            np.fill_diagonal(A, 0.0)
        location, S = self._moments(X)
        check_variances(S.diagonal(), feature_names(self), may_penalise=False)
        units = np.outer(*2 * [np.sqrt(S.diagonal())])
        problem = self._problem(S / units, A / units)
        start = self._start(problem, units)
        solution = solve_quadratic(problem, start, self.tol, self.max_iter)
        self.dual_gap_, self.costs_, self.n_iter_ = (
            solution.gap,
            solution.costs,
            len(solution.costs),
        )
        self.n_finishing_iter_ = solution.n_finishing
        warn_unless_converged(
            type(self).__name__, solution.gap, self.tol, self.n_iter_, self.max_iter
        )
        self._store_margins(X, location)
        self.raw_precision_: Floats = solution.minimiser / units
        P = self._definite(solution.minimiser, problem)
        inverse = np.linalg.inv(P.toarray())
        self.precision_, self.covariance_ = P.toarray() / units, (inverse + inverse.T) * units / 2
        self.adjacency_ = adjacency_of(P)
        return self

    def _start(self, problem: QuadraticProblem, units: Floats) -> Floats:
        """The last fit, unless it is far off, as it is after a change of units."""
        p = len(units)
        if self._resumes(p):
            with np.errstate(over="ignore", invalid="ignore"):
                warm = self.raw_precision_ * units
                if np.sum(problem.residual(warm) ** 2) <= 100 * p:  # at an optimum, at most p
                    return warm
        return np.eye(p)

    def _problem(self, S: Floats, A: Floats) -> QuadraticProblem:
        try:
            return QuadraticProblem(S, A)
        except NoOptimumError as error:
            columns = name_columns(main_entries(error.direction), feature_names(self))
            if error.unbounded:
                raise ValueError(
                    "The covariance matrix is not positive semidefinite (most of all along "
                    f"{columns}), so the quadratic is not convex. Clip its negative eigenvalues, "
                    "use covariance='nonparanormal' for ranks, or use GraphicalLasso."
                ) from None
            raise ValueError(
                f"The covariance matrix is singular along {columns}, and too many pairs have "
                "alpha 0 to determine the result. Give them a positive alpha."
            ) from None

    def _definite(self, C: Floats, problem: QuadraticProblem) -> csr_array:
        P = csr_array(C)
        lowest, floor = lowest_eigenvalue(P), 1 / problem.values[-1]
        self.diagonal_loading_ = 0.0
        if lowest > 1e-6 * floor + 1e-14 * np.abs(C).max():
            return P
        self.diagonal_loading_ = floor - lowest + 1e-14 * np.abs(C).max()
        return load_diagonal(P, self.diagonal_loading_, float(np.vdot(C, problem.S)))[0]
