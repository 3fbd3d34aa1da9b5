"""Blur a noisy picture, without smearing its hot pixels or its padding."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Mask
from sklearn_graphopt.segmentation._image_energy._cache import Cache
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._survey._calibration import Survey

# Noise is counted in units of the contrast. Up to this much, neighbours across a boundary differ
# clearly more than those within a region.
_HARMLESS_NOISE = 0.2
# Beyond it the blur is this many pixels for each unit. More than the last rounds off corners.
_BLUR_PER_NOISE = 2.0
_MAX_BLUR = 2.0
# The blur is rounded to such steps, so that one more stroke seldom changes it.
_BLUR_STEP = 0.25
# A value is extreme if it lies beyond those of all classes by this many times contrast plus noise.
_EXTREME_DISTANCE = 4.0


def blur_width(noise: float, least: float = 0.0) -> float:
    """The deviation, in pixels, of a Gaussian blur for this noise, in units of the contrast."""
    for_noise = min(_BLUR_PER_NOISE * noise, _MAX_BLUR) if noise > _HARMLESS_NOISE else 0.0
    return _BLUR_STEP * round(max(for_noise, least) / _BLUR_STEP)


def blur_ordinary_pixels(picture: Picture, width: float, survey: Survey, cache: Cache) -> Picture:
    """Pixels with an extreme value keep it, and have no say in their neighbours'."""
    is_extreme = _extreme_pixels(picture, survey) if width > 0 else None
    # The seeds decide which are extreme, and all other work rests on the blurred picture.
    cache.rest_on(None if is_extreme is None else np.packbits(is_extreme).tobytes())

    def blur() -> Picture:
        if is_extreme is None:
            return picture.blurred(width)
        ordinary = replace(
            picture,
            colours=np.where(is_extreme[:, None], 0, picture.colours),
            inside=picture.inside & ~is_extreme.reshape(picture.shape),
        )
        colours = ordinary.blurred(width).colours
        np.copyto(colours, picture.colours, where=is_extreme[:, None])
        return replace(picture, colours=colours)

    return cache.get("blurred", width, blur)


def _extreme_pixels(picture: Picture, survey: Survey) -> Mask | None:
    """None if there is none."""
    centres = np.median(picture.colours[np.array(survey.samples)], axis=1)
    margin = _EXTREME_DISTANCE * (survey.contrast(picture) + survey.noise)
    is_extreme = np.zeros(len(picture.colours), dtype=bool)
    for values, typical in zip(picture.colours.T, centres.T, strict=True):
        is_extreme |= (values < typical.min() - margin) | (values > typical.max() + margin)
    is_extreme &= picture.inside.ravel()
    return is_extreme if is_extreme.any() else None
