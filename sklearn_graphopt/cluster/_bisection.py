"""Cut a graph in two from several starts, and into more by cutting again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.cluster._descent import Settings, descend
from sklearn_graphopt.cluster._graph import MassGraph, best_threshold
from sklearn_graphopt.cluster._multilevel import multilevel_labels, pack
from sklearn_graphopt.cluster._spectral import low_eigenvectors

_N_EIGENVECTORS = 4
_MOST_PEELS = 5


class Partition(NamedTuple):
    """Labels, and the descent that led to them."""

    labels: Indices
    energies: list[float]
    n_inner: int = 0
    converged: bool = True


@dataclass(frozen=True)
class Search:
    """`init` is "auto", "spectral", "multilevel", or the user's start."""

    settings: Settings
    init: str | Floats
    n_init: int
    min_size: int
    n_jobs: int | None
    rng: np.random.Generator


def bisect(graph: MassGraph, search: Search, allowed: Mask, n_peels: int = 0) -> Partition:
    """The best cut found, among those whose first side has a size s with allowed[s]."""
    labels = pack(graph.mass, graph.components, 2)
    if labels.any() and allowed[np.count_nonzero(labels)]:
        return Partition(labels, [0.0])
    if len(graph.ends) == 0:
        sizes = np.flatnonzero(allowed)
        return Partition((np.arange(graph.n) < sizes[len(sizes) // 2]).astype(np.intp), [0.0])
    starts = _starts(graph, search)
    tasks = [(start, search.settings) for start in starts]
    runs = Workers(graph, search.n_jobs).map(descend, tasks, "start")
    n_inner = sum(run.n_inner for run in runs)
    candidates = []
    for run, start in zip(runs, starts, strict=True):
        for f in (run.f, start):
            labels = best_threshold(graph, f, allowed)[1].astype(np.intp)
            candidates.append(Partition(labels, run.energies, n_inner, run.converged))
    lowest = min(runs, key=lambda run: run.energies[-1])
    outliers = _outliers(graph, lowest.f, search.min_size)
    if outliers.any() and n_peels < _MOST_PEELS and np.count_nonzero(~outliers) > 1:
        candidates.append(_bisect_without(graph, search, allowed, outliers, n_peels))
    return min(candidates, key=lambda candidate: graph.ratio_sum(candidate.labels, 2))


def _starts(graph: MassGraph, search: Search) -> list[Floats]:
    if not isinstance(search.init, str):
        return [search.init]
    n_multilevel = {"auto": search.n_init // 2, "spectral": 0}.get(search.init, search.n_init)
    starts = []
    for rng in search.rng.spawn(n_multilevel):
        starts.append(multilevel_labels(graph, 2, search.min_size, rng).astype(float))
    if n_spectral := search.n_init - n_multilevel:
        vectors = low_eigenvectors(graph, _N_EIGENVECTORS, search.rng)
        mixtures = search.rng.normal(size=(n_spectral - 1, vectors.shape[1]))
        starts += [vectors[:, 0].copy(), *(mixtures @ vectors.T)]
    return starts


def _outliers(graph: MassGraph, f: Floats, min_size: int) -> Mask:
    """The components that are too small to be a cluster, and the side of f's best cut if it is."""
    small = (np.bincount(graph.components) < min_size)[graph.components]
    if min_size == 1 or small.any():
        return small
    side = best_threshold(graph, f, np.ones(graph.n + 1, dtype=bool))[1]
    side = side if 2 * np.count_nonzero(side) < graph.n else ~side
    return side & (np.count_nonzero(side) < min_size)


def _bisect_without(
    graph: MassGraph, search: Search, allowed: Mask, outliers: Mask, n_peels: int
) -> Partition:
    """The descent is drawn to outliers, so cut the rest; they join the side that pulls harder."""
    rest = graph.subgraph(~outliers)
    sizes = np.arange(rest.n + 1)
    least = min(search.min_size, rest.n // 2)
    if not isinstance(search.init, str):
        init = search.init[~outliers]
        search = replace(search, init=init if np.ptp(init) else "auto")
    found = bisect(rest, search, (sizes >= least) & (sizes[::-1] >= least), n_peels + 1)
    f = np.zeros(graph.n)
    f[~outliers] = 2 * found.labels - 1
    piece = graph.subgraph(outliers).components
    f[outliers] = 0.5 * np.sign(np.bincount(piece, (graph.matrix @ f)[outliers]))[piece]
    return found._replace(labels=best_threshold(graph, f, allowed)[1].astype(np.intp))


def split_recursively(graph: MassGraph, n_clusters: int, search: Search) -> Partition:
    """At each step, make the split that leaves the least sum of cut / min(mass, the rest)."""
    labels = np.zeros(graph.n, dtype=np.intp)
    splits: dict[int, Partition] = {}
    made: list[Partition] = []
    for new in range(1, n_clusters):
        # A split may waste room for clusters of the least size only while there is some to spare.
        spare = int((np.bincount(labels) // search.min_size).sum()) - n_clusters
        options = {}
        for cluster in range(new):
            inside = labels == cluster
            room = np.arange(np.count_nonzero(inside) + 1) // search.min_size
            allowed = (room > 0) & (room[::-1] > 0) & (room[-1] - room - room[::-1] <= spare)
            if not allowed.any():
                continue
            if cluster not in splits or not allowed[np.count_nonzero(splits[cluster].labels)]:
                splits[cluster] = bisect(graph.subgraph(inside), search, allowed)
            options[cluster] = labels.copy()
            options[cluster][np.flatnonzero(inside)[splits[cluster].labels == 1]] = new
        best = min(options, key=lambda cluster: graph.ratio_sum(options[cluster], new + 1))
        labels = options[best]
        made.append(splits.pop(best))
    searched = [*made, *splits.values()]
    n_inner = sum(split.n_inner for split in searched)
    return Partition(labels, made[0].energies, n_inner, all(split.converged for split in made))
