"""What the estimators that choose their own penalty share."""

from functools import partial

from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._progress import is_stopped, within
from sklearn_graphopt._utils._solver import SolverResult, count_handovers
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import feature_names
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.covariance._base import BaseGraphicalLasso
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks
from sklearn_graphopt.covariance._solvers._path import PathSolver, solve_along_path


class BaseChosenPenalty(BaseGraphicalLasso):
    """A graphical lasso that searches along a path for `alpha_`, and then fits with it."""

    _n_matrices = 10
    alpha_: float

    def _path_solver(self, solver: Solver) -> PathSolver:
        return partial(
            solve_along_path,
            solver=solver,
            tol=self.tol,
            handover=self.handover,
            penalize_diagonal=self.penalize_diagonal,
            names=feature_names(self),
        )

    def _solve_chosen(self, S: Floats, solver: Solver) -> FullResult:
        """The last fit, at `alpha_`. Callbacks that stopped the search do not stop this."""
        if is_stopped():
            message = f"A callback stopped the search. The best alpha so far is {self.alpha_:.3g}."
            warn(message, ConvergenceWarning)
        problem = FullProblem(S, self.alpha_, self.penalize_diagonal, feature_names(self))
        with within("chosen alpha"):
            result = solve_by_blocks(
                problem, solver, tol=self.tol, handover=self.handover, start=self._dense_start()
            )
            self._warn_unless_converged(result)
        return result

    def _store_chosen(
        self, X: Floats, location: Floats, result: FullResult, searched: list[SolverResult]
    ) -> None:
        """Store the last fit, with the hand-overs of the `searched` fits too."""
        self._store(X, location, result)
        self.handovers_ = count_handovers([*searched, result])

    def _warn_at_edge(self, n_edges: int, *, at_top: bool, at_bottom: bool) -> None:
        """Warn of a choice at an end of the grid, unless no graph lies beyond that end."""
        p = self.n_features_in_
        is_empty, is_complete = n_edges == 0, n_edges == p * (p - 1) // 2
        if not is_empty and (at_top or (at_bottom and not is_complete)):
            warn(
                f"The chosen alpha, {self.alpha_:.3g}, is at the edge of the grid. Try "
                f"{'larger' if at_top else 'smaller'} values in alphas, and standardise columns "
                "whose units differ."
            )
