"""Cut a graph in two: descend from several starts, round each result, and keep the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.cluster._problem._balanced_cut import (
    Problem,
    RelaxedResult,
    Result,
    ratio_sum,
    share_gained,
)
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._balanced_cut._options import Search
from sklearn_graphopt.cluster._solvers._balanced_cut._relaxation import best_threshold
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._multilevel import multilevel_labels
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._packing import pack_groups
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._spectral import low_eigenvectors

# Spectral starts are random mixtures of this many eigenvectors. More would vary the starts more,
# but make them rougher.
_N_EIGENVECTORS = 4
# Setting outliers aside may uncover others. Each round repeats the whole search, so this bounds
# the time.
_MAX_OUTLIER_ROUNDS = 5


@dataclass(frozen=True)
class Bisector:
    """The settings of a cut in two, which stay the same from one subgraph to the next.

    Attributes
    ----------
    descend : callable
        `solve_by_descent`, with all but the graph and `start` bound.
    search : Search
        How to make starts.
    min_size : int
        The fewest nodes in a cluster.
    """

    descend: Callable[..., RelaxedResult]
    search: Search
    min_size: int

    def bisect(
        self, graph: MassGraph, allowed_sizes: Mask, start: Floats | None, outlier_round: int = 0
    ) -> Result:
        """Return the best cut found that gives the label 1 to s nodes, with `allowed_sizes[s]`."""
        labels = _split_without_cut(graph, allowed_sizes)
        if labels is not None:
            return Result.without_cut(labels)

        starts = self._make_starts(graph) if start is None else [start]
        tasks = [(self.descend, f) for f in starts]
        descents = Workers(graph, self.search.n_jobs).map(_descend_from, tasks, "start")
        candidates = _round_descents(graph, allowed_sizes, starts, descents)
        n_inner_iter = sum(descent.n_inner_iter for descent in descents)
        best_start = min(ratio_sum(graph, rounded.labels, 2) for rounded in candidates[1::2])

        lowest = min(descents, key=lambda descent: descent.energies[-1])
        outliers = _find_outliers(graph, lowest.f, self.min_size)
        can_cut_rest = np.count_nonzero(~outliers) > 1
        if outliers.any() and can_cut_rest and outlier_round < _MAX_OUTLIER_ROUNDS:
            # The descent knows nothing of sizes, and is drawn to outliers. So try it without them.
            of_rest = self._bisect_rest(graph, ~outliers, start, outlier_round + 1)
            f = _extend_to_outliers(graph, outliers, of_rest.labels)
            candidates.append(replace(of_rest, labels=best_threshold(graph, f, allowed_sizes)))
            n_inner_iter += of_rest.n_inner_iter
        best = min(candidates, key=lambda candidate: ratio_sum(graph, candidate.labels, 2))
        gain = share_gained(best_start, ratio_sum(graph, best.labels, 2))
        return replace(best, gain=gain, n_inner_iter=n_inner_iter)

    def _make_starts(self, graph: MassGraph) -> list[Floats]:
        """Return `n_init` functions: first the multilevel starts, and then the spectral ones."""
        search = self.search
        if search.init == "multilevel":
            n_multilevel = search.n_init
        elif search.init == "spectral":
            n_multilevel = 0
        else:
            n_multilevel = search.n_init // 2
        n_spectral = search.n_init - n_multilevel

        problem = Problem(graph, n_clusters=2, min_size=self.min_size)
        starts = [
            multilevel_labels(problem, rng).astype(np.float64)
            for rng in search.rng.spawn(n_multilevel)
        ]
        if n_spectral > 0:
            vectors = low_eigenvectors(graph, _N_EIGENVECTORS, search.rng)
            fiedler_vector = vectors[:, 0].copy()
            coefficients = search.rng.normal(size=(n_spectral - 1, vectors.shape[1]))
            starts.append(fiedler_vector)
            starts.extend(coefficients @ vectors.T)
        return starts

    def _bisect_rest(
        self, graph: MassGraph, is_kept: Mask, start: Floats | None, outlier_round: int
    ) -> Result:
        """Cut the subgraph on the kept nodes, into sides of `min_size` if it has room for them."""
        rest = graph.subgraph(is_kept)
        sizes = np.arange(rest.n_nodes + 1)
        min_size = min(self.min_size, rest.n_nodes // 2)
        allowed_sizes = (sizes >= min_size) & (rest.n_nodes - sizes >= min_size)
        if start is not None:
            start = start[is_kept]
            if start.min() == start.max():
                start = None  # It only told the outliers from the rest.
        return self.bisect(rest, allowed_sizes, start, outlier_round)


def _descend_from(
    graph: MassGraph, descend: Callable[..., RelaxedResult], start: Floats
) -> RelaxedResult:
    """One task for `Workers`, which passes arguments by position."""
    return descend(graph, start=start)


def _split_without_cut(graph: MassGraph, allowed_sizes: Mask) -> Indices | None:
    """Return the labels of an allowed split that cuts no edge, if one is easy to find."""
    labels = pack_groups(graph.mass, graph.components, n_bins=2)
    if labels.any() and allowed_sizes[np.count_nonzero(labels)]:
        return labels
    if len(graph.ends) == 0:
        sizes = np.flatnonzero(allowed_sizes)
        middle_size = sizes[len(sizes) // 2]
        return (np.arange(graph.n_nodes) < middle_size).astype(np.intp)
    return None


def _round_descents(
    graph: MassGraph, allowed_sizes: Mask, starts: list[Floats], descents: list[RelaxedResult]
) -> list[Result]:
    """Return the best allowed threshold of the end of each descent, and then that of its start.

    A start can be the better of the two, since a descent may end at a size that is not allowed.
    """
    return [
        Result(
            labels=best_threshold(graph, f, allowed_sizes),
            energies=descent.energies,
            gain=0.0,  # The caller compares the starts.
            n_inner_iter=descent.n_inner_iter,
            converged=descent.converged,
            gap=np.inf,
            n_iter=descent.n_iter,
        )
        for start, descent in zip(starts, descents, strict=True)
        for f in (descent.f, start)
    ]


def _find_outliers(graph: MassGraph, f: Floats, min_size: int) -> Mask:
    """Return the nodes that the descent would cut off, but that are too few to be a cluster.

    They are the small components if there are any, and otherwise a small side of f's best cut.
    """
    no_outliers = np.zeros(graph.n_nodes, dtype=bool)
    if min_size == 1:
        return no_outliers
    in_small_component = (np.bincount(graph.components) < min_size)[graph.components]
    if in_small_component.any():
        return in_small_component

    any_size = np.ones(graph.n_nodes + 1, dtype=bool)
    upper_side = best_threshold(graph, f, any_size) == 1
    smaller_side = upper_side if 2 * np.count_nonzero(upper_side) < graph.n_nodes else ~upper_side
    return smaller_side if np.count_nonzero(smaller_side) < min_size else no_outliers


def _extend_to_outliers(graph: MassGraph, outliers: Mask, labels_of_rest: Indices) -> Floats:
    """Turn a cut of the other nodes into a function on the whole graph, ready to be thresholded.

    The two sides are at -1 and 1. Each connected group of outliers lies halfway from 0 to the side
    to which it has more weight. So the thresholds between the sides move only outliers.
    """
    f = np.zeros(graph.n_nodes)
    f[~outliers] = 2 * labels_of_rest - 1
    group = graph.subgraph(outliers).components
    signed_weight = np.bincount(group, (graph.matrix @ f)[outliers])
    f[outliers] = 0.5 * np.sign(signed_weight)[group]
    return f
