"""Denoising of a volume whose solve does not fit in the memory of a Dask cluster."""

import time
from pathlib import Path

import numpy as np

from benchmarks._harness import main, print_table, python_peer
from sklearn_graphopt.denoising import denoise_tv, denoise_tv_by_blocks

SIDE, BLOCK_SIDE = 320, 80
NOISE, ALPHA, TOL = 0.2, 0.1, 1e-4
N_WORKERS, WORKER_BYTES = 2, 800e6


def cluster(data: Path | None) -> None:
    distributed, da = python_peer("distributed"), python_peer("dask.array")
    if distributed is None or da is None:
        return
    wave = da.sin(da.arange(SIDE, chunks=BLOCK_SIDE) / 12)
    clean = wave[:, None, None] + wave[:, None] + wave > 0
    image = clean + da.random.default_rng(0).normal(0, NOISE, clean.shape, chunks=BLOCK_SIDE)
    with distributed.Client(
        n_workers=N_WORKERS,
        threads_per_worker=1,
        memory_limit=WORKER_BYTES,
        host="127.0.0.1",
        dashboard_address=None,
    ):
        began = time.perf_counter()
        denoised, gap = denoise_tv_by_blocks(image, ALPHA, tol=TOL, return_gap=True)
        distributed.wait(denoised)
        seconds = time.perf_counter() - began
        # Slab by slab, since no worker has room for the whole.
        slabs = range(0, SIDE, BLOCK_SIDE // 2)
        y, x = (
            np.concatenate([array[start : start + slabs.step].compute() for start in slabs])
            for array in (image, denoised)
        )
    began = time.perf_counter()
    in_memory = denoise_tv(y, ALPHA, tol=TOL, n_jobs=N_WORKERS)
    row = {
        "volume": f"{SIDE} cubed",
        "workers' memory, GB": N_WORKERS * WORKER_BYTES / 1e9,
        "by blocks, s": seconds,
        "in memory, s": time.perf_counter() - began,
        "proven RMS error": float(np.sqrt(2 * gap / y.size)),
        "RMS difference": float(np.sqrt(np.mean(np.square(x - in_memory)))),
    }
    print_table([row])


if __name__ == "__main__":
    main(__doc__, {"cluster": cluster})
