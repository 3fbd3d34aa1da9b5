"""The random walker on large pictures and volumes, beside algebraic multigrid.

A function given with --peer is called as FUNCTION(A, b, tol), for a positive definite CSR matrix
and a relative residual, and returns x. A peer's time is its solve, and our own time to find the
weights and the prior. The assembly of its matrix is not counted.
"""

import time
from collections.abc import Callable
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
# A peer gets no tighter tolerance once it has taken this many times as long as the quickest.
PATIENCE = 2
TENTH_SIZE = 648  # A picture of this size has a tenth of the pixels of the full one.
VOLUME_SIZE = 128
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


class Run(NamedTuple):
    """One solve by a peer."""

    seconds: float
    tolerance: float
    error: float

    def time_to_accuracy(self) -> float:
        return self.seconds if self.error <= ACCURACY else np.inf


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
        building_seconds, implicit = timed(partial(_problem, call, *seeded), 0.5)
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

    def run(self, peer: Peer, tolerances: list[float], limit: float = np.inf) -> Run:
        """The first run that is accurate enough or takes over `limit` seconds, or else the last."""
        skipped_above = np.inf
        for tolerance in tolerances:
            if tolerance > skipped_above:
                continue
            began = time.perf_counter()
            x = peer(self.A, self.b, tolerance)
            seconds = self.building_seconds + time.perf_counter() - began
            error = float(np.abs(x - self.exact).max())
            run = Run(seconds, tolerance, error)
            if error <= ACCURACY or seconds > limit:
                break
            # The error falls about as the tolerance does. This leaves room for three times faster.
            skipped_above = 3 * tolerance * ACCURACY / error
        return run


def _peers() -> dict[str, Peer]:
    peers = supplied_peers()
    if pyamg := python_peer("pyamg"):

        def by_pyamg(build: Callable[..., Any], A: csr_array, b: Floats, tol: float) -> Floats:
            return build(A).solve(b, tol=tol, accel="cg", maxiter=300)

        classical = pyamg.ruge_stuben_solver
        thorough = partial(classical, CF=("RS", {"second_pass": True}))
        peers["pyamg, classical with second pass"] = partial(by_pyamg, thorough)
        peers["pyamg, classical"] = partial(by_pyamg, classical)
    return peers


def _trial_runs(case: Case, peers: dict[str, Peer]) -> dict[str, Run]:
    runs, quickest = {}, np.inf
    for name, peer in peers.items():
        runs[name] = case.run(peer, TOLERANCES, limit=PATIENCE * quickest)
        quickest = min(quickest, runs[name].time_to_accuracy())
    return runs


def _at_full_size(call: str, seeded: Seeded, peer: Peer | None, loosest: float) -> dict[str, Any]:
    case = Case.of(call, seeded)
    ours, found = timed(partial(walk, call, *seeded), 4)
    row = {"ours, s": ours, "error": float(np.abs(found[case.is_free] - case.exact).max())}
    row["elimination / ours"] = case.direct_seconds / ours
    if peer is not None:
        run = case.run(peer, [tol for tol in TOLERANCES if tol <= loosest])
        row |= {"peer / ours": run.time_to_accuracy() / ours, "its error": run.error}
    return row


def against_peers(data: Path | None) -> None:
    peers = _peers()
    trials: dict[str, dict[str, Any]] = {name: {"solver": name} for name in ("ours", *peers)}
    rows = []
    for call in CALLS:
        for name, seeded in (("grey", grey(TRIAL_SIZE)), ("colour", colour(data, TRIAL_SIZE))):
            case, column = Case.of(call, seeded), f"{call}, {name}"
            trials["ours"][column], _ = timed(partial(walk, call, *seeded), 0.5)
            runs = _trial_runs(case, peers)
            for peer, run in runs.items():
                is_accurate = run.error <= ACCURACY
                trials[peer][column] = run.seconds if is_accurate else f"over {run.seconds:.3g}"
        # These runs are those on the colour picture. A larger one needs no looser a tolerance.
        best = min(runs, key=lambda peer: runs[peer].time_to_accuracy(), default="-")
        loosest = runs[best].tolerance if runs else 0.0
        row = _at_full_size(call, colour(data, FULL_SIZE), peers.get(best), loosest)
        rows.append({"call": call, "best peer": best} | row)
    print_table(list(trials.values()))
    print_table(rows)


def growth(data: Path | None) -> None:
    rows = []
    inputs = (grey, TENTH_SIZE), (grey, FULL_SIZE), (flower, FULL_SIZE), (volume, VOLUME_SIZE)
    for make, size in inputs:
        image, seeds = make(size)
        row: dict[str, Any] = {"input": make.__name__, "pixels": f"{seeds.size:,}"}
        for call in CALLS:
            row[f"{call}, s"], _ = timed(partial(walk, call, image, seeds), 1)
            if CAN_MEASURE_MEMORY:
                setup = f"from benchmarks.large_walks import *\nseeded = {make.__name__}({size})"
                row[f"{call}, MB"] = resident_peak(setup, f"walk({call!r}, *seeded)") / 1e6
        rows.append(row)
    print_table(rows)


def threads(data: Path | None) -> None:
    """The time on one thread over that on two."""
    rows = []
    for name, seeded in (("colour", colour(data, FULL_SIZE)), ("volume", volume(VOLUME_SIZE))):
        row: dict[str, Any] = {"input": name}
        for call in CALLS:
            works = [partial(walk, call, *seeded, n_jobs=n_jobs) for n_jobs in (1, 2)]
            (one, _), (two, _) = timed_in_turns(*works, rounds=2)
            row[call] = one / two
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    sections = against_peers, growth, threads
    main(__doc__, {section.__name__: section for section in sections})
