"""A start for the descent: coarsen the graph, anneal its clusters there, and refine them back.

The descent only moves boundaries. On the coarse graph whole communities can change cluster.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.cluster._problem._balanced_cut import Problem, ratio_sum
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._local_kernel import (
    anneal,
    find_communities,
)
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._packing import pack_groups

# Coarsening ends at this many nodes for each cluster. Fewer are quicker to anneal, but more of them
# straddle a boundary.
_COARSE_NODES_PER_CLUSTER = 10
# It also ends after this many rounds, since the limit on sizes may keep it from getting that far.
_MAX_COARSENING_ROUNDS = 20
# A coarse node holds at most a quarter of a mean cluster, so that there is something to rearrange.
_MIN_COARSE_NODES_PER_CLUSTER = 4
# The first resolution aims at this many times the final number of nodes, so that the graph shrinks
# over several levels, each of which gets its own refinement.
_FIRST_RESOLUTION_FACTOR = 4

# The effort on the coarsest graph, which trades time for a lower energy: the independent runs, the
# visits to nodes in each, and the bounds on the sweeps into which those visits are divided.
_N_ANNEALS = 8
_VISITS_PER_ANNEAL = 40_000
_MIN_COOLING_SWEEPS = 5
_MAX_COOLING_SWEEPS = 400
# A temperature is a share of a cluster's mean ratio. At the first, a move may raise the energy by
# about half of that. At the last, moves are nearly greedy.
_FIRST_TEMPERATURE = 0.5
_LAST_TEMPERATURE = 0.01
# The most sweeps at temperature zero: after cooling, and on each finer level. They end sooner if no
# node moves. Those on the finer levels cost more, and the descent goes on from them anyway.
_N_FINAL_SWEEPS = 10
_N_REFINING_SWEEPS = 5


class _Level(NamedTuple):
    """A graph whose nodes are groups of the original nodes."""

    graph: MassGraph
    size: Floats  # The number of original nodes in each node.
    volume: Floats  # The sum of their degrees.


def multilevel_labels(problem: Problem, rng: np.random.Generator) -> Indices:
    """Return clusters of at least `min_size` nodes, with a low multiclass energy."""
    levels, parents = _coarsen(problem, rng)
    labels = _cluster_coarsest(problem, levels[-1], rng)
    for level, parent in zip(reversed(levels[:-1]), reversed(parents), strict=True):
        labels = labels[parent]
        _anneal_level(problem, level, labels, np.zeros(_N_REFINING_SWEEPS), rng)
    return labels


def _coarsen(problem: Problem, rng: np.random.Generator) -> tuple[list[_Level], list[Indices]]:
    """Return the levels from fine to coarse, and the maps from the nodes of each to the next."""
    graph = problem.graph
    levels = [_Level(graph, size=np.ones(graph.n_nodes), volume=graph.matrix.sum(axis=1))]
    parents = []
    wanted_n_nodes = _COARSE_NODES_PER_CLUSTER * problem.n_clusters
    max_size = _max_coarse_node_size(problem)
    # A node stays out of any community whose volume exceeds 1 / resolution.
    resolution = _FIRST_RESOLUTION_FACTOR * wanted_n_nodes / (levels[0].volume.sum() or 1.0)

    for _ in range(_MAX_COARSENING_ROUNDS):
        fine = levels[-1]
        if fine.graph.n_nodes <= wanted_n_nodes:
            break
        parent = _group_nodes(fine, resolution, max_size, rng)
        n_groups = int(parent.max()) + 1
        if n_groups > fine.graph.n_nodes / 2:
            resolution /= 2  # Too few nodes merged, so allow larger communities.
        if n_groups < fine.graph.n_nodes:
            levels.append(_contract(fine, parent, n_groups))
            parents.append(parent)
    return levels, parents


def _max_coarse_node_size(problem: Problem) -> int:
    """Return the most original nodes that one coarse node may hold."""
    mean_size = problem.graph.n_nodes // problem.n_clusters
    # Packing leaves no cluster more than one coarse node short of the mean. So with this limit
    # every cluster starts with `min_size` nodes, and annealing keeps it so.
    spare_size = mean_size - problem.min_size
    return max(min(mean_size // _MIN_COARSE_NODES_PER_CLUSTER, spare_size), 1)


def _group_nodes(
    level: _Level, resolution: float, max_size: int, rng: np.random.Generator
) -> Indices:
    """Return the community of each node, numbered from 0 without gaps."""
    matrix = level.graph.matrix
    order = rng.permutation(level.graph.n_nodes).astype(np.intp, copy=False)
    community = find_communities(
        matrix.indptr,
        matrix.indices,
        matrix.data,
        volume=level.volume,
        size=level.size,
        resolution=resolution,
        max_size=max_size,
        order=order,
        part=np.zeros_like(order),
    )
    is_used = np.bincount(community) > 0
    new_number = np.cumsum(is_used, dtype=np.intp) - 1
    return new_number[community]


def _contract(fine: _Level, parent: Indices, n_groups: int) -> _Level:
    """Merge the nodes that have the same parent."""
    graph = fine.graph
    first, second = parent[graph.ends[:, 0]], parent[graph.ends[:, 1]]
    is_between = first != second
    pairs = np.minimum(first, second)[is_between], np.maximum(first, second)[is_between]
    # The conversion to CSR adds up the edges that join the same two groups.
    edges = coo_array((graph.weights[is_between], pairs), shape=(n_groups, n_groups))
    edges = edges.tocsr().tocoo()
    ends = np.column_stack([edges.row, edges.col]).astype(np.intc)
    return _Level(
        MassGraph(ends, edges.data, sum_by_group(parent, graph.mass)),
        size=sum_by_group(parent, fine.size),
        volume=sum_by_group(parent, fine.volume),
    )


def _cluster_coarsest(problem: Problem, level: _Level, rng: np.random.Generator) -> Indices:
    """Anneal several even partitions, and return the one that ends with the least energy."""
    graph, n_clusters = level.graph, problem.n_clusters
    n_sweeps = _VISITS_PER_ANNEAL // graph.n_nodes
    n_sweeps = min(max(n_sweeps, _MIN_COOLING_SWEEPS), _MAX_COOLING_SWEEPS)
    cooling = np.geomspace(_FIRST_TEMPERATURE, _LAST_TEMPERATURE, n_sweeps)
    temperatures = np.append(cooling, np.zeros(_N_FINAL_SWEEPS))

    candidates = []
    for _ in range(_N_ANNEALS):
        # Each node is a group of its own, with a random number that breaks ties in size.
        labels = pack_groups(level.size, rng.permutation(graph.n_nodes), n_clusters)
        _anneal_level(problem, level, labels, temperatures, rng)
        candidates.append(labels)
    asymmetry = n_clusters - 1
    return min(candidates, key=lambda labels: ratio_sum(graph, labels, n_clusters, asymmetry))


def _anneal_level(
    problem: Problem, level: _Level, labels: Indices, temperatures: Floats, rng: np.random.Generator
) -> None:
    """Improve the labels of one level in place, with a sweep at each temperature."""
    graph = level.graph
    anneal(
        graph.matrix.indptr,
        graph.matrix.indices,
        graph.matrix.data,
        mass=graph.mass,
        size=level.size,
        labels=labels,
        cuts=graph.cuts(labels, problem.n_clusters),
        min_size=problem.min_size,
        temperatures=temperatures,
        seed=int(rng.integers(2**63)),
    )
