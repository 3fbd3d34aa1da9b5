"""Minimum cuts, maximum flows and expansion moves, beside PyMaxflow, SciPy and bkgco.

Each time includes building the graph from the same arrays.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from benchmarks._harness import (
    main,
    print_table,
    python_peer,
    timed_in_turns,
)
from benchmarks._pictures import Floats, digits, stereo_costs
from sklearn_graphopt.graph import knn_graph, max_flow
from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf


def grid_energy(unary: Floats, weight: float, labels: Any) -> float:
    x = labels.astype(int)
    changes = sum(np.count_nonzero(np.diff(x, axis=axis)) for axis in range(x.ndim))
    return float(np.take_along_axis(unary, x[..., None], -1).sum() + weight * changes)


def read_dimacs(path: Path) -> tuple[sparse.csr_array, int, int]:
    lines = [line.split() for line in path.read_text().splitlines() if line.strip()]
    n = next(int(words[2]) for words in lines if words[0] == "p")
    terminals = {words[2]: int(words[1]) - 1 for words in lines if words[0] == "n"}
    tails, heads, sizes = np.array([w[1:] for w in lines if w[0] == "a"], dtype=np.int32).T
    return sparse.csr_array((sizes, (tails - 1, heads - 1)), (n, n)), terminals["s"], terminals["t"]


def networks(data: Path | None) -> Iterator[tuple[str, sparse.csr_array, int, int]]:
    for path in sorted((data / "dimacs").glob("*.max")) if data else []:
        yield path.stem, *read_dimacs(path)
    # A twentieth of the digits are tied to a terminal. SciPy needs integer capacities.
    X, y = (array[:20_000] for array in digits(data))
    graph, n = (1000 * knn_graph(X, 10)).ceil().tocoo(), len(y)
    seeds = np.arange(0, n, 20)
    tails = np.r_[graph.row, np.where(y[seeds] < 5, n, seeds)]
    heads = np.r_[graph.col, np.where(y[seeds] < 5, seeds, n + 1)]
    sizes = np.r_[graph.data, np.full(len(seeds), 100_000)].astype(np.int32)
    ends = tails.astype(np.int32), heads.astype(np.int32)
    yield "10 neighbours of 20,000 digits", sparse.csr_array((sizes, ends), (n + 2,) * 2), n, n + 1


def pymaxflow_general(maxflow: Any, capacity: sparse.csr_array, source: int, sink: int) -> float:
    """Opposite arcs share an edge, and arcs at a terminal become terminal weights."""
    n, arcs = capacity.shape[0], capacity.tocoo()
    graph = maxflow.Graph[float](n, capacity.nnz)
    nodes = graph.add_nodes(n)
    inner = ~np.isin(arcs.row, (source, sink)) & ~np.isin(arcs.col, (source, sink))
    tails, heads, sizes = arcs.row[inner], arcs.col[inner], arcs.data[inner].astype(float)
    back = capacity[heads, tails].astype(float)
    kept = (tails < heads) | (back == 0)
    graph.add_edges(tails[kept], heads[kept], sizes[kept], back[kept])
    supply, demand = capacity[[source]].toarray()[0], capacity[:, [sink]].toarray()[:, 0]
    direct, supply[sink], demand[source] = supply[sink], 0, 0
    graph.add_grid_tedges(nodes, supply, demand)
    return float(graph.maxflow() + direct)


def general_flows(data: Path | None) -> None:
    maxflow, rows = python_peer("maxflow"), []
    for name, *problem in networks(data):
        peers = {"SciPy": lambda problem=problem: maximum_flow(*problem).flow_value}
        if maxflow:
            peers["PyMaxflow"] = partial(pymaxflow_general, maxflow, *problem)
        (ours, result), (whole, _), *runs = timed_in_turns(
            partial(max_flow, *problem), lambda p=problem: max_flow(*p).flow, *peers.values()
        )
        row = {"network": name, "value": result.value, "ours, ms": 1000 * ours}
        row["with the flow matrix, ms"] = 1000 * whole
        row |= {f"{peer} / ours": run[0] / ours for peer, run in zip(peers, runs, strict=True)}
        rows.append(row | {"same value": all(run[1] == result.value for run in runs)})
    print_table(rows)


def bkgco_expansion(bkgco: Any, unary: Floats, table: Floats) -> Any:
    height, width, n_labels = unary.shape
    solver = bkgco.GCO.grid((height, width), n_labels)
    solver.set_data_cost(unary.astype(np.int32))
    solver.set_smooth_cost(table.astype(np.int32))
    solver.expansion()
    return solver.get_labeling()


def expansion(data: Path | None) -> None:
    unary, table = stereo_costs(data), 20 * (1 - np.eye(16))
    works = {"ours": lambda: solve_mrf(PairwiseMRF.from_grid(unary, table), "expansion").labels}
    if fastmin := python_peer("maxflow.fastmin"):
        works["PyMaxflow"] = partial(fastmin.aexpansion_grid, unary, table)
    if bkgco := python_peer("bkgco"):
        works["bkgco"] = partial(bkgco_expansion, bkgco, unary, table)
    runs = timed_in_turns(*works.values(), rounds=2)
    print_table(
        [
            {"solver": name, "seconds": seconds, "ratio": seconds / runs[0][0]}
            | {"energy": grid_energy(unary, 20, np.reshape(labels, unary.shape[:2]))}
            for name, (seconds, labels) in zip(works, runs, strict=True)
        ]
    )


if __name__ == "__main__":
    main(__doc__, {section.__name__: section for section in (general_flows, expansion)})
