"""The start for a descent on the multiclass energy."""

from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.cluster._problem._balanced_cut import MulticlassEnergy, Problem
from sklearn_graphopt.cluster._solvers._balanced_cut._options import KMeans, Search
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._multilevel import multilevel_labels
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._packing import pack_groups
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._spectral import low_eigenvectors


def split_by_components(problem: Problem) -> Indices | None:
    """Return a feasible partition that cuts no edge, if one is easy to find."""
    graph = problem.graph
    labels = pack_groups(graph.mass, graph.components, problem.n_clusters)
    return labels if MulticlassEnergy.of(problem).value(labels) == 0 else None


def best_start(problem: Problem, search: Search, k_means: KMeans) -> Indices:
    """Make `n_init` partitions, and return the one of least energy. It is feasible."""
    energy = MulticlassEnergy.of(problem)
    if search.init == "spectral":
        vectors = low_eigenvectors(problem.graph, problem.n_clusters - 1, search.rng)
        seeds = search.rng.integers(2**31, size=search.n_init)
        starts = [k_means(vectors, problem.n_clusters, seed) for seed in seeds]
    else:
        tasks = [(rng,) for rng in search.rng.spawn(search.n_init)]
        starts = Workers(problem, search.n_jobs).map(multilevel_labels, tasks, "start")
    best = min(starts, key=energy.value)
    # k-means may leave a cluster too small, which the multilevel start never does.
    return best if energy.is_feasible(best) else multilevel_labels(problem, search.rng)
