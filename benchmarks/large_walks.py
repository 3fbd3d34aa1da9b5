"""The random walker on large pictures and volumes, beside algebraic multigrid.

A function given with --peer is called as FUNCTION(A, b, tol), for a positive definite CSR matrix
and a relative residual, and returns x. A peer's time is its solve, and our own time to find the
weights and the prior. The assembly of its matrix is not counted.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import parallel_config
from numpy.typing import NDArray
from scipy import ndimage
from scipy.sparse import coo_array, csr_array, diags_array
from sklearn.datasets import load_sample_image

from benchmarks._harness import (
    main,
    print_table,
    python_peer,
    resident_peak,
    supplied_peers,
    timed,
    timed_in_turns,
)
from benchmarks._pictures import Floats, blobs, photograph, strokes
from benchmarks.image_cut import CAN_MEASURE_MEMORY
from sklearn_graphopt import RandomWalkerSegmenter
from sklearn_graphopt.segmentation import _scikit_image, random_walker
from sklearn_graphopt.segmentation._problem import GridProblem

Peer = Callable[[csr_array, Floats, float], Floats]
Seeded = tuple[NDArray[Any], NDArray[Any]]

ACCURACY = 1e-5  # The largest error in a probability: our default `tol`.
TOLERANCES = [10 ** (-half_decades / 2) for half_decades in range(10, 27)]
# Each peer's settings and tolerance are tried at the first size, and the best go on to the second.
TRIAL_SIZE, FULL_SIZE = 512, 2048
CALLS = "RandomWalkerSegmenter", "random_walker"


def grey(size: int) -> Seeded:
    return photograph(size), strokes(size)


def colour(data: Path | None, size: int) -> Seeded:
    """A photograph with its scribbles, enlarged and given sensor noise."""
    if data is None:
        image, seeds = load_sample_image("flower.jpg"), strokes(size)
    else:
        stored = np.load(data / "grabcut" / "sheep.npz")
        image, seeds = stored["image"], stored["scribbles1"]
        seeds = ndimage.zoom(seeds, np.divide(size, seeds.shape), order=0)
    zoom = np.divide(size, image.shape[:2])
    planes = [
        ndimage.zoom(plane.astype(float), zoom, order=1) for plane in image.transpose(2, 0, 1)
    ]
    noisy = np.stack(planes, axis=-1) + 3 * np.random.default_rng(0).normal(size=(size, size, 3))
    return np.clip(noisy, 0, 255).round().astype(np.uint8), seeds


def flower(size: int) -> Seeded:
    return colour(None, size)


def volume(size: int) -> Seeded:
    image, truth = blobs((size,) * 3, 0.3)
    return image, np.where(np.random.default_rng(0).random(truth.shape) < 1e-4, truth + 1, 0)


def walk(call: str, image: Any, seeds: Any, is_direct: bool = False, n_jobs: int = 1) -> Floats:
    """The probability of the first class at each pixel."""
    if call == "random_walker":
        options: dict[str, Any] = {"mode": "bf" if is_direct else None}
        options["channel_axis"] = -1 if image.ndim > seeds.ndim else None
        with parallel_config(n_jobs=n_jobs):
            return random_walker(image, seeds, return_full_prob=True, **options)[0].ravel()
    model = RandomWalkerSegmenter(solver="direct" if is_direct else "auto", n_jobs=n_jobs)
    model.segment(image, seeds)
    return model.label_distributions_[:, 0]


def _problem(call: str, image: Any, seeds: Any) -> GridProblem:
    """What the call does before it solves."""
    if call == "random_walker":
        channel_axis = -1 if image.ndim > seeds.ndim else None
        pixels, spacing = _scikit_image._check_data(image, seeds, None, channel_axis)
        return _scikit_image._problem(pixels, seeds, np.array([1, 2]), spacing, 130.0, 1)
    model = RandomWalkerSegmenter()
    return model._problem_on_picture(model._read_picture(image, seeds, None, None, None)[0])


class Case(NamedTuple):
    """The system of the first class on the free pixels, and its solution by elimination."""

    A: csr_array
    b: Floats
    is_free: NDArray[np.bool_]
    exact: Floats
    building_seconds: float
    direct_seconds: float

    @classmethod
    def of(cls, call: str, seeded: Seeded) -> "Case":
        direct_seconds, exact = timed(partial(walk, call, *seeded, is_direct=True), 0.1)
        building_seconds, implicit = timed(partial(_problem, call, *seeded), 1)
        problem = implicit.with_edge_list()
        graph = csr_array(coo_array((problem.weights, problem.ends.T), shape=(len(exact),) * 2))
        graph += graph.T
        diagonal, b = graph.sum(axis=1), graph @ (problem.seeds == 0).astype(float)
        if problem.prior is not None:
            diagonal += problem.prior.weights
            b += problem.prior.weights * problem.prior.shares[:, 0]
        free = problem.is_free
        A = csr_array(diags_array(diagonal) - graph)[free][:, free]
        A.sort_indices()
        return cls(A, b[free], free, exact[free], building_seconds, direct_seconds)

    def run(self, peer: Peer, tolerances: list[float]) -> tuple[float, float, float]:
        """The seconds, tolerance and error at the first tolerance that is accurate enough."""
        skipped_above = np.inf
        for tolerance in tolerances:
            if tolerance > skipped_above:
                continue
            began = time.perf_counter()
            x = peer(self.A, self.b, tolerance)
            seconds = self.building_seconds + time.perf_counter() - began
            error = float(np.abs(x - self.exact).max())
            if error <= ACCURACY:
                return seconds, tolerance, error
            # The error falls about as the tolerance does. This leaves room for three times faster.
            skipped_above = 3 * tolerance * ACCURACY / error
        return np.inf, tolerance, error


def _peers() -> dict[str, Peer]:
    peers = supplied_peers()
    if pyamg := python_peer("pyamg"):

        def by_pyamg(build: Callable[..., Any], A: csr_array, b: Floats, tol: float) -> Floats:
            return build(A).solve(b, tol=tol, accel="cg", maxiter=300)

        classical = pyamg.ruge_stuben_solver
        peers["pyamg, classical"] = partial(by_pyamg, classical)
        thorough = partial(classical, CF=("RS", {"second_pass": True}))
        peers["pyamg, classical with second pass"] = partial(by_pyamg, thorough)
    return peers


def _pictures(data: Path | None) -> Iterator[tuple[str, Callable[[int], Seeded]]]:
    yield "grey", grey
    yield "colour", partial(colour, data)


def _against_peers(call: str, data: Path | None) -> None:
    peers, trials, rows = _peers(), [], []
    for name, picture in _pictures(data):
        case = Case.of(call, picture(TRIAL_SIZE))
        runs = {peer: case.run(solve, TOLERANCES) for peer, solve in peers.items()}
        trials.append({f"{TRIAL_SIZE} squared, s": name} | {k: run[0] for k, run in runs.items()})

        seeded = picture(FULL_SIZE)
        case = Case.of(call, seeded)
        ours, found = timed(partial(walk, call, *seeded), 4)
        row = {"picture": name, "ours, s": ours}
        row["error"] = float(np.abs(found[case.is_free] - case.exact).max())
        row["elimination / ours"] = case.direct_seconds / ours
        if runs:
            best = min(runs, key=lambda peer: runs[peer][0])
            # A larger system needs no looser a tolerance.
            tolerances = [tolerance for tolerance in TOLERANCES if tolerance <= runs[best][1]]
            seconds, _, error = case.run(peers[best], tolerances)
            row |= {"best peer": best, "peer / ours": seconds / ours, "its error": error}
        rows.append(row)
    print_table(trials)
    print_table(rows)


def estimator(data: Path | None) -> None:
    _against_peers("RandomWalkerSegmenter", data)


def drop_in(data: Path | None) -> None:
    _against_peers("random_walker", data)


def growth(data: Path | None) -> None:
    rows = []
    for call in CALLS:
        for make, size in ((grey, 648), (grey, FULL_SIZE), (flower, FULL_SIZE), (volume, 128)):
            image, seeds = make(size)
            seconds, _ = timed(partial(walk, call, image, seeds))
            row = {"call": call, "input": make.__name__, "pixels": f"{seeds.size:,}"}
            row["seconds"] = seconds
            if CAN_MEASURE_MEMORY:
                setup = f"from benchmarks.large_walks import *\nseeded = {make.__name__}({size})"
                row["MB"] = resident_peak(setup, f"walk({call!r}, *seeded)") / 1e6
            rows.append(row)
    print_table(rows)


def threads(data: Path | None) -> None:
    rows = []
    for name, seeded in (("colour", colour(data, FULL_SIZE)), ("volume", volume(128))):
        for call in CALLS:
            works = [partial(walk, call, *seeded, n_jobs=n_jobs) for n_jobs in (1, 2)]
            (one, _), (two, _) = timed_in_turns(*works, rounds=2)
            rows.append({"input": name, "call": call, "one thread, s": one, "one / two": one / two})
    print_table(rows)


if __name__ == "__main__":
    sections = estimator, drop_in, growth, threads
    main(__doc__, {section.__name__: section for section in sections})
