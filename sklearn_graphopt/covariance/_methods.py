"""The graphical lasso by each of the other methods. All reach the optimum of GraphicalLasso."""

from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._labels import check_order
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_integer,
    check_option,
    check_real,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.covariance._base import BaseFixedPenalty
from sklearn_graphopt.covariance._blocks import Fit, Solver, TiedSolver, assemble
from sklearn_graphopt.covariance._problem._errors import check_variances
from sklearn_graphopt.covariance._problem._problem import report_iteration
from sklearn_graphopt.covariance._solvers._admm import AlternatingDirections
from sklearn_graphopt.covariance._solvers._bound import solve_bounded
from sklearn_graphopt.covariance._solvers._groups import GroupedGradient
from sklearn_graphopt.covariance._solvers._interior_point import InteriorPoint, refuse_if_large
from sklearn_graphopt.covariance._solvers._linearized import AlternatingLinearization
from sklearn_graphopt.covariance._solvers._primal import PrimalDescent
from sklearn_graphopt.covariance._solvers._projected_gradient import ProjectedGradient
from sklearn_graphopt.covariance._solvers._supervisor import DEFAULT_MAX_ITER


class BaseNamedMethod(BaseFixedPenalty):
    """A graphical lasso whose method may hand over to a finishing step."""

    _n_matrices = 30

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start

    def _checked_max_iter(self) -> int:
        return check_integer(self.max_iter, "max_iter")

    def _store(self, X: Floats, location: Floats, fit: Fit) -> Self:
        self.n_finishing_iter_ = fit.n_finishing
        return super()._store(X, location, fit)


class GraphicalLassoPrimal(BaseNamedMethod):
    """The graphical lasso by P-GLasso: block coordinate descent on the precision itself.

    Every step keeps the precision positive definite and lowers the objective, so the fit can be
    stopped at any `max_iter`. `costs_` holds the objective after each sweep.

    Its speed depends on the condition number of the solution. If after 300 iterations its rate
    shows that it would not reach `tol` in 2,000 (or `max_iter`, if more), or if rounding stops it,
    the sweeps of :class:`GraphicalLassoBCD` finish from there. `n_finishing_iter_` says whether
    they did.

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
    Mazumder and Hastie, "The graphical lasso: new insights and alternatives".
    """

    def _solver(self) -> Solver:
        return PrimalDescent(self._checked_max_iter())


class GraphicalLassoProjectedGradient(BaseNamedMethod):
    """The graphical lasso by projected gradient ascent on its dual, with optional block penalties.

    With `groups`, the penalty is the sum over ordered pairs of groups (g, h), g = h included, of::

        max over i in g, j in h, i != j of alpha_ij |P_ij|

    Two groups are then either independent given the rest, or joined throughout.

    Its speed depends on the condition number of the solution. If after 300 iterations its rate
    shows that it would not reach `tol` in 2,000 (or `max_iter`, if more), or if rounding stops it,
    the sweeps of :class:`GraphicalLassoBCD` finish from there. `n_finishing_iter_` says whether
    they did. With `groups` the finishing step is an interior-point method, for components of up to
    70 variables.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    groups : array-like of shape (n_features,), default=None
        A label for each variable. A block pays once however large it is: to weigh blocks by their
        size, pass a matrix `alpha`.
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
    Duchi, Gould and Koller, "Projected subgradient methods for learning sparse Gaussians".
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        groups: Any = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            covariance=covariance,
            tol=tol,
            max_iter=max_iter,
            verbose=verbose,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
        )
        self.groups = groups

    def _solver(self) -> Solver | TiedSolver:
        if self.groups is None:
            return ProjectedGradient(self._checked_max_iter())
        labels = np.asarray(self.groups, dtype=object)
        if labels.shape != (self.n_features_in_,):
            raise ValueError(
                f"groups must hold one label for each of the {self.n_features_in_} variables; got "
                f"shape {labels.shape}."
            )
        if hasattr(self.groups, "iloc") and (names := feature_names(self)) is not None:
            check_order(self.groups.index, names, "groups", "Pass groups.loc[X.columns].")
        numbers: dict[Any, int] = {}
        for j, label in enumerate(labels):
            if label is None or str(label) in ("nan", "<NA>"):
                raise ValueError(f"groups[{j}] is missing. Give that variable a label of its own.")
            numbers.setdefault(label, len(numbers))
        groups = np.array([numbers[label] for label in labels], dtype=np.intp)
        return GroupedGradient(self._checked_max_iter(), groups)


class GraphicalLassoADMM(BaseNamedMethod):
    """The graphical lasso by ADMM, or by alternating linearisation.

    Each iteration takes one eigendecomposition and one soft threshold. Step sizes adapt by
    themselves, so there is none to tune.

    Its speed depends on the condition number of the solution. If after 300 iterations its rate
    shows that it would not reach `tol` in 2,000 (or `max_iter`, if more), or if rounding stops it,
    the sweeps of :class:`GraphicalLassoBCD` finish from there. `n_finishing_iter_` says whether
    they did.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    variant : {"admm", "linearized"}, default="admm"
        The alternating direction method of multipliers, or the alternating linearisation method.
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
    Boyd, Parikh, Chu, Peleato and Eckstein, "Distributed optimization and statistical learning via
    the alternating direction method of multipliers". Scheinberg, Ma and Goldfarb, "Sparse inverse
    covariance selection via alternating linearization methods".
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        variant: str = "admm",
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            covariance=covariance,
            tol=tol,
            max_iter=max_iter,
            verbose=verbose,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
        )
        self.variant = variant

    def _solver(self) -> Solver:
        check_option(self.variant, "variant", ("admm", "linearized"))
        method = AlternatingDirections if self.variant == "admm" else AlternatingLinearization
        return method(self._checked_max_iter())


