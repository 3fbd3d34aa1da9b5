"""The graphical lasso with scikit-learn's interface."""

from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import watched
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_option,
    check_verbose,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt._utils._workers import check_n_jobs
from sklearn_graphopt.covariance._base import BaseFixedPenalty, checked_bcd
from sklearn_graphopt.covariance._blocks import Solver
from sklearn_graphopt.covariance._model import adjacency_of
from sklearn_graphopt.covariance._moments._input import column_means
from sklearn_graphopt.covariance._moments._ranks import normal_scores
from sklearn_graphopt.covariance._solvers._auto import Fastest
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._wide import WideGraphicalLasso


class GraphicalLasso(BaseFixedPenalty):
    """Learn a sparse precision matrix, with a certificate of optimality.

    A drop-in for :class:`sklearn.covariance.GraphicalLasso`, on the fastest solver that we have.
    With S the covariance of the data, it minimises::

        -log det P + tr(S P) + sum over i != j of alpha_ij |P_ij|

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    covariance : {"precomputed", "nonparanormal", "spearman", "kendall"}, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite. The
        others estimate a correlation from ranks, for data that are Gaussian after an increasing map
        of each column: that of the normal scores, or the one that Spearman's rho or Kendall's tau
        implies. The model is then one of the normal scores.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    enet_tol : float, default=1e-4
        The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
        sweeps settle, so it does not limit the accuracy of the result.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start from the last fit, if it had as many variables. The optimum is the same.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`. From samples and a single `alpha`, no
        matrix of all pairs is formed: memory grows with X and the squared sizes of the components.
    n_jobs : int, default=None
        The number of connected components to solve at once, on threads unless joblib is configured
        otherwise.

    Attributes
    ----------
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

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt import GraphicalLasso
    >>> model = GraphicalLasso(alpha=0.5).fit(scale(load_wine().data))
    >>> model.adjacency_.nnz // 2, model.dual_gap_ < 1e-4
    (12, True)
    """

    _title = "graphical_lasso"  # as scikit-learn prints it

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        sparse_output: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha = alpha
        self.mode = mode
        self.covariance = covariance
        self.tol = tol
        self.enet_tol = enet_tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.eps = eps
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
        self.sparse_output = sparse_output
        self.n_jobs = n_jobs

    def _solver(self) -> Solver:
        return Fastest(checked_bcd(self.mode, self.enet_tol, self.max_iter, self.eps))

    def _fit(self, X: Floats, solver: Any, n_jobs: int | None = 1) -> Self:
        check_n_jobs(self.n_jobs)
        if not check_flag(self.sparse_output, "sparse_output"):
            return super()._fit(X, solver, self.n_jobs)
        if self.covariance in ("spearman", "kendall"):
            raise ValueError(
                f"covariance={self.covariance!r} needs a matrix of all pairs, which sparse_output "
                "rules out. Use covariance='nonparanormal'."
            )
        alpha = self._checked_alpha(X.shape[1])
        if self.covariance != "precomputed" and not isinstance(alpha, np.ndarray):
            return self._fit_wide(X, alpha, solver)
        super()._fit(X, solver, self.n_jobs)  # the input is itself p by p
        self.covariance_, self.precision_ = csr_array(self.covariance_), csr_array(self.precision_)
        return self

    def _fit_wide(self, X: Floats, alpha: float, solver: Solver) -> Self:
        p = X.shape[1]
        data = X if self.covariance is None else normal_scores(X, np.sort(X, axis=0))
        location = np.zeros(p) if self.assume_centered or self.covariance else column_means(X)
        start = None
        if self._resumes(p):
            start = csr_array(self.covariance_), csr_array(self.precision_)
        wide = WideGraphicalLasso(alpha, solver, self.tol, self.penalize_diagonal)
        fit = wide.fit(data, location, feature_names(self), start, self.n_jobs)
        warn_unless_converged(type(self).__name__, fit.gap, self.tol, fit.n_iter, self.max_iter)
        self._store_margins(X, location)
        self.covariance_, self.precision_, self.dual_gap_, self.n_iter_, self.costs_ = fit
        self.adjacency_ = adjacency_of(fit.precision)
        return self


