"""Find a partition with a low entropy cut, as the start of the descent.

No one kind of start suits all graphs. Merging finds small, well separated clusters; annealing gets
past whiskers; and eigenvectors see through the noise of a sparse network. So several are made, and
the objective chooses. Then the groups on which the best agree are clustered once more, so that the
result can take a part from each.
"""

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.cluster._problem._balanced_cut import Problem
from sklearn_graphopt.cluster._problem._energy import SIZE
from sklearn_graphopt.cluster._problem._entropy_cut import EntropyCut
from sklearn_graphopt.cluster._solvers._balanced_cut._options import KMeans, Search
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._multilevel import multilevel_labels
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._packing import pack_groups
from sklearn_graphopt.cluster._solvers._entropy_cut._levels import (
    Level,
    coarsen,
    finest_level,
    improve,
    merge_down,
    to_coarsest,
    to_finest,
)
from sklearn_graphopt.cluster._solvers._entropy_cut._spectral import spectral_points

# Coarsening ends at this many nodes for each cluster, and for at least four clusters. Fewer are
# quicker to anneal, but more of them straddle a boundary.
_COARSE_NODES_PER_CLUSTER = 10
_MIN_COARSE_NODES = 40
# The orders of merging, for `merge_down`. The power 1 is average linkage, which suits networks. But
# it joins small blobs that barely touch before the halves of a large one, and 0.5 does not.
_MERGE_POWERS = 1.0, 0.5, None
# An annealing does the work of one sweep over the whole graph, within these bounds on its sweeps.
_MIN_COOLING_SWEEPS = 10
_MAX_COOLING_SWEEPS = 400
# A temperature is a share of one cluster's part of the objective. The hot one melts a partition,
# the warm one only loosens it, and at the last the moves are nearly greedy.
_HOT = 2.0
_WARM = 0.5
_COLD = 0.01
# Eigenvectors cost as much as several other starts, and win only on noisy graphs. So "auto" tries
# them only if the best partition so far cuts this share of the weight.
_NOISY_CUT_SHARE = 0.05
# The number of starts that are combined. More would agree on too little for the graph to shrink.
_N_COMBINED = 3
# If independent starts all end within this share of each other, the search has nothing to add.
_AGREEMENT_TOL = 1e-3


def find_start(objective: EntropyCut, search: Search, k_means: KMeans) -> Indices:
    """Return the best partition that the search finds. It is feasible."""
    if search.init == "spectral":
        starts = _spectral_starts(objective, search.n_init, search.rng, k_means)
    else:
        tasks = [(rng,) for rng in search.rng.spawn(search.n_init)]
        starts = Workers(objective, search.n_jobs).map(_multilevel_start, tasks, "start")
    starts.sort(key=objective.value)
    if not objective.is_feasible(starts[0]):
        # All have a cluster that is too small, which the start of the paper's cuts never has.
        problem = Problem(objective.graph, objective.n_clusters, objective.min_size)
        starts = [multilevel_labels(problem, search.rng)]
        improve(finest_level(objective), objective, starts[0])
    if is_stopped() or _all_agree(objective, starts):
        return starts[0]

    if search.init == "auto" and _is_noisy(objective, starts[0]):
        starts += _spectral_starts(objective, 1, search.rng, k_means)
        starts.sort(key=objective.value)
    return _combine(objective, starts[:_N_COMBINED], search.rng)


def _multilevel_start(objective: EntropyCut, rng: np.random.Generator) -> Indices:
    """Coarsen the graph, cluster it there, and refine the clusters on the way back."""
    levels = coarse_levels(objective, rng)
    return to_finest(levels, objective, cluster_coarsest(objective, levels, [], rng))


def _spectral_starts(
    objective: EntropyCut, n_starts: int, rng: np.random.Generator, k_means: KMeans
) -> list[Indices]:
    points = spectral_points(objective.graph, objective.n_clusters, rng)
    starts = [
        k_means(points, objective.n_clusters, seed) for seed in rng.integers(2**31, size=n_starts)
    ]
    for labels in starts:
        if objective.is_feasible(labels):
            improve(finest_level(objective), objective, labels)
    return starts


def _combine(objective: EntropyCut, starts: list[Indices], rng: np.random.Generator) -> Indices:
    """Search again on levels that keep every boundary of every start. The first is the best."""
    part = starts[0]
    for labels in starts[1:]:
        _, part = np.unique(part * objective.n_clusters + labels, return_inverse=True)
    levels = coarse_levels(objective, rng, part)
    coarse = cluster_coarsest(objective, levels, [to_coarsest(levels, starts[0])], rng)
    return min(starts[0], to_finest(levels, objective, coarse), key=objective.value)


def n_coarse_nodes(n_clusters: int) -> int:
    return max(_COARSE_NODES_PER_CLUSTER * n_clusters, _MIN_COARSE_NODES)


def coarse_levels(
    objective: EntropyCut, rng: np.random.Generator, part: Indices | None = None
) -> list[Level]:
    if part is None:
        part = np.zeros(objective.graph.n_nodes, dtype=np.intp)
    return coarsen(finest_level(objective), n_coarse_nodes(objective.n_clusters), part, rng)


def cluster_coarsest(
    objective: EntropyCut, levels: list[Level], known: list[Indices], rng: np.random.Generator
) -> Indices:
    """Return the best of three orders of merging, the `known` partitions, and two annealings."""
    level, n_clusters = levels[-1], objective.n_clusters
    n_sweeps = levels[0].n_entries // level.n_entries
    n_sweeps = min(max(n_sweeps, _MIN_COOLING_SWEEPS), _MAX_COOLING_SWEEPS)

    def improved(labels: Indices, temperature: float | None = None) -> tuple[float, Indices]:
        cooling = np.geomspace(temperature, _COLD, n_sweeps) / n_clusters if temperature else None
        value = improve(level, objective, labels, cooling, int(rng.integers(2**63)))
        is_feasible = np.bincount(labels, level.sums[:, SIZE]).min() >= objective.min_size
        return value if is_feasible else np.inf, labels

    merged = [merge_down(level, objective, power) for power in _MERGE_POWERS]
    candidates = [improved(labels) for labels in known + merged]
    _, best = min(candidates, key=lambda candidate: candidate[0])
    candidates.append(improved(best.copy(), _WARM))
    # Each node is a group of its own, with a random number that breaks ties in size.
    even = pack_groups(level.sums[:, SIZE], rng.permutation(level.n_nodes), n_clusters)
    candidates.append(improved(even, _HOT))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _all_agree(objective: EntropyCut, starts: list[Indices]) -> bool:
    """Whether there are several starts, in rising order, and the worst is as good as the best."""
    best, worst = objective.value(starts[0]), objective.value(starts[-1])
    return len(starts) > 1 and worst <= best * (1 + _AGREEMENT_TOL)


def _is_noisy(objective: EntropyCut, labels: Indices) -> bool:
    graph = objective.graph
    return graph.cuts(labels, objective.n_clusters).sum() > _NOISY_CUT_SHARE * graph.degrees.sum()
