"""Minimise the entropy cut: set the stray nodes aside, search, and descend."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt.cluster._problem._balanced_cut import Problem, Result
from sklearn_graphopt.cluster._problem._entropy_cut import EntropyCut, core_graph
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping, KMeans, Search
from sklearn_graphopt.cluster._solvers._balanced_cut._pairwise import solve_by_pairwise_descent
from sklearn_graphopt.cluster._solvers._entropy_cut._search import find_start


def solve_entropy_cut(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    start: Indices | None = None,
    inner: InnerStopping,
    search: Search,
    k_means: KMeans,
) -> Result:
    """Descend from the labels `start`, or from the best of the search, for two clusters or more.

    The search also replaces a start that has a cluster of stray nodes. Those end in the cluster
    with the most nodes of few ties, which are the most like them.
    """
    core, is_core = core_graph(problem.graph, problem.n_clusters, problem.min_size)
    objective = EntropyCut(core, problem.n_clusters, problem.min_size)
    if start is not None and objective.is_feasible(start[is_core]):
        start = start[is_core]
    else:
        start = find_start(objective, search, k_means)
    result = solve_by_pairwise_descent(
        objective, tol=tol, max_iter=max_iter, start=start, inner=inner
    )
    home_of_strays = np.bincount(result.labels, 1 / core.mass).argmax()
    labels = np.full(len(is_core), home_of_strays, dtype=np.intp)
    labels[is_core] = result.labels
    return replace(result, labels=labels)