class GraphicalLassoBCD(GraphicalLasso):
    """The graphical lasso by block coordinate ascent on its dual.

    Each iteration is a sweep that updates every column of the covariance by a lasso regression, or
    by the quadratic programme of which that is the dual.
    :class:`GraphicalLasso` is free to change its algorithm; this class always uses this one.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    covariance : {"precomputed", "nonparanormal", "spearman", "kendall"}, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite. The
        others estimate a correlation from ranks, for data that are Gaussian after an increasing map
        of each column: that of the normal scores, or the one that Spearman's rho or Kendall's tau
        implies. The model is then one of the normal scores.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    enet_tol : float, default=1e-4
        The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
        sweeps settle, so it does not limit the accuracy of the result.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    warm_start : bool, default=False
        Start from the last fit, if it had as many variables. The optimum is the same.
    sparse_output : bool, default=False
        Store `precision_` and `covariance_` as `csr_array`. From samples and a single `alpha`, no
        matrix of all pairs is formed: memory grows with X and the squared sizes of the components.
    n_jobs : int, default=None
        The number of connected components to solve at once, on threads unless joblib is configured
        otherwise.
    subproblem : {"lasso", "box_qp"}, default="lasso"
        "box_qp" finds each column y as the minimiser of y' inv(W) y within alpha of that column of
        S, by an active-set method whose iterates stay in that box. It does not use `mode`.

    Attributes
    ----------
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
    Friedman, Hastie and Tibshirani, "Sparse inverse covariance estimation with the graphical
    lasso". Banerjee, El Ghaoui and d'Aspremont, "Model selection through sparse maximum likelihood
    estimation for multivariate Gaussian or binary data".
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int = 100,
        verbose: bool | int = False,
        eps: float = EPS,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
        sparse_output: bool = False,
        n_jobs: int | None = None,
        subproblem: str = "lasso",
    ) -> None:
        super().__init__(
            alpha,
            mode=mode,
            covariance=covariance,
            tol=tol,
            enet_tol=enet_tol,
            max_iter=max_iter,
            verbose=verbose,
            eps=eps,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
            sparse_output=sparse_output,
            n_jobs=n_jobs,
        )
        self.subproblem = subproblem

    def _solver(self) -> Solver:
        check_option(self.subproblem, "subproblem", ("lasso", "box_qp"))
        solver = checked_bcd(self.mode, self.enet_tol, self.max_iter, self.eps)
        return solver if self.subproblem == "lasso" else replace(solver, method=Method.BOX)


def graphical_lasso(
    emp_cov: Any,
    alpha: Any,
    *,
    mode: str = "cd",
    tol: float = 1e-4,
    enet_tol: float = 1e-4,
    max_iter: int = 100,
    verbose: bool | int = False,
    return_costs: bool = False,
    eps: float = EPS,
    return_n_iter: bool = False,
    penalize_diagonal: bool = False,
) -> tuple[Any, ...]:
    """Solve the problem of :class:`GraphicalLasso` for one covariance matrix.

    Parameters
    ----------
    emp_cov : array-like of shape (n_features, n_features)
        The covariance, which may be singular or indefinite.
    alpha : float or array-like of shape (n_features, n_features)
        The penalty, for all pairs or for each.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    tol : float, default=1e-4
        The duality gap to reach: a bound on how far the objective is above its minimum.
    enet_tol : float, default=1e-4
        The loosest tolerance for a column's lasso with `mode="cd"`. The solver tightens it as the
        sweeps settle, so it does not limit the accuracy of the result.
    max_iter : int, default=100
        The most iterations. If they run out, a `ConvergenceWarning` gives the gap that was reached,
        and the precision is still positive definite.
    verbose : bool or int, default=False
        Print the objective and the gap at each iteration, which takes extra time.
    return_costs : bool, default=False
        Evaluate the objective at every iteration, and return `costs`.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    return_n_iter : bool, default=False
        Return `n_iter`.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.

    Returns
    -------
    covariance : ndarray of shape (n_features, n_features)
        The inverse of `precision`.
    precision : ndarray of shape (n_features, n_features)
        The sparse precision matrix.
    costs : list of (float, float)
        The objective and the duality gap after each iteration, if `return_costs`.
    n_iter : int
        The number of iterations, if `return_n_iter`.
    """
    wanted = check_flag(return_costs, "return_costs"), check_flag(return_n_iter, "return_n_iter")
    model = GraphicalLasso(
        alpha,
        covariance="precomputed",
        tol=tol,
        max_iter=max_iter,
        penalize_diagonal=penalize_diagonal,
    )
    solver = Fastest(checked_bcd(mode, enet_tol, max_iter, eps, trace=return_costs))
    with watched("graphical_lasso", check_verbose(verbose)):
        model._fit(model._validated(emp_cov), solver)
    return model.covariance_, model.precision_, *compress((model.costs_, model.n_iter_), wanted)
