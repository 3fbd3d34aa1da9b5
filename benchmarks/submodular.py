"""Minimum-norm points, decomposition and densest subgraphs, beside plain NumPy and NetworkX."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from benchmarks._harness import (
    main,
    print_table,
    python_peer,
    resident_peak,
    timed,
    timed_with_limit,
)
from benchmarks._pictures import photograph
from sklearn_graphopt import DensestSubgraph
from sklearn_graphopt.graph import grid_graph, knn_graph
from sklearn_graphopt.submodular import (
    ConcaveCardinality,
    GraphCut,
    HypergraphCut,
    Modular,
    SubmodularFunction,
    minimize_submodular,
    proximal_point,
)
from tests.plain_wolfe import Greedy, plain_greedy, plain_wolfe, proximal_gap

WOLFE_SECONDS, PLAIN_SECONDS = 40, 20


def thousand_elements() -> Iterator[tuple[str, SubmodularFunction, Greedy]]:
    n, rng = 1000, np.random.default_rng(0)
    lattice, neighbours = grid_graph(np.zeros((25, 40))), knn_graph(rng.normal(size=(n, 3)), 10)
    group_of, costs = rng.permutation(n) // 50, rng.normal(size=n)
    groups, k = [np.flatnonzero(group_of == g) for g in range(20)], np.arange(51)
    for name, graph, concave in (
        ("grid cut", 0.5 * lattice, 0 * k),
        ("neighbour cut", 0.3 * neighbours, 0 * k),
        ("grid cut, hyperedges", 0.3 * lattice, 2.0 * (k % 50 > 0)),
        ("grid cut, concave groups", 0.3 * lattice, np.sqrt(k * (50 - k)) / 4),
    ):
        upper = sparse.triu(graph).tocoo()
        edges = np.column_stack([upper.row, upper.col]), upper.data
        function, extra = GraphCut(graph) + Modular(costs), ()
        if concave.any():
            function += ConcaveCardinality(concave, n, groups)
            extra = group_of, np.diff(concave)
        yield name, function, plain_greedy(costs, *edges, *extra)


def min_norm(data: Path | None) -> None:
    """NumPy has the same kind of gap, and may stop at 1e-8, which is looser than ours."""
    rows = []
    for name, function, greedy in thousand_elements():
        ours, point = timed(partial(proximal_point, function, solver="min_norm"), 0.5)
        work = partial(plain_wolfe, greedy, 1000, False, 1e-8)
        theirs, answer = timed_with_limit(work, PLAIN_SECONDS)
        row = {"function": name, "point, s": ours, "cycles": point.n_iter}
        row["gap"] = proximal_gap(greedy, point.x, point.base_point)
        row["NumPy / ours"] = ratio(theirs / ours, answer)
        ours, result = timed(partial(minimize_submodular, function, "min_norm"), 0.2)
        theirs, _ = timed(partial(plain_wolfe, greedy, 1000, True, 1e-8), 0.2)
        row |= {"set alone, s": ours, "its cycles": result.n_iter, "proven": result.is_optimal}
        rows.append(row | {"NumPy / ours, for the set": theirs / ours})
    print_table(rows)


def ratio(value: float, answer: Any) -> str:
    return f"over {value:.0f}" if answer is TimeoutError else f"{value:.3g}"


def superpixels(image: Any) -> list[Any]:
    """Cells of about 8 by 8 pixels, each nearest one seed in place and smoothed brightness."""
    brightness = 40 * ndimage.gaussian_filter(image, 1)
    points = np.stack([*np.indices(image.shape), brightness], axis=-1)
    cell = KDTree(points[4::8, 4::8].reshape(-1, 3)).query(points.reshape(-1, 3))[1]
    return np.split(np.argsort(cell, kind="stable"), np.cumsum(np.bincount(cell))[:-1])


def segmentation_energy(size: int) -> SubmodularFunction:
    """Bright against dark in a noisy photograph, with a cost for splitting a superpixel."""
    image = photograph(size) + 0.2 * np.random.default_rng(1).normal(size=(size, size))
    costs = (image - 0.8) ** 2 - (image - 0.3) ** 2
    smoothness = 0.2 * GraphCut(grid_graph(image))
    return Modular(costs.ravel()) + smoothness + HypergraphCut(superpixels(image), size**2, 1.0)


def decomposition(data: Path | None) -> None:
    rows, answer = [], None
    for size in (64, 128, 256, 384, 512):
        function = segmentation_energy(size)
        flow, exact = timed(partial(minimize_submodular, function, "max_flow"), 0.2)
        ours, result = timed(partial(minimize_submodular, function, "accelerated"), 0.5)
        row = {"size": size, "decomposition, s": ours, "rounds": result.n_iter}
        row |= {"gap": result.value - result.lower_bound, "proven": result.is_optimal}
        row |= {"value - max flow's": result.value - exact.value, "max flow, s": flow}
        if answer is not TimeoutError:
            work = partial(minimize_submodular, function, "min_norm")
            seconds, answer = timed_with_limit(work, WOLFE_SECONDS)
            row["min-norm point / decomposition"] = ratio(seconds / ours, answer)
        rows.append(row)
    print_table(rows)


def methods(data: Path | None) -> None:
    rows = []
    for task, size in ((minimize_submodular, 256), (proximal_point, 64)):
        for solver in ("accelerated", "reflections", "alternating"):
            seconds, result = timed(partial(task, segmentation_energy(size), solver=solver), 0.2)
            row = {"task": task.__name__, "size": size, "solver": solver, "seconds": seconds}
            rows.append(row | {"rounds": result.n_iter, "gap": result.value - result.lower_bound})
    print_table(rows)


def adjacency(edges: Any) -> sparse.csr_array:
    edges = edges[edges[:, 0] != edges[:, 1]].astype(np.int32)
    n = int(edges.max()) + 1
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (n, n))
    return (graph + graph.T).sign()


def random_graph(n: int, m: int, power: float) -> sparse.csr_array:
    """Degrees are even at power 1, where little can be peeled away, and skewed at higher ones."""
    return adjacency((n * np.random.default_rng(0).random((m, 2)) ** power).astype(np.int32))


def densest(data: Path | None) -> None:
    networkx, rows = python_peer("networkx"), []
    paths = sorted((data / "snap").glob("*.npz")) if data else []
    graphs = {path.stem: adjacency(np.load(path)["edges"]) for path in paths}
    for name, graph in (graphs or {"skewed": random_graph(20_000, 100_000, 3)}).items():
        ours, model = timed(partial(DensestSubgraph(affinity="precomputed").fit, graph), 0.5)
        layered = DensestSubgraph(affinity="precomputed", decompose=True)
        inside = np.flatnonzero(model.labels_)
        row = {"graph": name, "edges / nodes": f"{graph[inside][:, inside].nnz // 2}/{len(inside)}"}
        row |= {"ours, ms": 1000 * ours}
        row["with layers, ms"] = 1000 * timed(partial(layered.fit, graph), 0.3)[0]
        if networkx and name in ("email-Enron", "skewed"):  # it takes a minute
            greedy = partial(networkx.approximation.densest_subgraph, method="greedy++")
            theirs, answer = timed(partial(greedy, networkx.from_scipy_sparse_array(graph), 10), 1)
            row |= {"Greedy++ / ours": theirs / ours, "its shortfall": model.density_ - answer[0]}
        rows.append(row)
    print_table(rows)


def densest_at_scale(data: Path | None) -> None:
    rows = []
    for name, power in (("skewed", 3), ("even", 1)):
        shape = 1_000_000, 10_050_000, power
        graph, fit = random_graph(*shape), "DensestSubgraph(affinity='precomputed').fit(graph)"
        seconds, model = timed(partial(DensestSubgraph(affinity="precomputed").fit, graph), 0.1)
        row = {"degrees": name, "edges": f"{graph.nnz // 2:,}", "seconds": seconds}
        row |= {"cuts": model.n_iter_, "nodes inside": f"{model.labels_.sum():,}"}
        row["graph, MB"] = (graph.data.nbytes + graph.indices.nbytes + graph.indptr.nbytes) / 1e6
        if Path("/proc/self/clear_refs").exists():
            setup = f"from benchmarks.submodular import *; graph = random_graph{shape}"
            row["peak beyond it, MB"] = resident_peak(setup, fit) / 1e6
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    sections = (min_norm, decomposition, methods, densest, densest_at_scale)
    main(__doc__, {section.__name__: section for section in sections})
