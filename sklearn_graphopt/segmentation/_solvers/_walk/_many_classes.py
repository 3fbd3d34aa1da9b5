"""Solve for many classes on a grid, in memory that does not grow with nodes times classes.

Where elimination is affordable, one serves all classes. Otherwise they go a few at a time, and
classes in different components share a column.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Indices, Ints
from sklearn_graphopt.graph._edges_kernel import label_components
from sklearn_graphopt.segmentation._problem import LabelResult, Problem, Result
from sklearn_graphopt.segmentation._solvers._walk._by_dissection import (
    TILE_SIZE,
    error_of_dissection,
    solve_by_dissection,
)
from sklearn_graphopt.segmentation._solvers._walk._kept import plan_elimination

# This many classes are solved together, which is what conjugate gradients take in one pass.
_BATCH_SIZE = 12
# Up to this many probabilities are simply held. Their solver takes about 40 bytes for each.
_MAX_HELD = 2**22
# Batches can prove a `tol` that the one elimination cannot, but are too slow for more classes.
_MAX_CLASSES_TO_REFINE = 200


def has_many_classes(problem: Problem) -> bool:
    """Whether the probabilities are better not held. The problem then has no prior."""
    n_classes = problem.n_classes
    is_large = n_classes > _BATCH_SIZE and n_classes * len(problem.seeds) > _MAX_HELD
    return is_large and problem.coordinates is not None and problem.prior is None


def solve_many_classes(
    problem: Problem,
    solve_batch: Callable[[Problem], Result],
    *,
    tol: float,
    method: str,
    wanted: Indices | None = None,
) -> LabelResult:
    """Find the likeliest classes, or else the probabilities of the `wanted` nodes, which differ.

    `solve_batch` solves a problem with few classes by `method`, and `tol` is the error to prove.
    """
    if wanted is not None:
        require_memory(
            8.0 * len(wanted) * problem.n_classes,
            f"Holding the probabilities of {problem.n_classes:,} classes at {len(wanted):,} pixels",
            "Use the labels, or ask predict_proba for fewer pixels.",
        )
    elimination = plan_elimination(problem, method, TILE_SIZE)
    if elimination is not None and (
        error_of_dissection(problem, elimination) <= tol
        or problem.n_classes > _MAX_CLASSES_TO_REFINE
    ):
        return solve_by_dissection(problem, elimination, wanted=wanted)
    del elimination
    return _solve_in_batches(problem, solve_batch, wanted)


def _solve_in_batches(
    problem: Problem, solve_batch: Callable[[Problem], Result], wanted: Indices | None
) -> LabelResult:
    """A class is known by its rank among those of its component. The other ranks count as one."""
    n_nodes = len(problem.seeds)
    component = label_components(n_nodes, problem.ends)
    ranks, classes, first_class, n_ranks = _rank_classes(problem, component)
    best_rank, best = np.zeros(n_nodes, dtype=np.intp), np.zeros(n_nodes)
    probabilities = np.zeros((0 if wanted is None else len(wanted), problem.n_classes))
    summaries = []
    for first in range(0, n_ranks.max(), _BATCH_SIZE):
        size = min(_BATCH_SIZE, n_ranks.max() - first)
        is_open = (n_ranks > first)[component]
        seeds = np.where((first <= ranks) & (ranks < first + size), ranks - first, size)
        seeds[(ranks < 0) | ~is_open] = -1
        result = solve_batch(replace(problem, seeds=seeds, reachable=is_open))
        for rank, column in enumerate(result.probabilities.T[:size], start=first):
            is_better = (column > best) & (n_ranks > rank)[component]
            best[is_better], best_rank[is_better] = column[is_better], rank
            if wanted is not None:
                rows = np.flatnonzero(n_ranks[component[wanted]] > rank)
                nodes = wanted[rows]
                probabilities[rows, classes[first_class[component[nodes]] + rank]] = column[nodes]
        linear = replace(result.linear, X=np.empty((0, 0)))
        summaries.append(replace(result, probabilities=linear.X, linear=linear))
        del result, column

    worst = max(summaries, key=lambda result: (result.gap, result.linear.error))
    codes = classes.take(first_class[component] + best_rank, mode="clip")
    return LabelResult(
        codes=codes if wanted is None else codes[:0],
        probabilities=probabilities,
        linear=worst.linear,
        gap=worst.gap,
        n_iter=max(result.n_iter for result in summaries),
        handovers=max((result.handovers for result in summaries), key=len),
    )


def _rank_classes(problem: Problem, component: Ints) -> tuple[Indices, Indices, Indices, Indices]:
    """Each seed's rank or -1; the classes by component; and each component's first, and count."""
    seeded = np.flatnonzero(problem.seeds >= 0)
    keys = component[seeded].astype(np.int64) * problem.n_classes + problem.seeds[seeded]
    pairs, places = np.unique(keys, return_inverse=True)
    owners, classes = np.divmod(pairs, problem.n_classes)
    counts = np.bincount(owners, minlength=component.max() + 1)
    first_class = np.cumsum(counts) - counts
    ranks = np.full(len(component), -1, dtype=np.intp)
    ranks[seeded] = places - first_class[component[seeded]]
    return ranks, classes.astype(np.intp), first_class, counts