class GraphicalLassoInteriorPoint(BaseNamedMethod):
    """The graphical lasso by an interior-point method, with a penalty or with a bound.

    With `l1_bound` it minimises `-log det P + tr(S P)` subject to::

        sum over i != j of |P_ij| <= l1_bound

    Each step solves a dense system with one unknown for each pair, so the size is limited to 100
    variables: in each connected component with `alpha`, and in all with `l1_bound`. If rounding
    stops it short of `tol`, the sweeps of :class:`GraphicalLassoBCD` finish from there.
    `warm_start` has no effect, as the method must start away from the boundary.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    l1_bound : float, default=None
        The bound, in the units of the precision. If it is given, `alpha` is not used.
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
    alpha_ : float or ndarray
        The penalty. With `l1_bound`, the one that has the same solution.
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
    Yuan and Lin, "Model selection and estimation in the Gaussian graphical model". Vandenberghe,
    Boyd and Wu, "Determinant maximization with linear matrix inequality constraints".
    """

    _n_matrices = 5

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        l1_bound: float | None = None,
        covariance: str | None = None,
        tol: float = 1e-4,
        max_iter: int = DEFAULT_MAX_ITER,
        verbose: bool | int = False,
        assume_centered: bool = False,
        penalize_diagonal: bool = False,
        warm_start: bool = False,
    ) -> None:
        super().__init__(
            alpha,
            covariance=covariance,
            tol=tol,
            max_iter=max_iter,
            verbose=verbose,
            assume_centered=assume_centered,
            penalize_diagonal=penalize_diagonal,
            warm_start=warm_start,
        )
        self.l1_bound = l1_bound

    def _solver(self) -> Solver:
        return InteriorPoint(self._checked_max_iter())

    def _fit(self, X: Floats, solver: Solver | TiedSolver, n_jobs: int | None = 1) -> Self:
        if self.l1_bound is not None:
            return self._fit_bounded(X, check_real(self.l1_bound, "l1_bound"))
        super()._fit(X, solver, n_jobs)
        self.alpha_: Any = np.copy(self._checked_alpha(X.shape[1]))[()]
        return self

    def _fit_bounded(self, X: Floats, bound: float) -> Self:
        if self.penalize_diagonal or np.ndim(self.alpha):
            raise ValueError(
                "l1_bound weighs all pairs alike and leaves out the diagonal, so it goes with "
                "neither a matrix alpha nor penalize_diagonal=True."
            )
        refuse_if_large(X.shape[1], "X", "Use GraphicalLasso, with a penalty for the bound.")
        location, S = self._moments(X)
        variance = S.diagonal().copy()
        check_variances(variance, feature_names(self), may_penalise=False)
        factor = variance**-0.5
        S *= np.outer(factor, factor)
        np.fill_diagonal(S, 1.0)
        report = partial(report_iteration, offset=np.log(variance).sum())
        solution, self.alpha_ = solve_bounded(S, factor, bound, self.tol, self.max_iter, report)
        fit = assemble(variance, [(np.arange(len(S)), solution)], penalised=True)
        warn_unless_converged(type(self).__name__, fit.gap, self.tol, fit.n_iter, self.max_iter)
        return self._store(X, location, fit)
