"""Coarse copies of a graph, on which whole communities change cluster in one move."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.cluster._problem._energy import MASS, VOLUME
from sklearn_graphopt.cluster._problem._entropy_cut import EntropyCut
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._local_kernel import find_communities
from sklearn_graphopt.cluster._solvers._contraction_kernel import contract
from sklearn_graphopt.cluster._solvers._entropy_cut._moves_kernel import merge_clusters, move_nodes

# The first resolution aims at this many times the wanted number of nodes, so that the graph shrinks
# over several levels, each of which gets its own refinement. Coarsening may overshoot as far.
_RESOLUTION_FACTOR = 4
# A round of merges involves this share of the clusters that are too many. Larger rounds are fewer,
# but judge more merges as if the others did not happen.
_MERGED_SHARE = 0.5
# The most greedy sweeps on a level. All but the first few visit hardly any nodes.
_GREEDY_SWEEPS = np.zeros(20)


class Level(NamedTuple):
    """A graph whose nodes are groups of the original nodes.

    Attributes
    ----------
    rows : tuple of ndarray
        The CSR arrays (indptr, indices, weights).
    sums : ndarray of shape (n_nodes, 3)
        The size, the volume and the ties of each group.
    parent : ndarray of int
        The group of each node of the level before. It is empty on the finest.
    """

    rows: tuple[Ints, Ints, Floats]
    sums: Floats
    parent: Indices

    @property
    def n_nodes(self) -> int:
        return len(self.sums)

    @property
    def n_entries(self) -> int:
        """The work of one sweep."""
        return self.n_nodes + len(self.rows[1])

    def contracted(self, parent: Indices) -> "Level":
        return Level(*contract(*self.rows, self.sums, parent, int(parent.max()) + 1), parent)


def finest_level(objective: EntropyCut) -> Level:
    matrix = objective.graph.matrix
    rows = matrix.indptr, matrix.indices, matrix.data
    return Level(rows, objective.node_sums, np.empty(0, dtype=np.intp))


def coarsen(finest: Level, n_wanted: int, part: Indices, rng: np.random.Generator) -> list[Level]:
    """Return the levels from fine to coarse, by Louvain's moves at a falling resolution.

    The last has about `n_wanted` nodes, and at least a quarter as many if `finest` does. Only nodes
    with the same `part` are grouped.
    """
    levels = [finest]
    total_volume = finest.sums[:, VOLUME].sum() or 1.0
    # A node stays out of any community with more than 1 / resolution of the volume.
    resolution = float(_RESOLUTION_FACTOR * n_wanted)
    while levels[-1].n_nodes > n_wanted and resolution >= 1:
        fine = levels[-1]
        community = find_communities(
            *fine.rows,
            volume=fine.sums[:, VOLUME].copy(),
            size=np.zeros(fine.n_nodes),
            resolution=resolution / total_volume,
            max_size=np.inf,
            order=rng.permutation(fine.n_nodes).astype(np.intp, copy=False),
            part=part,
        )
        is_used = np.bincount(community, minlength=fine.n_nodes) > 0
        n_groups = np.count_nonzero(is_used)
        if _RESOLUTION_FACTOR * n_groups < n_wanted:
            break
        if n_groups > fine.n_nodes / 2:
            resolution /= 2  # Too few nodes merged, so allow larger communities.
        if n_groups < fine.n_nodes:
            coarse = fine.contracted((np.cumsum(is_used, dtype=np.intp) - 1)[community])
            if len(levels) > 1 and not _is_worth_keeping(fine, levels[-2]):
                coarse = coarse._replace(parent=coarse.parent[levels.pop().parent])
            levels.append(coarse)
            part = part[is_used]
    return levels


def _is_worth_keeping(level: Level, before: Level) -> bool:
    """Whether a level has half the work of the one before, or a quarter of the nodes.

    The edges of a noisy network hardly merge, so each of its levels is as large as the graph.
    """
    return 2 * level.n_entries <= before.n_entries or 4 * level.n_nodes <= before.n_nodes


def merge_down(level: Level, objective: EntropyCut, power: float | None) -> Indices:
    """Merge the nodes of a level until they are the clusters, and return the cluster of each.

    Merges are ranked by the link over this power of the product of the two masses, or for None by
    the objective.
    """
    labels = np.arange(level.n_nodes, dtype=np.intp)
    while level.n_nodes > objective.n_clusters:
        n_merges = int(np.ceil(_MERGED_SHARE * (level.n_nodes - objective.n_clusters)))
        scale = None if power is None else level.sums[:, MASS] ** power
        parent = merge_clusters(*level.rows, level.sums, objective.constants, n_merges, scale)
        level, labels = level.contracted(parent), parent[labels]
    return labels


def improve(
    level: Level,
    objective: EntropyCut,
    labels: Indices,
    cooling: Floats | None = None,
    seed: int = 0,
) -> float:
    """Move nodes in place, at each temperature of `cooling` and then greedily. Return the value."""
    temperatures = _GREEDY_SWEEPS if cooling is None else np.append(cooling, _GREEDY_SWEEPS)
    return move_nodes(
        *level.rows,
        level.sums,
        objective.constants,
        labels,
        objective.n_clusters,
        temperatures,
        seed,
    )


def to_finest(levels: list[Level], objective: EntropyCut, labels: Indices) -> Indices:
    """Carry the labels of the coarsest level to the finest, improving them on each level."""
    for fine, coarse in zip(reversed(levels[:-1]), reversed(levels[1:]), strict=True):
        labels = labels[coarse.parent]
        improve(fine, objective, labels)
    return labels


def to_coarsest(levels: list[Level], labels: Indices) -> Indices:
    """Carry labels the other way. No group may hold two of them."""
    for level in levels[1:]:
        coarse_labels = np.empty(level.n_nodes, dtype=np.intp)
        coarse_labels[level.parent] = labels
        labels = coarse_labels
    return labels.copy()
