"""A path whose covariance is a `WideCovariance`, so that all penalties share one pass over X'X."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._errors import TooDenseError, UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullResult, FullStart
from sklearn_graphopt.covariance._solvers._blocks._wide import solve_wide
from sklearn_graphopt.covariance._solvers._blocks._wide_block import WideSolvers
from sklearn_graphopt.covariance._solvers._blocks._wide_plan import WideProblem
from sklearn_graphopt.covariance._solvers._path import PathSolver
from sklearn_graphopt.covariance._solvers._sparse._problem import SparseResult


@dataclass(frozen=True, kw_only=True)
class WidePathSolver(PathSolver):
    """It takes no weights, and only penalties that are numbers. Its matrices are `csr_array`.

    A fit that needs more than `max_bytes` counts as too dense. `n_jobs` is for each single fit.
    `WideSolvers` explains `is_trial`.
    """

    sweeps: Callable[..., SparseResult] | None
    max_bytes: float = np.inf
    n_jobs: int | None = 1
    is_trial: bool = False

    def problem(self, S: Any, alpha: Any) -> Any:
        return WideProblem(S, alpha, self.penalize_diagonal, self.names, self.columns)

    def solve(self, problem: Any, start: FullStart | None = None) -> FullResult:
        return solve_wide(
            problem,
            WideSolvers(self.solver, self.sweeps, is_trial=self.is_trial),
            tol=self.tol,
            handover=self.handover,
            start=start,
            n_jobs=self.n_jobs,
            max_bytes=self.max_bytes,
        )

    def along(
        self, S: Any, alphas: Iterable[float | Floats], start: FullStart | None = None
    ) -> Iterator[FullResult | UnsolvableError]:
        """No penalty is attempted below one that was too dense, nor 0 if S must be singular."""
        refusal, refused_alpha = None, -np.inf
        for number, alpha in enumerate(alphas, 1):
            if alpha == 0 and S.n_samples < len(S):
                yield UnsolvableError(
                    "With fewer samples than variables the covariance matrix is singular, so with "
                    "alpha=0 there is no optimum. Use a positive alpha."
                )
            elif refusal is not None and alpha <= refused_alpha:
                yield refusal
            else:
                result = self.attempt(self.problem(S, alpha), f"penalty {number}", start)
                if isinstance(result, FullResult):
                    start = result.as_start()
                elif isinstance(result, TooDenseError):
                    refusal, refused_alpha = result, float(alpha)
                yield result

    def largest_useful_alpha(self, S: Any) -> float:
        return S.largest_off_diagonal() or float(S.diagonal().max()) or 1.0
