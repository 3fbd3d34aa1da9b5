"""What the estimators that choose their own penalty share."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult, count_handovers
from sklearn_graphopt._utils._tables._advice import warn_of_collinear_columns, warn_of_unequal_units
from sklearn_graphopt._utils._tables._collinear import collinear_columns
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._base import BaseGraphicalLasso
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._full_problem import FullResult
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._selection._searches._grid import check_penalty_weights
from sklearn_graphopt.covariance._solvers._path import PathSolver, is_scalable


class BaseChosenPenalty(BaseGraphicalLasso):
    """A graphical lasso that searches along a path for `alpha_`, and then fits with it."""

    _n_matrices = 10
    alpha_: float
    # These are also for a user's subclass whose constructor does not set them.
    penalty_weights: Any = None
    n_jobs: int | None = None

    def _path_solver(self, solver: Solver) -> PathSolver:
        p, names = self.n_features_in_, feature_names(self)
        require_matrices(p, self._n_matrices)
        weights = check_penalty_weights(self.penalty_weights, p, self.penalize_diagonal, names)
        return PathSolver(solver, self.tol, self.handover, self.penalize_diagonal, names, weights)

    def _moments(self, table: Table, path: PathSolver) -> Moments:
        """The moments of the whole table, with a warning if they will mislead the search."""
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
            result = path.solve(path.problem(moments.S, self.alpha_), self._dense_start(moments))
            self._warn_unless_converged(result)
        return result

    def _store_chosen(
        self, moments: Moments, result: FullResult, searched: list[SolverResult]
    ) -> None:
        """Store the last fit, with the hand-overs of the `searched` fits too."""
        self._store(moments.units, result)
        self.handovers_ = count_handovers([*searched, result])

    def _is_collinear(self, table: Table) -> bool:
        """Whether `_moments` named such columns. Ever smaller penalties fit them ever better."""
        return self.covariance != "precomputed" and len(collinear_columns(table)) > 0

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


def _weighs_pairs_alike(weights: Floats | None) -> bool:
    """Whether all pairs that are neither free nor forbidden have the same penalty."""
    if weights is None:
        return True
    scalable = weights[np.triu(is_scalable(weights), 1)]
    return scalable.size > 0 and scalable.min() == scalable.max()
