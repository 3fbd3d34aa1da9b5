"""Denoising beside prox_tv and cut pursuit.

Cut pursuit needs NumPy 1: set CUT_PURSUIT_PYTHON to an interpreter that has pycut-pursuit.
"""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import triu

from benchmarks._harness import main, print_table, python_peer, timed_in_turns
from benchmarks._pictures import Floats, photograph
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


if __name__ == "__main__":
    main(__doc__, {"denoising": denoising})
