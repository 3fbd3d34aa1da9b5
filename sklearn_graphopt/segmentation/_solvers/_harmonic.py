"""The random walker's probabilities: the harmonic functions that the seeds fix.

See Grady (2006), "Random walks for image segmentation".
"""

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import split_at_seeds
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._auto import solve_grounded
from sklearn_graphopt.segmentation._problem import Problem, Result, require_memory_for_classes


def solve_by_laplacian_systems(problem: Problem, *, tol: float, method: str) -> Result:
    """Find the probabilities x_k of each class k on the free nodes, from::

        (L + diag(sum over k of b_k)) x_k = b_k

    L is the Laplacian of the edges among the free nodes, and b_k holds each one's total weight to
    the seeds of class k. `method` and `tol` are those of the linear solver.
    """
    seeds = problem.seeds
    n_classes = int(seeds.max()) + 1
    require_memory_for_classes(len(seeds), n_classes)
    free = np.flatnonzero(problem.is_free)
    ends, weights, to_seeds = _free_subgraph(problem, free, n_classes)
    coordinates = None if problem.coordinates is None else problem.coordinates.take(free, axis=0)

    # The probabilities sum to one, so one class needs no solve. It gets the others' errors, which
    # would swamp a class that walks hardly ever meet. So it is the one of greatest total weight.
    implied_class = int(np.einsum("ij->j", to_seeds).argmax())
    right_sides = np.delete(to_seeds, implied_class, axis=1)
    system = LaplacianProblem(ends, weights, _row_sums(to_seeds), right_sides, coordinates)
    linear = solve_grounded(system, tol=tol, solver=method)

    on_free_nodes = _complete_probabilities(linear.X, implied_class)
    probabilities = np.zeros((len(seeds), n_classes))
    probabilities[free] = on_free_nodes
    seeded = np.flatnonzero(seeds >= 0)
    probabilities[seeded, seeds[seeded]] = 1
    return Result(
        probabilities=probabilities,
        linear=linear,
        gap=linear.gap,
        n_iter=linear.n_iter,
    )


def _free_subgraph(problem: Problem, free: Indices, n_classes: int) -> tuple[Ints, Floats, Floats]:
    """The ends and weights of the edges among the free nodes, and their weights to each class."""
    # The kernel takes a free node's new number, -1 - k for a seed of class k, and any lower number
    # for a node to leave out.
    left_out = -1 - n_classes
    numbers = np.where(problem.seeds < 0, left_out, -1 - problem.seeds).astype(np.intc)
    numbers[free] = np.arange(len(free))
    return split_at_seeds(problem.ends, problem.weights, numbers, len(free), n_classes)


def _complete_probabilities(solved: Floats, implied_class: int) -> Floats:
    """Insert the column of the implied class, and mend rows that errors took off the simplex."""
    before, after = np.hsplit(solved, [implied_class])
    probabilities = np.column_stack([before, 1 - _row_sums(solved), after])
    np.maximum(probabilities, 0, out=probabilities)
    probabilities /= _row_sums(probabilities)[:, None]
    return probabilities


def _row_sums(matrix: Floats) -> Floats:
    """For short rows, a product is quicker than `sum`."""
    return matrix @ np.ones(matrix.shape[1])


def normalise_mass(probabilities: Floats, is_free: Mask, prior: Floats) -> Floats:
    """Rescale each class so that its total over the free nodes is in proportion to its prior.

    Each row is then scaled to sum to one again. See Zhu, Ghahramani and Lafferty (2003),
    "Semi-supervised learning using Gaussian fields and harmonic functions".
    """
    rows = probabilities[is_free]
    mass = rows.sum(axis=0)
    rows *= np.divide(prior, mass, out=np.zeros_like(mass), where=mass > 0)
    normalised = probabilities.copy()
    normalised[is_free] = rows / rows.sum(axis=1, keepdims=True)
    return normalised
