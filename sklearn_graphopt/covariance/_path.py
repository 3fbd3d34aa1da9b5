"""The graphical lasso along a sequence of penalties."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from sklearn_graphopt._moments import check_covariance, location_and_covariance
from sklearn_graphopt._node_order import check_order
from sklearn_graphopt._progress import report, watched, within
from sklearn_graphopt._typing import Floats
from sklearn_graphopt._validation import check_flag, check_matrix, check_verbose
from sklearn_graphopt._warnings import warn_unless_converged
from sklearn_graphopt.covariance._base import check_tol, checked_bcd
from sklearn_graphopt.covariance._blocks import Fit, Solver, Start, solve_by_blocks
from sklearn_graphopt.covariance._errors import UnsolvableError
from sklearn_graphopt.covariance._fastest import Fastest
from sklearn_graphopt.covariance._input import check_alpha, require_matrices
from sklearn_graphopt.covariance._paragraphs import documented
from sklearn_graphopt.covariance._problem import EPS


def walk_path(
    S: Floats,
    alphas: Iterable[float | Floats],
    solver: Solver,
    tol: float,
    start: Start | None = None,
    **options: Any,
) -> Iterator[Fit | UnsolvableError]:
    """Yield for each penalty its fit, started from the one before, or the reason there is none."""
    for k, alpha in enumerate(alphas, 1):
        try:
            with within(f"penalty {k}"):
                fit = solve_by_blocks(S, alpha, solver, tol, start=start, **options)
        except UnsolvableError as error:
            yield error.with_traceback(None)
        else:
            start = fit.covariance, fit.precision
            yield fit


def held_out_covariance(X_test: Floats, location: Floats, assume_centered: bool) -> Floats:
    """About the test mean, as in scikit-learn's path, unless that would leave nothing."""
    return location_and_covariance(X_test - location, assume_centered or len(X_test) == 1)[1]


@documented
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
) -> tuple[list[Any], ...]:
    """Solve the graphical lasso for several penalties, each fit starting from the one before.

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
    {mode}
    {tol}
    {enet_tol}
    {max_iter}
    verbose : bool or int, default=False
        Print a line for each penalty, and from 2 for each iteration.
    {eps}
    {assume_centered}
    {penalize_diagonal}

    Returns
    -------
    covariances : list of ndarray of shape (n_features, n_features)
        One for each penalty.
    precisions : list of ndarray of shape (n_features, n_features)
        One for each penalty.
    scores : list of float
        The mean log-likelihood of `X_test`, if that is given.
    """
    solver = Fastest(checked_bcd(mode, enet_tol, max_iter, eps))
    tol, verbose = check_tol(tol), check_verbose(verbose)
    check_flag(assume_centered, "assume_centered")
    check_flag(penalize_diagonal, "penalize_diagonal")
    if not isinstance(alphas, Iterable):
        raise TypeError(f"alphas must be a sequence of penalties; got {alphas!r}.")
    names = np.asarray(X.columns, dtype=object) if hasattr(X, "columns") else None
    X = check_matrix(X, "X", min_samples=2)
    p = X.shape[1]
    penalties = [check_alpha(alpha, p, penalize_diagonal, names) for alpha in alphas]
    require_matrices(p, 3 + 2 * len(penalties))
    location, S = location_and_covariance(X, assume_centered)
    if X_test is not None:
        if names is not None and hasattr(X_test, "columns"):
            check_order(X_test.columns, names, "X_test", "Pass X_test[X.columns].")
        held_out = held_out_covariance(
            _check_like_x(X_test, "X_test", p), location, assume_centered
        )
    start = None if cov_init is None else _start_from(_check_like_x(cov_init, "cov_init", p))
    fits = walk_path(
        S, penalties, solver, tol, start, penalize_diagonal=penalize_diagonal, names=names
    )
    covariances, precisions, scores = [], [], []
    with watched("graphical_lasso_path", verbose):
        for fit in fits:
            if isinstance(fit, UnsolvableError):
                raise fit
            warn_unless_converged("graphical_lasso_path", fit.gap, tol, fit.n_iter, max_iter)
            covariances.append(fit.covariance)
            precisions.append(fit.precision)
            scores.append(None if X_test is None else fit.log_likelihood(held_out))
            report("penalty", len(penalties), edges=len(fit.edges) // 2, dual_gap=fit.gap)
    return (covariances, precisions) if X_test is None else (covariances, precisions, scores)


def _check_like_x(values: Any, name: str, p: int) -> Floats:
    matrix = check_matrix(values, name)
    if matrix.shape[1] != p:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, and X has {p}.")
    return matrix


def _start_from(cov_init: Floats) -> Start:
    covariance = check_covariance(cov_init)
    if not covariance.diagonal().min() > 0:
        raise ValueError("cov_init must have a positive diagonal.")
    return covariance, np.diag(1 / covariance.diagonal())
