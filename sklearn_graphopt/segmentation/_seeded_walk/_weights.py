"""Weigh each edge of a picture by how unusual its gradient is for its surroundings.

A gradient g has the weight exp(-beta g' C^-1 g / n_channels), where C is the sum over the axes of
the mean of g g' in a window. So texture counts for less than the same step on a smooth ground, and
a change of hue for more than the changes of brightness that shading brings.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._builders._affinity import WEAKEST_LINK
from sklearn_graphopt.segmentation._image_energy._picture import Picture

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
# A gradient counts as at most this many scales, so that its square is finite.
_LARGEST_GRADIENT = 1e9


def local_edges(
    picture: Picture, rows: slice | Indices, clicks: Indices, scale: float, beta: float
) -> tuple[Ints, Floats]:
    """The ends and the weights of the edges, where `rows` has the pixel of each node.

    `scale` is the size of the gradients around the seeds, and `clicks` are seeds that stand alone.
    """
    n_pixels, n_channels = picture.colours.shape
    has_edge = np.ones((n_pixels, len(picture.steps)), dtype=bool)
    picture.clear_missing_edges(has_edge)
    nodes = np.zeros(n_pixels, dtype=np.intc)
    nodes[rows] = np.arange(np.count_nonzero(picture.inside), dtype=np.intc)
    is_click = np.zeros(n_pixels, dtype=bool)
    is_click[clicks] = True
    covariance = _covariance(picture, has_edge, scale)

    ends = np.empty((np.count_nonzero(has_edge), 2), dtype=np.intc)
    weights, n_filled = np.empty(len(ends)), 0
    for step, gradients in enumerate(_gradients(picture, has_edge, scale)):
        offset = picture.offsets[step]
        is_edge = has_edge[:-offset, step]
        between_ends = {pair: c[:-offset] + c[offset:] for pair, c in covariance.items()}
        squares = _whitened_squares(gradients, between_ends)[is_edge]
        squares *= 2 / n_channels  # C is the mean of those at the two ends.
        with np.errstate(over="ignore"):
            found = (1 - _LEAK) * np.exp(-beta * squares) + _LEAK / (1 + squares)
        np.maximum(found, WEAKEST_LINK, out=found)
        found[(is_click[:-offset] | is_click[offset:])[is_edge]] **= _POWER_AT_CLICKS
        edges = slice(n_filled, n_filled + len(found))
        # The energy is a sum of squared slopes, and a slope is a difference over a length.
        weights[edges] = found / picture.step_lengths[step] ** 2
        ends[edges, 0], ends[edges, 1] = nodes[:-offset][is_edge], nodes[offset:][is_edge]
        n_filled = edges.stop
    return ends, weights


def _gradients(picture: Picture, has_edge: Mask, scale: float) -> Iterator[Floats]:
    """For each step, the gradients (n_channels, n_pixels - offset) in scales. 0 without an edge."""
    channels = picture.colours.T
    for offset, length, is_edge in zip(
        picture.offsets, picture.step_lengths, has_edge.T, strict=True
    ):
        with np.errstate(over="ignore"):
            gradients = np.subtract(channels[:, offset:], channels[:, :-offset], order="C")
            gradients /= scale * length
        np.clip(gradients, -_LARGEST_GRADIENT, _LARGEST_GRADIENT, out=gradients)
        gradients *= is_edge[:-offset]
        yield gradients


def _covariance(picture: Picture, has_edge: Mask, scale: float) -> dict[tuple[int, int], Floats]:
    """Each entry of C on and above the diagonal, at each pixel. An edge counts at both its ends."""
    n_pixels, n_channels = picture.colours.shape
    pairs = [(i, i) for i in range(n_channels)]
    if n_channels <= _MAX_COUPLED_CHANNELS:
        pairs += [(i, k) for k in range(n_channels) for i in range(k)]
    sums = {pair: np.zeros(n_pixels) for pair in pairs}
    counts = np.zeros(n_pixels)
    for step, gradients in enumerate(_gradients(picture, has_edge, scale)):
        offset = picture.offsets[step]
        # Here a gradient counts as at most one scale, so that an extreme one hides no boundary.
        gradients /= np.sqrt(np.maximum(np.einsum("ij,ij->j", gradients, gradients), 1))
        _add_at_both_ends(counts, has_edge[:-offset, step], offset)
        for (i, k), total in sums.items():
            _add_at_both_ends(total, gradients[i] * gradients[k], offset)

    widths = 2 * np.rint(_WINDOW // 2 / picture.spacing).astype(int) + 1

    def window_means(values: Floats) -> Floats:
        return uniform_filter(values.reshape(picture.shape), widths.tolist()).ravel()

    # A window that has an edge has at least this mean count. In the others C is never used.
    shares = 2 / np.maximum(window_means(counts), 1 / widths.prod(dtype=float))
    for (i, k), total in sums.items():
        sums[i, k] = window_means(total) * shares + (_LEAST_VARIANCE if i == k else 0)
    return sums


def _add_at_both_ends(total: Floats, values: Floats | Mask, offset: int) -> None:
    total[:-offset] += values
    total[offset:] += values


def _whitened_squares(gradients: Floats, covariance: dict[tuple[int, int], Floats]) -> Floats:
    """g' C^-1 g for all edges at once, by Gaussian elimination. It overwrites both arguments."""
    squares = np.zeros(gradients.shape[1])
    for i, gradient in enumerate(gradients):
        squares += gradient * gradient / covariance[i, i]
        later = [k for k in range(i + 1, len(gradients)) if (i, k) in covariance]
        for place, k in enumerate(later):
            ratio = covariance[i, k] / covariance[i, i]
            gradients[k] -= ratio * gradient
            for m in later[place:]:
                covariance[k, m] -= ratio * covariance[i, m]
    return squares
