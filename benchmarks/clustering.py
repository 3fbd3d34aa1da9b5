"""Clustering beside spectral clustering, Leiden, HDBSCAN and METIS."""

import random
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import sparse
from sklearn.cluster import HDBSCAN, SpectralClustering
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import kneighbors_graph

from benchmarks._cluster_data import (
    Labelled,
    block_model,
    collection,
    cut_value,
    design_sets,
    digit_graph,
    errors,
    lfr_networks,
    read_metis,
    two_moons,
    unseen_sets,
)
from benchmarks._harness import (
    main,
    print_table,
    python_peer,
    resident_peak,
    timed,
    timed_in_turns,
)
from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt.cluster._solvers._balanced_cut import _pairwise
from sklearn_graphopt.graph import grid_graph

ARCHIVE = {"add20": 0.4706, "data": 0.1337, "4elt": 0.01802}  # Walshaw's best bisections
ONCE = 1e-9  # A budget for `timed` that allows one run.
N_SEEDS = 3
THETAS = [0.1, 0.5, 0.9, 0.99, 0.999]


def ours(n_clusters: int | str, **options: Any) -> AdaptiveTVBalancedCut:
    options = {"affinity": "precomputed", "random_state": 0} | options
    return AdaptiveTVBalancedCut(n_clusters, **options)


def affinity(task: Labelled) -> str:
    return "precomputed" if task.is_network else "nearest_neighbors"


def to_igraph(igraph: Any, X: Any) -> Any:
    """A network with its weights, or the 10 unweighted neighbours of a table's rows."""
    graph = X if sparse.issparse(X) else kneighbors_graph(X, 10)
    edges = sparse.triu(graph.maximum(graph.T), 1).tocoo()
    network = igraph.Graph(graph.shape[0], np.c_[edges.row, edges.col])
    if edges.data.min() < edges.data.max():
        network.es["weight"] = edges.data
    return network


def leiden(network: Any, resolution: float = 1.0) -> Any:
    random.seed(0)
    weights = "weight" if network.is_weighted() else None
    return np.array(network.community_leiden("modularity", weights, resolution).membership)


def leiden_with_count(network: Any, n_clusters: int, least_size: float) -> Any:
    """Bisect the resolution, until that many communities have `least_size` nodes."""
    low, high, tried = 1e-4, 100.0, []
    for _ in range(20):
        resolution = (low * high) ** 0.5
        labels = leiden(network, resolution)
        count = np.sum(np.bincount(labels) >= least_size)
        tried.append((abs(count - n_clusters), labels))
        if count == n_clusters:
            break
        low, high = (resolution, high) if count < n_clusters else (low, resolution)
    return min(reversed(tried), key=lambda pair: pair[0])[1]


def leiden_index(igraph: Any, task: Labelled) -> float:
    """Small components spoil a count of communities, so Leiden gets the better of two ways."""
    network, k = to_igraph(igraph, task.X), task.n_classes
    mean_size = len(task.y) / k
    sizes = max(mean_size / 100, 3), mean_size / 10
    found = (leiden_with_count(network, k, size) for size in sizes)
    return max(adjusted_rand_score(task.y, labels) for labels in found)


