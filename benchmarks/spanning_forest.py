"""The spanning forest beside scikit-image's watershed."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks._harness import main, print_table, python_peer, resident_peak, timed
from benchmarks._pictures import blobs, digits
from sklearn_graphopt import SpanningForestSegmenter

_SIDE = 256
_SETUP = """
import time
import numpy as np
from skimage.segmentation import watershed
from sklearn_graphopt import SpanningForestSegmenter
image, seeds = np.load({image!r}), np.load({seeds!r})
"""


def _volumes() -> Iterator[tuple[str, NDArray[Any], NDArray[Any], NDArray[Any]]]:
    """The name, the volume, its seeds, and its true shapes."""
    noisy, truth = blobs((_SIDE,) * 3, 0.3)
    is_seed = np.random.default_rng(0).random(truth.shape) < 1e-4
    seeds = np.where(is_seed, truth + 1, 0).astype(np.int32)
    for name, volume in (("noisy", noisy), ("smooth", ndimage.gaussian_filter(noisy, 2))):
        yield f"{name}, float64", volume, seeds, truth
        yield f"{name}, uint16", np.round(1000 * (volume + 3)).astype(np.uint16), seeds, truth
    without_noise = ndimage.gaussian_filter(1000.0 * truth, 2).astype(np.uint16)
    yield "no noise, uint16", without_noise, seeds, truth


def _gradient(image: NDArray[Any], width: float) -> NDArray[np.float64]:
    """What the watershed floods. The image has a last axis of channels."""
    channels = np.moveaxis(image.astype(np.float64), -1, 0)
    slopes = [ndimage.gaussian_gradient_magnitude(channel, width) for channel in channels]
    return np.linalg.norm(slopes, axis=0)


def _run(call: str, image: NDArray[Any], seeds: NDArray[Any]) -> tuple[float, int, NDArray[Any]]:
    """The seconds, the peak bytes and the labels of one call in a new process."""
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: str(Path(folder, f"{name}.npy")) for name in ("image", "seeds", "labels")}
        clock = Path(folder, "seconds")
        np.save(paths["image"], image)
        np.save(paths["seeds"], seeds)
        statement = (
            f"began = time.process_time(); labels = {call}\n"
            f"open({str(clock)!r}, 'w').write(str(time.process_time() - began))\n"
            f"np.save({paths['labels']!r}, labels)"
        )
        peak = resident_peak(_SETUP.format(**paths), statement)
        return float(clock.read_text()), peak, np.load(paths["labels"])


def volumes(data: Path | None) -> None:
    """Ours has the whole call. The watershed is given its gradient, in the volume's type, free."""
    if not python_peer("skimage.segmentation"):
        return
    rows = []
    for name, volume, seeds, truth in _volumes():
        ours, our_peak, found = _run(
            "SpanningForestSegmenter().segment(image, seeds)", volume, seeds
        )
        gradient = _gradient(volume[..., None], 1).astype(volume.dtype)
        theirs, their_peak, flooded = _run("watershed(image, seeds)", gradient, seeds)
        rows.append(
            {
                "volume": name,
                "ours, s": ours,
                "watershed / ours": theirs / ours,
                "ours, bytes a voxel": our_peak / truth.size,
                "watershed, bytes a voxel": their_peak / truth.size,
                "ours right, %": 100 * np.mean(found == truth + 1),
                "watershed right, %": 100 * np.mean(flooded == truth + 1),
            }
        )
    print_table(rows)


def photographs(data: Path | None) -> None:
    if data is None:
        print("Skipping the photographs: they need --data.\n")
        return
    methods = {
        "ours": SpanningForestSegmenter().segment,
        "ours, blur=0": SpanningForestSegmenter(blur=0).segment,
    }
    if skimage := python_peer("skimage.segmentation"):
        for width in (0.5, 1, 2):
            methods[f"watershed of the gradient at {width} pixels"] = partial(
                lambda width, image, seeds: skimage.watershed(_gradient(image, width), seeds), width
            )
    stored = [dict(np.load(path)) for path in sorted((data / "grabcut").glob("*.npz"))]
    rows = []
    for name, method in methods.items():
        row: dict[str, Any] = {"method": name}
        began = time.process_time()
        for strokes, key in (("sparse", "scribbles1"), ("dense", "scribbles2")):
            overlaps = []
            for case in stored:
                found = (method(case["image"], case[key]) == 1) & (case["gt"] != 128)
                truth = case["gt"] == 255
                overlaps.append((found & truth).sum() / (found | truth).sum())
            row[f"mean IoU, {strokes} strokes"] = float(np.mean(overlaps))
        rows.append(row | {"ms each": 500 * (time.process_time() - began) / len(stored)})
    print_table(rows)


def warm_start(data: Path | None) -> None:
    """A second fit on the same data, with other seeds."""
    X, y = digits(data, "usps")
    volume, truth = blobs((96,) * 3, 0.5)
    chance = np.random.default_rng(0).random(truth.shape)
    cases = {
        f"table of {len(X):,} rows": ("fit", X, lambda n: np.where(np.arange(len(y)) < n, y, -1)),
        "noisy volume of 96 cubed": ("segment", volume, lambda n: (truth + 1) * (chance < n / 1e5)),
    }
    rows = []
    for name, (method, values, seeds_of) in cases.items():
        fresh = getattr(SpanningForestSegmenter(), method)
        warm = getattr(SpanningForestSegmenter(warm_start=True), method)
        warm(values, seeds_of(100))
        seconds = [timed(partial(fit, values, seeds_of(110)))[0] for fit in (fresh, warm)]
        rows.append({"data": name, "fresh, s": seconds[0], "fresh / warm": seconds[0] / seconds[1]})
    print_table(rows)


if __name__ == "__main__":
    main(__doc__, {"volumes": volumes, "photographs": photographs, "warm_start": warm_start})
