"""One problem for each kind of kernel. Run as a script, this times each case that is named to it.

It imports nothing else from the benchmarks, so that any installation's Python can run it.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import make_moons
from threadpoolctl import threadpool_limits

import sklearn_graphopt as go
from sklearn_graphopt import denoising, graph, mrf, submodular

_SECONDS_PER_TURN = 0.02  # many short turns follow the noise of the machine better than a few long


def table(n_samples: int, n_features: int) -> np.ndarray:
    """Standardised columns, each correlated with a few others."""
    rng = np.random.default_rng(0)
    mixing = np.eye(n_features) + 0.5 * (rng.random((n_features, n_features)) < 3 / n_features)
    X = rng.normal(size=(n_samples, n_features)) @ mixing
    return (X - X.mean(axis=0)) / X.std(axis=0)


def picture(*shape: int) -> np.ndarray:
    """Blobs of 0 and 1, with noise."""
    rng = np.random.default_rng(0)
    return (gaussian_filter(rng.normal(size=shape), 6) > 0) + 0.4 * rng.normal(size=shape)


def seeds_for(image: np.ndarray) -> np.ndarray:
    is_seed = np.random.default_rng(1).random(image.shape) < 0.002
    return is_seed * (1 + (gaussian_filter(image, 2) > 0.5))


def cases() -> dict[str, Callable[[], object]]:
    image, small, volume = picture(384, 384), picture(96, 96), picture(40, 40, 40)
    moons = make_moons(2000, noise=0.15, random_state=0)[0]
    unary = (small[..., None] - np.linspace(-0.5, 1.5, 8)) ** 2
    ends = np.column_stack(graph.grid_graph(np.zeros(small.shape)).nonzero())
    ends = ends[ends[:, 0] < ends[:, 1]]
    field = mrf.PairwiseMRF(unary.reshape(-1, 8), ends, 0.2 * (1 - np.eye(8)))

    def cut(side: int) -> submodular.SubmodularFunction:
        costs = submodular.Modular(picture(side, side).ravel() - 0.5)
        return costs + 0.3 * submodular.GraphCut(graph.grid_graph(np.zeros((side, side))))

    def fit(model: object, X: np.ndarray) -> Callable[[], object]:
        return partial(model.fit, X)

    def segment(model: object, pixels: np.ndarray) -> Callable[[], object]:
        return partial(model.segment, pixels, seeds_for(pixels))

    return {
        "Graphical lasso, 10 variables": fit(go.GraphicalLasso(0.1), table(100, 10)),
        "Graphical lasso, 600 variables": fit(go.GraphicalLasso(0.1), table(300, 600)),
        "Primal graphical lasso": fit(go.GraphicalLassoPrimal(0.1), table(300, 150)),
        "ADMM": fit(go.GraphicalLassoADMM(0.1), table(300, 100)),
        "Cross-validation": fit(go.GraphicalLassoCV(), table(200, 40)),
        "Neighbourhood selection": fit(go.NeighborhoodSelection(), table(300, 600)),
        "Laplacian, Newton": fit(go.LaplacianNewton(), table(600, 300)),
        "Laplacian, MM": fit(go.LaplacianMM(), table(200, 40)),
        "Random walker, picture": segment(go.RandomWalkerSegmenter(), image),
        "Random walker, volume": segment(go.RandomWalkerSegmenter(), volume),
        "Graph cut": segment(go.GraphCutSegmenter(), image),
        "Exact denoising": partial(denoising.denoise_tv, image[:200, :200], 0.3),
        "Primal-dual denoising": partial(denoising.denoise_tv, small, 0.3, solver="primal_dual"),
        "Balanced cut": fit(go.AdaptiveTVBalancedCut(n_init=2, random_state=0), moons),
        "Expansion moves": partial(mrf.solve_mrf, field, "expansion"),
        "TRW-S": partial(mrf.solve_mrf, field, "trws", tol=1e-3),
        "Minimum-norm point": partial(submodular.minimizer_path, cut(20), solver="min_norm"),
        "Decomposition": partial(submodular.minimizer_path, cut(96), solver="accelerated"),
    }


def least_time(work: Callable[[], object]) -> float:
    times: list[float] = []
    while sum(times) < _SECONDS_PER_TURN:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


if __name__ == "__main__":
    works = cases()
    print(*works, sep="\t", flush=True)
    with threadpool_limits(1):
        for line in sys.stdin:
            print(least_time(works[line.strip()]), flush=True)
