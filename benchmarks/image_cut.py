"""The graph cut on photographs, scans, volumes and many cells, beside OpenCV's GrabCut."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import sklearn_graphopt
from benchmarks._composites import composites
from benchmarks._harness import (
    geometric_mean,
    main,
    print_table,
    python_peer,
    resident_peak,
    timed,
    timed_in_turns,
)
from sklearn_graphopt import GraphCutSegmenter

Array = NDArray[Any]
# The scales of the whole image and no connected regions, on a list of edges.
GLOBAL = {"image_scale": "global", "connected": False}
CAN_MEASURE_MEMORY = Path("/proc/self/clear_refs").exists()


def scribbled(data: Path | None) -> Iterator[tuple[Array, Array, Array, list[Array]]]:
    """Yield an image, its object, the pixels to score, and a sparse and a dense set of strokes."""
    if data is None:
        for image, truth, marks in composites(24):
            yield image.astype(np.uint8), truth, np.ones_like(truth), marks
        return
    for stored in map(np.load, sorted((data / "grabcut").glob("*.npz"))):
        marks = [stored["scribbles1"], stored["scribbles2"]]
        yield stored["image"], stored["gt"] == 255, stored["gt"] != 128, marks


def intersection_over_union(found: Array, truth: Array) -> float:
    return float((found & truth).sum() / (found | truth).sum())


def mean_overlaps(segment: Callable[[Array, Array], Array], data: Path | None) -> dict[str, float]:
    """For any function from an image and its strokes to labels."""
    scores = [
        [intersection_over_union(segment(image, s)[scored] == 1, truth[scored]) for s in marks]
        for image, truth, scored, marks in scribbled(data)
    ]
    sparse, dense = np.mean(scores, axis=0)
    return {"mean IoU, sparse strokes": sparse, "dense strokes": dense}


def grabcut(cv2: Any, image: Array, seeds: Array) -> Array:
    """Three iterations from the strokes, with all else marked as probable background."""
    cv2.setNumThreads(1)
    cv2.setRNGSeed(0)
    mask = np.choose(seeds, [cv2.GC_PR_BGD, cv2.GC_FGD, cv2.GC_BGD]).astype(np.uint8)
    cv2.grabCut(image, mask, None, None, None, 3, cv2.GC_INIT_WITH_MASK)
    return np.where((mask == cv2.GC_FGD) | (mask == cv2.GC_PR_FGD), 1, 2)


def overlap(data: Path | None) -> None:
    methods = {
        "GraphCutSegmenter": GraphCutSegmenter().segment,
        "connected=False": GraphCutSegmenter(connected=False).segment,
        'image_scale="global"': GraphCutSegmenter(**GLOBAL).segment,
    }
    print_table([{"method": name} | mean_overlaps(f, data) for name, f in methods.items()])


def other_segmenters(data: Path | None) -> None:
    names = [name for name in sklearn_graphopt.__all__ if name.endswith("Segmenter")]
    names.remove("GraphCutSegmenter")
    methods = {name: getattr(sklearn_graphopt, name)().segment for name in names}
    if cv2 := python_peer("cv2"):
        methods["cv2.grabCut"] = partial(grabcut, cv2)
    print_table([{"method": name} | mean_overlaps(f, data) for name, f in methods.items()])


def boxed(data: Path | None) -> Iterator[tuple[Array, Array, Array, tuple[slice, ...]]]:
    """As `scribbled`, with the collection's box, or one 8 pixels from a generated object."""
    if data is None:
        for image, truth, scored, _ in scribbled(None):
            near = ndimage.maximum_filter(truth, size=17)
            near[[0, -1]] = near[:, [0, -1]] = False
            yield image, truth, scored, ndimage.find_objects(near.astype(int))[0]
        return
    for stored in map(np.load, sorted((data / "grabcut").glob("*.npz"))):
        rectangle = ndimage.find_objects((stored["rect"] == 128).astype(int))[0]
        yield stored["image"], stored["gt"] == 255, stored["gt"] != 128, rectangle


def grabcut_in_box(cv2: Any, n_iter: int, image: Array, box: tuple[slice, ...]) -> Array:
    cv2.setNumThreads(1)
    cv2.setRNGSeed(0)
    rows, columns = box
    rectangle = columns.start, rows.start, columns.stop - columns.start, rows.stop - rows.start
    mask = np.zeros(image.shape[:2], dtype=np.uint8)
    cv2.grabCut(image, mask, rectangle, None, None, n_iter, cv2.GC_INIT_WITH_RECT)
    return np.where(mask == cv2.GC_PR_FGD, 1, 2)


