"""Split a graph into clusters by cutting in two again and again.

Each step bisects every cluster on trial, and makes the one split that leaves the least sum over
clusters of cut / min(mass, the mass of the rest).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.cluster._problem._balanced_cut import Problem, Result, ratio_sum
from sklearn_graphopt.cluster._solvers._balanced_cut._bisection import Bisector
from sklearn_graphopt.cluster._solvers._balanced_cut._descent import solve_by_descent
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping, Search


def solve_by_recursive_bisection(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    start: Floats | None = None,
    inner: InnerStopping,
    search: Search,
) -> Result:
    """Return at least two clusters, with the energies of the first split.

    `tol` and `max_iter` apply to each descent. `start` is a non-constant function on the nodes,
    and can be given only for two clusters.
    """
    graph = problem.graph
    descend = partial(solve_by_descent, tol=tol, max_iter=max_iter, inner=inner)
    bisector = Bisector(descend, search, problem.min_size)
    labels = np.zeros(graph.n_nodes, dtype=np.intp)
    made_splits: list[Result] = []
    # A cluster's trial split is kept for later steps, for as long as its sizes are allowed.
    trial_splits: dict[int, Result] = {}
    n_inner_iter = 0

    for new_cluster in range(1, problem.n_clusters):
        labels_if_split = {}
        for cluster in range(new_cluster):
            allowed_sizes = _allowed_sizes(problem, labels, cluster)
            if not allowed_sizes.any():
                continue
            inside = labels == cluster
            split = trial_splits.get(cluster)
            if split is None or not allowed_sizes[np.count_nonzero(split.labels)]:
                split = bisector.bisect(graph.subgraph(inside), allowed_sizes, start)
                trial_splits[cluster] = split
                n_inner_iter += split.n_inner_iter
            moved_nodes = np.flatnonzero(inside)[split.labels == 1]
            labels_if_split[cluster] = labels.copy()
            labels_if_split[cluster][moved_nodes] = new_cluster

        best_cluster = min(
            labels_if_split,
            key=lambda cluster: ratio_sum(graph, labels_if_split[cluster], new_cluster + 1),
        )
        labels = labels_if_split[best_cluster]
        made_splits.append(trial_splits.pop(best_cluster))

    return replace(
        made_splits[0],
        labels=labels,
        n_inner_iter=n_inner_iter,
        converged=all(split.converged for split in made_splits),
    )


def _allowed_sizes(problem: Problem, labels: Indices, cluster: int) -> Mask:
    """Return whether s nodes may be split from the cluster, for each s from 0 to its size.

    The capacity of a set is the number of clusters of `min_size` that it could hold. Both sides
    need some, and the whole partition must keep enough for `n_clusters`.
    """
    cluster_sizes = np.bincount(labels)
    capacities = cluster_sizes // problem.min_size
    spare_capacity = capacities.sum() - problem.n_clusters

    side_sizes = np.arange(cluster_sizes[cluster] + 1)
    side_capacity = side_sizes // problem.min_size
    rest_capacity = (cluster_sizes[cluster] - side_sizes) // problem.min_size
    lost_capacity = capacities[cluster] - side_capacity - rest_capacity
    return (side_capacity > 0) & (rest_capacity > 0) & (lost_capacity <= spare_capacity)
