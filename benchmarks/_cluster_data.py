"""The graphs of the clustering benchmarks, and measures computed without the package."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn import datasets
from sklearn.decomposition import PCA
from sklearn.metrics.cluster import contingency_matrix
from sklearn.preprocessing import scale

from benchmarks._pictures import digits
from sklearn_graphopt.graph import knn_graph

COLLECTION = """pendigits iris wine segment ecoli yeast wdbc aggregation compound unbalance jain d31
dermatology thyroid zoo pbmc blobs_1000_100_20 net_football net_polbooks net_polblogs net_eucore
net_cora"""


def two_moons(seed: int) -> tuple[sparse.csr_array, Any]:
    """Buhler and Hein's 2,000 points in 100 dimensions, with 5 neighbours."""
    rng = np.random.default_rng(seed)
    t, y = rng.uniform(0, np.pi, 2000), np.arange(2000) // 1000
    X = rng.normal(scale=0.02**0.5, size=(2000, 100))
    X[:, 0] += y + np.cos(t)
    X[:, 1] += np.where(y, 0.5 - np.sin(t), np.sin(t))
    return knn_graph(X, 5), y


def digit_graph(data: Path | None, name: str, k: int = 10, **options: Any) -> tuple[Any, Any]:
    X, y = digits(data, name)
    return knn_graph(PCA(50, random_state=0).fit_transform(X), k, **options), y


def read_metis(path: Path) -> sparse.csr_array:
    header, *lines = (line for line in path.read_text().split("\n") if not line.startswith("%"))
    rows = [np.array(line.split(), dtype=np.int32) - 1 for line in lines[: int(header.split()[0])]]
    indptr = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return sparse.csr_array((np.ones(indptr[-1]), np.concatenate(rows), indptr))


def cut_value(graph: Any, labels: Any) -> float:
    """Cut over the smaller side; for more than two clusters, summed over them."""
    sides = [labels == k for k in np.unique(labels)]
    terms = [side @ graph @ ~side / min(side.sum(), (~side).sum()) for side in sides]
    return float(terms[0] if len(terms) == 2 else sum(terms))


def errors(y: Any, labels: Any) -> tuple[float, float]:
    """In per cent: one minus the purity, and the error under the best one-to-one matching."""
    table = contingency_matrix(y, labels)
    matched = table[linear_sum_assignment(-table)].sum()
    return 100 * (1 - table.max(axis=0).sum() / len(y)), 100 * (1 - matched / len(y))


class Labelled(NamedTuple):
    """A table, or a network as a sparse matrix, with its classes."""

    name: str
    X: Any
    y: Any

    @property
    def is_network(self) -> bool:
        return sparse.issparse(self.X)

    @property
    def n_classes(self) -> int:
        return len(np.unique(self.y))


def from_edges(edges: Any, n: int) -> sparse.csr_array:
    """The unweighted graph, without loops or repeated edges."""
    first, second = edges[edges[:, 0] != edges[:, 1]].astype(np.int32).T
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
    return (graph + graph.T).sign()


def from_networkx(network: Any) -> sparse.csr_array:
    return from_edges(np.array(network.edges), len(network))


def collection(data: Path) -> Iterator[Labelled]:
    """The 22 sets. Those at even places are the half on which constants are chosen."""
    stored = np.load(data / "clustering.npz")
    for name in COLLECTION.split():
        X, y = stored[f"{name}_X"], stored[f"{name}_y"]
        yield Labelled(name, from_edges(X, len(y)) if name.startswith("net_") else X, y)


