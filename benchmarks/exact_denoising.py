"""Exact denoising of pictures and volumes, beside another version of this package.

Set BASELINE to the folder of a checkout whose kernels are built in place. Each solve runs in a new
process, whose memory is read as Linux reports it.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sklearn_graphopt
from benchmarks._harness import main, print_table, timed_in_turns
from benchmarks._pictures import Floats, blobs, photograph
from sklearn_graphopt.denoising import denoise_tv

_SOLVE = """
import time, numpy as np
from sklearn_graphopt.denoising import denoise_tv
def read(key):
    return next(int(line.split()[1]) for line in open("/proc/self/status") if key in line)
cases = np.load("in.npy", allow_pickle=True)
open("/proc/self/clear_refs", "w").write("5")
before, runs = read("VmRSS"), []
for case in cases:
    times = []
    while sum(times) < 1 and len(times) < 5:
        began = time.process_time()
        x = denoise_tv(**case)
        times.append(time.process_time() - began)
        if len(times) == 1:
            megabytes = (read("VmHWM") - before) * 1024 / 1e6
    runs.append((min(times), megabytes, x))
np.save("out.npy", np.array(runs, dtype=object))
"""

Case = dict[str, Any]


class Run(NamedTuple):
    """Only the first run of a process has a meaningful `megabytes`."""

    seconds: float
    megabytes: float
    x: Floats


def solve_with(checkout: Path | str, cases: list[Case]) -> list[Run]:
    """Call that checkout's `denoise_tv` with each case's arguments."""
    paths = {"PYTHONPATH": str(Path(checkout).resolve()), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "in.npy"), np.array(cases))
        command = [sys.executable, "-c", _SOLVE]
        subprocess.run(command, cwd=folder, env=os.environ | paths, check=True)
        return [Run(*run) for run in np.load(Path(folder, "out.npy"), allow_pickle=True)]


def compared(cases: dict[str, Case]) -> list[dict[str, Any]]:
    """A row for each case, with the memory if there is only one."""
    ours = solve_with(Path(sklearn_graphopt.__file__).parents[1], list(cases.values()))
    baseline = os.environ.get("BASELINE")
    others = solve_with(baseline, list(cases.values())) if baseline else [None] * len(cases)
    rows = []
    for name, run, other in zip(cases, ours, others, strict=True):
        row: dict[str, Any] = {"image": name, "seconds": run.seconds}
        if other is not None:
            difference = np.max(np.abs(run.x - other.x) / np.maximum(np.abs(other.x), 1))
            row |= {"baseline": other.seconds, "ratio": other.seconds / run.seconds}
            row |= {"difference": f"{difference:.0e}"}
        if len(cases) == 1:
            row |= {"MB": run.megabytes}
            row |= {} if other is None else {"baseline MB": other.megabytes}
        rows.append(row)
    return rows


def noisy_photograph(size: int, noise: float) -> Floats:
    return photograph(size) + noise * np.random.default_rng(1).normal(size=(size, size))


def large_cases() -> dict[str, Case]:
    return {
        "512 x 512": {"image": noisy_photograph(512, 0.2), "alpha": 0.2},
        "2048 x 2048": {"image": noisy_photograph(2048, 0.2), "alpha": 0.2},
        "128 cubed": {"image": blobs((128, 128, 128), 0.5)[0], "alpha": 0.3},
    }


def sizes(data: Path | None) -> None:
    print_table([compared({name: case})[0] for name, case in large_cases().items()])


def kinds(data: Path | None) -> None:
    """Pictures of 512 x 512 that are easy or hard for one of the two."""
    rng = np.random.default_rng(2)
    y = noisy_photograph(512, 0.1)
    radius = np.hypot(*(np.indices(y.shape) - 256))
    arguments = {
        **{f"alpha {alpha}": (y, alpha, None) for alpha in (0.001, 0.1, 1, 10, 1000)},
        "alpha from 0 to 0.3": (y, 0.3 * rng.random(y.shape), None),
        "integers to 255, alpha 20": (np.round(255 * y), 20, None),
        "zeros and ones, alpha 0.25": (1.0 * (y > 0.5), 0.25, None),
        "a clean disc, alpha 1": (1.0 * (radius < 160), 1, None),
        "one bright pixel": (1.0 * (radius == 0), 0.1, None),
        "a border of -3.4e38": (np.where(radius > 240, -3.4e38, y), 0.1, None),
        "weights from 0.1 to 10": (y, 0.1, 10 ** rng.uniform(-1, 1, y.shape)),
        "a tenth missing": (y, 0.1, rng.random(y.shape) > 0.1),
        "nine tenths missing": (y, 0.1, rng.random(y.shape) > 0.9),
        "a hole 100 pixels wide": (y, 0.1, radius > 50),
        "only a disc 300 pixels wide": (y, 0.1, radius < 150),
    }
    names = "image", "alpha", "weights"
    cases = {name: dict(zip(names, case, strict=True)) for name, case in arguments.items()}
    print_table(compared(cases))


def threads(data: Path | None) -> None:
    rows = []
    for name, case in large_cases().items():
        works = [partial(denoise_tv, **case, n_jobs=n_jobs) for n_jobs in (1, 2)]
        (one, _), (two, _) = timed_in_turns(*works, rounds=2)
        rows.append({"image": name, "one thread": one, "two threads": two, "ratio": one / two})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"sizes": sizes, "kinds": kinds, "threads": threads})
