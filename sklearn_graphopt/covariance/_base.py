"""What the graphical lasso estimators share: their checks, and their fitted attributes."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.covariance import EmpiricalCovariance

from sklearn_graphopt._utils._estimator import HandoverEstimator, fit_with_progress
from sklearn_graphopt._utils._solver import SolverResult, count_handovers
from sklearn_graphopt._utils._tables._advice import warn_of_matrix_as_samples, warn_of_unequal_units
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    feature_names,
)
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.covariance._advice import (
    warn_if_best_explained_is_collinear,
    warn_of_heavy_default,
)
from sklearn_graphopt.covariance._model import GraphModelMixin, adjacency_of, rescaled
from sklearn_graphopt.covariance._moments._em import Penalty
from sklearn_graphopt.covariance._moments._input import check_alpha, require_matrices
from sklearn_graphopt.covariance._moments._ranks import RANK_METHODS
from sklearn_graphopt.covariance._moments._recipe import Moments, Recipe, Units
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, FullStart
from sklearn_graphopt.covariance._problem._problem import Solver, SparseSymmetric
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._sparse._ascent import solve_by_sparse_sweeps
from sklearn_graphopt.covariance._solvers._sparse._problem import SparseResult
from sklearn_graphopt.covariance._solvers._supervisor import DEFAULT_MAX_ITER


def check_tol(tol: Any, name: str = "tol") -> float:
    return check_real(tol, name, closed="right")


def with_checked_options(
    solver: Solver, mode: Any, enet_tol: Any, max_iter: Any, eps: Any
) -> Solver:
    """Check scikit-learn's options, and bind them to a solver that takes those of the sweeps."""
    check_option(mode, "mode", ("cd", "lars"))
    check_real(eps, "eps", closed="both")
    return partial(
        solver,
        max_iter=check_integer(max_iter, "max_iter"),
        method=Method.LARS if mode == "lars" else Method.DESCENT,
        enet_tol=check_tol(enet_tol, "enet_tol"),
    )


def sparse_sweeps(
    max_iter: int, mode: str = "cd", enet_tol: float = 1e-4
) -> Callable[..., SparseResult] | None:
    """That solver with these checked options, or None, as its lassos are only solved by descent."""
    if mode != "cd":
        return None
    return partial(solve_by_sparse_sweeps, max_iter=max_iter, enet_tol=enet_tol)


def refuse_ranks_of_all_pairs(covariance: str | None) -> None:
    """For a fit with `sparse_output`."""
    if covariance in ("spearman", "kendall", "polychoric"):
        raise ValueError(
            f"covariance={covariance!r} needs a matrix of all pairs, which sparse_output rules "
            "out. Use covariance='nonparanormal'."
        )


def warn_unless_solved(
    name: str, result: SolverResult, tol: float, max_iter: int, handover: bool
) -> None:
    """Warn if the gap exceeds `tol`. Where rounding is the cause, a hand-over is the first cure."""
    cure = {} if handover else {"for_rounding": "set handover=True, or increase tol"}
    warn_unless_converged(name, result.gap, tol, result.n_iter, max_iter, **cure)


class BaseGraphicalLasso(GraphModelMixin, HandoverEstimator, EmpiricalCovariance):
    """The steps of `fit` that come before and after the solver."""

    store_precision = True
    _takes_precomputed = True
    _n_matrices = 5  # p by p arrays at the peak
    covariance: str | None
    tol: float
    max_iter: int
    penalize_diagonal: bool
    warm_start: bool
    standardize: bool = False  # also for a user's subclass whose constructor does not set it

    def _validated(self, X: Any, sample_weight: Any, min_samples: int = 2) -> Table:
        """Check the options that all share, and the table."""
        check_tol(self.tol)
        for name in ("penalize_diagonal", "warm_start", "handover"):
            check_flag(getattr(self, name), name)
        precomputed = ("precomputed",) if self._takes_precomputed else ()
        check_option(self.covariance, "covariance", (None, *precomputed, *RANK_METHODS))
        recipe = self._recipe()
        if self.covariance == "precomputed":
            return self._read_matrix(X, sample_weight)
        table = self._read_table(
            X, sample_weight, min_samples=min_samples, takes_ordered=self.covariance is not None
        )
        warn_of_matrix_as_samples(table, takes_precomputed=self._takes_precomputed)
        recipe.check_pairs(table)
        return table

    def _checked_max_iter(self) -> int:
        return check_integer(self.max_iter, "max_iter")

    def _recipe(self) -> Recipe:
        return Recipe(
            self.covariance,
            self.missing,
            check_flag(self.assume_centered, "assume_centered"),
            check_flag(self.standardize, "standardize"),
        )

    def _can_warm_start(self) -> bool:
        if not (self.warm_start and hasattr(self, "precision_")):
            return False
        return self.precision_.shape == (self.n_features_in_, self.n_features_in_)

    def _last_fit(self, scale: Floats | None) -> FullStart | None:
        """The last fit, for the columns divided by `scale`, if this one is to start from it."""
        if not self._can_warm_start():
            return None
        W, P = self._sparse_fit or (self.covariance_, self.precision_)
        if scale is None:
            return W, P
        with np.errstate(over="ignore"):  # the solver drops a start that is far off
            return rescaled(W, 1 / scale), rescaled(P, scale)

    def _dense_start(self, moments: Moments) -> FullStart | None:
        start = self._last_fit(moments.units.scale)
        if start is None:
            return None
        W, P = (M.toarray() if issparse(M) else M for M in start)
        return W, P

    def _sparse_start(self, scale: Floats | None) -> FullStart | None:
        start = self._last_fit(scale)
        return None if start is None else (csr_array(start[0]), csr_array(start[1]))

    def _warn_unless_converged(self, result: SolverResult) -> None:
        warn_unless_solved(type(self).__name__, result, self.tol, self.max_iter, self.handover)

    def _store(self, units: Units, result: FullResult) -> None:
        """Store a result, which is on the scale of the penalty, in the units of the data."""
        self._store_margins(units.location, units.margins)
        self.covariance_ = result.covariance
        self.precision_ = result.precision
        self.dual_gap_ = result.gap
        self.n_iter_ = result.n_iter
        self.costs_ = result.costs
        self.handovers_ = count_handovers([result])
        self.adjacency_ = _adjacency(result)
        if units.scale is not None:
            self.covariance_ = rescaled(result.covariance, units.scale)
            self.precision_ = rescaled(result.precision, 1 / units.scale)
        for name in ("_sparse_fit", "_sparse_log_det", "_eigenvalue_floor"):
            self.__dict__.pop(name, None)  # of an earlier fit
        if result.is_truncated:
            self._sparse_fit = self.__dict__.pop("covariance_"), self.precision_.copy()
            log_scale = 0.0 if units.scale is None else float(np.log(units.scale).sum())
            self._sparse_log_det = result.log_det - 2 * log_scale
            self._eigenvalue_floor = result.eigenvalue_floor


