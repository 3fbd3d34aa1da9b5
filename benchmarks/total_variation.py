"""Denoising beside prox_tv, cut pursuit and scikit-image.

Cut pursuit needs NumPy 1: set CUT_PURSUIT_PYTHON to an interpreter that has pycut-pursuit.
"""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import triu

from benchmarks._harness import main, print_table, python_peer, timed, timed_in_turns
from benchmarks._pictures import Floats, blobs, photograph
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


def isotropic_objective(x: Floats, y: Floats, alpha: float) -> float:
    squares = sum(np.diff(x, axis=k, append=x.take([-1], axis=k)) ** 2 for k in range(x.ndim))
    return float(0.5 * np.sum((x - y) ** 2) + alpha * np.sqrt(squares).sum())


def isotropic(data: Path | None) -> None:
    """Ours gets the loosest tol, in steps of a half, at which its objective is no higher."""
    restoration = python_peer("skimage.restoration")
    if restoration is None:
        return
    picture = photograph(512) + 0.1 * np.random.default_rng(1).normal(size=(512, 512))
    cases = {"512 x 512": (picture, 0.1), "64 cubed": (blobs((64, 64, 64), 0.5)[0], 0.3)}
    settings = {"defaults": {}} | {
        f"{n} iterations": {"eps": 0, "max_num_iter": n} for n in (100, 1000)
    }
    rows = []
    for name, (y, alpha) in cases.items():
        ours = partial(denoise_tv, y, alpha, isotropic=True)
        seconds, x = timed(ours)
        least = isotropic_objective(x, y, alpha)
        print(f"{name}: ours takes {seconds:.3g} s at its default tol.\n")
        tol = 0.5
        for setting, options in settings.items():
            peer = partial(restoration.denoise_tv_chambolle, y, alpha, **options)
            peer_seconds, x = timed(peer)
            target = isotropic_objective(x, y, alpha)
            while isotropic_objective(ours(tol=tol), y, alpha) > target:
                tol /= 2
            seconds, _ = timed(partial(ours, tol=tol))
            row = {"image": name, "scikit-image": setting, "excess": f"{target / least - 1:.0e}"}
            times = {"its seconds": peer_seconds, "our seconds": seconds}
            rows.append(row | times | {"ratio": peer_seconds / seconds})
    print_table(rows)


def gaps(data: Path | None) -> None:
    """What gaps and weights cost, beside the same solver on the whole picture."""
    rng = np.random.default_rng(1)
    y = photograph(512) + 0.1 * rng.normal(size=(512, 512))
    radius = np.hypot(*(np.indices(y.shape) - 256))
    cases = {
        "no gaps": None,
        "weights from 0.1 to 10": 10 ** rng.uniform(-1, 1, y.shape),
        "a tenth of the pixels missing": rng.random(y.shape) > 0.1,
        "a hole 100 pixels wide": radius > 50,
    }
    solvers = {
        "anisotropic, exact": {},
        "isotropic, tol 1e-4": {"isotropic": True, "tol": 1e-4},
        "isotropic, tol 1e-6": {"isotropic": True},
    }
    rows = []
    for name, weights in cases.items():
        work = partial(denoise_tv, y, 0.1, weights=weights)
        times = {key: timed(partial(work, **options))[0] for key, options in solvers.items()}
        rows.append({"seconds with": name} | times)
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"denoising": denoising, "isotropic": isotropic, "gaps": gaps})