def box(data: Path | None) -> None:
    methods: dict[str, Callable[..., Array]] = {"ours": GraphCutSegmenter().segment}
    if cv2 := python_peer("cv2"):
        methods |= {
            f"cv2.grabCut, {n} iterations": partial(grabcut_in_box, cv2, n) for n in (3, 10)
        }
    rows = []
    for name, method in methods.items():
        times, scores = [], []
        for image, truth, scored, rectangle in boxed(data):
            seconds, labels = timed(partial(method, image, box=rectangle), 1)
            times.append(seconds)
            scores.append(intersection_over_union(labels[scored] == 1, truth[scored]))
        row = {"method": name, "mean IoU": np.mean(scores), "least": min(scores)}
        rows.append(row | {"ms": 1e3 * geometric_mean(times)})
    print_table(rows)


def speed(data: Path | None) -> None:
    if not (cv2 := python_peer("cv2")):
        return
    rows = []
    for k, strokes in enumerate(("sparse", "dense")):
        times = []
        for image, _, _, marks in scribbled(data):
            works = (GraphCutSegmenter().segment, partial(grabcut, cv2))
            runs = timed_in_turns(*(partial(f, image, marks[k]) for f in works), rounds=1)
            times.append([seconds for seconds, _ in runs])
        ours, theirs = np.transpose(times)
        row = {"strokes": strokes, "ours, ms": 1e3 * geometric_mean(ours)}
        row |= {"cv2.grabCut / ours": geometric_mean(theirs / ours)}
        rows.append(row | {"least ratio": (theirs / ours).min()})
    print_table(rows)


def with_correction(seeds: Array, labels: Array, truth: Array, scored: Array) -> Array:
    """The strokes and a new one, of up to 3 x 41 pixels, in the middle of the largest error."""
    is_wrong = ((labels == 1) != truth) & scored & (seeds == 0)
    row, column = np.unravel_index(ndimage.distance_transform_edt(is_wrong).argmax(), truth.shape)
    stroke = np.zeros_like(truth)
    stroke[max(row - 1, 0) : row + 2, max(column - 20, 0) : column + 21] = True
    is_object = truth[row, column]
    return np.where(stroke & scored & (truth == is_object), 1 if is_object else 2, seeds)


