"""Choose between elimination and conjugate gradients for a grounded Laplacian system.

Elimination is accurate to rounding, and fast where the graph has small separators, as pictures and
meshes do. Its work is known before it starts. So it is tried first, with a budget, and conjugate
gradients take the systems that would exceed that.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt.graph._problem import LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._direct._elimination import (
    solve_by_elimination,
    solve_by_wide_range_elimination,
)
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    solve_by_conjugate_gradients,
)
from sklearn_graphopt.graph._solvers._linear._weak_edges import (
    count_loose_nodes,
    floored_weights,
    strongest_weight,
)

# Weights are raised to this share of the strongest, so that their products do not underflow.
_WEIGHT_FLOOR = 1e-100

# Work is counted in the multiply-adds of elimination. This many are too few to be worth avoiding.
_NEGLIGIBLE_FLOPS = 1e8
# Conjugate gradients take as long as this many for each edge, and as long again for each group of
# so many columns.
_ITERATIVE_FLOPS_PER_EDGE = 20_000
_COLUMNS_PER_GROUP = 4
# Where only elimination can be accurate it may take this many, which trades a wait for a warning.
_LAST_RESORT_FLOPS = 1e12


def solve_grounded(
    problem: LaplacianProblem, *, tol: float, solver: str = "auto"
) -> LaplacianResult:
    """Solve a regular system in any units. `solver` is "auto", "direct" or "iterative"."""
    if problem.B.size == 0:
        return LaplacianResult(X=np.zeros(problem.B.shape), gap=0.0, n_iter=0)

    unit = strongest_weight(problem)
    n_loose = count_loose_nodes(problem, _WEIGHT_FLOOR * unit)
    if n_loose > 0 and solver != "iterative":
        max_flops = np.inf if solver == "direct" else _LAST_RESORT_FLOPS
        result = solve_by_wide_range_elimination(problem, max_flops=max_flops)
        if result is not None:
            return result

    weights, ground = floored_weights(problem, unit, _WEIGHT_FLOOR)
    scaled = replace(problem, weights=weights, ground=ground, B=problem.B / unit)
    return replace(_solve_scaled(scaled, tol, solver), n_loose=n_loose)


def _solve_scaled(problem: LaplacianProblem, tol: float, solver: str) -> LaplacianResult:
    """Solve a system whose weights lie between the floor and 1."""
    if solver != "iterative":
        max_flops = np.inf if solver == "direct" else _break_even_flops(problem)
        direct = solve_by_elimination(problem, max_flops=max_flops)
        if direct is not None:
            return direct

    _require_iterative_memory(problem)
    iterative = solve_by_conjugate_gradients(problem, tol=tol)
    if iterative.error <= tol or solver != "auto":
        return iterative
    # This is no handover: elimination makes no use of the iterate, and its result stands alone.
    direct = solve_by_elimination(problem, max_flops=_LAST_RESORT_FLOPS)
    return iterative if direct is None else direct


def _break_even_flops(problem: LaplacianProblem) -> float:
    """The work up to which elimination is the better choice."""
    n_groups = problem.B.shape[1] / _COLUMNS_PER_GROUP
    return _NEGLIGIBLE_FLOPS + _ITERATIVE_FLOPS_PER_EDGE * len(problem.ends) * (1 + n_groups)


def _require_iterative_memory(problem: LaplacianProblem) -> None:
    bytes_for_matrices = 130.0 * len(problem.ends)
    bytes_for_columns = 16.0 * problem.B.size
    # Several columns are solved together, in work arrays that are up to 12 columns wide.
    bytes_for_blocks = 600.0 * problem.n_nodes if problem.B.shape[1] > 1 else 0.0
    require_memory(
        bytes_for_matrices + bytes_for_columns + bytes_for_blocks,
        f"A Laplacian system on {problem.n_nodes:,} nodes",
        "Use a smaller or sparser graph.",
    )
