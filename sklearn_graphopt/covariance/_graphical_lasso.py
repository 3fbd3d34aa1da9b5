"""The graphical lasso with scikit-learn's interface."""

from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._linalg._blas_threads import blas_beside_team
from sklearn_graphopt._utils._linalg._moments import check_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report, watched
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_table,
    check_verbose,
    feature_names,
)
from sklearn_graphopt._utils._workers import check_n_jobs
from sklearn_graphopt.covariance._base import (
    BaseFixedPenalty,
    check_tol,
    refuse_ranks_of_all_pairs,
    sparse_sweeps,
    warn_unless_solved,
    with_checked_options,
)
from sklearn_graphopt.covariance._moments._input import check_alpha, require_matrices
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._moments._wide._covariance import WideCovariance
from sklearn_graphopt.covariance._problem._errors import TooDenseError, UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullProblem
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks, threads_for
from sklearn_graphopt.covariance._solvers._blocks._wide import solve_wide, with_working_alpha
from sklearn_graphopt.covariance._solvers._blocks._wide_block import WideSolvers
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import WideProblem
from sklearn_graphopt.covariance._sparse_algebra import to_dense

# Without `sparse_output`, a fit from the samples is tried from this many columns, if at most this
# share of the covariances exceed alpha. With more, the inverse is seldom sparse, and the attempt
# would be time lost. The share is estimated from the pairs of a few columns.
_MIN_COLUMNS_FOR_WIDE = 1000
_MAX_LARGE_SHARE = 0.004
_N_SAMPLED = 96


