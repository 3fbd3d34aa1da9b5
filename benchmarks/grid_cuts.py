"""Minimum cuts on grids, beside PyMaxflow and solvers of your own.

A function given with --peer is called as f(n, ends, capacities, source, sink), and returns the
flow's value and the source side as booleans. `ends` and `capacities` have a row for each edge, and
the capacities are forward and backward. `source` and `sink` hold each node's terminal capacities.
These arrays are made beforehand, so a peer is timed for its own building and solving alone. It gets
them as float64 and, rounded, as int32, and its quicker run counts.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks._harness import (
    geometric_mean,
    main,
    print_table,
    python_peer,
    resident_peak,
    supplied_peers,
    timed_in_turns,
)
from benchmarks._pictures import Floats, blobs, photograph, strokes
from sklearn_graphopt.graph import grid_min_cut
from sklearn_graphopt.graph._builders._grid import grid_edges, grid_steps

# Peers take no infinite costs. This is more than the edges at any seed weigh.
SEED_COST = 100.0
# The units in a cost of 1, for peers in int32.
UNITS = 10_000


class Case(NamedTuple):
    unary: Floats
    weights: float | list[Floats]
    neighbors: int | None = None

    def solve(self, n_jobs: int = 1) -> Any:
        return grid_min_cut(self.unary, self.weights, grid_neighbors=self.neighbors, n_jobs=n_jobs)


def smoothed(image: Floats, weight: float, neighbors: int | None = None) -> Case:
    return Case(np.stack([image**2, (image - 1) ** 2], axis=-1), weight, neighbors)


def seeded(image: Floats, seeds: Any, data_weight: float = 0.0) -> Case:
    """Weights that fall with contrast, as in Boykov and Jolly's energy."""
    squares = [np.diff(image, axis=axis) ** 2 for axis in range(image.ndim)]
    weights = [np.exp(-square / (2 * square.mean())) + 1e-3 for square in squares]
    unary = data_weight * smoothed(image, 0).unary
    return Case(unary + SEED_COST * np.stack([seeds == 1, seeds == 2], axis=-1), weights)