def block_model(sizes: Any, degree: int, mixing: float, seed: int = 0) -> tuple[Any, Any]:
    """An edge joins a random node to any node with chance `mixing`, or else to one of its block."""
    rng, sizes = np.random.default_rng(seed), np.asarray(sizes)
    y = np.repeat(np.arange(len(sizes)), sizes)
    first = rng.integers(len(y), size=degree * len(y) // 2)
    inside = (np.cumsum(sizes) - sizes)[y[first]] + rng.integers(sizes[y[first]])
    anywhere = rng.integers(len(y), size=len(first))
    second = np.where(rng.random(len(first)) < mixing, anywhere, inside)
    shuffled = rng.permutation(len(y))
    return from_edges(shuffled[np.c_[first, second]], len(y)), y[np.argsort(shuffled)]


def lfr_networks(mixing: float) -> Iterator[Labelled]:
    """Those of Lancichinetti, Fortunato and Radicchi, with two ranges of sizes, from NetworkX."""
    import networkx as nx

    for n, largest in (1000, 250), (3000, 600):
        for seed in range(3):
            sizes = {"max_degree": 50, "min_community": 20, "max_community": largest}
            network = nx.LFR_benchmark_graph(n, 2.5, 1.5, mixing, 15, seed=seed, **sizes)
            y = np.array([min(network.nodes[v]["community"]) for v in network])
            yield Labelled(f"LFR {n}", from_networkx(network), y)


def design_sets(data: Path | None) -> Iterator[Labelled]:
    """Further sets that were in view when the form of the objective was chosen."""
    import networkx as nx

    yield Labelled("digits", *datasets.load_digits(return_X_y=True))
    yield Labelled("moons", *datasets.make_moons(1000, noise=0.1, random_state=0))
    yield Labelled(
        "moons, 900 and 100", *datasets.make_moons((900, 100), noise=0.1, random_state=0)
    )
    yield Labelled("circles", *datasets.make_circles(1000, noise=0.08, factor=0.5, random_state=0))
    blobs, corners = partial(datasets.make_blobs, random_state=0), [[0, 0], [5, 0], [0, 5]]
    yield Labelled("3 touching blobs", *blobs(1500, centers=corners))
    yield Labelled("blobs of 1000, 200, 50", *blobs([1000, 200, 50], centers=corners))
    spreads = {"centers": 1.6 * np.array(corners), "cluster_std": [2.5, 1, 0.3]}
    yield Labelled("blobs of 3 densities", *blobs(1500, **spreads))
    X, y = blobs(1500, centers=corners)
    yield Labelled("sheared blobs", X @ [[1, 0.8], [0, 0.3]], y)
    yield Labelled("30 blobs in 20 dimensions", *blobs(3000, 20, centers=30, cluster_std=4))
    club = nx.karate_club_graph()
    y = np.array([club.nodes[v]["club"] == "Officer" for v in club])
    yield Labelled("karate club", from_networkx(club), y)
    yield Labelled("4 equal blocks, noisy", *block_model([500] * 4, 10, 0.5))
    yield Labelled("2 blocks, degree 4", *block_model([1000] * 2, 4, 0.2))
    yield Labelled("blocks of 30 to 1000", *block_model([1000, 500, 200, 100, 50, 30], 14, 0.3))
    yield Labelled("blocks of 1800 and 200", *block_model([1800, 200], 14, 0.3))
    if data is not None:
        stocks = np.load(data / "sp500.npz")
        returns = scale(np.diff(np.log(stocks["prices"]), axis=0))
        yield Labelled("stocks by sector", returns.T, stocks["sectors"])
        survey = np.load(data / "bfi.npz")
        answers = survey["X"][~np.isnan(survey["X"]).any(axis=1)]
        items = sparse.csr_array(np.abs(np.corrcoef(answers.T)) * (1 - np.eye(25)))
        yield Labelled("questions by trait", items, np.arange(25) // 5)


def unseen_sets() -> Iterator[Labelled]:
    """Sets that had no part in choosing the objective."""
    import networkx as nx

    rng, blobs = np.random.default_rng(7), partial(datasets.make_blobs, random_state=7)
    X, y = datasets.load_digits(return_X_y=True)
    is_kept = rng.random(len(y)) < np.linspace(1, 0.15, 10)[y]
    yield Labelled("digits, thinned unequally", X[is_kept], y[is_kept])
    yield Labelled("digits 2, 5, 6 and 9", X[np.isin(y, [2, 5, 6, 9])], y[np.isin(y, [2, 5, 6, 9])])
    y = np.arange(1200) // 400
    turn = rng.uniform(1.5, 9, 1200)
    spiral = turn * np.exp(1j * (turn + 2 * np.pi * y / 3))
    yield Labelled("3 spirals", np.c_[spiral.real, spiral.imag] + rng.normal(0, 0.2, (1200, 2)), y)
    rings = (1 + y + rng.normal(0, 0.12, 1200)) * np.exp(2j * np.pi * rng.random(1200))
    yield Labelled("3 rings", np.c_[rings.real, rings.imag], y)
    X, y = blobs([600, 300, 150, 80, 40, 20], 10, cluster_std=3)
    yield Labelled("6 blobs of 20 to 600", X, y)
    yield Labelled(
        "5 blobs, spreads 0.5 to 4", *blobs(1000, 5, centers=5, cluster_std=[0.5, 1, 2, 3, 4])
    )
    X, y = blobs(900, 8, centers=4, cluster_std=1e-9)
    yield Labelled("4 blobs, heavy tails", X + 2 * rng.standard_t(2, X.shape), y)
    yield Labelled("2 blobs, 850 and 150", *blobs([850, 150], centers=[[0] * 4, [2.2] * 4]))
    yield Labelled("12 blocks of 40 to 480", *block_model(40 * np.arange(1, 13), 10, 0.4, seed=7))
    yield Labelled("3 blocks, degree 3", *block_model([900, 600, 300], 3, 0.1, seed=7))
    caves = from_networkx(nx.relaxed_caveman_graph(25, 12, 0.35, seed=7))
    yield Labelled("25 caves", caves, np.arange(300) // 12)
    sizes = {"max_degree": 80, "min_community": 30, "max_community": 500}
    network = nx.LFR_benchmark_graph(2000, 2.2, 1.5, 0.3, 20, seed=7, max_iters=5000, **sizes)
    y = np.array([min(network.nodes[v]["community"]) for v in network])
    yield Labelled("LFR 2000", from_networkx(network), y)
