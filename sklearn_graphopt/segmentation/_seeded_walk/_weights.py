"""Weigh each edge of a picture by how unusual its gradient is for its surroundings.

A gradient g has the weight exp(-beta g' C^-1 g / n_channels), where C is the sum over the axes of
the mean of g g' in a window. So texture counts for less than the same step on a smooth ground, and
a change of hue for more than the changes of brightness that shading brings.
"""

import numpy as np

from sklearn_graphopt._utils._threads import even_starts, on_ranges
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.graph._builders._affinity import WEAKEST_LINK
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._seeded_walk._batches import in_batches, useful_threads
from sklearn_graphopt.segmentation._seeded_walk._weights_kernel import (
    add_moments,
    average_along_axis,
    find_gradients,
    whitened_squares,
)

# The window's width in pixels. It holds enough edges for a covariance, and little of an outline.
_WINDOW = 41
# This share of the squared scale is added to each variance, so that flat parts show no boundaries.
_LEAST_VARIANCE = 0.003
# This share of a weight falls only as 1 / (1 + g' C^-1 g / n_channels). Walks then get out of
# specks and through texture, and a blurred boundary is still weakest where it is steepest.
_LEAK = 1e-4
# Noise could cut a lone seed off from its own region, so its weights are raised to this power.
_POWER_AT_CLICKS = 0.25
# With more channels than this, C is diagonal, or it would outgrow the image many times.
_MAX_COUPLED_CHANNELS = 4


def local_weights(
    picture: Picture, clicks: Indices, scale: float, beta: float, n_threads: int
) -> Floats:
    """The weight of each step from each pixel, or 0, in the shape (n_steps, n_pixels).

    `scale` is the size of the gradients around the seeds, and `clicks` are seeds that stand alone.
    """
    n_pixels, n_channels = picture.colours.shape
    n_threads = useful_threads(picture, n_threads)
    has_edge = np.ones((len(picture.steps), n_pixels), dtype=bool)
    picture.clear_missing_edges(has_edge.T)
    gradients = _Gradients(picture, has_edge, scale)
    covariance = _covariance(gradients, n_threads)
    is_click = np.zeros(n_pixels, dtype=bool)
    is_click[clicks] = True
    weights = np.zeros(has_edge.shape)

    def weigh(step: int, start: int, stop: int) -> None:
        offset = picture.offsets[step]
        stop = max(min(stop, n_pixels - offset), start)
        first, second = slice(start, stop), slice(start + offset, stop + offset)
        between_ends = covariance[:, first] + covariance[:, second]
        squares = whitened_squares(gradients.of(step, start, stop), between_ends)
        squares *= 2 / n_channels  # C is the mean of those at the two ends.
        with np.errstate(over="ignore"):
            found = (1 - _LEAK) * np.exp(-beta * squares) + _LEAK / (1 + squares)
        np.maximum(found, WEAKEST_LINK, out=found)
        if len(clicks) > 0:
            found[is_click[first] | is_click[second]] **= _POWER_AT_CLICKS
        # The energy is a sum of squared slopes, and a slope is a difference over a length.
        found /= picture.step_lengths[step] ** 2
        np.multiply(found, has_edge[step, first], out=weights[step, first])

    in_batches(weigh, picture, n_threads)
    return weights


class _Gradients:
    """The gradients of a picture, in scales."""

    def __init__(self, picture: Picture, has_edge: Mask, scale: float) -> None:
        self.picture = picture
        self.has_edge = has_edge.view(np.uint8)
        self._units = scale * picture.step_lengths

    def of(self, step: int, start: int, stop: int) -> Floats:
        """Those of a step from these pixels, (n_channels, stop - start). 0 without an edge."""
        colours, offset = self.picture.colours, self.picture.offsets[step]
        return find_gradients(colours, self.has_edge[step], offset, self._units[step], start, stop)


def _covariance(gradients: _Gradients, n_threads: int) -> Floats:
    """C at each pixel, (n_entries, n_pixels). An edge counts at both its ends.

    The entries are the diagonal, and then, if the channels are coupled, those above it by columns.
    """
    picture = gradients.picture
    n_pixels, n_channels = picture.colours.shape
    is_coupled = n_channels <= _MAX_COUPLED_CHANNELS
    n_entries = n_channels * (n_channels + 1) // 2 if is_coupled else n_channels
    # The last row counts the edges.
    sums = np.zeros((n_entries + 1, n_pixels))

    def add_edges(step: int, start: int, stop: int) -> None:
        for shift in (0, picture.offsets[step]):
            first, last = max(start - shift, 0), max(stop - shift, 0)
            found, has_edge = gradients.of(step, first, last), gradients.has_edge[step, first:last]
            add_moments(found, has_edge, sums, first + shift)

    in_batches(add_edges, picture, n_threads)

    radii = np.rint(_WINDOW // 2 / picture.spacing).astype(int)

    def take_window_means(start: int, stop: int) -> None:
        spare = np.empty(n_pixels)
        for row in sums[start:stop]:
            values, means = row, spare
            for size, stride, radius in zip(picture.shape, picture.strides, radii, strict=True):
                blocks = -1, size, stride
                average_along_axis(values.reshape(blocks), radius, means.reshape(blocks))
                values, means = means, values
            if values is spare:
                row[:] = spare

    on_ranges(take_window_means, even_starts(len(sums), min(n_threads, len(sums))))
    # A window that has an edge has at least this mean count. In the others C is never used.
    least_count = 1 / np.prod(2.0 * radii + 1)

    def normalise(start: int, stop: int) -> None:
        counts = sums[-1, start:stop]
        shares = np.divide(2, np.maximum(counts, least_count, out=counts), out=counts)
        sums[:-1, start:stop] *= shares
        sums[:n_channels, start:stop] += _LEAST_VARIANCE

    on_ranges(normalise, even_starts(n_pixels, n_threads))
    return sums[:-1]
