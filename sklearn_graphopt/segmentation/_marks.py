"""What people mark on an image: strokes, a mask and a box.

An array called `marks` is in scikit-image's form: positive for a label, 0 for unknown, and negative
for a masked pixel.
"""

import operator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._warnings import warn
from sklearn_graphopt.graph._builders._images import check_image, check_seeded_image, signed

# The labels that a box gives.
OBJECT, BACKGROUND = 1, 2


class MarkedImage(NamedTuple):
    """An image and its marks, both checked. Either may be the user's own array.

    Attributes
    ----------
    pixels : ndarray
        The image, with a last axis of channels.
    marks : ndarray
        The marks. Pixels outside a box are marked as background.
    classes : ndarray of shape (n_classes,)
        The sorted labels. With a box, the object is among them even if no pixel is marked so.
    in_box : ndarray of bool, or None
        The pixels in the box, if there is one.
    owns_pixels : bool
        Whether `pixels` is sure to share no memory with the user's image.
    """

    pixels: Floats
    marks: NDArray[Any]
    classes: NDArray[np.int64]
    in_box: Mask | None
    owns_pixels: bool = False

    @property
    def lacks_object_seeds(self) -> bool:
        return self.in_box is not None and not (self.marks == OBJECT).any()


def read_marked_image(image: Any, seeds: Any, box: Any, channel_axis: Any) -> MarkedImage:
    """Check the arguments of `segment`, and warn if the marks leave nothing to separate."""
    if seeds is None and box is None:
        raise ValueError("No seeds: give seeds, or a box around the object.")
    slices = None if box is None else _check_box(box)
    if seeds is None and slices is not None:
        seeds = _blank_seeds(image, slices, channel_axis)
    pixels, marks = check_seeded_image(image, seeds, channel_axis)

    in_box = None
    if slices is not None:
        in_box = _pixels_in_box(slices, marks.shape)
        marks = _mark_background(marks, in_box)
    classes = np.unique(marks[marks > 0]).astype(np.int64)
    if in_box is not None:
        classes = np.union1d(classes, [OBJECT])
    if classes.size == 0:
        raise ValueError("No seeds: give at least one pixel that is not masked a positive label.")

    if np.ma.is_masked(image):
        _warn_of_hidden_labels(seeds, classes)
    if classes.size == 1 and not marks.all():
        warn(
            f"The seeds have only the label {classes[0]}, so every pixel that they can reach gets "
            "it. Mark the background with a second label, or give a box around the object."
        )
    owns_pixels = isinstance(image, np.ndarray) and not np.may_share_memory(pixels, image)
    return MarkedImage(pixels, marks, classes, in_box, owns_pixels)


def _check_box(box: Any) -> tuple[slice, ...]:
    slices = (box,) if isinstance(box, slice) else box
    if not isinstance(slices, tuple | list) or not all(isinstance(s, slice) for s in slices):
        raise ValueError(
            "box must be a tuple of slices, one for each spatial axis, such as "
            f"np.s_[top:bottom, left:right]; got {box!r}."
        )
    for side in slices:
        try:
            for bound in (side.start, side.stop):
                operator.index(0 if bound is None else bound)
        except TypeError:
            raise ValueError(f"The bounds of box must be integers; got {side!r}.") from None
        if side.step not in (None, 1):
            raise ValueError(f"The slices of box cannot have a step; got {side!r}.")
    return tuple(slices)


def _blank_seeds(image: Any, box: tuple[slice, ...], channel_axis: Any) -> NDArray[np.int64]:
    """Zeros in the shape of the pixels. An axis more than the box has is taken for channels."""
    shape = np.shape(image)
    if channel_axis is not None:
        shape = check_image(np.broadcast_to(0.0, shape), channel_axis).shape[:-1]
    elif len(shape) == len(box) + 1:
        shape = shape[:-1]
    elif len(shape) == 3 and shape[-1] in (3, 4) and box[-1:] == (slice(None),):
        raise ValueError(
            f"An image of shape {shape} could be a colour picture or a volume. For a picture, give "
            "box two slices. For a volume, give the third slice its bounds."
        )
    return np.zeros(shape, dtype=np.int64)


def _pixels_in_box(box: tuple[slice, ...], shape: tuple[int, ...]) -> Mask:
    if len(box) != len(shape):
        raise ValueError(
            f"box has {len(box)} slice(s), and the image has pixels of shape {shape}. Give one "
            "slice for each spatial axis."
        )
    in_box = np.zeros(shape, dtype=bool)
    in_box[box] = True
    if not in_box.any():
        raise ValueError(f"box {box!r} holds no pixel of an image of shape {shape}.")
    return in_box


def _mark_background(marks: NDArray[Any], in_box: Mask) -> NDArray[Any]:
    """A copy of the marks in which all that is outside the box, and not masked, is background."""
    marks = signed(marks) if marks.dtype == bool else marks.copy()
    is_outside = ~in_box & (marks >= 0)
    is_stray = is_outside & (marks > 0) & (marks != BACKGROUND)
    if is_stray.any():
        place = tuple(np.argwhere(is_stray)[0].tolist())
        raise ValueError(
            f"Pixel {place} has the label {marks[place]}, but lies outside the box, where all is "
            f"background ({BACKGROUND}). Widen the box, or remove that seed."
        )
    marks[is_outside] = BACKGROUND
    if not (marks == BACKGROUND).any():
        raise ValueError(
            "The box leaves no pixel outside it from which to learn the background. Make it "
            f"smaller, or mark some background with the label {BACKGROUND}."
        )
    if not ((marks == 0) | (marks == OBJECT)).any():
        raise ValueError("Every pixel in the box is masked or has another label than the object's.")
    return marks


def _warn_of_hidden_labels(seeds: Any, classes: NDArray[np.int64]) -> None:
    """A stroke may well cross a masked part of the image, but not lie wholly within it."""
    given = np.ma.filled(np.ma.asarray(seeds), 0)
    hidden = np.setdiff1d(given[given > 0].astype(np.int64), classes)
    if hidden.size > 0:
        warn(
            f"All seeds of the label(s) {hidden.tolist()} lie on masked pixels of the image, so no "
            "pixel gets that label. Move those seeds."
        )
