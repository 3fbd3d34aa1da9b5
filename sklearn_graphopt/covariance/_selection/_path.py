"""The public function for the graphical lasso along a sequence of penalties."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._labels import check_order
from sklearn_graphopt._utils._linalg._moments import check_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report, watched
from sklearn_graphopt._utils._tables._learner import read_table, without_unused_rows
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt._utils._validation import check_flag, check_matrix, check_verbose
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._base import (
    check_tol,
    sparse_sweeps,
    warn_unless_solved,
    with_checked_options,
)
from sklearn_graphopt.covariance._model import rescaled
from sklearn_graphopt.covariance._moments._input import check_alpha, require_matrices
from sklearn_graphopt.covariance._moments._recipe import Recipe
from sklearn_graphopt.covariance._problem._errors import TooDenseError, UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullResult, FullStart
from sklearn_graphopt.covariance._selection._searches._grid import check_penalty_weights
from sklearn_graphopt.covariance._selection._searches._held_out import HeldOut
from sklearn_graphopt.covariance._selection._searches._wide import MIN_WIDE_COLUMNS, wide_moments
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._blocks._wide import with_working_alpha
from sklearn_graphopt.covariance._solvers._blocks._wide_path import WidePathSolver
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import WideProblem
from sklearn_graphopt.covariance._solvers._path import PathSolver
from sklearn_graphopt.covariance._sparse_algebra import exact_inverse


def graphical_lasso_path(
    X: Any,
    alphas: Iterable[Any],
    cov_init: Any = None,
    X_test: Any = None,
    mode: str = "cd",
    tol: float = 1e-4,
    enet_tol: float = 1e-4,
    max_iter: int = 100,
    verbose: bool | int = False,
    eps: float = EPS,
    *,
    assume_centered: bool = False,
    penalize_diagonal: bool = False,
    missing: str = "raise",
    standardize: bool = False,
    sample_weight: Any = None,
    penalty_weights: Any = None,
    n_jobs: int | None = None,
    handover: bool = True,
    sparse_output: bool = False,
) -> tuple[Any, ...]:
    """Solve the graphical lasso for several penalties, each fit starting from the one before.

    It has the hand-overs of :class:`GraphicalLasso`, and `verbose` prints those of each penalty.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The samples.
    alphas : iterable of float or of array-like of shape (n_features, n_features)
        The penalties. Any order works, and a decreasing one is fastest. One that has no optimum
        raises a `ValueError`.
    cov_init : array-like of shape (n_features, n_features), default=None
        A guess at the first covariance.
    X_test : array-like of shape (n_test_samples, n_features), default=None
        Samples to score each fit on. As in scikit-learn they are centred on their own mean; a
        single sample is centred on the mean of X.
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
        Print a line for each penalty, and from 2 for each iteration.
    eps : float, default=machine epsilon
        Accepted for compatibility with scikit-learn. It has no effect: no diagonal is perturbed.
    assume_centered : bool, default=False
        If True, the mean is taken to be zero.
    penalize_diagonal : bool, default=False
        Penalise the diagonal of the precision too, as R's glasso and huge do. If False, the
        diagonal of a matrix `alpha` is not used.
    missing : {"raise", "auto", "pairwise", "em"}, default="raise"
        What to do with NaN in X and `X_test`, as in :class:`GraphicalLassoCV`. EM fills the gaps
        once, under a light penalty of its own.
    standardize : bool, default=False
        Apply the penalty on the scale of correlations. `cov_init` and the results are still in the
        units of the data.
    sample_weight : array-like of shape (n_samples,), default=None
        How many samples each row of X stands for. Whole weights act as repeated rows.
    penalty_weights : array-like of shape (n_features, n_features), default=None
        A symmetric matrix that multiplies the penalty. 0 leaves a pair unpenalised, and `inf`
        forbids its edge. With `standardize` it applies on the scale of correlations.
    n_jobs : int, default=None
        The number of penalties to solve at once, on threads unless joblib is configured otherwise.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.
    sparse_output : bool, default=False
        Return `csr_array` matrices. From 1,000 columns without gaps or matrices of penalties, all
        penalties share one pass over X'X, and no matrix of all pairs is formed.

    Returns
    -------
    covariances : list of ndarray of shape (n_features, n_features)
        One for each penalty. With `sparse_output` it is a sequence that inverts a precision when
        its entry is read, as the inverse is dense on each connected component.
    precisions : list of ndarray of shape (n_features, n_features)
        One for each penalty.
    scores : list of float
        The mean log-likelihood of `X_test`, if that is given.

    See Also
    --------
    graphical_lasso : Solves for one penalty.
    GraphicalLassoCV : Chooses among the penalties of a path by held-out likelihood.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.preprocessing import scale
    >>> from sklearn_graphopt.covariance import graphical_lasso_path
    >>> _, precisions = graphical_lasso_path(scale(load_wine().data), [0.9, 0.5])
    >>> [int((P != 0).sum() - len(P)) // 2 for P in precisions]
    [0, 12]
    """
    solver = with_checked_options(solve_by_fastest_method, mode, enet_tol, max_iter, eps)
    tol = check_tol(tol)
    verbose = check_verbose(verbose)
    check_flag(assume_centered, "assume_centered")
    check_flag(standardize, "standardize")
    check_flag(penalize_diagonal, "penalize_diagonal")
    check_flag(handover, "handover")
    if not isinstance(alphas, Iterable):
        raise TypeError(f"alphas must be a sequence of penalties; got {alphas!r}.")
    recipe = Recipe(None, missing, assume_centered, standardize)
    table = read_table(X, sample_weight, missing)
    recipe.check_pairs(table)
    p = table.n_columns
    names = np.asarray(X.columns, dtype=object) if hasattr(X, "columns") else None
    penalties = [check_alpha(alpha, p, penalize_diagonal, names) for alpha in alphas]
    is_wide = check_flag(sparse_output, "sparse_output") and p >= MIN_WIDE_COLUMNS
    has_matrix = penalty_weights is not None or any(np.ndim(alpha) for alpha in penalties)
    options = solver, tol, handover, penalize_diagonal, names
    if is_wide and not (has_matrix or table.has_gaps):
        path: PathSolver = WidePathSolver(*options, sweeps=sparse_sweeps(max_iter, mode, enet_tol))
        lowest = min(map(float, penalties), default=np.inf)
        S, units, _ = wide_moments(recipe, table, lowest, n_jobs)
    else:
        require_matrices(p, 3 + 2 * len(penalties))  # three to work in, and two for each result
        weights = check_penalty_weights(penalty_weights, p, penalize_diagonal, names)
        path = PathSolver(*options, weights)
        S, units, _ = recipe.moments(table)
    scale = units.scale
    held_out = None
    if X_test is not None:
        test = _checked_test(X_test, missing, p, names)
        held_out = HeldOut(test, units, about_own_mean=not assume_centered)
    start = None if cov_init is None else _checked_start(cov_init, p, scale)
    if start is not None and isinstance(path, WidePathSolver):
        start = csr_array(start[0]), csr_array(start[1])

    covariances, precisions, scores = [], [], []
    with watched("graphical_lasso_path", verbose):
        for alpha, result in zip(
            penalties, _solved(path, S, penalties, start, n_jobs), strict=True
        ):
            if isinstance(result, TooDenseError):
                raise _with_working_alpha(result, path, S, alpha)
            if isinstance(result, UnsolvableError):
                raise result
            warn_unless_solved("graphical_lasso_path", result, tol, max_iter, handover)
            W, P = result.covariance, result.precision
            P = P if scale is None else rescaled(P, 1 / scale)
            precisions.append(csr_array(P) if sparse_output else P)
            if not sparse_output:
                covariances.append(W if scale is None else rescaled(W, scale))
            if held_out is not None:
                scores.append(held_out.score(result))
            handovers = dict(result.handovers)
            report(
                "penalty", len(penalties), edges=result.n_edges, dual_gap=result.gap, **handovers
            )
    outputs = _Inverses(precisions) if sparse_output else covariances, precisions
    return outputs if X_test is None else (*outputs, scores)


class _Inverses(Sequence):
    """The exact inverses of sparse precisions, each formed when it is read."""

    def __init__(self, precisions: list[csr_array]) -> None:
        self._precisions = [P.copy() for P in precisions]

    def __len__(self) -> int:
        return len(self._precisions)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return _Inverses(self._precisions[position])
        return exact_inverse(self._precisions[position], as_sparse=True)


def _with_working_alpha(error: TooDenseError, path: Any, S: Any, alpha: Any) -> TooDenseError:
    def solve(problem: WideProblem, max_bytes: float) -> FullResult:
        return replace(path, max_bytes=max_bytes).solve(problem)

    return with_working_alpha(error, path.problem(S, alpha), solve)


def _solved(
    path: PathSolver, S: Floats, alphas: list[Any], start: FullStart | None, n_jobs: int | None
) -> Iterator[FullResult | UnsolvableError]:
    """The results in order. Each of k workers takes every k-th penalty, which evens their loads."""
    workers = Workers((path, S), n_jobs)
    k = min(workers.count(), len(alphas))
    if k <= 1:
        return path.along(S, alphas, start)
    tasks = [(alphas[first::k], start) for first in range(k)]
    strands = workers.map(_solve_strand, tasks, "worker", nested=False)
    return (strands[position % k][position // k] for position in range(len(alphas)))


def _solve_strand(
    shared: tuple[PathSolver, Floats], alphas: list[Any], start: FullStart | None
) -> list[FullResult | UnsolvableError]:
    path, S = shared
    return list(path.along(S, alphas, start))


def _checked_test(X_test: Any, missing: str, p: int, names: Names) -> Table:
    if names is not None and hasattr(X_test, "columns"):
        check_order(X_test.columns, names, "X_test", "Pass X_test[X.columns].")
    rows = check_matrix(X_test, "X_test", allow_gaps=missing != "raise")
    _check_width(rows, "X_test", p)
    test = without_unused_rows(Table(rows, has_gaps=bool(np.isnan(rows).any())))
    if len(test.X) == 0:
        raise ValueError("X_test has no value, only NaN.")
    return test


def _check_width(matrix: Floats, name: str, p: int) -> None:
    if matrix.shape[1] != p:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, and X has {p}.")


def _checked_start(cov_init: Any, p: int, scale: Floats | None) -> FullStart:
    """The covariance of the columns divided by `scale`, with the precision of the empty graph."""
    matrix = check_matrix(cov_init, "cov_init")
    _check_width(matrix, "cov_init", p)
    covariance = check_covariance(matrix)
    if not covariance.diagonal().min() > 0:
        raise ValueError("cov_init must have a positive diagonal.")
    if scale is not None:
        covariance = rescaled(covariance, 1 / scale)
    return covariance, np.diag(1 / covariance.diagonal())
