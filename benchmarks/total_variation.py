"""Denoising beside prox_tv and cut pursuit, and balanced cuts beside spectral clustering and METIS.

Cut pursuit needs NumPy 1: set CUT_PURSUIT_PYTHON to an interpreter that has pycut-pursuit.
"""

import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import triu
from sklearn.cluster import SpectralClustering

from benchmarks._cluster_data import cut_value, digit_graph, errors, read_metis, two_moons
from benchmarks._harness import main, print_table, python_peer, timed, timed_in_turns
from benchmarks._pictures import Floats, photograph
from sklearn_graphopt import AdaptiveTVBalancedCut
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.graph import grid_graph

_CUT_PURSUIT = """
import time, numpy as np
from pycut_pursuit.cp_d1_ql1b import cp_d1_ql1b
d, times = dict(np.load("in.npz")), []
for _ in range(2):
    began = time.perf_counter()
    piece, value = cp_d1_ql1b(d["y"], 1.0, d["first"], d["next"], edge_weights=0.2, verbose=0,
                              max_num_threads=1)[:2]
    times.append(time.perf_counter() - began)
np.save("out.npy", np.r_[min(times), value.ravel()[piece]])
"""
ARCHIVE = {"add20": 0.4706, "data": 0.1337, "4elt": 0.01802}  # Walshaw's best bisections


def cut_pursuit(python: str, y: Floats) -> tuple[float, Floats]:
    graph = triu(grid_graph(y, beta=0), format="csr")
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"first": graph.indptr.astype("u4"), "next": graph.indices.astype("u4")}
        np.savez(Path(folder, "in.npz"), y=y.ravel(), **arrays)
        subprocess.run([python, "-c", _CUT_PURSUIT], cwd=folder, check=True)
        output = np.load(Path(folder, "out.npy"))
    return output[0], output[1:].reshape(y.shape)


def denoising(data: Path | None) -> None:
    y = photograph(512) + 0.2 * np.random.default_rng(1).normal(size=(512, 512))
    works = {"ours": partial(denoise_tv, y, 0.2)}
    if prox_tv := python_peer("prox_tv"):
        works["prox_tv, 200 iterations"] = partial(prox_tv.tv1_2d, y, 0.2, max_iters=200)
    runs = dict(zip(works, timed_in_turns(*works.values()), strict=True))
    if python := os.environ.get("CUT_PURSUIT_PYTHON"):
        runs["cut pursuit"] = cut_pursuit(python, y)
    else:
        print("Skipping cut pursuit: CUT_PURSUIT_PYTHON is not set.\n")
    rows = []
    for name, (seconds, x) in runs.items():
        variation = sum(np.abs(np.diff(x, axis=axis)).sum() for axis in (0, 1))
        objective = f"{0.5 * np.sum((x - y) ** 2) + 0.2 * variation:.4f}"
        row = {"solver": name, "seconds": seconds, "ratio": seconds / runs["ours"][0]}
        rows.append(row | {"objective": objective})
    print_table(rows)


def ours(n_clusters: int, **options: Any) -> AdaptiveTVBalancedCut:
    return AdaptiveTVBalancedCut(n_clusters, affinity="precomputed", random_state=0, **options)


def measured(estimator: Any, problems: list[tuple[Any, Any]]) -> dict[str, float]:
    """Means over the problems."""
    figures = []
    for graph, y in problems:
        seconds, labels = timed(partial(estimator.fit_predict, graph), 1e-9)
        figures.append((*errors(y, labels), cut_value(graph, labels), seconds))
    names = "1 - purity, %", "matched error, %", "cut", "seconds"
    return dict(zip(names, np.mean(figures, axis=0), strict=True))


def clustering(data: Path | None) -> None:
    rows, solver = [], "amg" if python_peer("pyamg") else "lobpcg"
    for name, k, problems in [
        ("two moons, 20 draws", 2, [two_moons(seed) for seed in range(20)]),
        ("USPS", 10, [digit_graph(data, "usps")]),
        ("MNIST", 10, [digit_graph(data, "mnist_pca50")]),
    ]:
        peer = SpectralClustering(k, affinity="precomputed", eigen_solver=solver, random_state=0)
        methods = {"ours": ours(k), f"spectral, {solver}": peer}
        if name == "USPS":
            methods["ours, recursive"] = ours(k, method="recursive")
            methods["ours, spectral starts"] = ours(k, init="spectral")
        name = name if data or k == 2 else f"generated like {name}"
        rows += [{"data": name, "method": m} | measured(e, problems) for m, e in methods.items()]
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
            figures = measured(ours(k, **options, **rule), problems)
            row |= {f"{name}: cut": f"{figures['cut']:.4g}", f"{name}: s": figures["seconds"]}
    print_table(rows)


def meshes(data: Path | None) -> None:
    graphs = {"a 60 x 90 grid": grid_graph(np.zeros((60, 90)))}
    if data is not None:
        graphs = {name: read_metis(data / "walshaw" / f"{name}.graph") for name in ARCHIVE}
    metis, rows = python_peer("pymetis"), []
    for name, graph in graphs.items():
        seconds, labels = timed(partial(ours(2).fit_predict, graph), 1e-9)
        row = {"graph": name, "ours": f"{cut_value(graph, labels):.4g}"}
        row |= {"smaller side": f"{np.bincount(labels).min()} of {len(labels)}", "seconds": seconds}
        if metis:
            parts = metis.part_graph(2, np.split(graph.indices, graph.indptr[1:-1]))[1]
            row["METIS"] = f"{cut_value(graph, np.array(parts)):.4g}"
        rows.append(row | {"archive": str(ARCHIVE.get(name, "-"))})
    print_table(rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn\\.|scipy")
    sections = denoising, clustering, stopping, meshes
    main(__doc__, {section.__name__: section for section in sections})
