"""Keep a channel in large units from drowning the others, as in a raster of unlike bands."""

from dataclasses import replace

import numpy as np

from sklearn_graphopt.segmentation._image_energy._picture import thin_out
from sklearn_graphopt.segmentation._image_energy._survey._sampling import SAMPLE_SIZE, lines_around
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture

# The channels of a photograph vary alike. Beyond this ratio, their units differ.
_UNLIKE_RATIO = 8.0
# A channel's scale is this quantile of its steps. The median is often 0 where values are rounded.
_STEP_QUANTILE = 0.75


def with_like_channels(seeded: SeededPicture) -> SeededPicture:
    """Scale up each channel that varies far less than another around the seeds, until they match.

    The factors are powers of two, which round nothing and seldom change with one more stroke.
    """
    picture = seeded.picture
    if picture.colours.shape[1] == 1:
        return seeded
    seeds = np.resize(thin_out(np.flatnonzero(seeded.seeds >= 0), SAMPLE_SIZE), SAMPLE_SIZE)
    lines = np.concatenate(lines_around(picture, seeds), axis=1)
    if lines.size == 0:
        return seeded
    # Halves cannot overflow when they are subtracted.
    steps = np.abs(picture.colours[lines[0]] / 2 - picture.colours[lines[1]] / 2)
    scales = np.quantile(steps, _STEP_QUANTILE, axis=0, method="lower")
    is_small = (scales > 0) & (scales < scales.max() / _UNLIKE_RATIO)
    if not is_small.any():
        return seeded
    exponents = np.zeros(len(scales), dtype=np.intc)
    exponents[is_small] = np.rint(np.log2(scales.max()) - np.log2(scales[is_small]))
    with np.errstate(over="ignore"):
        colours = np.ldexp(picture.colours, exponents)
    # A code for no data may have overflowed, and goes back to the largest float.
    return replace(seeded, picture=replace(picture, colours=np.nan_to_num(colours, copy=False)))
