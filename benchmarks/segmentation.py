"""The segmenters beside scikit-image and scikit-learn. Times include building the graph."""

import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.neighbors import NearestNeighbors

from benchmarks._harness import main, print_table, python_peer, resident_peak, timed
from benchmarks._pictures import blobs, digits, photograph, strokes
from benchmarks.image_cut import (
    CAN_MEASURE_MEMORY,
    mean_overlaps,
    scribbled,
    touching_cells,
    with_correction,
)
from sklearn_graphopt import GraphCutSegmenter, RandomWalkerSegmenter
from sklearn_graphopt.graph import knn_graph
from sklearn_graphopt.segmentation import random_walker


def walker_on_photographs(data: Path | None) -> None:
    if not (skimage := python_peer("skimage.segmentation")):
        return
    rows = []
    for size in (512, 2048):
        problem = photograph(size), strokes(size)
        ours, found = timed(partial(random_walker, *problem, return_full_prob=True))
        peer = partial(skimage.random_walker, *problem, mode="bf", return_full_prob=True)
        theirs, expected = timed(peer)
        row = {"size": f"{size} x {size}", "ours, s": ours, "scikit-image bf / ours": theirs / ours}
        rows.append(row | {"largest difference": float(np.abs(found - expected).max())})
    print_table(rows)


def walker_on_a_volume(data: Path | None) -> None:
    """No direct solve fits here, so the reference is ours at a tolerance of 1e-10."""
    skimage = python_peer("skimage.segmentation")
    if not (skimage and python_peer("pyamg")):
        return
    volume, truth = blobs((128, 128, 128), 0.3)
    seeds = np.where(np.random.default_rng(0).random(truth.shape) < 1e-4, truth + 1, 0)
    reference = random_walker(volume, seeds, tol=1e-10, return_full_prob=True)
    solvers = {"ours": random_walker, "cg_mg": partial(skimage.random_walker, mode="cg_mg")}
    rows = []
    for name, solver in solvers.items():
        seconds, found = timed(partial(solver, volume, seeds, return_full_prob=True))
        row = {"solver": name, "seconds": seconds}
        row["ratio"] = seconds / (rows[0] if rows else row)["seconds"]
        row["largest error"] = float(np.abs(found - reference).max())
        rows.append(row | {"right labels, %": 100 * np.mean(found.argmax(axis=0) == truth)})
    print_table(rows)


def walker_on_digits(data: Path | None) -> None:
    if not (sklearn := python_peer("sklearn.semi_supervised")):
        return
    X, y = digits(data)
    rng, seeds = np.random.default_rng(0), np.full(len(y), -1)
    for label in range(10):
        seeds[rng.choice(np.flatnonzero(y == label), 10, replace=False)] = label
    graph = knn_graph(X, 10)
    # What kernel="knn" would build, handed over so that its search is not timed.
    neighbours = NearestNeighbors(n_neighbors=10).fit(X).kneighbors_graph(X)
    walker = partial(RandomWalkerSegmenter, affinity="precomputed")
    fits = {
        "ours": partial(walker().fit, graph),
        "ours, mass_normalization=False": partial(walker(mass_normalization=False).fit, graph),
        "ours, mass_normalization=True": partial(walker(mass_normalization=True).fit, graph),
        "LabelPropagation": partial(sklearn.LabelPropagation(lambda *_: neighbours.copy()).fit, X),
    }
    runs = {name: timed(partial(fit, seeds), 3) for name, fit in fits.items()}
    print_table(
        [
            {"estimator": name, "seconds": seconds, "ratio": seconds / runs["ours"][0]}
            | {"accuracy, %": 100 * np.mean(model.transduction_ == y)}
            for name, (seconds, model) in runs.items()
        ]
    )


def overlap(data: Path | None) -> None:
    methods = {
        "RandomWalkerSegmenter": RandomWalkerSegmenter().segment,
        'image_scale="global"': RandomWalkerSegmenter(image_scale="global").segment,
    }
    if skimage := python_peer("skimage.segmentation"):
        methods["scikit-image bf"] = partial(skimage.random_walker, mode="bf", channel_axis=-1)
    print_table([{"method": name} | mean_overlaps(f, data) for name, f in methods.items()])


def one_more_stroke(data: Path | None) -> None:
    """Three corrections in a row on each photograph. Each time is the least of two."""
    times, difference = [], 0.0
    for image, truth, scored, (first_seeds, _) in scribbled(data):
        seconds = np.empty((2, 3, 2))
        for repeat in seconds:
            models = RandomWalkerSegmenter(), RandomWalkerSegmenter(warm_start=True)
            seeds, labels = first_seeds, models[1].segment(image, first_seeds)
            for step in repeat:
                seeds = with_correction(seeds, labels, truth, scored)
                for k, model in enumerate(models):
                    began = time.perf_counter()
                    labels = model.segment(image, seeds)
                    step[k] = time.perf_counter() - began
                expected, found = (model.label_distributions_ for model in models)
                difference = max(difference, float(np.abs(found - expected).max()))
        times.extend(seconds.min(axis=0))
    fresh, warm = np.transpose(times)
    row = {"strokes": len(times), "fresh, ms": 1e3 * np.median(fresh)}
    row |= {"warm, ms": 1e3 * np.median(warm), "median ratio": np.median(fresh / warm)}
    row |= {"ratios below 2": int(np.sum(fresh < 2 * warm))}
    print_table([row | {"largest difference": difference}])


def cells(data: Path | None) -> None:
    rows = []
    for is_masked in (True, False):
        image, seeds, truth = touching_cells(is_masked)
        for call in ("RandomWalkerSegmenter().segment", "random_walker"):
            method = random_walker if call == "random_walker" else RandomWalkerSegmenter().segment
            seconds, labels = timed(partial(method, image, seeds))
            # Without a background, `random_walker` numbers the cells from 1.
            labels += truth.max() - labels.max()
            row = {"background": "masked" if is_masked else "a stroke", "method": call}
            row |= {"seconds": seconds, "right, %": 100 * np.mean((labels == truth)[truth > 1])}
            if CAN_MEASURE_MEMORY:
                setup = f"from benchmarks.segmentation import *\na = touching_cells({is_masked})"
                row["MB"] = resident_peak(setup, f"{call}(*a[:2])") / 1e6
            rows.append(row)
    print_table(rows)


def growth(data: Path | None) -> None:
    rows = []
    for Segmenter in (RandomWalkerSegmenter, GraphCutSegmenter):
        for size in (400, 1265):
            seconds, _ = timed(partial(Segmenter().segment, photograph(size), strokes(size)), 1)
            row = {"estimator": Segmenter.__name__, "pixels": f"{size**2:,}", "seconds": seconds}
            if CAN_MEASURE_MEMORY:
                setup = "from benchmarks.segmentation import *\n"
                setup += f"a = photograph({size}), strokes({size})"
                row["MB"] = resident_peak(setup, f"{Segmenter.__name__}().segment(*a)") / 1e6
            rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="skimage|sklearn\\.|benchmarks|__main__")
    sections = walker_on_photographs, walker_on_a_volume, walker_on_digits, overlap
    sections += one_more_stroke, cells, growth
    main(__doc__, {section.__name__: section for section in sections})