def _adjacency(result: FullResult) -> csr_array:
    """The absolute partial correlations at the edges, without a pass over a dense precision."""
    if issparse(result.precision):
        return adjacency_of(result.precision)
    graph = SparseSymmetric.from_positions(np.sort(result.edges), result.precision)
    scale = np.sqrt(result.precision.diagonal())
    strength = np.abs(graph.data) / (scale[graph.rows] * scale[graph.indices])
    # scikit-learn's graph estimators take only 32-bit indices.
    indices, indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    return csr_array((strength, indices, indptr), shape=result.precision.shape)


class BaseFixedPenalty(BaseGraphicalLasso):
    """A graphical lasso whose `alpha` is given."""

    alpha: Any

    def _checked_alpha(self) -> float | Floats:
        p = self.n_features_in_
        return check_alpha(self.alpha, p, self.penalize_diagonal, feature_names(self))

    def _advise(self, table: Table, variances: Floats, alpha: float | Floats) -> None:
        """Once the fit is stored, warn if it is probably not what was meant.

        `variances` are on the scale of the penalty.
        """
        if not isinstance(alpha, np.ndarray) and alpha > 0:  # or else the user weighed each pair
            warn_of_unequal_units(variances, table.names)
            if self.adjacency_.nnz == 0:
                warn_of_heavy_default(alpha, variances)
        if self.covariance != "precomputed":
            explained = 1 - 1 / (self.precision_.diagonal() * self._variances())
            warn_if_best_explained_is_collinear(table, explained, self.adjacency_)

    def _moments_and_problem(
        self, table: Table, groups: Indices | None = None, n_threads: int = 1
    ) -> tuple[Moments, FullProblem]:
        require_matrices(table.n_columns, self._n_matrices)
        alpha = self._checked_alpha()
        penalty = Penalty(alpha, self.penalize_diagonal, self.tol) if groups is None else None
        moments = self._recipe().moments(table, penalty, n_threads)
        problem = FullProblem(moments.S, alpha, self.penalize_diagonal, table.names, groups=groups)
        return moments, problem


class BaseNamedMethod(BaseFixedPenalty, metaclass=ABCMeta):
    """A graphical lasso by one particular method, which may hand over to a finishing step."""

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
        missing: str = "auto",
        standardize: bool = False,
        handover: bool = True,
    ) -> None:
        self.alpha = alpha
        self.covariance = covariance
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.assume_centered = assume_centered
        self.penalize_diagonal = penalize_diagonal
        self.warm_start = warm_start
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
        self._fit(table, self._checked_max_iter())
        return self

    @abstractmethod
    def _fit(self, table: Table, max_iter: int) -> None:
        """Check the method's own options, solve, and store the result."""

    def _fit_by_blocks(
        self,
        table: Table,
        solver: Solver,
        *,
        groups: Indices | None = None,
        takes_start: bool = True,
    ) -> None:
        moments, problem = self._moments_and_problem(table, groups)
        start = self._dense_start(moments) if takes_start else None
        result = solve_by_blocks(problem, solver, tol=self.tol, handover=self.handover, start=start)
        self._warn_unless_converged(result)
        self._store(moments.units, result)
        self._advise(table, moments.S.diagonal(), problem.alpha)

    def _store(self, units: Units, result: FullResult) -> None:
        super()._store(units, result)
        self.n_finishing_iter_ = result.n_finishing_iter
