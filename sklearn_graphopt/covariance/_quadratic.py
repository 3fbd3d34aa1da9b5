"""The second-order approximation of the graphical lasso, as an estimator."""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import feature_names, name_columns
from sklearn_graphopt.covariance._base import BaseNamedMethod
from sklearn_graphopt.covariance._model import adjacency_of
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._nodewise._repair import load_diagonal, lowest_eigenvalue
from sklearn_graphopt.covariance._problem._errors import check_variances, main_entries
from sklearn_graphopt.covariance._problem._problem import NoOptimumError
from sklearn_graphopt.covariance._problem._quadratic import QuadraticProblem
from sklearn_graphopt.covariance._solvers._quadratic._admm import solve_quadratic_by_admm

# The minimiser counts as positive definite if its lowest eigenvalue exceeds this share of that of
# inv(S), beyond a rounding error of this share of its largest entry.
_LEAST_EIGENVALUE_SHARE = 1e-6
_EIGENVALUE_ROUNDING = 1e-14


class GraphicalLassoQuadratic(BaseNamedMethod):
    """Learn a sparse precision matrix from the second-order approximation of the likelihood.

    With S the covariance of the data, it minimises over symmetric C::

        tr((C - inv(S)) S (C - inv(S)) S) + sum over i != j of alpha_ij |C_ij|

    That is tr(C S C S) - 2 tr(C S) + p, so S may be singular, but not indefinite. The first term
    is twice the expansion of the graphical lasso's, so `alpha` here acts like `alpha / 2` there.
    `dual_gap_` and `costs_` refer to this objective, at `raw_precision_`. ADMM solves it; if that
    crawls, it hands over to "active_set", for up to 1,300 nonzero entries. Eigenvalues of the
    correlation from -1e-6 to about 4e-15 times the largest count as rounding, and so as zero.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    covariance : str, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted.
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
    missing : {"raise", "auto", "pairwise", "em"}, default="auto"
        What to do with NaN in X. "em" maximises the penalised likelihood of the values that are
        there, by expectation-maximisation. "pairwise" takes each correlation from the rows that
        have both values, which is quicker, and less accurate if columns are strongly correlated or
        the gaps depend on the data. "auto" is "em" for up to 500 columns with `covariance=None`.
    standardize : bool, default=False
        Apply the penalty on the scale of correlations, so that the graph does not depend on the
        units of the columns. The fitted model is still in the units of the data.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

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
        The quadratic objective of `raw_precision_` is at most this far above its minimum.
    n_iter_ : int
        The iterations that the slowest block of variables took.
    costs_ : list of (float, float)
        After each iteration, the lowest objective so far and a bound on its excess. The last entry
        is that of the result. An iteration that was not evaluated has (nan, nan); every one that
        `verbose` prints is evaluated.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    n_features_in_ : int
        The number of variables.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the variables, if X had string column names.

    See Also
    --------
    GraphicalLasso : Penalises the likelihood itself.

    References
    ----------
    Yuan and Lin (2007), "Model selection and estimation in the Gaussian graphical model".

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLassoQuadratic
    >>> model = GraphicalLassoQuadratic(alpha=0.5).fit(scale(load_wine().data))
    >>> model.adjacency_.nnz // 2, model.dual_gap_ < 1e-4
    (14, True)
    """

    raw_precision_: Floats

    def _fit(self, table: Table, max_iter: int) -> None:
        p = table.n_columns
        require_matrices(p, self._n_matrices)
        alpha = self._checked_alpha()
        A = alpha * np.ones((p, p))
        if not self.penalize_diagonal:
            np.fill_diagonal(A, 0.0)
        moments = self._recipe().moments(table)
        S = moments.S
        check_variances(S.diagonal(), feature_names(self), may_penalise=False)
        scale = np.sqrt(S.diagonal())
        units = np.outer(scale, scale)
        problem = self._checked_problem(S / units, A / units)
        if moments.units.scale is not None:
            units = units * np.outer(moments.units.scale, moments.units.scale)

        result = solve_quadratic_by_admm(
            problem,
            tol=self.tol,
            max_iter=max_iter,
            handover=self.handover,
            start=self._scaled_start(units),
        )
        self._warn_unless_converged(result)

        self._store_margins(moments.units.location, moments.units.margins)
        self.dual_gap_ = result.gap
        self.costs_ = result.costs()
        self.handovers_ = count_handovers([result])
        self.n_iter_ = result.n_iter
        self.n_finishing_iter_ = result.n_handover_iter
        self.raw_precision_ = result.minimiser / units
        P, self.diagonal_loading_ = _made_definite(result.minimiser, problem)
        inverse = np.linalg.inv(P.toarray())
        self.precision_ = P.toarray() / units
        self.covariance_ = (inverse + inverse.T) * units / 2
        self.adjacency_ = adjacency_of(P)
        self._advise(table, S.diagonal(), alpha)

    def _scaled_start(self, units: Floats) -> Floats | None:
        if not self._can_warm_start():
            return None
        with np.errstate(
            over="ignore", invalid="ignore"
        ):  # the solver drops a start that is far off
            return self.raw_precision_ * units

    def _checked_problem(self, S: Floats, A: Floats) -> QuadraticProblem:
        try:
            return QuadraticProblem.from_matrices(S, A)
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


def _made_definite(C: Floats, problem: QuadraticProblem) -> tuple[csr_array, float]:
    """A positive definite precision with the graph of C, and the rise of its diagonal.

    If C needs a rise, that brings its lowest eigenvalue up to the one of inv(S).
    """
    P = csr_array(C)
    lowest = lowest_eigenvalue(P)
    plausible = 1 / problem.values[-1]
    rounding = _EIGENVALUE_ROUNDING * np.abs(C).max()
    if lowest > _LEAST_EIGENVALUE_SHARE * plausible + rounding:
        return P, 0.0
    rise = plausible - lowest + rounding
    loaded, _ = load_diagonal(P, rise, float(np.vdot(C, problem.S)))
    return loaded, rise
