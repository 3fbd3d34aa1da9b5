"""A start for the descent: coarsen the graph, anneal its clusters there, and refine them back.

The descent only moves boundaries. On the coarse graph whole communities can change cluster.
"""

import heapq
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.cluster._graph import MassGraph, totals
from sklearn_graphopt.cluster._local_kernel import anneal, gather_communities

_PIECES_PER_CLUSTER = 10  # on the coarsest graph
_ANNEALS = 8
_MOVES_PER_ANNEAL = 40_000


class _Level(NamedTuple):
    graph: MassGraph
    size: Floats  # the number of original nodes in each node
    volume: Floats  # the sum of their degrees


def pack(sizes: Floats, group: Indices | Ints, n_bins: int) -> Indices:
    """Put whole groups of nodes in bins, the largest first and each in the emptiest."""
    loads = totals(group, sizes)
    bins = [(0.0, k) for k in range(n_bins)]
    choice = np.empty(len(loads), dtype=np.intp)
    for item in np.argsort(-loads, kind="stable").tolist():
        load, choice[item] = bins[0]
        heapq.heapreplace(bins, (load + loads[item], bins[0][1]))
    return choice[group]


def multilevel_labels(
    graph: MassGraph, n_clusters: int, min_size: int, rng: np.random.Generator
) -> Indices:
    """Clusters of at least `min_size` nodes, with a low multiclass energy."""
    # Packing leaves no bin more than one piece short of the mean.
    mean = graph.n // n_clusters
    levels, groups = _coarsen(graph, n_clusters, max(min(mean // 4, mean - min_size), 1), rng)
    coarse = levels[-1]
    n_sweeps = int(np.clip(_MOVES_PER_ANNEAL // coarse.graph.n, 5, 400))
    temperatures = np.append(np.geomspace(0.5, 0.01, n_sweeps), np.zeros(10))
    tries = []
    for _ in range(_ANNEALS):
        shuffled = rng.permutation(coarse.graph.n)
        labels = pack(coarse.size, shuffled, n_clusters)
        tries.append(_refined(coarse, labels, n_clusters, min_size, temperatures, rng))
    labels = min(tries, key=lambda x: coarse.graph.ratio_sum(x, n_clusters, n_clusters - 1))
    for level, group in zip(levels[-2::-1], groups[::-1], strict=True):
        labels = _refined(level, labels[group], n_clusters, min_size, np.zeros(5), rng)
    return labels


def _coarsen(
    graph: MassGraph, n_clusters: int, largest: int, rng: np.random.Generator
) -> tuple[list[_Level], list[Indices]]:
    """The levels from fine to coarse, and for each node of a level its node on the next."""
    levels, groups = [_Level(graph, np.ones(graph.n), graph.matrix.sum(axis=1))], []
    resolution = 4 * _PIECES_PER_CLUSTER * n_clusters / (levels[0].volume.sum() or 1.0)
    for _ in range(20):
        fine, count, volume = levels[-1]
        if fine.n <= _PIECES_PER_CLUSTER * n_clusters:
            break
        matrix, order = fine.matrix, rng.permutation(fine.n)
        group = gather_communities(
            matrix.indptr, matrix.indices, matrix.data, volume, count, resolution, largest, order
        )
        group = (np.cumsum(np.bincount(group) > 0) - 1)[group]
        n = int(group.max()) + 1
        if n > fine.n / 2:
            resolution /= 2
        if n < fine.n:
            coarse = _contracted(fine, group, n)
            levels.append(_Level(coarse, totals(group, count), totals(group, volume)))
            groups.append(group)
    return levels, groups


def _contracted(graph: MassGraph, group: Indices, n: int) -> MassGraph:
    first, second = group[graph.ends[:, 0]], group[graph.ends[:, 1]]
    kept = first != second
    pairs = np.minimum(first, second)[kept], np.maximum(first, second)[kept]
    merged = coo_array((graph.weights[kept], pairs), shape=(n, n)).tocsr().tocoo()
    ends = np.column_stack([merged.row, merged.col]).astype(np.intc)
    return MassGraph(ends, merged.data, totals(group, graph.mass))


def _refined(
    level: _Level,
    labels: Indices,
    n_clusters: int,
    min_size: int,
    temperatures: Floats,
    rng: np.random.Generator,
) -> Indices:
    graph, matrix = level.graph, level.graph.matrix
    rows = matrix.indptr, matrix.indices, matrix.data
    cuts, seed = graph.cuts(labels, n_clusters), int(rng.integers(2**63))
    anneal(*rows, graph.mass, level.size, labels, cuts, min_size, temperatures, seed)
    return labels
