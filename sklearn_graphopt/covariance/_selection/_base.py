"""What the estimators that choose their own penalty share."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult, count_handovers
from sklearn_graphopt._utils._tables._advice import warn_of_collinear_columns, warn_of_unequal_units
from sklearn_graphopt._utils._tables._collinear import collinear_columns
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_flag, check_real, feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._base import (
    BaseGraphicalLasso,
    refuse_ranks_of_all_pairs,
    sparse_sweeps,
)
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._full_problem import FullResult
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._selection._searches._grid import check_penalty_weights
from sklearn_graphopt.covariance._selection._searches._wide import (
    MIN_WIDE_COLUMNS,
    bytes_for_own_grid,
    wide_moments,
)
from sklearn_graphopt.covariance._solvers._blocks._wide_path import WidePathSolver
from sklearn_graphopt.covariance._solvers._path import PathSolver, is_scalable


class BaseChosenPenalty(BaseGraphicalLasso):
    """A graphical lasso that searches along a path for `alpha_`, and then fits with it."""

    _n_matrices = 10
    alpha_: float
    # These are also for a user's subclass whose constructor does not set them.
    penalty_weights: Any = None
    n_jobs: int | None = None
    sparse_output: bool = False
    alphas: Any

    def _upgrade_from_format_3(self) -> None:
        super()._upgrade_from_format_3()
        self.sparse_output = False

    def _is_wide(self, table: Table) -> bool:
        """Whether the search is to form no matrix of all pairs."""
        if not check_flag(self.sparse_output, "sparse_output"):
            return False
        refuse_ranks_of_all_pairs(self.covariance)
        has_matrix = self.covariance == "precomputed" or self.penalty_weights is not None
        return table.n_columns >= MIN_WIDE_COLUMNS and not (has_matrix or table.has_gaps)

    def _lowest_alpha(self) -> float | None:
        """That of a list of penalties. None if the search makes its own grid."""
        if isinstance(self.alphas, str) or not isinstance(self.alphas, Collection):
            return None
        return min((check_real(a, "alpha", closed="right") for a in self.alphas), default=None)

    def _path_solver(self, table: Table, solver: Solver, **options: Any) -> PathSolver:
        """The options are those of the sparse sweeps."""
        p, names = self.n_features_in_, feature_names(self)
        if self._is_wide(table):
            return WidePathSolver(
                *(solver, self.tol, self.handover, self.penalize_diagonal, names),
                sweeps=sparse_sweeps(self.max_iter, **options),
                max_bytes=bytes_for_own_grid(p) if self._lowest_alpha() is None else np.inf,
            )
        require_matrices(p, self._n_matrices)
        weights = check_penalty_weights(self.penalty_weights, p, self.penalize_diagonal, names)
        return PathSolver(solver, self.tol, self.handover, self.penalize_diagonal, names, weights)

    def _moments(self, table: Table, path: PathSolver) -> Moments:
        """The moments of the whole table, with a warning if they will mislead the search."""
        if isinstance(path, WidePathSolver):
            moments = wide_moments(self._recipe(), table, self._lowest_alpha(), self.n_jobs)
            warn_of_wide_table(table, moments)
            return moments
        moments = self._recipe().moments(table)
        if _weighs_pairs_alike(path.weights):  # or else the weights may allow for the units
            warn_of_unequal_units(moments.S.diagonal(), table.names)
        if self.covariance != "precomputed":
            warn_of_collinear_columns(table)
        return moments

    def _solve_chosen(self, moments: Moments, path: PathSolver) -> FullResult:
        """The last fit, at `alpha_`. Callbacks that stopped the search do not stop this."""
        if is_stopped():
            message = f"A callback stopped the search. The best alpha so far is {self.alpha_:.3g}."
            warn(message, ConvergenceWarning)
        with within("chosen alpha"):
            if isinstance(path, WidePathSolver):
                path = replace(path, max_bytes=np.inf, n_jobs=self.n_jobs)
                start = self._sparse_start(moments.units.scale)
            else:
                start = self._dense_start(moments)
            result = path.solve(path.problem(moments.S, self.alpha_), start)
            self._warn_unless_converged(result)
        return result

    def _store_chosen(
        self, moments: Moments, result: FullResult, searched: list[SolverResult]
    ) -> None:
        """Store the last fit, with the hand-overs of the `searched` fits too."""
        self._store(moments.units, result)
        self.handovers_ = count_handovers([*searched, result])
        if self.sparse_output and not issparse(self.precision_):
            self.covariance_ = csr_array(self.covariance_)
            self.precision_ = csr_array(self.precision_)

    def _is_collinear(self, table: Table) -> bool:
        """Whether `_moments` named such columns. Ever smaller penalties fit them ever better."""
        if self.covariance == "precomputed" or self._is_wide(table):  # that test needs all pairs
            return False
        return len(collinear_columns(table)) > 0

    def _warn_at_edge(
        self, table: Table, path: PathSolver, n_edges: int, *, at_top: bool, at_bottom: bool
    ) -> None:
        """Warn of a choice at an end of the grid, unless nothing better lies beyond that end."""
        fewest, most = path.edge_range(self.n_features_in_)
        if n_edges <= fewest:
            return
        if at_top or (at_bottom and n_edges < most and not self._is_collinear(table)):
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, is at the edge of the grid. Try "
                f"{'larger' if at_top else 'smaller'} values in alphas."
            )


def warn_of_wide_table(table: Table, moments: Moments) -> None:
    """Warn if it will mislead the search, as far as its listed pairs show."""
    warn_of_unequal_units(moments.S.diagonal(), table.names)
    warn_of_collinear_columns(table, moments.S.most_correlated())


def _weighs_pairs_alike(weights: Floats | None) -> bool:
    """Whether all pairs that are neither free nor forbidden have the same penalty."""
    if weights is None:
        return True
    scalable = weights[np.triu(is_scalable(weights), 1)]
    return scalable.size > 0 and scalable.min() == scalable.max()
