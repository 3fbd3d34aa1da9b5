"""From the parameters `solver`, `tol` and `max_iter` to a call of a solver."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._solvers._decomposition._accelerated import (
    solve_by_accelerated_projections,
)
from sklearn_graphopt.submodular._solvers._decomposition._alternating import (
    solve_by_alternating_projections,
)
from sklearn_graphopt.submodular._solvers._decomposition._reflections import solve_by_reflections
from sklearn_graphopt.submodular._solvers._max_flow import solve_by_max_flow
from sklearn_graphopt.submodular._solvers._wolfe._wolfe import default_max_cycles, solve_by_wolfe

DECOMPOSITIONS = {
    "accelerated": solve_by_accelerated_projections,
    "reflections": solve_by_reflections,
    "alternating": solve_by_alternating_projections,
}
SOLVERS = ("auto", "max_flow", "min_norm", *DECOMPOSITIONS)

# Up to this many elements, Wolfe's finitely many steps beat a decomposition.
_MAX_ELEMENTS_FOR_WOLFE = 300
# A decomposition converges only in the limit. This bounds the time that a hard case can take.
_DEFAULT_MAX_ROUNDS = 20_000


@dataclass(frozen=True)
class Options:
    """The parameters that all the public functions and estimators share. They are checked here."""

    solver: str
    tol: float
    max_iter: int | None

    def __post_init__(self) -> None:
        check_option(self.solver, "solver", SOLVERS)
        check_real(self.tol, "tol")
        if self.max_iter is not None:
            check_integer(self.max_iter, "max_iter", 1)


def choose_solver(requested: str, terms: Terms, *, minimum_only: bool) -> str:
    """The name of the solver to run: the one that is requested, or the best for "auto".

    If only a minimising set is wanted, a maximum flow can take hyperedges as well as edges.
    """
    if minimum_only:
        suits_max_flow = not terms.boxes and bool(terms.is_hyperedge().all())
    else:
        suits_max_flow = not terms.boxes and terms.n_groups == 0
    if requested == "max_flow" and not suits_max_flow:
        kinds = "cuts of graphs and hypergraphs" if minimum_only else "cuts of graphs"
        raise ValueError(
            f'Here solver="max_flow" takes only {kinds}, and modular terms. Use solver="auto".'
        )
    if requested != "auto":
        return requested
    if suits_max_flow:
        return "max_flow"
    if terms.boxes:
        return "min_norm"
    # Disjoint groups make a single part, so that one projection is the exact answer.
    is_one_part = terms.n_edges == 0 and np.bincount(terms.members).max(initial=0) <= 1
    if is_one_part or terms.n > _MAX_ELEMENTS_FOR_WOLFE:
        return "accelerated"
    return "min_norm"


def run_solver(
    solver: str, problem: Problem, options: Options, n_earlier_iter: int = 0
) -> tuple[Result, Convergence]:
    """Run the solver that `choose_solver` named, and audit the black boxes behind its result.

    The iterations of earlier runs on the same function count towards a `max_iter` that was given.
    """
    max_iter = None if options.max_iter is None else options.max_iter - n_earlier_iter
    if solver == "max_flow":
        max_iter = None
        result = solve_by_max_flow(problem)
    elif solver == "min_norm":
        max_iter = max_iter or default_max_cycles(problem.polytope.n)
        result = solve_by_wolfe(problem, tol=options.tol, max_iter=max_iter)
    else:
        max_iter = max_iter or _DEFAULT_MAX_ROUNDS
        result = DECOMPOSITIONS[solver](problem, tol=options.tol, max_iter=max_iter)
    problem.polytope.audit_chain(result.certificate.chain.order)
    allowed_gap = result.certificate.allowed_gap(options.tol)
    all_runs = replace(result, n_iter=n_earlier_iter + result.n_iter)
    limit = None if max_iter is None else n_earlier_iter + max_iter
    return result, Convergence.record(solver, all_runs, allowed_gap, limit)
