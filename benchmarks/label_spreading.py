"""Accuracy from few labels, beside Poisson learning from the graphlearning package."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn import datasets
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import scale

from benchmarks._harness import main, print_table, python_peer
from sklearn_graphopt import GraphCutSegmenter, RandomWalkerSegmenter

# Alternate tables of the collection.
HALVES = {
    "first half": "pendigits wine ecoli wdbc compound jain dermatology zoo blobs_1000_100_20",
    "second half": "iris segment yeast aggregation unbalance d31 thyroid pbmc",
}
NETWORKS = "net_football net_polbooks net_polblogs net_eucore net_cora"
# The labels of each class: one of these numbers at random, or a share of its rows.
AMOUNTS = {"1 label": [1], "3": [3], "10": [10], "1, 3 or 10": [1, 3, 10], "a fifth": [0.2]}
# One label is the noisiest case, and gets the most draws.
N_DRAWS = {"1 label": 20, "3": 5, "10": 5, "1, 3 or 10": 5, "a fifth": 2}
THINNING = 0.75  # In the unequal digits, each class keeps this share of what the last one kept.
MAX_ROWS = 3000  # A larger table is sampled, to keep the run short.
PEER_NEIGHBOURS = 10

Spread = Callable[[Any], Any]  # From the seeds, with -1 for unknown, to the labels.


def draw_seeds(y: Any, amounts: list[float], rng: np.random.Generator) -> Any:
    """At least one row of each class, and at most half of them."""
    seeds = np.full(len(y), -1)
    for label in np.unique(y):
        rows = rng.permutation(np.flatnonzero(y == label))
        amount = rng.choice(amounts)
        count = amount if amount >= 1 else round(amount * len(rows))
        seeds[rows[: max(min(int(count), len(rows) // 2), 1)]] = label
    return seeds


def accuracies(spread: Spread, y: Any) -> list[float]:
    """For each amount, the mean share of the unlabelled rows that are right, in per cent."""
    rng, means = np.random.default_rng(1), []
    for name, amounts in AMOUNTS.items():
        draws = [draw_seeds(y, amounts, rng) for _ in range(N_DRAWS[name])]
        means.append(100 * np.mean([np.mean((spread(s) == y)[s < 0]) for s in draws]))
    return means


def poisson_learning(peer: Any, X: Any) -> Spread:
    """The peer on the given graph, or on its own graph of a table, from exact neighbours.

    Its default solver fails on a graph with islands, so there it gets its gradient descent.
    """
    if sparse.issparse(X):
        graph = sparse.csr_matrix(X)
    else:
        distances, rows = NearestNeighbors(n_neighbors=PEER_NEIGHBOURS + 1).fit(X).kneighbors(X)
        graph = peer.weightmatrix.knn(X, PEER_NEIGHBOURS, knn_data=(rows, distances))
    options = {} if connected_components(graph)[0] == 1 else {"solver": "gradient_descent"}
    model = peer.ssl.poisson(graph, **options)
    return lambda seeds: model.fit_predict(np.flatnonzero(seeds >= 0), seeds[seeds >= 0])


def our_graph(X: Any) -> Any:
    graph = RandomWalkerSegmenter()._build_graph(X)
    upper = sparse.csr_array((graph.weights, tuple(graph.ends.T)), shape=(graph.n, graph.n))
    return upper + upper.T


def transduce(model: Any, X: Any, seeds: Any) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of unreachable rows
        return model.fit(X, seeds).transduction_


def compare(title: str, problems: Iterator[tuple[Any, Any]]) -> None:
    peer = python_peer("graphlearning")
    scores: dict[str, list[list[float]]] = {}
    for X, y in problems:
        affinity = "precomputed" if sparse.issparse(X) else "nearest_neighbors"
        walker = partial(RandomWalkerSegmenter, affinity=affinity)
        models = {
            "RandomWalkerSegmenter": walker(),
            "plain graph, no rescaling": walker(neighbor_graph="plain", mass_normalization=False),
            "GraphCutSegmenter": GraphCutSegmenter(affinity=affinity),
        }
        methods: dict[str, Spread] = {
            name: partial(transduce, model, X) for name, model in models.items()
        }
        found = {name: accuracies(spread, y) for name, spread in methods.items()}
        if peer:
            found["Poisson learning"] = on_its_graph = accuracies(poisson_learning(peer, X), y)
            if not sparse.issparse(X):
                on_ours = accuracies(poisson_learning(peer, our_graph(X)), y)
                found["Poisson learning, our graph"] = on_ours
                found["the better on each set"] = np.maximum(on_its_graph, on_ours).tolist()
        for name, values in found.items():
            scores.setdefault(name, []).append(values)
    means = {name: np.mean(values, axis=0).tolist() for name, values in scores.items()}
    print_table([{title: name} | dict(zip(AMOUNTS, means[name], strict=True)) for name in means])


def sampled(X: Any, y: Any) -> tuple[Any, Any]:
    rows = np.random.default_rng(0).permutation(len(y))[:MAX_ROWS]
    return X[rows].astype(float), np.unique(y[rows], return_inverse=True)[1]


def thinned(X: Any, y: Any) -> tuple[Any, Any]:
    rng = np.random.default_rng(0)
    kept = rng.random(len(y)) < THINNING ** rng.permutation(10)[y.astype(int)]
    return X[kept], y[kept]


def largest_component(edges: Any, y: Any) -> tuple[Any, Any]:
    edges = edges[edges[:, 0] != edges[:, 1]]
    arcs = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(len(y), len(y)))
    graph = (arcs + arcs.T > 0).astype(float)
    component = connected_components(graph)[1]
    nodes = np.flatnonzero(component == np.bincount(component).argmax())
    return graph[nodes][:, nodes], np.unique(y[nodes], return_inverse=True)[1]


def tables(data: Path | None) -> None:
    if data is None:
        loaders = datasets.load_iris, datasets.load_wine, datasets.load_breast_cancer
        sets = (load(return_X_y=True) for load in loaders)
        compare("scikit-learn's tables", ((scale(X), y) for X, y in sets))
        return
    file = np.load(data / "clustering.npz")
    for half, names in HALVES.items():
        compare(half, (sampled(file[f"{name}_X"], file[f"{name}_y"]) for name in names.split()))


def digits(data: Path | None) -> None:
    sets = [datasets.load_digits(return_X_y=True)]
    if data is not None:
        files = (np.load(data / name) for name in ("usps.npz", "mnist_pca50.npz"))
        sets += [(file["X"], file["y"]) for file in files]
    compare("digits", (sampled(X, y) for X, y in sets))
    compare("unequal digits", (sampled(*thinned(X, y)) for X, y in sets))


def networks(data: Path | None) -> None:
    if data is None:
        print("This section needs --data.")
        return
    file = np.load(data / "clustering.npz")
    sets = ((file[f"{name}_X"], file[f"{name}_y"]) for name in NETWORKS.split())
    compare("networks", (largest_component(edges, y) for edges, y in sets))


if __name__ == "__main__":
    main(__doc__, {"tables": tables, "digits": digits, "networks": networks})
