"""Small random functions, with their values written out independently."""

from itertools import product

import numpy as np

from sklearn_graphopt.submodular import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SetFunction,
)

KINDS = ("cut", "directed", "grid", "hyper", "concave", "groups", "callable", "pieces", "mixed")


def all_sets(n):
    return np.array(list(product([False, True], repeat=n)))


def random_function(kind, seed, n=8, whole=False, decades=0):
    """The function and its value on each of all_sets(n). Whole numbers make ties."""
    rng, sets = np.random.default_rng(seed), all_sets(n)

    def draw(*shape):
        numbers = rng.integers(0, 3, shape) if whole else rng.random(shape)
        return numbers * 10.0 ** rng.integers(-decades, 1, shape)

    costs = (draw(n) - draw(n)) * rng.choice([1, 3]) - (kind in ("groups", "pieces", "mixed")) / 2
    function, values = Modular(costs), sets @ costs
    groups = [rng.permutation(n)[: rng.integers(1, n + 1)] for _ in range(4)]
    counts = np.array([sets[:, group].sum(axis=1) for group in groups]).T
    if kind in ("cut", "directed", "grid", "mixed"):
        graph = draw(n, n) * (rng.random((n, n)) < 0.4)
        if kind == "grid":
            graph = draw(n, n) * (np.eye(n, k=1) + np.eye(n, k=3))
        graph = graph if kind == "directed" else graph + graph.T
        function += GraphCut(graph, directed=kind == "directed")
        values += np.einsum("si,ij,sj->s", 1.0 * sets, graph, 1.0 * ~sets)
    if kind in ("hyper", "mixed"):
        weights = draw(4)
        function += HypergraphCut(groups, n, weights)
        values += ((counts > 0) & (counts < [len(group) for group in groups])) @ weights
    if kind == "concave":
        function += ConcaveCardinality(lambda k: min(2 * k, 5) - k, n)
        values += np.minimum(2 * sets.sum(axis=1), 5) - sets.sum(axis=1)
    if kind in ("groups", "mixed"):
        weights = draw(4)
        function += ConcaveCardinality(np.sqrt, n, groups, weights)
        values += np.sqrt(counts) @ weights
    if kind == "callable":
        cover = draw(6, n)

        def facility(mask):
            return 0.5 + cover[:, mask].max(axis=1, initial=0).sum() + costs[mask].sum()

        function, values = SetFunction(facility, n), np.array([facility(s) for s in sets])
    if kind == "pieces":
        for group in groups:
            sizes = draw(len(group))
            function += 2 * SetFunction(lambda s, w=sizes: np.log1p(w[s].sum()), n, group)
            values += 2 * np.log1p(sets[:, group] @ sizes)
    return function, values
