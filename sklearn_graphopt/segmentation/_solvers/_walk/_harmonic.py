"""The random walker's probabilities: the harmonic functions that the seeds fix.

See Grady (2006), "Random walks for image segmentation".
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._edges_kernel import split_at_seeds
from sklearn_graphopt.graph._problem import ErrorBound, LaplacianProblem, LaplacianResult
from sklearn_graphopt.graph._solvers._linear._auto import solve_grounded
from sklearn_graphopt.segmentation._problem import Problem, Result, require_memory_for_classes
from sklearn_graphopt.segmentation._solvers._walk._normalisation import Normalisation
from sklearn_graphopt.segmentation._solvers._walk._probabilities import (
    complete_probabilities,
    error_of_columns,
    row_sums,
)


def solve_by_laplacian_systems(
    problem: Problem, *, tol: float, method: str, handover: bool
) -> Result:
    """Find the probabilities to an estimated error of `tol`, and prove nothing about them."""
    systems = _Systems(problem, normalisation=None)
    linear = solve_grounded(systems.system, tol=tol, solver=method, handover=handover)
    return replace(systems.result(linear), gap=np.inf)


def solve_with_error_bound(
    problem: Problem,
    *,
    tol: float,
    method: str,
    handover: bool,
    normalisation: Normalisation | None,
) -> Result:
    """Find the probabilities to a proven error of `tol`, after any normalisation."""
    systems = _Systems(problem, normalisation)
    linear = solve_grounded(
        systems.system, tol=tol, solver=method, handover=handover, measure=systems.largest_error
    )
    return systems.result(linear)


class _Systems:
    """The probabilities x_k of each class k on the free nodes solve::

        (L + diag(sum over k of b_k)) x_k = b_k

    L is the Laplacian of the edges among the free nodes, and b_k holds each one's total weight to
    the seeds of class k. A prior adds the node's weight times its share of class k to that.
    """

    def __init__(self, problem: Problem, normalisation: Normalisation | None) -> None:
        self._problem = problem
        self._normalisation = normalisation
        self._n_classes = problem.n_classes
        require_memory_for_classes(len(problem.seeds), self._n_classes)
        self._free = free = np.flatnonzero(problem.is_free)
        ends, weights, to_seeds = _free_subgraph(problem, free, self._n_classes)
        if problem.prior is not None:
            to_seeds += problem.prior.weights[free, None] * problem.prior.shares[free]
        coordinates = problem.coordinates
        if coordinates is not None:
            coordinates = coordinates.take(free, axis=0)

        # The probabilities sum to one, so one class needs no solve. It gets the others' errors,
        # which would swamp a class that walks hardly ever meet. So it is the one of greatest total
        # weight.
        totals = np.einsum("ij->j", to_seeds)
        self._implied_class = int(totals.argmax())
        self._is_met = np.delete(totals, self._implied_class) > 0
        right_sides = np.delete(to_seeds, self._implied_class, axis=1)
        self.system = LaplacianProblem(ends, weights, row_sums(to_seeds), right_sides, coordinates)

    def largest_error(self, X: Floats, bound: ErrorBound) -> float:
        """The most by which a probability in the result for this X can be wrong."""
        # The shares of a prior add up to 1 only to as many roundings again.
        n_terms = self._n_classes * (1 if self._problem.prior is None else 2)
        largest, completed = error_of_columns(
            X, bound, self._most_seed_neighbours + n_terms, self._is_met, self._implied_class
        )
        if self._normalisation is not None and largest < 1:
            probabilities = complete_probabilities(X, self._implied_class)
            largest = self._normalisation.error(probabilities, completed)
        return largest if largest < 1 else 1.0

    @cached_property
    def _most_seed_neighbours(self) -> int:
        """The most edges that lead from one node that is not a seed to seeds."""
        ends = self._problem.ends
        is_seed = (self._problem.seeds >= 0).take(ends)
        is_mixed = is_seed[:, 0] != is_seed[:, 1]
        return int(np.bincount(ends[is_mixed][~is_seed[is_mixed]]).max(initial=0))

    def result(self, linear: LaplacianResult) -> Result:
        on_free_nodes = complete_probabilities(linear.X, self._implied_class)
        if self._normalisation is not None:
            on_free_nodes = self._normalisation.apply(on_free_nodes)
        seeds = self._problem.seeds
        probabilities = np.zeros((len(seeds), self._n_classes))
        probabilities[self._free] = on_free_nodes
        seeded = np.flatnonzero(seeds >= 0)
        probabilities[seeded, seeds[seeded]] = 1
        return Result(
            probabilities=probabilities,
            linear=linear,
            # Even with nothing to solve, the equal shares of an unreachable node are rounded.
            gap=max(linear.gap, EPS),
            n_iter=linear.n_iter,
            handovers=linear.handovers,
        )


def _free_subgraph(problem: Problem, free: Indices, n_classes: int) -> tuple[Ints, Floats, Floats]:
    """The ends and weights of the edges among the free nodes, and their weights to each class."""
    # The kernel takes a free node's new number, -1 - k for a seed of class k, and any lower number
    # for a node to leave out.
    left_out = -1 - n_classes
    numbers = np.where(problem.seeds < 0, left_out, -1 - problem.seeds).astype(np.intc)
    numbers[free] = np.arange(len(free))
    return split_at_seeds(problem.ends, problem.weights, numbers, len(free), n_classes)