def one_more_stroke(data: Path | None) -> None:
    """Three corrections in a row on each photograph. Each time is the least of three."""
    times, n_equal = [], 0
    for image, truth, scored, (seeds, _) in scribbled(data):
        steps, expected = [seeds], []
        for _ in range(3):
            labels = GraphCutSegmenter().segment(image, steps[-1])
            steps.append(with_correction(steps[-1], labels, truth, scored))
            expected.append(GraphCutSegmenter().segment(image, steps[-1]))
        seconds = np.empty((3, 3, 2))
        for repeat in seconds:
            models = GraphCutSegmenter(), GraphCutSegmenter(warm_start=True)
            models[1].segment(image, seeds)
            for step, marks in enumerate(steps[1:]):
                for k, model in enumerate(models):
                    began = time.perf_counter()
                    labels = model.segment(image, marks)
                    repeat[step, k] = time.perf_counter() - began
                n_equal += np.array_equal(labels, expected[step])
        times.extend(seconds.min(axis=0))
    fresh, warm = np.transpose(times)
    row = {"strokes": len(times), "equal to a fresh fit": n_equal // 3}
    row |= {"fresh, ms": 1e3 * np.median(fresh), "warm, ms": 1e3 * np.median(warm)}
    row |= {"median ratio": np.median(fresh / warm), "least ratio": (fresh / warm).min()}
    print_table([row | {"geometric mean": geometric_mean(fresh / warm)}])


def brain(data: Path | None) -> None:
    """The MNI template at 2 mm, with three tissues marked in two slices."""
    if not (datasets := python_peer("nilearn.datasets")):
        return
    image, grey, white = (
        getattr(datasets, f"load_mni152_{name}")(resolution=2).get_fdata()
        for name in ("template", "gm_template", "wm_template")
    )
    seeds, is_drawn = np.zeros(image.shape, dtype=int), np.zeros(image.shape, dtype=bool)
    is_drawn[:, :, 45] = is_drawn[:, 58] = True
    is_air = ~ndimage.binary_dilation(image > 0.02, iterations=3)
    for label, is_pure in enumerate((white > 0.95, grey > 0.85, is_air), start=1):
        seeds[is_drawn & is_pure] = label
    rows = []
    for name, options in {"defaults": {}, 'image_scale="global"': GLOBAL}.items():
        seconds, labels = timed(partial(GraphCutSegmenter(**options).segment, image, seeds))
        score = intersection_over_union(labels == 1, white > 0.5)
        rows.append({"cut": name, "IoU of white matter": score, "seconds": seconds})
    print_table(rows)


def ball(size: int, noise: float, n_labels: int = 2) -> tuple[Array, Array, Array]:
    """Nested balls with noise, a stroke in each, and the true labels."""
    z, y, x = np.ogrid[(slice(-1, 1, size * 1j),) * 3]
    truth = np.ones((size,) * 3, dtype=np.int8)
    for radius in (0.7, 0.35)[: n_labels - 1]:
        truth += x**2 + y**2 + z**2 < radius**2
    volume = truth + np.float32(noise) * np.random.default_rng(0).standard_normal(truth.shape, "f")
    seeds, middle = np.zeros_like(truth), size // 2
    is_inner = ndimage.minimum_filter1d(truth[middle, middle], 7) == ndimage.maximum_filter1d(
        truth[middle, middle], 7
    )
    seeds[middle, middle - 1 : middle + 2] = truth[middle, middle] * is_inner
    return volume, seeds, truth


def volume(data: Path | None) -> None:
    """A list of edges for 256 cubed would take 7 GB, so "global" runs on 100 cubed."""
    rows = []
    for noise, n_labels in ((0.1, 2), (0.5, 2), (0.2, 3)):
        for size, options in ((100, GLOBAL), (256, {})):
            image, seeds, truth = ball(size, noise, n_labels)
            seconds, labels = timed(partial(GraphCutSegmenter(**options).segment, image, seeds), 1)
            row = {"noise": noise, "labels": n_labels, "side": size}
            row["image_scale"] = options.get("image_scale", "auto")
            row["microseconds a voxel"] = 1e6 * seconds / size**3
            row["wrong, %"] = 100 * np.mean(labels != truth)
            if CAN_MEASURE_MEMORY:
                setup = f"from benchmarks.image_cut import *\na = ball{size, noise, n_labels}[:2]"
                peak = resident_peak(setup, f"GraphCutSegmenter(**{options}).segment(*a)")
                row["bytes a voxel"] = peak / size**3
            rows.append(row)
    print_table(rows)


def touching_cells(is_masked: bool, size: int = 1008) -> tuple[Array, Array, Array]:
    """Pairs of discs with noise, a marker in each disc, and the true labels."""
    rows, columns = np.indices((size, size))
    y, x = rows % 24 - 12, columns % 48
    is_cell = (np.hypot(y, x - 15) < 10) | (np.hypot(y, x - 32) < 10)
    truth = np.where(is_cell, 2 + rows // 24 * (size // 24) + columns // 24, 1)
    seeds = np.where((y == 0) & ((x == 15) | (x == 32)), truth, 0)
    if is_masked:
        seeds[~is_cell] = -1
    else:
        seeds[0] = 1
    return is_cell + 0.1 * np.random.default_rng(0).normal(size=y.shape), seeds, truth


def cells(data: Path | None) -> None:
    rows = []
    for is_masked in (True, False):
        image, seeds, truth = touching_cells(is_masked)
        seconds, labels = timed(partial(GraphCutSegmenter().segment, image, seeds))
        row = {"background": "masked" if is_masked else "a stroke", "cells": truth.max() - 1}
        row |= {"seconds": seconds, "right, %": 100 * np.mean((labels == truth)[truth > 1])}
        if CAN_MEASURE_MEMORY:
            setup = f"from benchmarks.image_cut import *\na = touching_cells({is_masked})[:2]"
            row["MB"] = resident_peak(setup, "GraphCutSegmenter().segment(*a)") / 1e6
        rows.append(row)
    print_table(rows)


if __name__ == "__main__":
    sections = overlap, other_segmenters, box, speed, one_more_stroke, brain, volume, cells
    main(__doc__, {section.__name__: section for section in sections})
