"""Maximum flows and expansion moves, beside thinhpf, PyMaxflow, SciPy and bkgco.

Our time for a flow is the whole call, from a CSR matrix to the value and the smallest cut. A peer
starts from arrays that are ready for it, and builds its graph, solves and gives the value.

A function given with `--peer` is called, untimed, as FUNCTION(capacity, source, sink) with a CSR
array of int32. It returns a list with a function for each of its configurations, which takes no
arguments and returns the value of the flow. The fastest of all peers' counts.
"""

import multiprocessing
from collections.abc import Callable, Iterable
from dataclasses import replace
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
    supplied_peers,
    timed,
    timed_in_turns,
)
from benchmarks._networks import FAMILIES, OTHER_FAMILIES, Network, neighbour_graph, read_dimacs
from benchmarks._pictures import Floats, stereo_costs
from sklearn_graphopt.graph import max_flow
from sklearn_graphopt.mrf import PairwiseMRF, solve_mrf

Solve = Callable[[], float]

N_ARCS = 1_000_000
# A peer is stopped once it has taken this many times as long as we do, and this many seconds.
PATIENCE, LEAST_PATIENCE = 4, 0.3
# A configuration of a peer is timed in earnest if its trial is within this factor of the fastest.
CLOSE = 1.3


def grid_energy(unary: Floats, weight: float, labels: Any) -> float:
    x = labels.astype(int)
    changes = sum(np.count_nonzero(np.diff(x, axis=axis)) for axis in range(x.ndim))
    return float(np.take_along_axis(unary, x[..., None], -1).sum() + weight * changes)


def by_scipy(*network: Any) -> list[Solve]:
    return [lambda: maximum_flow(*network).flow_value]


def by_pymaxflow(maxflow: Any, capacity: sparse.csr_array, source: int, sink: int) -> list[Solve]:
    """Opposite arcs share an edge, and arcs at a terminal become terminal weights."""
    n, arcs = capacity.shape[0], capacity.tocoo()
    inner = ~np.isin(arcs.row, (source, sink)) & ~np.isin(arcs.col, (source, sink))
    tails, heads, sizes = arcs.row[inner], arcs.col[inner], arcs.data[inner].astype(float)
    back = capacity[heads, tails].astype(float)
    edges = [array[(tails < heads) | (back == 0)] for array in (tails, heads, sizes, back)]
    supply, demand = capacity[[source]].toarray()[0], capacity[:, [sink]].toarray()[:, 0]
    direct, supply[sink], demand[source] = supply[sink], 0, 0

    def solve() -> float:
        graph = maxflow.Graph[float](n, len(edges[0]))
        nodes = graph.add_nodes(n)
        graph.add_edges(*edges)
        graph.add_grid_tedges(nodes, supply, demand)
        return float(graph.maxflow() + direct)

    return [solve]


def by_thinhpf(thinhpf: Any, capacity: sparse.csr_array, source: int, sink: int) -> list[Solve]:
    arcs = capacity.tocoo()
    tails, heads = arcs.row.astype(np.uint32), arcs.col.astype(np.uint32)

    def solve(*orders: str) -> float:
        graph = thinhpf.hpf(arcs.shape[0], arcs.nnz, "int32", *orders)
        graph.add_node(arcs.shape[0])
        graph.set_source(source)
        graph.set_sink(sink)
        graph.add_edges(tails, heads, arcs.data)
        graph.mincut()
        return float(graph.compute_maxflow())

    return [partial(solve, label, root) for label in ("hf", "lf") for root in ("fifo", "lifo")]


def trial_time(solve: Solve, limit: float) -> float:
    """Its time in a process of its own, in which compiled code can be stopped after `limit`."""
    if "fork" not in multiprocessing.get_all_start_methods():
        return timed(solve, 0.05)[0]
    context = multiprocessing.get_context("fork")
    seconds = context.Value("d", np.inf, lock=False)

    def try_it() -> None:
        seconds.value = timed(solve, 0.05)[0]

    trial = context.Process(target=try_it)
    trial.start()
    trial.join(limit + 0.1)
    trial.kill()
    trial.join()
    return float(seconds.value)


def finalists(entrants: list[tuple[str, Solve]], limit: float) -> list[tuple[str, Solve]]:
    """Those that come close to the fastest in a trial. There are none if all exceed `limit`."""
    times = []
    for _, solve in entrants:
        times.append(trial_time(solve, limit))
        limit = min(limit, CLOSE * times[-1])
    return [entrant for entrant, seconds in zip(entrants, times, strict=True) if seconds <= limit]


def compare_flows(networks: Iterable[tuple[str, Network]]) -> None:
    peers = supplied_peers()
    if thinhpf := python_peer("thinhpf"):
        peers["thinhpf"] = partial(by_thinhpf, thinhpf)
    if maxflow := python_peer("maxflow"):
        peers["PyMaxflow"] = partial(by_pymaxflow, maxflow)
    if python_peer("scipy"):
        peers["SciPy"] = by_scipy
    rows = []
    for name, network in networks:
        solve = partial(max_flow, *network)
        limit = max(PATIENCE * timed(solve, 0.05)[0], LEAST_PATIENCE)
        entrants = [(peer, work) for peer, prepare in peers.items() for work in prepare(*network)]
        rivals = finalists(entrants, limit)
        (ours, result), *runs = timed_in_turns(solve, *(work for _, work in rivals), budget=0.1)
        row = {"network": name, "arcs": f"{network.capacity.nnz:,}", "solver": result.solver}
        row |= {"ours, ms": 1000 * ours}
        row |= {"flow, ms": 1000 * timed(lambda result=result: replace(result).flow, 0.05)[0]}
        if runs:
            best = int(np.argmin([seconds for seconds, _ in runs]))
            row |= {"fastest peer": rivals[best][0], "its time / ours": runs[best][0] / ours}
            row |= {"same value": all(value == result.value for _, value in runs)}
        else:
            row |= {"fastest peer": "none finished" if peers else "-"}
            row |= {"its time / ours": f"over {limit / ours:.0f}" if peers else "-"}
            row |= {"same value": "-"}
        rows.append(row)
    print_table(rows)


def general_flows(data: Path | None) -> None:
    files = sorted((data / "dimacs").glob("*.max")) if data else []
    networks = [(path.stem, read_dimacs(path)) for path in files]
    compare_flows([*networks, ("neighbours of digits", neighbour_graph(data, 20_000))])


def families(data: Path | None) -> None:
    compare_flows((name, generate(N_ARCS)) for name, generate in FAMILIES.items())


def other_families(data: Path | None) -> None:
    compare_flows((name, generate(N_ARCS)) for name, generate in OTHER_FAMILIES.items())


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
    sections = general_flows, families, other_families, expansion
    main(__doc__, {section.__name__: section for section in sections})
