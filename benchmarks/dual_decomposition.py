"""TRW-S, subgradients and the automatic solver, beside PyMaxflow's expansion and toulbar2.

Each time includes building the solver's own model from the same arrays.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks._harness import main, print_table, python_peer, timed
from benchmarks._pictures import Floats, stereo_costs
from sklearn_graphopt.mrf import MRFResult, PairwiseMRF, solve_mrf

Tables = tuple[list[Floats], list[list[int]], list[Floats]]
PEER_SECONDS = 10


def stereo(data: Path | None) -> None:
    unary, table = stereo_costs(data), 20 * (1 - np.eye(16))
    model, rows = PairwiseMRF.from_grid(unary, table), []

    def solve(solver: str, **options: Any) -> MRFResult:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            return solve_mrf(PairwiseMRF.from_grid(unary, table), solver, **options)

    reference = np.nan
    if fastmin := python_peer("maxflow.fastmin"):
        reference, labels = timed(partial(fastmin.aexpansion_grid, unary, table), 4)
        row = {"solver": "PyMaxflow's expansion", "seconds": reference, "ours / its": 1.0}
        rows.append(row | {"energy": model.energy(labels)})
    for name, work in {
        "trws": partial(solve, "trws"),
        "trws, tol=0": partial(solve, "trws", tol=0),
        "auto": partial(solve, "auto"),
        "subgradient, max_iter=100": partial(solve, "subgradient", max_iter=100),
    }.items():
        seconds, result = timed(work)
        energy = model.energy(result.labels)
        row = {"solver": name, "seconds": seconds, "ours / its": seconds / reference}
        row |= {"energy": energy, "bound": result.lower_bound, "iterations": result.n_iter}
        rows.append(row | {"gap, %": 100 * (energy / result.lower_bound - 1)})
    print_table(rows)


def read_uai(path: Path) -> Tables:
    """The costs of a pairwise model in the format of the UAI competitions."""
    words = iter(path.read_text().split()[1:])
    sizes = [int(next(words)) for _ in range(int(next(words)))]
    scopes = [[int(next(words)) for _ in range(int(next(words)))] for _ in range(int(next(words)))]
    unary, edges, tables = [np.zeros(size) for size in sizes], [], []
    for scope in scopes:
        with np.errstate(divide="ignore"):
            costs = -np.log([float(next(words)) for _ in range(int(next(words)))])
        if len(scope) == 1:
            unary[scope[0]] += costs
        else:
            edges.append(scope)
            tables.append(costs.reshape([sizes[v] for v in scope]))
    return unary, edges, tables


def models(data: Path | None) -> Iterator[tuple[str, Tables]]:
    if data is not None:
        yield from ((path.stem, read_uai(path)) for path in sorted((data / "uai").glob("*.uai")))
        return
    rng = np.random.default_rng(0)
    edges = PairwiseMRF.from_grid(np.zeros((10, 10, 2)), np.eye(2)).edges.tolist()
    for k in (2, 4):
        costs = list(rng.normal(size=(100, k))), list(rng.normal(size=(len(edges), k, k)))
        yield f"random grid, {k} labels", (costs[0], edges, costs[1])


def toulbar2(peer: Any, unary: list[Floats], edges: Any, tables: list[Floats]) -> Any:
    network = peer.CFN(1e6, resolution=7)
    for i, costs in enumerate(unary):
        network.AddVariable(f"x{i}", range(len(costs)))
    for scope, costs in [
        *(([i], c) for i, c in enumerate(unary)),
        *zip(edges, tables, strict=True),
    ]:
        network.AddFunction(scope, np.minimum(costs, 1e7).ravel().tolist())
    return network.Solve(timeLimit=PEER_SECONDS)[0]


def competition(data: Path | None) -> None:
    peer, rows = python_peer("pytoulbar2"), []
    for name, (unary, edges, tables) in models(data):
        model = PairwiseMRF(unary, edges, tables)
        ours, result = timed(lambda a=(unary, edges, tables): solve_mrf(PairwiseMRF(*a)), 0.5)
        row = {"model": name, "method": result.solver, "energy": f"{result.energy:.6f}"}
        row |= {"bound": f"{result.lower_bound:.6f}", "proven": result.is_optimal}
        row["ours, ms"] = 1000 * ours
        if peer:
            theirs, labels = timed(partial(toulbar2, peer, unary, edges, tables), 0.5)
            row |= {"toulbar2's energy": f"{model.energy(labels):.6f}"}
            row |= {"toulbar2, ms": 1000 * theirs, "toulbar2 / ours": theirs / ours}
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {section.__name__: section for section in (stereo, competition)})
