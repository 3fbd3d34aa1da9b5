"""What `AdaptiveTVBalancedCut` gives its solvers to start from: a checked `init`, or k-means."""

from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_finite, to_float_array
from sklearn_graphopt.cluster._problem._balanced_cut import Problem
from sklearn_graphopt.cluster._solvers._balanced_cut._relaxation import best_threshold


def check_start_labels(init: Any, problem: Problem) -> Indices:
    """Return an array `init` as labels. For two clusters, a function gives its best threshold."""
    n_nodes = problem.graph.n_nodes
    start = _check_start_array(init, n_nodes)
    labels, sizes = np.unique(start, return_counts=True)
    if labels.tolist() == list(range(problem.n_clusters)) and sizes.min() >= problem.min_size:
        return start.astype(np.intp)
    if problem.n_clusters == 2:
        size = np.arange(n_nodes + 1)
        allowed_sizes = np.minimum(size, n_nodes - size) >= problem.min_size
        return best_threshold(problem.graph, check_start_function(init, problem), allowed_sizes)
    raise ValueError(
        f"init must give each label from 0 to {problem.n_clusters - 1} to at least "
        "min_cluster_size rows."
    )


def check_start_function(init: Any, problem: Problem) -> Floats:
    """Return an array `init` as a start for a cut in two, scaled so that it can be squared."""
    start = _check_start_array(init, problem.graph.n_nodes)
    if problem.n_clusters > 2:
        raise ValueError('For more than two clusters, method="recursive" takes no array as init.')
    if start.min() == start.max():
        raise ValueError("init must not be constant.")
    return start / np.abs(start).max()


def k_means(points: Floats, n_clusters: int, seed: int) -> Indices:
    """One run of k-means, for the solvers, which do not import scikit-learn themselves."""
    return KMeans(n_clusters, n_init=1, random_state=seed).fit_predict(points).astype(np.intp)


def _check_start_array(init: Any, n_nodes: int) -> Floats:
    start = to_float_array(init, "init")
    if start.shape != (n_nodes,):
        raise ValueError(f"init must have an entry for each of {n_nodes} rows; got {start.shape}.")
    check_finite(start, "init")
    return start
