"""How long Ctrl-C may have to wait, during a long fit of each estimator. Needs SIGALRM."""

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

import sklearn_graphopt as go
from benchmarks._gaussian_data import sector_model
from benchmarks._harness import main, print_table
from benchmarks._pictures import blobs, digits, photograph, stereo_costs, strokes
from benchmarks.submodular import random_graph

SECONDS = 6.0
Case = tuple[Any, str, Callable[[], Any]]


def longest_wait(work: Callable[[], Any]) -> dict[str, Any]:
    """Send a signal every 10 ms, and find the longest time in which none was handled.

    After SECONDS the handler raises KeyboardInterrupt, as that of Ctrl-C does.
    """
    times, places = [time.perf_counter()], [""]

    def handle(_: int, frame: FrameType | None) -> None:
        times.append(time.perf_counter())
        places.append(frame.f_code.co_name if frame else "")
        if times[-1] - times[0] > SECONDS:
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, handle)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        work()
    except KeyboardInterrupt:
        pass
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    waits = np.diff([*times, time.perf_counter()])
    place = [*places, "returning"][waits.argmax() + 1]
    return {"watched, s": float(waits.sum()), "longest wait, s": float(waits.max()), "in": place}


def learners() -> Iterator[Case]:
    def case(model: Any, n: int, p: int) -> Case:
        X = sector_model(n, p, 20, 1.5)
        return model, f"{n:,} x {p:,}", partial(model.fit, X / X.std(axis=0))

    for model in (go.GraphicalLasso(0.05), go.GraphicalLassoBCD(0.05, subproblem="box_qp")):
        yield case(model, 500, 3000)
    for model in (
        go.GraphicalLassoCV(n_jobs=2),
        go.GraphicalLassoIC(),
        go.GraphicalLassoStARS(),
        go.GraphicalLassoPrimal(0.1),
        go.GraphicalLassoProjectedGradient(0.1),
        go.LaplacianNewton(),
        go.LaplacianMM(),
        go.GeneralizedLaplacian(),
        go.SmoothSignalGraph(),
    ):
        yield case(model, 2500, 2000)
    for model in (
        go.GraphicalLassoADMM(0.1),
        go.GraphicalLassoQuadratic(0.1),
        go.LaplacianADMM(),
        go.LaplacianGLENE(),
    ):
        yield case(model, 1500, 1000)
    yield case(go.GraphicalLassoInteriorPoint(0.1), 500, 100)
    for model in (
        go.GraphicalLasso(0.9, sparse_output=True),
        go.NeighborhoodSelection(),
        go.ISEE(),
        go.EdgeThreshold(0.8),
    ):
        yield case(model, 200, 30_000)


def partitioners() -> Iterator[Case]:
    X, y = digits(None)
    y[100:] = -1
    for model in (go.RandomWalkerSegmenter(), go.GraphCutSegmenter(), go.SpanningForestSegmenter()):
        yield model, "70,000 x 50", partial(model.fit, X, y)
        yield model, "1500 x 1500 pixels", partial(model.segment, photograph(1500), strokes(1500))
    model = go.DensestSubgraph()
    yield model, "200,000 x 8", partial(model.fit, np.random.default_rng(0).random((200_000, 8)))
    volume, truth = blobs((128,) * 3, 0.3)
    seeds = (1 + truth) * (np.random.default_rng(0).random(truth.shape) < 1e-3)
    model = go.RandomWalkerSegmenter()
    yield model, "128 cubed voxels", partial(model.segment, volume, seeds)
    graph = random_graph(300_000, 3_000_000, 1)
    for kind in (partial(go.AdaptiveTVBalancedCut, k) for k in (2, 10)):
        model = kind(affinity="precomputed")
        yield model, "3 million edges", partial(model.fit, graph)
    model = go.DensestSubgraph(affinity="precomputed")
    yield model, "3 million edges", partial(model.fit, graph)


def signal_estimators() -> Iterator[Case]:
    shape = (1500, 1500)
    row = blobs(shape, 0.5)[0].reshape(1, -1) - 0.5
    for model in (
        go.TotalVariationDenoiser(0.5, shape=shape),
        go.SubmodularDecomposition(shape=shape),
        go.LogSupermodularInference(shape=shape),
        go.MinNormPoint(shape=shape),
    ):
        yield model, "1500 x 1500 pixels", partial(model.fit, row)
    costs = np.tile(stereo_costs(None), (3, 3, 1))
    for kind in (go.GraphCutMRF, go.DualDecompositionMRF):
        model = kind(20, shape=costs.shape[:2])
        yield model, "864 x 1152 x 16", partial(model.fit_predict, costs.reshape(1, -1, 16))


def section(cases: Callable[[], Iterator[Case]], data: Path | None) -> None:
    rows = []
    for model, size, work in cases():
        rows.append({"estimator": type(model).__name__, "input": size} | longest_wait(work))
    print_table(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kinds = learners, partitioners, signal_estimators
    main(__doc__, {cases.__name__: partial(section, cases) for cases in kinds})