def centre_and_border(size: int) -> Any:
    seeds = np.pad(np.zeros((size - 6, size - 6), dtype=int), 3, constant_values=2)
    seeds[2 * size // 5 : 3 * size // 5, 2 * size // 5 : 3 * size // 5] = 1
    return seeds


SQUARE, CUBE, SMALL_CUBE = (1024, 1024), (100, 100, 100), (64, 64, 64)
CASES: dict[str, Callable[[], Case]] = {
    "photograph, weight 0.05": lambda: smoothed(photograph(1024), 0.05),
    "photograph, weight 2": lambda: smoothed(photograph(1024), 2.0),
    "noisy shapes, weight 0.2": lambda: smoothed(blobs(SQUARE, 1.0)[0], 0.2),
    "noisy shapes, weight 4": lambda: smoothed(blobs(SQUARE, 1.0)[0], 4.0),
    "seeded: strokes alone": lambda: seeded(photograph(1024), strokes(1024)),
    "seeded: strokes and faint costs": lambda: seeded(photograph(1024), strokes(1024), 0.01),
    "seeded: centre and border": lambda: seeded(photograph(1024), centre_and_border(1024)),
    "100 cubed, weight 0.1": lambda: smoothed(blobs(CUBE, 1.0)[0], 0.1),
    "100 cubed, weight 1": lambda: smoothed(blobs(CUBE, 1.0)[0], 1.0),
    "64 cubed, 26 neighbours, weight 0.05": lambda: smoothed(blobs(SMALL_CUBE, 1.0)[0], 0.05, 26),
    "64 cubed, 26 neighbours, weight 0.5": lambda: smoothed(blobs(SMALL_CUBE, 1.0)[0], 0.5, 26),
}
LARGE_CASES: dict[str, Callable[[], Case]] = {
    "2048 x 2048 photograph, weight 2": lambda: smoothed(photograph(2048), 2.0),
    "2048 x 2048 noisy shapes, weight 4": lambda: smoothed(blobs((2048, 2048), 1.0)[0], 4.0),
    "160 cubed, weight 1": lambda: smoothed(blobs((160,) * 3, 1.0)[0], 1.0),
    "100 cubed, 26 neighbours, weight 0.2": lambda: smoothed(blobs(CUBE, 1.0)[0], 0.2, 26),
    **{name: make for name, make in CASES.items() if name.startswith("seeded")},
}


def as_arrays(case: Case) -> tuple[Any, ...]:
    """The arguments of a peer. Edges are in the order of their first nodes, which suits caches."""
    shape = case.unary.shape[:-1]
    points = np.indices(shape, dtype=np.intc).reshape(len(shape), -1).T
    ends, _ = grid_edges(points, grid_steps(len(shape), case.neighbors))
    if isinstance(case.weights, list):
        weights = np.concatenate([weight.ravel() for weight in case.weights[::-1]])
    else:
        weights = np.full(len(ends), case.weights)
    order = np.argsort(ends[:, 0], kind="stable")
    gains = (case.unary[..., 0] - case.unary[..., 1]).ravel()
    capacities = np.column_stack([weights[order]] * 2)
    return len(points), ends[order], capacities, np.maximum(gains, 0), np.maximum(-gains, 0)


def cut_value(arrays: tuple[Any, ...], is_one: Any) -> float:
    _, ends, capacities, source, sink = arrays
    is_cut = is_one[ends[:, 0]] != is_one[ends[:, 1]]
    return float(capacities[is_cut, 0].sum() + np.where(is_one, sink, source).sum())


def pymaxflow(maxflow: Any, n: int, ends: Any, capacities: Any, source: Any, sink: Any) -> Any:
    graph = maxflow.Graph[float](n, len(ends))
    nodes = graph.add_nodes(n)
    graph.add_edges(*ends.T, *capacities.T)
    graph.add_grid_tedges(nodes, source, sink)
    return graph.maxflow(), ~graph.get_grid_segments(nodes)


def one_thread(data: Path | None) -> None:
    maxflow, supplied, rows = python_peer("maxflow"), supplied_peers(), []
    for name, make in CASES.items():
        case = make()
        arrays = as_arrays(case)
        whole = *arrays[:2], *(np.rint(UNITS * array).astype(np.int32) for array in arrays[2:])
        works = {"ours": case.solve}
        for peer, function in supplied.items():
            works |= {peer: partial(function, *arrays), f"{peer} int": partial(function, *whole)}
        if maxflow:
            works["PyMaxflow"] = partial(pymaxflow, maxflow, *arrays)
        runs = dict(zip(works, timed_in_turns(*works.values(), rounds=2), strict=True))
        ours, result = runs.pop("ours")
        row: dict[str, Any] = {"case": name, "ours, s": ours}
        value, values = cut_value(arrays, result.labels.ravel() == 1), []
        for peer, (seconds, (flow, _)) in runs.items():
            if not peer.endswith(" int"):
                row[f"{peer} / ours"] = min(seconds, runs.get(f"{peer} int", [np.inf])[0]) / ours
                values.append(flow)
        rows.append(row | {"our cut = their flow": np.allclose(values, value, rtol=1e-9, atol=0)})
    ratios = [key for key in rows[0] if key.endswith("/ ours")]
    means = {key: geometric_mean(row[key] for row in rows) for key in ratios}
    print_table([*rows, {"case": "geometric mean", **means}])


def two_threads(data: Path | None) -> None:
    rows = []
    for name, make in LARGE_CASES.items():
        case = make()
        (one, first), (two, second) = timed_in_turns(case.solve, partial(case.solve, 2), rounds=2)
        row = {"case": name, "one thread, s": one, "one / two": one / two}
        rows.append(row | {"same labels": np.array_equal(first.labels, second.labels)})
    print_table(rows)


def memory(data: Path | None) -> None:
    if not Path("/proc/self/clear_refs").exists():
        return
    rows = []
    for name in list(CASES)[1::3]:
        setup = f"from benchmarks.grid_cuts import CASES; case = CASES[{name!r}]()"
        n_bytes = resident_peak(setup, "case.solve()")
        n_points = CASES[name]().unary[..., 0].size
        rows.append({"case": name, "MB": n_bytes / 1e6, "bytes per point": n_bytes / n_points})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {section.__name__: section for section in (one_thread, two_threads, memory)})
