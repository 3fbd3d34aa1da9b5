"""Minimum cuts on grids, beside PyMaxflow."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks._harness import (
    geometric_mean,
    main,
    print_table,
    python_peer,
    resident_peak,
    timed_in_turns,
)
from benchmarks._pictures import Floats, blobs, photograph
from sklearn_graphopt.graph import grid_min_cut

GRIDS = [
    ("photograph", (1024, 1024), 0.05),
    ("photograph", (1024, 1024), 2.0),
    ("noisy shapes", (1024, 1024), 0.2),
    ("noisy shapes", (1024, 1024), 4.0),
    ("noisy shapes", (100, 100, 100), 0.1),
    ("noisy shapes", (100, 100, 100), 1.0),
]


def grid_costs(kind: str, shape: tuple[int, ...]) -> Floats:
    image = photograph(shape[0]) if kind == "photograph" else blobs(shape, 1.0)[0]
    return np.stack([image**2, (image - 1) ** 2], axis=-1)


def pymaxflow_grid(maxflow: Any, unary: Floats, weight: float) -> Any:
    n, ndim = unary[..., 0].size, unary.ndim - 1
    graph = maxflow.Graph[float](n, ndim * n)
    nodes = graph.add_grid_nodes(unary.shape[:-1])
    forward = maxflow.vonNeumann_structure(ndim=ndim, directed=True)
    graph.add_grid_edges(nodes, weight, structure=forward, symmetric=True)
    graph.add_grid_tedges(nodes, unary[..., 1], unary[..., 0])
    graph.maxflow()
    return graph.get_grid_segments(nodes)


def grid_energy(unary: Floats, weight: float, labels: Any) -> float:
    x = labels.astype(int)
    changes = sum(np.count_nonzero(np.diff(x, axis=axis)) for axis in range(x.ndim))
    return float(np.take_along_axis(unary, x[..., None], -1).sum() + weight * changes)


def grid_memory(kind: str, shape: tuple[int, ...], statement: str, peer: str = "sys") -> float:
    if not Path("/proc/self/clear_refs").exists():
        return np.nan
    setup = f"import {peer}; from benchmarks.grid_cuts import *; unary = grid_costs{kind, shape}"
    return resident_peak(setup, statement) / 1e6


def grid_cuts(data: Path | None) -> None:
    if not (maxflow := python_peer("maxflow")):
        return
    rows = []
    for kind, shape, weight in GRIDS:
        unary = grid_costs(kind, shape)
        (ours, result), (theirs, labels) = timed_in_turns(
            partial(grid_min_cut, unary, weight),
            partial(pymaxflow_grid, maxflow, unary, weight),
            rounds=2,
        )
        memory = grid_memory(kind, shape, f"grid_min_cut(unary, {weight})")
        peer = grid_memory(kind, shape, f"pymaxflow_grid(maxflow, unary, {weight})", "maxflow")
        excess = grid_energy(unary, weight, result.labels) - grid_energy(unary, weight, labels)
        row = {"data": f"{kind}, {' x '.join(map(str, shape))}", "weight": weight, "ours, s": ours}
        row |= {"PyMaxflow / ours": theirs / ours, "ours, MB": memory}
        rows.append(row | {"memory, ours / its": memory / peer, "energy, ours - its": excess})
    keys = ("PyMaxflow / ours", "memory, ours / its")
    means = {key: geometric_mean(row[key] for row in rows) for key in keys}
    print_table([*rows, {"data": "geometric mean", **means}])


if __name__ == "__main__":
    main(__doc__, {"grid_cuts": grid_cuts})
