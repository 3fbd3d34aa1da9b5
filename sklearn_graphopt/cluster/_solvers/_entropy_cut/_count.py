"""Choose the number of clusters: try a ladder of them, and close in on the clearest partition."""

import numpy as np

from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.cluster._problem._entropy_cut import (
    EntropyCut,
    clarity,
    clarity_of,
    core_graph,
)
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._entropy_cut._levels import to_finest
from sklearn_graphopt.cluster._solvers._entropy_cut._search import (
    cluster_coarsest,
    coarse_levels,
    n_coarse_nodes,
)

# Each rung of the ladder is this many times the one before. A finer one would trade time for the
# chance of a narrow peak.
_RUNG_RATIO = 1.4
# No more clusters are tried than would have this many nodes each.
_MIN_MEAN_SIZE = 3


def choose_n_clusters(graph: MassGraph, min_size: int, rng: np.random.Generator) -> int:
    """Return the number with the greatest `clarity`. It is 1 if no partition has any."""
    core, _ = core_graph(graph, 2, min_size)
    most = core.n_nodes // max(min_size, _MIN_MEAN_SIZE)
    # One set of levels serves all the numbers.
    levels = coarse_levels(EntropyCut(core, 2, min_size), rng)
    clarities = {1: 0.0}

    def try_number(n_clusters: int) -> Indices:
        objective = EntropyCut(core, n_clusters, min_size)
        n_finer = sum(level.n_nodes > n_coarse_nodes(n_clusters) for level in levels)
        used = [
            level for level in levels[: n_finer + 1] if level.n_nodes >= _MIN_MEAN_SIZE * n_clusters
        ]
        labels = to_finest(used, objective, cluster_coarsest(objective, used, [], rng))
        is_feasible = objective.is_feasible(labels)
        clarities[n_clusters] = clarity_of(core, labels, n_clusters) if is_feasible else 0.0
        report("number of clusters", clusters=n_clusters, clarity=clarities[n_clusters])
        return labels

    n_clusters = 2
    while n_clusters <= most and not is_stopped():
        labels = try_number(n_clusters)
        # More clusters cut no less, so no later clarity exceeds that of `most` equal ones.
        cut = core.cuts(labels, n_clusters).sum()
        volumes = np.full(most, core.degrees.sum() / most)
        if clarity(cut, volumes, volumes, core.n_nodes) <= max(clarities.values()):
            break
        n_clusters = int(np.ceil(_RUNG_RATIO * n_clusters))

    while True:
        best = max(clarities, key=clarities.__getitem__)
        below = max((number for number in clarities if number < best), default=best)
        above = min((number for number in clarities if number > best), default=most + 1)
        untried = {(below + best) // 2, (best + above) // 2} - set(clarities)
        if best == 1 or not untried or is_stopped():
            return best
        for n_clusters in sorted(untried):
            try_number(n_clusters)
