"""Data with a known graph, generated or real, for the recovery benchmark."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.preprocessing import scale

from benchmarks._gaussian_data import Floats, chain

Graph = NDArray[np.bool_]
Case = tuple[Floats, Graph]


def graph_of_kind(kind: str, p: int, rng: np.random.Generator) -> Graph:
    nodes = np.arange(p)
    same_group = nodes[:, None] // 20 == nodes // 20
    upper = {
        "band": np.abs(nodes[:, None] - nodes) <= 2,
        "block": same_group & (rng.random((p, p)) < 0.3),
        "hub": same_group & (nodes[:, None] % 20 == 0),
        "random": rng.random((p, p)) < 3 / p,
    }[kind]
    upper = np.triu(upper, 1)
    return upper | upper.T


def generated(kind: str, n: int, p: int, seed: int) -> Case:
    """Each edge has a precision of 0.3, and the lowest eigenvalue is 0.2."""
    if kind == "chain":
        return scale(chain(n, p, seed=seed)), np.abs(np.subtract.outer(range(p), range(p))) == 1
    rng = np.random.default_rng(seed)
    graph = graph_of_kind(kind, p, rng)
    P = 0.3 * graph
    np.fill_diagonal(P, 0.2 - np.linalg.eigvalsh(P)[0])
    return scale(np.linalg.solve(np.linalg.cholesky(P).T, rng.normal(size=(p, n))).T), graph


def families(data: Path | None, seeds: range) -> Iterator[tuple[str, list[Case]]]:
    for kind in ("chain", "band", "block", "hub", "random"):
        yield kind, [generated(kind, 400, 150, seed) for seed in seeds]
    if data is None:
        return
    dream = np.load(data / "dream4_multifactorial.npz")
    networks = zip(dream["X"].astype(float), dream["gold"] != 0, strict=True)
    yield "DREAM4", [(scale(X), gold | gold.T) for X, gold in networks]
    sachs = np.load(data / "sachs.npz")
    graph, names = np.zeros((11, 11), dtype=bool), list(sachs["names"])
    for edge in sachs["edges"]:
        i, k = (names.index(end) if isinstance(end, str) else end for end in edge)
        graph[i, k] = graph[k, i] = True
    yield "Sachs", [(scale(np.log(sachs["X"].astype(float))), graph)]


def f1_score(found: Graph, truth: Graph) -> float:
    found, truth = np.triu(found, 1), np.triu(truth, 1)
    return float(2 * np.sum(found & truth) / (found.sum() + truth.sum()))
