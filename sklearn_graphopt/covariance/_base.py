"""The base of every graphical lasso estimator."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._estimator import GraphEstimator, fit_with_progress
from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_table,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn, warn_unless_converged
from sklearn_graphopt.covariance._blocks import Fit, Solver, Start, TiedSolver, solve_by_blocks
from sklearn_graphopt.covariance._model import GraphModelMixin
from sklearn_graphopt.covariance._moments._input import (
    check_alpha,
    estimate_moments,
    require_matrices,
)
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS
from sklearn_graphopt.covariance._problem._problem import SparseSymmetric
from sklearn_graphopt.covariance._solvers._auto import Fastest
from sklearn_graphopt.covariance._solvers._bcd._ascent import BlockCoordinateDescent
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method


def check_tol(tol: Any, name: str = "tol") -> float:
    return check_real(tol, name, closed="right")


def checked_bcd(
    mode: Any, enet_tol: Any, max_iter: Any, eps: Any, trace: bool = False
) -> BlockCoordinateDescent:
    """The solver for scikit-learn's options."""
    check_option(mode, "mode", ("cd", "lars"))
    check_real(eps, "eps", closed="both")
    return BlockCoordinateDescent(
        max_iter=check_integer(max_iter, "max_iter"),
        method=Method.LARS if mode == "lars" else Method.DESCENT,
        enet_tol=check_tol(enet_tol, "enet_tol"),
        trace=trace,
    )


def default_solver(max_iter: int) -> Solver:
    return Fastest(BlockCoordinateDescent(max_iter))


class BaseGraphicalLasso(GraphModelMixin, GraphEstimator, EmpiricalCovariance):
    """Solves for a given covariance and penalty, and stores the result."""

    store_precision = True
    _takes_precomputed = True
    covariance: str | None
    tol: float
    max_iter: int
    penalize_diagonal: bool
    warm_start: bool

    def _validated(self, X: Any, min_samples: int = 2) -> Floats:
        """Check the options that all share, and X."""
        check_tol(self.tol)
        for name in ("assume_centered", "penalize_diagonal", "warm_start"):
            check_flag(getattr(self, name), name)
        given = ("precomputed",) if self._takes_precomputed else ()
        check_option(self.covariance, "covariance", (None, *given, *RANK_METHODS))
        return check_table(
            self, X, reset=True, min_samples=1 if self.covariance in given else min_samples
        )

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        return estimate_moments(X, self.covariance, self.assume_centered)

    def _resumes(self, p: int) -> bool:
        return self.warm_start and hasattr(self, "precision_") and self.precision_.shape == (p, p)

    def _last_fit(self, p: int) -> Start | None:
        if not self._resumes(p):
            return None
        W, P = (M.toarray() if issparse(M) else M for M in (self.covariance_, self.precision_))
        return W, P

    def _solve(
        self, S: Floats, alpha: float | Floats, solver: Solver | TiedSolver, n_jobs: int | None = 1
    ) -> Fit:
        fit = solve_by_blocks(
            S,
            alpha,
            solver,
            self.tol,
            penalize_diagonal=self.penalize_diagonal,
            start=self._last_fit(len(S)),
            names=feature_names(self),
            n_jobs=n_jobs,
        )
        warn_unless_converged(type(self).__name__, fit.gap, self.tol, fit.n_iter, self.max_iter)
        return fit

    def _solve_chosen(self, S: Floats, solver: Solver) -> Fit:
        """The last fit, at `alpha_`. Callbacks that stopped the search do not stop this."""
        if is_stopped():
            message = f"A callback stopped the search. The best alpha so far is {self.alpha_:.3g}."
            warn(message, ConvergenceWarning)
        with within("chosen alpha"):
            return self._solve(S, self.alpha_, solver)

    def _warn_at_edge(self, at_top: bool, at_bottom: bool, n_edges: int, p: int) -> None:
        """Warn of a choice at an end of the grid, unless no graph lies beyond that end."""
        if (at_top and n_edges > 0) or (at_bottom and 0 < n_edges < p * (p - 1) // 2):
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, is at the edge of the grid. Try "
                f"{'larger' if at_top else 'smaller'} values in alphas, and standardise columns "
                "whose units differ."
            )

    def _store_margins(self, X: Floats, location: Floats) -> None:
        self.location_ = location
        self.quantiles_ = np.sort(X, axis=0) if self.covariance in RANK_METHODS else None

    def _store(self, X: Floats, location: Floats, fit: Fit) -> Self:
        self._store_margins(X, location)
        self.covariance_ = fit.covariance
        self.precision_ = fit.precision
        self.dual_gap_ = fit.gap
        self.n_iter_ = fit.n_iter
        self.costs_ = fit.costs
        graph = SparseSymmetric.from_positions(np.sort(fit.edges), fit.precision)
        scale = np.sqrt(fit.precision.diagonal())
        strength = np.abs(graph.data) / (scale[graph.rows] * scale[graph.indices])
        # scikit-learn's graph estimators take only 32-bit indices.
        structure = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
        self.adjacency_ = csr_array((strength, *structure), shape=fit.precision.shape)
        return self


class BaseFixedPenalty(BaseGraphicalLasso, metaclass=ABCMeta):
    """A graphical lasso whose `alpha` is given."""

    alpha: Any
    _n_matrices = 5  # p by p arrays at the peak

    @abstractmethod
    def _solver(self) -> Solver | TiedSolver:
        """The algorithm, with its options checked."""

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the sparse precision matrix.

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
        return self._fit(self._validated(X), self._solver())

    def _checked_alpha(self, p: int) -> float | Floats:
        return check_alpha(self.alpha, p, self.penalize_diagonal, feature_names(self))

    def _fit(self, X: Floats, solver: Solver | TiedSolver, n_jobs: int | None = 1) -> Self:
        require_matrices(X.shape[1], self._n_matrices)
        alpha = self._checked_alpha(X.shape[1])
        location, S = self._moments(X)
        return self._store(X, location, self._solve(S, alpha, solver, n_jobs))
