"""The random walker's probabilities: the harmonic functions that the seeds fix.

Grady, "Random walks for image segmentation".
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import split_at_seeds
from sklearn_graphopt.graph._laplacian import LaplacianSolution, solve_grounded


def require_classes(n_nodes: int, n_classes: int) -> None:
    require_memory(
        40.0 * n_nodes * n_classes,
        f"Spreading {n_classes:,} classes over {n_nodes:,} nodes",
        "Use fewer classes, or segment a part at a time.",
    )


def walk(
    ends: Ints,
    weights: Floats,
    seeds: Indices,
    reachable: Mask,
    solver: str,
    tol: float,
    coordinates: Ints | None,
) -> LaplacianSolution:
    """X[i, k] is the chance that a walk from node i meets a seed of class k first.

    `seeds` holds classes from 0, and -1 for the other nodes. Unreachable nodes get a row of zeros.
    """
    n_classes = int(seeds.max()) + 1
    require_classes(len(seeds), n_classes)
    free = np.flatnonzero(reachable & (seeds < 0))
    number = np.where(seeds < 0, -1 - n_classes, -1 - seeds).astype(np.intc)
    number[free] = np.arange(len(free))
    ends, weights, pull = split_at_seeds(ends, weights, number, len(free), n_classes)
    ones = np.ones(n_classes)
    places = None if coordinates is None else coordinates.take(free, axis=0)
    # The probabilities sum to one, so one class needs no solve. It gets the others' errors, which
    # would swamp a class that walks hardly ever meet: so it is the one that pulls hardest.
    spared = int(np.einsum("ij->j", pull).argmax())
    B = np.delete(pull, spared, axis=1)
    solution = solve_grounded(ends, weights, pull @ ones, B, solver, tol, places)
    before, after = np.hsplit(solution.X, [spared])
    found = np.column_stack([before, 1 - solution.X @ ones[1:], after])
    np.maximum(found, 0, out=found)
    found /= (found @ ones)[:, None]
    probabilities = np.zeros((len(seeds), n_classes))
    probabilities[free] = found
    seeded = np.flatnonzero(seeds >= 0)
    probabilities[seeded, seeds[seeded]] = 1
    return replace(solution, X=probabilities)


def normalise_mass(probabilities: Floats, free: Mask, prior: Floats) -> Floats:
    """Rescale each class so that its total over the free nodes is in proportion to its prior.

    Zhu, Ghahramani and Lafferty, "Semi-supervised learning using Gaussian fields and harmonic
    functions".
    """
    rows = probabilities[free]
    mass = rows.sum(axis=0)
    rows *= np.divide(prior, mass, out=np.zeros_like(mass), where=mass > 0)
    result = probabilities.copy()
    result[free] = rows / rows.sum(axis=1, keepdims=True)
    return result