def summary(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The mean of each column of floats."""
    keys = [key for key, value in rows[0].items() if isinstance(value, float)]
    return {"set": name} | {key: np.mean([row[key] for row in rows]) for key in keys}


def compare(tasks: Iterable[Labelled]) -> list[dict[str, Any]]:
    """The adjusted Rand index, told the number of classes. Ours is a mean over seeds."""
    igraph, rows = python_peer("igraph"), []
    for task in tasks:
        index, k = partial(adjusted_rand_score, task.y), task.n_classes
        models = [ours(k, affinity=affinity(task), random_state=seed) for seed in range(N_SEEDS)]
        peer = SpectralClustering(k, affinity=affinity(task), random_state=0)
        fits = (partial(model.fit_predict, task.X) for model in (models[0], peer))
        (seconds, _), (peer_seconds, labels) = timed_in_turns(*fits, rounds=2, budget=ONCE)
        row = {"set": task.name, "ours": np.mean([index(m.fit_predict(task.X)) for m in models])}
        row["spectral"] = index(labels)
        if igraph:
            row["Leiden"] = leiden_index(igraph, task)
        row = {key: round(value, 3) if key != "set" else value for key, value in row.items()}
        rows.append(row | {"ours, s": seconds, "spectral, s": peer_seconds})
    return rows


def labelled_sets(data: Path | None) -> None:
    if data is None:
        return print("Skipping: it needs --data.")
    rows = compare(collection(data))
    halves = [summary("mean, first half", rows[::2]), summary("mean, second half", rows[1::2])]
    print_table([*rows, *halves, summary("mean", rows)])


def other_sets(data: Path | None) -> None:
    for tasks in design_sets(data), unseen_sets():
        rows = compare(tasks)
        print_table([*rows, summary("mean", rows)])


def lfr(data: Path | None) -> None:
    rows = []
    for mixing in 0.1, 0.2, 0.3:
        tasks = list(lfr_networks(mixing))
        found = [adjusted_rand_score(t.y, ours(t.n_classes).fit_predict(t.X)) for t in tasks]
        rows.append({"mixing": mixing, "mean": np.mean(found), "least": min(found)})
    print_table(rows)


def auto(data: Path | None) -> None:
    """No method is told the number. HDBSCAN takes only tables, and its noise is one cluster."""
    igraph = python_peer("igraph")
    for tasks in ([collection(data)] if data else []) + [unseen_sets()]:
        rows = []
        for task in tasks:
            index = partial(adjusted_rand_score, task.y)
            model = ours("auto", affinity=affinity(task)).fit(task.X)
            row = {"set": task.name, "classes": task.n_classes, "found": model.n_clusters_}
            row["ours"] = index(model.labels_)
            if igraph:
                row["Leiden"] = index(leiden(to_igraph(igraph, task.X)))
            if not task.is_network:
                row["HDBSCAN"] = index(HDBSCAN(copy=True).fit_predict(task.X))
            rows.append(row)
        tables = summary("mean, tables", [row for row in rows if "HDBSCAN" in row])
        common = [{key: row[key] for key in row if key != "HDBSCAN"} for row in rows]
        halves = summary("mean, first half", common[::2]), summary("second half", common[1::2])
        print_table([*rows, tables, *halves, summary("mean", common)])


def measured(estimator: Any, problems: list[tuple[Any, Any]]) -> dict[str, float]:
    """Means over the problems."""
    figures = []
    for graph, y in problems:
        seconds, labels = timed(partial(estimator.fit_predict, graph), ONCE)
        figures.append((*errors(y, labels), cut_value(graph, labels), seconds))
    names = "1 - purity, %", "matched error, %", "cut", "seconds"
    return dict(zip(names, np.mean(figures, axis=0), strict=True))


def paper(data: Path | None) -> None:
    rows, solver = [], "amg" if python_peer("pyamg") else "lobpcg"
    for name, k, problems in [
        ("two moons, 20 draws", 2, [two_moons(seed) for seed in range(20)]),
        ("two moons, 40 more", 2, [two_moons(seed) for seed in range(100, 140)]),
        ("USPS", 10, [digit_graph(data, "usps")]),
        ("MNIST", 10, [digit_graph(data, "mnist_pca50")]),
    ]:
        peer = SpectralClustering(k, affinity="precomputed", eigen_solver=solver, random_state=0)
        methods = {"ours": ours(k), "ours, cheeger": ours(k, balance="cheeger")}
        methods[f"spectral, {solver}"] = peer
        name = name if data or k == 2 else f"generated like {name}"
        rows += [{"data": name, "method": m} | measured(e, problems) for m, e in methods.items()]
    print_table(rows)


def descent_row(task: Labelled, start: Any) -> dict[str, Any]:
    """What the descent adds to the labels `start`, or with None to the result of the search."""
    options = {"affinity": affinity(task)} | ({} if start is None else {"init": start})
    model = ours(task.n_classes, **options).fit(task.X)
    if start is None:
        with mock.patch.object(_pairwise._Partition, "sweep"):
            start = ours(task.n_classes, **options).fit_predict(task.X)
    table = contingency_matrix(start, model.labels_)
    return {
        "set": task.name,
        "rows moved": float(table.sum() - table.max(axis=1).sum()),
        "objective lowered, %": 100 * model.descent_gain_,
        "index before": adjusted_rand_score(task.y, start),
        "index after": adjusted_rand_score(task.y, model.labels_),
    }


def descent(data: Path | None) -> None:
    tasks = [
        next(design_sets(None)),
        Labelled("USPS", *digit_graph(data, "usps")),
        Labelled("MNIST", *digit_graph(data, "mnist_pca50")),
    ]
    many = [task for task in collection(data) if task.n_classes > 2] if data else []
    for title, start in ("the search", lambda task: None), ("spectral clustering", spectral_labels):
        print(f"From {title}:\n")
        rows = [descent_row(task, start(task)) for task in tasks]
        if others := [descent_row(task, start(task)) for task in many]:
            n_gains = sum(row["objective lowered, %"] > 0 for row in others)
            rows.append(summary(f"mean of {len(others)} sets; {n_gains} gain", others))
        print_table(rows)


def spectral_labels(task: Labelled) -> Any:
    solver = "amg" if len(task.y) > 20_000 and python_peer("pyamg") else None
    options = {"affinity": affinity(task), "eigen_solver": solver, "random_state": 0}
    return SpectralClustering(task.n_classes, **options).fit_predict(task.X)


def theta(data: Path | None) -> None:
    moons, usps = [two_moons(seed)[0] for seed in range(10)], [digit_graph(data, "usps")[0]]
    one_descent = {"balance": "cheeger", "init": "spectral", "n_init": 1}
    rows = [{"theta": value} for value in THETAS]
    for name, graphs, k, options in [
        ("moons", moons, 2, {}),
        ("USPS", usps, 10, {}),
        ("moons, the paper's way", moons, 2, one_descent),
    ]:
        for row in rows:
            model, figures = ours(k, theta=row["theta"], **options), []
            for graph in graphs:
                seconds, _ = timed(partial(model.fit, graph), 0.2)
                figures.append((model.cut_, model.n_inner_iter_, seconds))
            cut, n_inner, seconds = np.mean(figures, axis=0)
            row |= {f"{name}: cut": f"{cut:.4f}", f"{name}: inner": n_inner, f"{name}: s": seconds}
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(ours(2, **one_descent), {"theta": THETAS}, cv=folds, refit=False)
    for row, score in zip(rows, search.fit(moons[0]).cv_results_["mean_test_score"], strict=True):
        row["grid search"] = f"{score:.4f}"
    print_table(rows)


def stopping(data: Path | None) -> None:
    """The paper's setting: one spectral start, and up to 1,500 inner iterations."""
    rules = {"median_free": {}, "energy": {"stopping": "energy"}}
    rules |= {
        f"fixed, {t:g}": {"stopping": "fixed", "inner_tol": t} for t in (1e-2, 1e-3, 1e-4, 1e-5)
    }
    options = {"method": "recursive", "init": "spectral", "n_init": 1, "max_inner_iter": 1500}
    rows = [{"stopping": rule} for rule in rules]
    for name, k, problems in [
        ("moons", 2, [two_moons(seed) for seed in range(10)]),
        ("USPS", 10, [digit_graph(data, "usps")]),
        ("MNIST, first cut", 2, [digit_graph(data, "mnist_pca50")]),
    ]:
        for row, rule in zip(rows, rules.values(), strict=True):
            figures = measured(ours(k, balance="cheeger", **options, **rule), problems)
            row |= {f"{name}: cut": f"{figures['cut']:.4g}", f"{name}: s": figures["seconds"]}
    print_table(rows)


def meshes(data: Path | None) -> None:
    graphs = {"a 60 x 90 grid": grid_graph(np.zeros((60, 90)))}
    if data is not None:
        graphs = {name: read_metis(data / "walshaw" / f"{name}.graph") for name in ARCHIVE}
    metis, rows = python_peer("pymetis"), []
    for name, graph in graphs.items():
        seconds, labels = timed(partial(ours(2, balance="cheeger").fit_predict, graph), ONCE)
        row = {"graph": name, "ours": f"{cut_value(graph, labels):.4g}"}
        row |= {"smaller side": f"{np.bincount(labels).min()} of {len(labels)}", "seconds": seconds}
        if metis:
            parts = metis.part_graph(2, np.split(graph.indices, graph.indptr[1:-1]))[1]
            row["METIS"] = f"{cut_value(graph, np.array(parts)):.4g}"
        rows.append(row | {"archive": str(ARCHIVE.get(name, "-"))})
    print_table(rows)


def huge_network() -> tuple[Any, Any]:
    """A million nodes and ten million edges, in 20 blocks of 10,000 to 90,000."""
    return block_model(np.linspace(10_000, 90_000, 20).round().astype(int), 20, 0.3)


def million(data: Path | None) -> None:
    """Leiden's time is without that of making its graph."""
    graph, y = huge_network()
    works = {"ours": partial(ours(20).fit_predict, graph)}
    if igraph := python_peer("igraph"):
        works["Leiden"] = partial(leiden, to_igraph(igraph, graph))
    runs = {name: timed(work, ONCE) for name, work in works.items()}
    rows = [
        {"method": name, "seconds": seconds, "index": adjusted_rand_score(y, labels)}
        for name, (seconds, labels) in runs.items()
    ]
    setup = "from benchmarks.clustering import huge_network, ours\ngraph, _ = huge_network()"
    rows[0]["GB beside the graph"] = resident_peak(setup, "ours(20).fit(graph)") / 1e9
    print_table(rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn\\.|scipy|pyamg")
    sections = (
        labelled_sets,
        other_sets,
        lfr,
        auto,
        paper,
        descent,
        theta,
        stopping,
        meshes,
        million,
    )
    main(__doc__, {section.__name__: section for section in sections})