class GraphicalLasso(BaseFixedPenalty):
    """Learn a sparse precision matrix, with a certificate of optimality.

    A drop-in for :class:`sklearn.covariance.GraphicalLasso`, on the fastest solver that we have.
    With S the covariance of the data, it minimises::

        -log det P + tr(S P) + sum over i != j of alpha_ij |P_ij|

    It begins with the sweeps of :class:`GraphicalLassoBCD`, and has their hand-overs, "newton" and
    "iterative_refinement". A component of 100 variables or more whose solution is dense goes to
    "projected_gradient", and back to "block_coordinate_ascent" if that does not finish it. Above
    128 variables the gradient steps usually only give the sweeps a start, in the first iteration.

    On a large component whose inverse decays, the sweeps work from the samples and keep only the
    entries of the covariance that matter. The gap still covers all pairs. That is tried from 1,000
    columns if few covariances exceed `alpha`, and always with `sparse_output`. `covariance_` is
    still the exact inverse, but is then formed when first read, and refused if it does not fit.

    Parameters
    ----------
    alpha : float or array-like of shape (n_features, n_features), default=0.01
        The penalty, in the units of the covariance: the larger, the fewer edges. A symmetric matrix
        gives each pair its own; there `inf` forbids an edge and 0 leaves it unpenalised.
    mode : {"cd", "lars"}, default="cd"
        How each column's lasso is solved: by coordinate descent, helped by conjugate gradients and
        exact solves on its support, or by least angle regression. Both reach the same optimum,
        and "cd" is faster.
    covariance : str, default=None
        If "precomputed", `fit` takes a covariance matrix, which may be singular or indefinite.
        "nonparanormal", "spearman" and "kendall" estimate a correlation from ranks, for data that
        are Gaussian after an increasing map of each column. "polychoric" is for ordinal and binary
        answers, as in :func:`~sklearn_graphopt.covariance.polychoric_correlation`. With these four
        the model is one of normal scores, and ordered categoricals are accepted.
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
        Store `precision_` and `covariance_` as `csr_array`. From samples without gaps and a single
        `alpha`, memory then grows with X and the sizeable entries of the covariance. If those do
        not fit, a `ValueError` names an `alpha` at which they do.
    n_jobs : int, default=None
        The number of connected components to solve at once, or of strips of X'X to compute, on
        threads unless joblib is configured otherwise. If one large dense component is most of the
        work, this many threads share it.
    missing : {"raise", "auto", "pairwise", "em"}, default="raise"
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
    graphical_lasso : The same for one covariance matrix, as a function.
    GraphicalLassoCV : Chooses `alpha` by held-out likelihood.
    GraphicalLassoIC : Chooses `alpha` by an information criterion.
    GraphicalLassoStARS : Chooses `alpha` by the stability of the graph.
    NeighborhoodSelection : Finds the graph alone, by one regression for each variable.

    References
    ----------
    Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
    lasso".

    Mazumder and Hastie (2012), "Exact covariance thresholding into connected components for
    large-scale graphical lasso".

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
        missing: str = "raise",
        standardize: bool = False,
        handover: bool = True,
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
        self.missing = missing
        self.standardize = standardize
        self.handover = handover

    @fit_with_progress
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the sparse precision matrix.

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
        table = self._validated(X, sample_weight)
        solver = self._solver()
        check_n_jobs(self.n_jobs)
        n_threads = threads_for(table.n_columns, self.n_jobs)
        if self._fit_wide(table, solver, n_threads):
            return self

        moments, problem = self._moments_and_problem(table, n_threads=n_threads)
        result = solve_by_blocks(
            problem,
            solver,
            tol=self.tol,
            handover=self.handover,
            start=self._dense_start(moments),
            n_jobs=self.n_jobs,
        )
        self._warn_unless_converged(result)
        self._store(moments.units, result)
        self._advise(table, moments.S.diagonal(), problem.alpha)
        if self.sparse_output:
            del moments, problem  # to make room for the sparse copies
            self.covariance_ = csr_array(self.covariance_)
            self.precision_ = csr_array(self.precision_)
        return self

    def _solver(self) -> Solver:
        """The algorithm for each block, with its options checked."""
        return with_checked_options(
            solve_by_fastest_method, self.mode, self.enet_tol, self.max_iter, self.eps
        )

    def _wide_solvers(self, solver: Solver) -> WideSolvers:
        return WideSolvers(solver, sparse_sweeps(self.max_iter, self.mode, self.enet_tol))

    def _fit_wide(self, table: Table, solver: Solver, n_threads: int) -> bool:
        """Go straight from the samples to a sparse result, if that is asked for or is faster.

        Return whether it was.
        """
        if check_flag(self.sparse_output, "sparse_output"):
            refuse_ranks_of_all_pairs(self.covariance)
        elif table.n_columns < _MIN_COLUMNS_FOR_WIDE or not _fits_dense(table.n_columns, 1):
            return False
        # Gaps, most ranks, and input that is itself a matrix of all pairs need such a matrix.
        if table.has_gaps or self.covariance not in (None, "nonparanormal"):
            return False
        if np.ndim(self.alpha) > 0 or issparse(self.alpha):
            return False
        alpha, solvers = float(self._checked_alpha()), self._wide_solvers(solver)
        recipe = self._recipe()
        if not self.sparse_output:
            can_be_dense = _fits_dense(table.n_columns, self._n_matrices)
            if can_be_dense and self._can_warm_start() and self._sparse_fit is None:
                return False  # a dense start costs more to convert than the sweeps could save
            with blas_beside_team(n_threads):
                if not (solvers.sweeps and _has_few_large_covariances(recipe, table, alpha)):
                    return False
            solvers = solvers._replace(only_sweeps=can_be_dense)

        rows = recipe.rows(table)
        S = WideCovariance(rows.X, rows.offset)
        problem = WideProblem(S, alpha, self.penalize_diagonal, table.names)
        solve = partial(
            solve_wide, solvers=solvers, tol=self.tol, handover=self.handover, n_jobs=self.n_jobs
        )
        start = self._sparse_start(rows.units.scale)
        try:
            result = solve(problem, start=start, reports_as_dense=not self.sparse_output)
        except TooDenseError as error:
            if solvers.only_sweeps:
                return False
            raise with_working_alpha(error, problem, solve) from None
        self._warn_unless_converged(result)
        self._store(rows.units, result)
        self._advise(table, S.diagonal(), alpha)
        if not self.sparse_output:
            self._sparse_fit = self._sparse_fit or (self.covariance_, self.precision_)
            self.precision_ = to_dense(self.precision_)
            if not result.is_truncated:
                self.covariance_ = to_dense(self.covariance_)
        return True


def _has_few_large_covariances(recipe: Recipe, table: Table, alpha: float) -> bool:
    """Whether so few pairs of some columns exceed alpha that the inverse may well be sparse."""
    columns = np.sort(np.random.default_rng(0).choice(table.n_columns, _N_SAMPLED, replace=False))
    try:
        S = recipe.moments(Table(table.X[:, columns], table.weights)).S
    except UnsolvableError:  # the dense fit names the column
        return False
    is_large = np.abs(S[np.triu_indices(_N_SAMPLED, 1)]) > alpha
    return bool(is_large.mean() <= _MAX_LARGE_SHARE)


def _fits_dense(p: int, n_matrices: int) -> bool:
    return 8.0 * n_matrices * p**2 <= _memory.memory_limit()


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
    handover: bool = True,
) -> tuple[Any, ...]:
    """Solve the problem of :class:`GraphicalLasso` for one covariance matrix.

    It has the hand-overs of that class, and `verbose` prints those that took place.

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
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Returns
    -------
    covariance : ndarray of shape (n_features, n_features)
        The inverse of `precision`.
    precision : ndarray of shape (n_features, n_features)
        The sparse precision matrix.
    costs : list of (float, float)
        After each iteration, the lowest objective so far and a bound on its excess, if
        `return_costs`. The last is the result's.
    n_iter : int
        The number of iterations, if `return_n_iter`.

    See Also
    --------
    GraphicalLasso : The estimator, which also takes samples.
    graphical_lasso_path : Solves for several penalties.

    Examples
    --------
    >>> from sklearn_graphopt.covariance import graphical_lasso
    >>> covariance, precision = graphical_lasso([[1.0, 0.5], [0.5, 1.0]], alpha=0.2)
    >>> covariance.round(3).tolist()
    [[1.0, 0.3], [0.3, 1.0]]
    """
    check_flag(return_costs, "return_costs")
    check_flag(return_n_iter, "return_n_iter")
    check_flag(handover, "handover")
    solver = with_checked_options(solve_by_fastest_method, mode, enet_tol, max_iter, eps)
    with watched("graphical_lasso", check_verbose(verbose)):
        check_tol(tol)
        problem = _checked_problem(emp_cov, alpha, penalize_diagonal)
        solver = partial(solver, trace=return_costs)
        result = solve_by_blocks(problem, solver, tol=tol, handover=handover)
        if result.handovers:
            report("handovers", None, **dict(result.handovers))
        warn_unless_solved("GraphicalLasso", result, tol, max_iter, handover)
    outputs = [result.covariance, result.precision]
    if return_costs:
        outputs.append(result.costs)
    if return_n_iter:
        outputs.append(result.n_iter)
    return tuple(outputs)


def _checked_problem(emp_cov: Any, alpha: Any, penalize_diagonal: Any) -> FullProblem:
    check_flag(penalize_diagonal, "penalize_diagonal")
    # scikit-learn's check of a table, column names included, needs an estimator to record them on.
    blank = GraphicalLasso()
    matrix = check_table(blank, emp_cov, reset=True)
    names = feature_names(blank)
    p = matrix.shape[1]
    require_matrices(p)
    penalty = check_alpha(alpha, p, penalize_diagonal, names)
    return FullProblem(check_covariance(matrix), penalty, penalize_diagonal, names)
