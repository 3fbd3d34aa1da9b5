"""The public function for the graphical lasso along a sequence of penalties."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_graphopt._utils._labels import check_order
from sklearn_graphopt._utils._linalg._moments import check_covariance, location_and_covariance
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import report, watched
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_matrix, check_verbose
from sklearn_graphopt.covariance._base import check_tol, warn_unless_solved, with_checked_options
from sklearn_graphopt.covariance._moments._input import check_alpha, require_matrices
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullStart
from sklearn_graphopt.covariance._solvers._auto import solve_by_fastest_method
from sklearn_graphopt.covariance._solvers._path import solve_along_path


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
    handover: bool = True,
) -> tuple[list[Any], ...]:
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
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Returns
    -------
    covariances : list of ndarray of shape (n_features, n_features)
        One for each penalty.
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
    check_flag(penalize_diagonal, "penalize_diagonal")
    check_flag(handover, "handover")
    if not isinstance(alphas, Iterable):
        raise TypeError(f"alphas must be a sequence of penalties; got {alphas!r}.")
    names = np.asarray(X.columns, dtype=object) if hasattr(X, "columns") else None
    X = check_matrix(X, "X", min_samples=2)
    p = X.shape[1]
    penalties = [check_alpha(alpha, p, penalize_diagonal, names) for alpha in alphas]
    require_matrices(p, 3 + 2 * len(penalties))  # three to work in, and two for each result
    location, S = location_and_covariance(X, assume_centered)
    if X_test is not None:
        if names is not None and hasattr(X_test, "columns"):
            check_order(X_test.columns, names, "X_test", "Pass X_test[X.columns].")
        X_test = _check_columns(X_test, "X_test", p)
        test_covariance = held_out_covariance(X_test, location, assume_centered)
    start = None if cov_init is None else _checked_start(cov_init, p)

    results = solve_along_path(
        S,
        penalties,
        solver=solver,
        tol=tol,
        handover=handover,
        start=start,
        penalize_diagonal=penalize_diagonal,
        names=names,
    )
    covariances, precisions, scores = [], [], []
    with watched("graphical_lasso_path", verbose):
        for result in results:
            if isinstance(result, UnsolvableError):
                raise result
            warn_unless_solved("graphical_lasso_path", result, tol, max_iter, handover)
            covariances.append(result.covariance)
            precisions.append(result.precision)
            if X_test is not None:
                scores.append(result.log_likelihood(test_covariance))
            handovers = dict(result.handovers)
            report(
                "penalty", len(penalties), edges=result.n_edges, dual_gap=result.gap, **handovers
            )
    if X_test is None:
        return covariances, precisions
    return covariances, precisions, scores


def held_out_covariance(X_test: Floats, location: Floats, assume_centered: bool) -> Floats:
    """The second moment of test samples, for scoring a model whose mean is `location`.

    As in scikit-learn's path it is about their own mean. It is about `location` if
    `assume_centered`, and for a single sample, of which its own mean would leave nothing.
    """
    about_location = assume_centered or len(X_test) == 1
    _, covariance = location_and_covariance(X_test - location, about_location)
    return covariance


def _check_columns(values: Any, name: str, p: int) -> Floats:
    """A checked matrix with as many columns as X has."""
    matrix = check_matrix(values, name)
    if matrix.shape[1] != p:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, and X has {p}.")
    return matrix


def _checked_start(cov_init: Any, p: int) -> FullStart:
    """The covariance, with the precision of the empty graph."""
    covariance = check_covariance(_check_columns(cov_init, "cov_init", p))
    if not covariance.diagonal().min() > 0:
        raise ValueError("cov_init must have a positive diagonal.")
    return covariance, np.diag(1 / covariance.diagonal())
