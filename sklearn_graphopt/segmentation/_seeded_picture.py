"""An image, or a table of pixels, as an implicit grid with seeds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import check_finite
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.graph._builders._grid import grid_edges, grid_steps
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._marks import MarkedImage

# The pixels of a table are laid out in the box around them if that is small anyway, or has at most
# this many places for each. Otherwise they are too scattered for an implicit grid to pay.
_SMALL_BOX = 2**22
_PLACES_PER_PIXEL = 64
# The kernels number pixels with C ints.
_MAX_PIXELS = 2**31 - 1
# Along one axis, the pixels from which a move of -1, 0 or 1 stays on the grid.
_ENDS_OF_STEP = {-1: slice(1, None), 0: slice(None), 1: slice(-1)}


@dataclass(frozen=True, kw_only=True)
class SeededPicture:
    """The smallest box around the pixels that are not masked, in row-major order.

    Attributes
    ----------
    picture : Picture
        The colours and the grid. It shares no memory with the user's input.
    seeds : ndarray of shape (n_pixels,)
        The code of each seed, and -1 for the other pixels, masked ones too.
    n_classes : int
        The number of codes. Each has a seed, except perhaps the object of a box, whose code is 0.
    rows : slice or ndarray of shape (n_rows,)
        The pixel that each row of the fitted attributes stands for.
    in_box : ndarray of bool of shape (n_pixels,), or None
        The pixels in the box that the user drew.
    """

    picture: Picture
    seeds: Ints
    n_classes: int
    rows: slice | Indices
    in_box: Mask | None = None

    @cached_property
    def components(self) -> Ints | None:
        """Each pixel's connected component from 1, and 0 if it is masked. None without a mask."""
        if not self.picture.has_mask:
            return None
        ndim = len(self.picture.shape)
        has_diagonals = len(self.picture.steps) > ndim
        structure = ndimage.generate_binary_structure(ndim, ndim if has_diagonals else 1)
        return ndimage.label(self.picture.inside, structure, output=np.intc)[0].ravel()

    @cached_property
    def reachable(self) -> Mask:
        """Whether each pixel has a path to a seed."""
        if self.components is None:
            return np.ones(len(self.seeds), dtype=bool)
        has_seed = np.zeros(self.components.max() + 1, dtype=bool)
        has_seed[self.components[self.seeds >= 0]] = True
        return has_seed[self.components]

    def n_edges(self) -> int:
        inside, count = self.picture.inside, 0
        for step in self.picture.steps:
            first = inside[tuple(_ENDS_OF_STEP[move] for move in step)]
            second = inside[tuple(_ENDS_OF_STEP[-move] for move in step)]
            count += int(np.count_nonzero(first & second)) if self.picture.has_mask else first.size
        return count

    def seeds_by_class(self) -> list[Indices]:
        """The seeds of each class, in order."""
        seeded = np.flatnonzero(self.seeds >= 0)
        codes = self.seeds[seeded]
        ends = np.cumsum(np.bincount(codes, minlength=self.n_classes))
        return np.split(seeded[np.argsort(codes, kind="stable")], ends[:-1])


def picture_of_image(image: MarkedImage, affinity: Affinity) -> SeededPicture:
    inside = image.marks >= 0
    has_mask = not inside.all()
    crop = ndimage.find_objects(inside.view(np.uint8))[0] if has_mask else ...
    needs_copy = has_mask or not image.owns_pixels
    colours = image.pixels[crop].astype(np.float64, order="C", copy=needs_copy)
    marks, inside = image.marks[crop].ravel(), np.ascontiguousarray(inside[crop])
    if has_mask:
        colours[~inside] = 0
    if not np.isfinite(colours).all():
        # Check the whole image, so that the error names the place in it.
        unmasked = np.where((image.marks >= 0)[..., None], image.pixels, 0)
        check_finite(unmasked, "image", "Mask that pixel, or fill it.")

    seeds = np.full(len(marks), -1, dtype=np.intc)
    seeded = np.flatnonzero(marks > 0)
    seeds[seeded] = np.searchsorted(image.classes, marks[seeded])
    return SeededPicture(
        picture=_picture(colours.reshape(len(marks), -1), inside, affinity),
        seeds=seeds,
        n_classes=len(image.classes),
        rows=np.flatnonzero(inside) if has_mask else slice(None),
        in_box=None if image.in_box is None else image.in_box[crop].ravel(),
    )


def picture_of_table(
    coordinates: Ints, channels: Floats, row_seeds: Indices, affinity: Affinity
) -> SeededPicture | None:
    """None if the pixels are too scattered."""
    places = coordinates.astype(np.intp) - coordinates.min(axis=0)
    shape = tuple((places.max(axis=0) + 1).tolist())
    if np.prod(shape, dtype=float) > max(_SMALL_BOX, _PLACES_PER_PIXEL * len(places)):
        return None
    rows = np.ravel_multi_index(tuple(places.T), shape)
    inside = np.zeros(shape, dtype=bool)
    inside.ravel()[rows] = True
    if np.count_nonzero(inside) < len(rows):
        # This raises the error that names two rows of one pixel.
        grid_edges(coordinates, grid_steps(len(shape), None))
    # A table without channels is a picture of one colour.
    colours = np.zeros((inside.size, max(channels.shape[1], 1)))
    colours[rows, : channels.shape[1]] = channels
    seeds = np.full(inside.size, -1, dtype=np.intc)
    seeds[rows] = row_seeds
    return SeededPicture(
        picture=_picture(colours, inside, affinity),
        seeds=seeds,
        n_classes=int(row_seeds.max()) + 1,
        rows=rows,
    )


def require_memory_for_picture(pixels: NDArray[Any]) -> None:
    """Refuse an image, with a last axis of channels, of which not even the result would fit."""
    n_pixels = pixels.size // pixels.shape[-1]
    task, cure = f"A grid of {n_pixels:,} pixels", "Crop or downsample the image."
    # A copy of the image, and four numbers for each pixel: its seed, code, label and result.
    require_memory(8.0 * pixels.size + 32.0 * n_pixels, task, cure)
    if n_pixels > _MAX_PIXELS:
        raise ValueError(f"{task} is more than the limit of {_MAX_PIXELS:,}. {cure}")


def _picture(colours: Floats, inside: Mask, affinity: Affinity) -> Picture:
    steps = np.array(grid_steps(inside.ndim, affinity.grid_neighbors), dtype=np.intp)
    return Picture(colours=colours, inside=inside, steps=steps, spacing=affinity.relative_spacing())
