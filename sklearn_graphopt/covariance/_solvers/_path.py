"""The graphical lasso along a sequence of penalties, each fit starting from the one before."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats, Names
from sklearn_graphopt.covariance._problem._errors import UnsolvableError
from sklearn_graphopt.covariance._problem._full_problem import FullProblem, FullResult, FullStart
from sklearn_graphopt.covariance._problem._problem import Solver
from sklearn_graphopt.covariance._solvers._blocks._dense import solve_by_blocks

# `solve_along_path` with everything bound but S, `alphas` and `start`.
PathSolver: TypeAlias = Callable[..., Iterator[FullResult | UnsolvableError]]


def solve_along_path(
    S: Floats,
    alphas: Iterable[float | Floats],
    *,
    solver: Solver,
    tol: float,
    handover: bool,
    start: FullStart | None = None,
    penalize_diagonal: bool,
    names: Names,
) -> Iterator[FullResult | UnsolvableError]:
    """Yield for each penalty its result, or the reason why it has none.

    A penalty is solved only when its result is asked for, so the caller may stop at any one.
    """
    for number, alpha in enumerate(alphas, 1):
        problem = FullProblem(S, alpha, penalize_diagonal, names)
        try:
            with within(f"penalty {number}"):
                result = solve_by_blocks(problem, solver, tol=tol, handover=handover, start=start)
        except UnsolvableError as error:
            yield error.with_traceback(None)  # which would keep the solver's arrays alive
        else:
            start = result.as_start()
            yield result
