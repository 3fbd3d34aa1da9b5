"""Choose, for each block, the method that solves it fastest.

A sweep of block coordinate ascent costs the cube of each column's support, while a step of
projected gradient costs the same at any density, and needs the fewer steps the denser the
solution. They break even where a little over half of the entries are nonzero.
"""

from dataclasses import dataclass, replace
from itertools import count

from sklearn_graphopt._utils._memory import memory_limit
from sklearn_graphopt.covariance._problem._problem import Figures, Guess, Problem, Report, Solution
from sklearn_graphopt.covariance._solvers._bcd._ascent import BlockCoordinateDescent, TooDense
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._projected_gradient import ProjectedGradient

_SMALLEST = 100  # variables
_DENSEST = 0.6
_STEPS_PER_ITERATION = 10
_MOST_STEPS = 200  # beyond these the problem is ill-conditioned, and sweeps do better
_GRADIENT_ARRAYS = 24


@dataclass(frozen=True)
class Fastest:
    sweeps: BlockCoordinateDescent

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        if problem.size < _SMALLEST or self.sweeps.method != Method.DESCENT:
            return self.sweeps(problem, tol, guess, report)
        try:
            return replace(self.sweeps, densest=_DENSEST)(problem, tol, guess, report)
        except TooDense:
            pass
        if _GRADIENT_ARRAYS * problem.S.nbytes > memory_limit():
            return self.sweeps(problem, tol, guess, report)
        n_steps = min(_STEPS_PER_ITERATION * self.sweeps.max_iter, _MOST_STEPS)
        steps = count()

        def report_some(figures: Figures) -> bool:
            return next(steps) % _STEPS_PER_ITERATION == 0 and report(figures)

        solution = ProjectedGradient(n_steps)(problem, tol, guess, report_some)
        estimate = solution.estimate
        objectives = solution.objectives[::-_STEPS_PER_ITERATION][::-1]
        n_left = self.sweeps.max_iter - len(objectives)
        if len(solution.objectives) < n_steps or n_left <= 0:
            return Solution(estimate, objectives)
        guess = Guess(estimate.covariance, estimate.precision)
        rest = replace(self.sweeps, max_iter=n_left)(problem, tol, guess, report)
        later = [min(objective, objectives[-1]) for objective in rest.objectives]
        return Solution(rest.estimate, objectives + later)
