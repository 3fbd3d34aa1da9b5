"""What the estimators that choose their own penalty share."""

from functools import partial

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult, count_handovers
from sklearn_graphopt._utils._tables._advice import warn_of_collinear_columns, warn_of_unequal_units
from sklearn_graphopt._utils._tables._table import Table
from sklearn_graphopt._utils._validation import feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._base import BaseGraphicalLasso
from sklearn_graphopt.covariance._moments._input import require_matrices
from sklearn_graphopt.covariance._moments._recipe import Moments
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._path import PathSolver, solve_along_path


class BaseChosenPenalty(BaseGraphicalLasso):
    """A graphical lasso that searches along a path for `alpha_`, and then fits with it."""

    _n_matrices = 10
    alpha_: float

    def _moments(self, table: Table) -> Moments:
        """The moments of the whole table, with a warning if they will mislead the search."""
        require_matrices(table.n_columns, self._n_matrices)
        moments = self._recipe().moments(table)
        warn_of_unequal_units(moments.S.diagonal(), table.names)
        if self.covariance != "precomputed":
            warn_of_collinear_columns(table)
        return moments

    def _path_solver(self, solver: Solver) -> PathSolver:
        return partial(
            solve_along_path,
            solver=solver,
            tol=self.tol,
            handover=self.handover,
            penalize_diagonal=self.penalize_diagonal,
            names=feature_names(self),
        )

    def _solve_chosen(self, moments: Moments, solver: Solver) -> FullResult:
        """The last fit, at `alpha_`. Callbacks that stopped the search do not stop this."""
        if is_stopped():
            message = f"A callback stopped the search. The best alpha so far is {self.alpha_:.3g}."
            warn(message, ConvergenceWarning)
        problem = FullProblem(moments.S, self.alpha_, self.penalize_diagonal, feature_names(self))
        start = self._dense_start(moments)
        with within("chosen alpha"):
            result = solve_by_blocks(
                problem,
                solver,
                tol=self.tol,
                handover=self.handover,
                start=start,
            )
            self._warn_unless_converged(result)
        return result

    def _store_chosen(
        self, moments: Moments, result: FullResult, searched: list[SolverResult]
    ) -> None:
        """Store the last fit, with the hand-overs of the `searched` fits too."""
        self._store(moments.units, result)
        self.handovers_ = count_handovers([*searched, result])

    def _warn_at_edge(self, n_edges: int, *, at_top: bool, at_bottom: bool) -> None:
        """Warn of a choice at an end of the grid, unless no graph lies beyond that end."""
        p = self.n_features_in_
        is_empty, is_complete = n_edges == 0, n_edges == p * (p - 1) // 2
        if not is_empty and (at_top or (at_bottom and not is_complete)):
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, is at the edge of the grid. Try "
                f"{'larger' if at_top else 'smaller'} values in alphas."
            )
