"""`lower_bound_` against every partition, in rational arithmetic and with no slack at all."""

from fractions import Fraction

import numpy as np
import pytest

from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._solvers._cut_bound import _ky_fan, _routing

N_CASES = 40


def partitions(n, n_clusters, labels=(0,)):
    """Each partition once, as labels that are numbered in order of first appearance."""
    if len(labels) < n:
        for label in range(min(max(labels) + 2, n_clusters)):
            yield from partitions(n, n_clusters, (*labels, label))
    elif max(labels) + 1 == n_clusters:
        yield labels


def least_value(graph, n_clusters, balance):
    n = len(graph)
    W = [[Fraction(w) for w in row] for row in graph]
    mass = [sum(row) if balance == "normalized" else 1 for row in W]
    ratio = {}
    for code in range(2**n):
        side = frozenset(i for i in range(n) if code >> i & 1)
        cut = sum(W[i][k] for i in side for k in range(n) if k not in side)
        size = sum(mass[i] for i in side)
        ratio[side] = cut / min(size, sum(mass) - size) if cut else 0
    least = min(
        sum(ratio[frozenset(i for i in range(n) if labels[i] == r)] for r in range(n_clusters))
        for labels in partitions(n, n_clusters)
    )
    return Fraction(least) / (2 if n_clusters == 2 else 1)


def draw_graph(rng):
    n = rng.integers(2, 8)
    decades = rng.choice([0, 1, 8, 30])
    exponents = rng.uniform(-decades / 2, decades / 2, (n, n))
    if rng.random() < 0.4:  # with ties
        exponents = rng.choice(exponents[0, :2], (n, n))
    is_edge = rng.random((n, n)) < rng.choice([0.4, 0.7, 1])
    upper = np.triu(10 ** (exponents + rng.uniform(-15, 15)) * is_edge, 1)
    return upper + upper.T


def mislead(patch, rng):
    """Let the eigensolver miss a pair or stop early, and the flows be inaccurate."""
    estimate, potentials = _ky_fan.estimate_eigenpairs, _routing._potentials
    noise, misses = 10 ** rng.uniform(-8, 0), rng.random() < 0.5

    def poor_estimate(graph, A, n_pairs):
        values, vectors = estimate(graph, A, n_pairs + 1)
        is_kept = np.arange(len(values)) != (rng.integers(n_pairs) if misses else n_pairs)
        values, vectors = values[is_kept], vectors[:, is_kept]
        return values * (1 + noise), vectors + noise * rng.normal(size=vectors.shape)

    def poor_potentials(*arguments):
        exact = potentials(*arguments)
        return exact * (1 + noise * rng.normal(size=exact.shape))

    patch.setattr(_ky_fan, "estimate_eigenpairs", poor_estimate)
    patch.setattr(_routing, "_potentials", poor_potentials)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_no_partition_is_below_the_lower_bound(draws, monkeypatch):
    n_positive = n_close = 0
    for seed in range(N_CASES * draws):
        rng = np.random.default_rng(seed)
        graph = draw_graph(rng)
        n_clusters = rng.integers(2, min(len(graph), 4) + 1)
        model = AdaptiveTVBalancedCut(
            n_clusters,
            affinity="precomputed",
            balance=rng.choice(["cheeger", "normalized"]),
            method=rng.choice(["recursive", "multiclass", "pairwise"]),
            stopping=rng.choice(["median_free", "energy", "fixed"]),
            min_cluster_size=rng.choice([1, len(graph) // n_clusters]),
            init=rng.choice(["spectral", "multilevel"]),
            n_init=1,
            max_iter=rng.choice([1, 2, 50]),
            max_inner_iter=rng.choice([1, 2, 50]),
            tol=rng.choice([1e-4, 10]),
            random_state=seed,
        ).fit(graph)
        with monkeypatch.context() as patch:
            if seed % 2:
                mislead(patch, rng)
            bound = model.lower_bound_

        least = least_value(graph, n_clusters, model.balance)
        assert 0 <= Fraction(bound) <= least, seed
        assert bound <= model.cut_, seed
        n_positive += least > 0
        n_close += bound > least / 3
    assert n_close > 0.7 * n_positive > 0.4 * N_CASES * draws
