"""The walker's probabilities on a grid, from the factor that an earlier set of seeds left."""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._auto import flops_of_iteration
from sklearn_graphopt.graph._solvers._linear._direct._factor import (
    ABSOLUTE_ERROR,
    EliminationInParts,
    KeptFactor,
)
from sklearn_graphopt.segmentation._problem import Problem, Result, require_memory_for_classes
from sklearn_graphopt.segmentation._solvers._walk._normalisation import Normalisation
from sklearn_graphopt.segmentation._solvers._walk._probabilities import (
    complete_probabilities,
    completion_error,
)

# A stroke has this many pixels around it eliminated again. Smaller tiles would save little of that
# work, and keep more update matrices.
_TILE_SIZE = 1024


def plan_elimination(problem: Problem, method: str, tile_size: int) -> EliminationInParts | None:
    """None unless the graph is a grid, for which `method` would choose elimination."""
    if method == "iterative" or problem.coordinates is None:
        return None
    budget = flops_of_iteration(len(problem.ends), problem.n_classes - 1)
    return EliminationInParts.plan(
        problem.ends,
        problem.weights,
        problem.coordinates,
        tile_size=tile_size,
        max_flops=np.inf if method == "direct" else budget,
    )


def plan_factor(problem: Problem, method: str) -> KeptFactor | None:
    elimination = plan_elimination(problem, method, _TILE_SIZE)
    return None if elimination is None else KeptFactor(elimination)


def edges_to_seeds(
    problem: Problem, elimination: EliminationInParts
) -> tuple[Indices, Indices, Floats, Floats]:
    """The free end, the class and the weight of each edge from a seed, and each node's ground.

    A node that is not free has the ground 1, and no edges.
    """
    seeds, neighbours, weights = elimination.edges_of(np.flatnonzero(problem.seeds >= 0))
    is_mixed = problem.seeds[neighbours] < 0
    nodes, weights = neighbours[is_mixed].astype(np.intp), weights[is_mixed]
    ground = np.where(problem.is_free, 0.0 if problem.prior is None else problem.prior.weights, 1.0)
    np.add.at(ground, nodes, weights)
    return nodes, problem.seeds[seeds[is_mixed]], weights, ground


def sum_error(problem: Problem) -> float:
    """The share by which rounded sums in the ground and in B may change a column of X."""
    assert problem.coordinates is not None
    most_neighbours = 3.0 ** problem.coordinates.shape[1]
    return 2 * EPS * (most_neighbours + (0 if problem.prior is None else problem.n_classes))


def solve_by_kept_factor(
    problem: Problem, factor: KeptFactor, *, tol: float, normalisation: Normalisation | None
) -> Result | None:
    """None if the bound that is known in advance does not prove `tol`."""
    n_nodes, n_classes = len(problem.seeds), problem.n_classes
    require_memory_for_classes(n_nodes, n_classes)
    nodes, codes, weights, ground = edges_to_seeds(problem, factor.elimination)
    # As in a fresh fit, the class of greatest total weight is implied by the others.
    implied_class = int(np.bincount(codes, weights, minlength=n_classes).argmax())
    solved_classes = np.delete(np.arange(n_classes), implied_class)
    bound = ErrorBound(
        factor.elimination.relative_error,
        np.full(n_classes - 1, 2 * sum_error(problem) + ABSOLUTE_ERROR),
    )
    gap, completed = completion_error(bound, implied_class)
    is_free = problem.is_free
    if n_classes == 1 or gap > tol or not is_free.any():
        return None

    if problem.prior is None:
        B = np.zeros((n_nodes, n_classes - 1))
    else:
        B = (problem.prior.shares.T[solved_classes] * problem.prior.weights).T
    is_solved = codes != implied_class
    columns = codes - (codes > implied_class)
    np.add.at(B, (nodes[is_solved], columns[is_solved]), weights[is_solved])
    X = factor.solve(ground, ~is_free, B)

    probabilities = complete_probabilities(X, implied_class)
    if normalisation is not None:
        gap = normalisation.error(probabilities[is_free], completed)
        if not gap <= tol:
            return None
        probabilities[is_free] = normalisation.apply(probabilities[is_free])
    probabilities[np.flatnonzero(~is_free)] = 0
    seeded = np.flatnonzero(problem.seeds >= 0)
    probabilities[seeded, problem.seeds[seeded]] = 1
    linear = LaplacianResult(X=X, bound=bound, gap=gap, error=gap, n_iter=0)
    return Result(probabilities=probabilities, linear=linear, gap=gap, n_iter=0)
