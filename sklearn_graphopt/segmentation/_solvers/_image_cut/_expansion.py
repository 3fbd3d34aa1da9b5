"""Expansion moves for many classes, each on the pixels that have the class as a candidate.

See Boykov, Veksler and Zabih (2001), "Fast approximate energy minimization via graph cuts". As a
pixel has few candidates, a cycle of moves takes time and memory in proportion to the pixels.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Indices, Ints, Mask
from sklearn_graphopt.graph._solvers._flow._flow_kernel import FlowEngine
from sklearn_graphopt.segmentation._solvers._image_cut._cut_kernel import Expander
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Problem, Result
from sklearn_graphopt.segmentation._solvers._image_cut._regions_kernel import (
    cut_edges,
    number_regions,
)


def solve_by_expansions(problem: Problem, *, max_iter: int) -> Result:
    """Cycle through the classes until no move gains. The costs must be float32, and not negative.

    An iteration is one cycle.
    """
    labels, n_iter, converged = _descend(problem, max_iter)
    is_exact = _is_among_two_classes(problem) & converged
    # Elsewhere the bound gives each pixel its least cost, and cuts no edge.
    ends, weights = cut_edges(labels, problem.weights, problem.offsets)
    excess_costs = problem.data_costs(labels) - problem.costs.min(axis=0)
    gap = excess_costs.sum(where=~is_exact, dtype=np.float64)
    gap += problem.alpha * weights.sum(where=~is_exact[ends[:, 0]])
    energy = problem.energy(labels)
    return Result(
        labels=labels,
        energy=energy,
        gap=min(float(gap), energy),
        n_iter=n_iter,
        converged=converged,
    )


def _descend(problem: Problem, max_iter: int) -> tuple[Ints, int, bool]:
    """Return the last labelling, the number of cycles, and whether no move improves on it."""
    labels = np.take_along_axis(problem.candidates, problem.costs.argmin(axis=0)[None], axis=0)[0]
    moves = _pixels_of_moves(problem.candidates)
    is_untried = np.ones(len(moves), dtype=np.uint8)
    engine = FlowEngine(len(labels), np.column_stack([problem.offsets, -problem.offsets]).ravel())
    expander = Expander(problem, engine, labels, is_untried)
    for cycle in range(1, max_iter + 1):
        for label, pixels in enumerate(moves):
            if is_untried[label]:
                expander.expand(label, pixels)
                if report("move", cycle=cycle):
                    return labels, cycle, not is_untried.any()
        if not is_untried.any():
            return labels, cycle, True
    return labels, max_iter, False


def _pixels_of_moves(candidates: Ints) -> Sequence[Ints | None]:
    """For each class, the pixels that may take it. None stands for all pixels."""
    if (candidates == np.arange(len(candidates), dtype=np.intc)[:, None]).all():
        return [None] * len(candidates)
    return [pixels for pixels, _ in pixels_by_class(candidates)]


def pixels_by_class(candidates: Ints) -> Iterator[tuple[Ints, Indices]]:
    """For each class, the pixels that have it as a candidate, and in which places."""
    classes = candidates.T.ravel()
    order = np.argsort(classes, kind="stable")
    # The unused places, which hold -1, come first.
    for entries in np.split(order, np.cumsum(np.bincount(classes + 1))[:-1])[1:]:
        pixels, places = np.divmod(entries, len(candidates))
        yield pixels.astype(np.intc), places


def _is_among_two_classes(problem: Problem) -> Mask:
    """Whether each pixel is in a component of the grid where at most two classes are allowed.

    There the energy is submodular, so a labelling that neither expansion improves is a minimiser.
    """
    n_pixels = len(problem.weights)
    one_label = np.zeros(n_pixels, dtype=np.intc)
    components, count = number_regions(one_label, problem.weights, problem.offsets)
    is_allowed = problem.costs < np.inf
    if count == 1 and (is_allowed.sum(axis=0, dtype=np.uint8) > 2).any():
        return np.zeros(n_pixels, dtype=bool)

    lowest = np.full(count, np.iinfo(np.intc).max, dtype=np.intc)
    highest = np.full(count, -1, dtype=np.intc)
    for classes, is_used in zip(problem.candidates, is_allowed, strict=True):
        np.minimum.at(lowest, components[is_used], classes[is_used])
        np.maximum.at(highest, components[is_used], classes[is_used])
    is_between = (problem.candidates > lowest[components]) & (
        problem.candidates < highest[components]
    )
    has_third = np.zeros(count, dtype=bool)
    has_third[components[(is_between & is_allowed).any(axis=0)]] = True
    return ~has_third[components]
