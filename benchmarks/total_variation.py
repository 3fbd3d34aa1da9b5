"""Denoising beside prox_tv, cut pursuit and scikit-image.

Cut pursuit needs NumPy 1: set CUT_PURSUIT_PYTHON to an interpreter that has pycut-pursuit.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.sparse import triu

from benchmarks._harness import main, print_table, python_peer, resident_peak, timed, timed_in_turns
from benchmarks._pictures import Floats, blobs, photograph
from sklearn_graphopt.denoising import denoise_tv
from sklearn_graphopt.graph import grid_graph

# Each picture's alpha. The noise is 0.1 on the photographs and 0.5 on the volume.
ALPHAS = {"512 x 512": 0.1, "2048 x 2048": 0.1, "128 cubed": 0.3}
# What a user might pass as `tol`, loosest first.
_TOLS = [digit * 10.0**-power for power in range(1, 6) for digit in (5, 2, 1)]
# The best weight is sought among the powers of this. A step changes the PSNR by about 0.02 dB there.
_WEIGHT_STEP = 2 ** (1 / 6)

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


@cache
def clean_and_noisy(name: str) -> tuple[Floats, Floats]:
    size = int(name.split()[0])
    if name.endswith("cubed"):
        noisy, truth = blobs((size,) * 3, 0.5)
        return truth.astype(float), noisy
    clean = photograph(size)
    return clean, clean + 0.1 * np.random.default_rng(1).normal(size=clean.shape)


def objective(x: Floats, y: Floats, alpha: float) -> float:
    variation = sum(np.abs(np.diff(x, axis=axis)).sum() for axis in range(x.ndim))
    return float(0.5 * np.sum((x - y) ** 2) + alpha * variation)


def megabytes(y: Floats, setup: str, call: str) -> float:
    """What a call on `y` adds to the memory of a new process, its answer included."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "y.npy"), y)
        return resident_peak(f"import numpy\n{setup}\ny = numpy.load({str(path)!r})", call) / 1e6


def quick(data: Path | None) -> None:
    """Ours gets the loosest tol at which its objective is no higher than prox_tv's."""
    prox_tv = python_peer("prox_tv")
    if prox_tv is None:
        return
    rows = []
    for name, alpha in ALPHAS.items():
        y, tols = clean_and_noisy(name)[1], list(_TOLS)
        if y.ndim == 2:
            function, arguments = "tv1_2d", (alpha,)
        else:
            function, arguments = "tvgen", ([alpha] * 3, [1, 2, 3], [1] * 3)
        for n_iter in (5, 10):
            peer = partial(getattr(prox_tv, function), y, *arguments, max_iters=n_iter)
            peer_seconds, x = timed(peer)
            target = objective(x, y, alpha)
            while objective(denoise_tv(y, alpha, tol=tols[0]), y, alpha) > target:
                del tols[0]
            seconds, _ = timed(partial(denoise_tv, y, alpha, tol=tols[0]), budget=1)
            row = {"image": name, "its iterations": n_iter, "our tol": f"{tols[0]:g}"}
            times = {"its seconds": peer_seconds, "our seconds": seconds}
            rows.append(row | times | {"ratio": peer_seconds / seconds})
        call = f"prox_tv.{function}(y, *{arguments}, max_iters=2)"
        rows[-1]["its MB"] = megabytes(y, "import prox_tv", call)
        setup = "from sklearn_graphopt.denoising import denoise_tv"
        rows[-1]["our MB"] = megabytes(y, setup, f"denoise_tv(y, {alpha}, tol={tols[0]})")
    print_table(rows)


def best_weight(
    denoise: Callable[[float], Floats], clean: Floats, start: float
) -> tuple[float, float]:
    """Climb to the weight with the highest PSNR, for a range of 1. Return both."""

    @cache
    def psnr(power: int) -> float:
        return float(-10 * np.log10(np.mean((denoise(start * _WEIGHT_STEP**power) - clean) ** 2)))

    power = 0
    while (better := max(power, power - 1, power + 1, key=psnr)) != power:
        power = better
    return start * _WEIGHT_STEP**power, psnr(power)


def quality(data: Path | None) -> None:
    """Ours gets the loosest tol at which its best PSNR, by either norm, is no lower."""
    restoration = python_peer("skimage.restoration")
    if restoration is None:
        return

    def bregman(y: Floats, isotropic: bool, weight: float) -> Floats:
        return restoration.denoise_tv_bregman(y, 1 / weight, isotropic=isotropic)

    rows = []
    for name, alpha in ALPHAS.items():
        clean, y = clean_and_noisy(name)
        peers = {"Chambolle": partial(restoration.denoise_tv_chambolle, y)}
        if y.ndim == 2:  # Bregman takes a third axis for channels.
            peers["Bregman"] = partial(bregman, y, True)
            peers["Bregman, anisotropic"] = partial(bregman, y, False)
        ours: dict[float, tuple[float, float, bool]] = {}
        for peer_name, peer in peers.items():
            weight, target = best_weight(peer, clean, alpha)
            peer_seconds, _ = timed(partial(peer, weight), budget=1)
            for tol in (tol for tol in _TOLS if tol >= 1e-3):
                if tol not in ours:
                    ours[tol] = our_best(clean, y, alpha, tol)
                psnr, weight, isotropic = ours[tol]
                if psnr >= target:
                    break
            seconds, _ = timed(partial(denoise_tv, y, weight, tol=tol, isotropic=isotropic), 1)
            row = {"image": name, "scikit-image": peer_name, "its PSNR": f"{target:.2f}"}
            row |= {"our PSNR": f"{psnr:.2f}", "tol": f"{tol:g}", "isotropic": str(isotropic)}
            times = {"its seconds": peer_seconds, "our seconds": seconds}
            rows.append(row | times | {"ratio": peer_seconds / seconds})
    print_table(rows)


def our_best(clean: Floats, y: Floats, alpha: float, tol: float) -> tuple[float, float, bool]:
    """The highest PSNR at a tol, its alpha, and whether it is isotropic."""
    found = []
    for isotropic in (False, True):
        weight, psnr = best_weight(
            partial(denoise_tv, y, tol=tol, isotropic=isotropic), clean, alpha
        )
        found.append((psnr, weight, isotropic))
    return max(found)


def threads(data: Path | None) -> None:
    rows = []
    for name, alpha in ALPHAS.items():
        for isotropic, tol in ((False, 1e-2), (False, 1e-3), (True, 1e-3)):
            work = partial(
                denoise_tv, clean_and_noisy(name)[1], alpha, isotropic=isotropic, tol=tol
            )
            (one, _), (two, _) = timed_in_turns(work, partial(work, n_jobs=2), budget=0.2)
            row = {"image": name, "isotropic": str(isotropic), "tol": f"{tol:g}"}
            rows.append(row | {"one thread": one, "two threads": two, "ratio": one / two})
    print_table(rows)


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
        row = {"solver": name, "seconds": seconds, "ratio": seconds / runs["ours"][0]}
        rows.append(row | {"objective": f"{objective(x, y, 0.2):.4f}"})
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
        "anisotropic, tol 1e-3": {"tol": 1e-3},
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
    sections = quick, quality, threads, denoising, isotropic, gaps
    main(__doc__, {section.__name__: section for section in sections})
