"""Choose between elimination and conjugate gradients for a grounded Laplacian system.

Elimination is accurate to rounding, and fast where the graph has small separators, as pictures and
meshes do. Its work is known before it starts. So it is tried first, with a budget, and conjugate
gradients take the systems that would exceed that. If they fall short, they hand over to elimination
with a larger budget.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._solver import hand_over
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._bounded._by_elimination import (
    solve_by_bounded_elimination,
)
from sklearn_graphopt.graph._solvers._linear._bounded._by_iteration import (
    solve_by_bounded_iteration,
)
from sklearn_graphopt.graph._solvers._linear._bounded._certificate import Measure
from sklearn_graphopt.graph._solvers._linear._direct._elimination import solve_by_elimination
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    solve_by_conjugate_gradients,
)
from sklearn_graphopt.graph._solvers._linear._weak_edges import (
    WEIGHT_FLOOR,
    count_loose_nodes,
    with_floor,
)

# Work is counted in the multiply-adds of elimination. This many are too few to be worth avoiding.
_NEGLIGIBLE_FLOPS = 1e8
# Conjugate gradients take as long as this many for each edge, and as long again for each group of
# so many columns.
_ITERATIVE_FLOPS_PER_EDGE = 20_000
_COLUMNS_PER_GROUP = 4
# Where only elimination can be accurate it may take this many, which trades a wait for a warning.
_LAST_RESORT_FLOPS = 1e12


def solve_grounded(
    problem: LaplacianProblem,
    *,
    tol: float,
    solver: str,
    handover: bool,
    measure: Measure | None = None,
) -> LaplacianResult:
    """Solve a regular system in any units. `solver` is "auto", "direct" or "iterative".

    With a `measure`, B must be non-negative. The errors are then bounded by proof, and `tol` is
    for the measure of that bound.
    """
    if problem.B.size == 0:
        bound = ErrorBound(0.0, np.zeros(problem.B.shape[1]))
        return LaplacianResult(X=np.zeros(problem.B.shape), bound=bound, gap=0.0, n_iter=0)

    n_loose = count_loose_nodes(problem, WEIGHT_FLOOR)
    if solver != "iterative":
        budget = _LAST_RESORT_FLOPS if n_loose > 0 else _break_even_flops(problem)
        direct = _eliminate(problem, tol, measure, np.inf if solver == "direct" else budget)
        if direct is not None:
            return direct

    iterative = replace(_iterate(problem, tol, measure), n_loose=n_loose)
    if iterative.error <= tol or solver != "auto" or not handover or is_stopped():
        return iterative
    # Elimination may decline, and then nothing has taken over. It counts as one iteration.
    exact = _eliminate(problem, tol, measure, _LAST_RESORT_FLOPS)
    if exact is None:
        return iterative
    return hand_over(iterative, "elimination", lambda max_iter: replace(exact, n_iter=1), 1)


def _eliminate(
    problem: LaplacianProblem, tol: float, measure: Measure | None, max_flops: float
) -> LaplacianResult | None:
    if measure is None:
        return solve_by_elimination(problem, max_flops=max_flops)
    return solve_by_bounded_elimination(problem, tol=tol, measure=measure, max_flops=max_flops)


def _iterate(problem: LaplacianProblem, tol: float, measure: Measure | None) -> LaplacianResult:
    _require_iterative_memory(problem, is_bounded=measure is not None)
    if measure is None:
        return solve_by_conjugate_gradients(with_floor(problem), tol=tol)
    return solve_by_bounded_iteration(problem, tol=tol, measure=measure)


def _break_even_flops(problem: LaplacianProblem) -> float:
    """The work up to which elimination is the better choice."""
    return flops_of_iteration(len(problem.ends), problem.B.shape[1])


def flops_of_iteration(n_edges: int, n_columns: int) -> float:
    """The work of an elimination that takes as long as conjugate gradients."""
    n_groups = n_columns / _COLUMNS_PER_GROUP
    return _NEGLIGIBLE_FLOPS + _ITERATIVE_FLOPS_PER_EDGE * n_edges * (1 + n_groups)


def _require_iterative_memory(problem: LaplacianProblem, is_bounded: bool) -> None:
    bytes_for_matrices = 130.0 * len(problem.ends)
    # A bound needs six more arrays of the shape of B.
    bytes_for_columns = (64.0 if is_bounded else 16.0) * problem.B.size
    # Several columns are solved together, in work arrays that are up to 12 columns wide.
    bytes_for_blocks = 600.0 * problem.n_nodes if problem.B.shape[1] > 1 else 0.0
    require_memory(
        bytes_for_matrices + bytes_for_columns + bytes_for_blocks,
        f"A Laplacian system on {problem.n_nodes:,} nodes",
        "Use a smaller or sparser graph.",
    )
