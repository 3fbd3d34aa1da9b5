"""An image as a grid of pixels, its seeds, and the values on its edges."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._builders._affinity import WEAKEST_LINK
from sklearn_graphopt.segmentation._image_energy._colour_kernel import squared_contrasts
from sklearn_graphopt.segmentation._solvers._image_cut._problem import Reals

# Weights and costs in float32 are multiples of one over this. The flow then adds them without
# rounding, up to sums of 2^17, so that even among tied cuts a warm start finds the same one.
_STEPS_PER_UNIT = 2.0**36
# Rasters mark missing data with the largest float. Colours stay below it by this exact factor.
_LARGEST_FLOAT = float(np.finfo(np.float64).max)
_HEADROOM = 2.0**32


@dataclass(frozen=True, kw_only=True)
class Picture:
    """Pixels in row-major order, and which are neighbours.

    Attributes
    ----------
    colours : ndarray of shape (n_pixels, n_channels)
        The channels, which are zero at a masked pixel.
    inside : ndarray of bool, of the grid's shape
        The pixels that are not masked.
    steps : ndarray of shape (n_steps, n_axes)
        The steps from a pixel to its later neighbours.
    spacing : ndarray of shape (n_axes,)
        The distance between pixels along each axis, in units of the smallest.
    """

    colours: Floats
    inside: Mask
    steps: Indices
    spacing: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inside.shape

    @cached_property
    def has_mask(self) -> bool:
        return not self.inside.all()

    @cached_property
    def strides(self) -> Indices:
        """How far a step along each axis leads in row-major order."""
        sizes = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        return np.array(sizes, dtype=np.intp)

    @cached_property
    def offsets(self) -> Ints:
        """The same for `steps`. One that does not fit the grid has no edges, so any will do."""
        return np.maximum(self.steps @ self.strides, 1).astype(np.intc)

    @cached_property
    def step_lengths(self) -> Floats:
        return np.linalg.norm(self.steps * self.spacing, axis=1)

    def equals(self, other: Self) -> bool:
        names = ("inside", "steps", "spacing", "colours")
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def within_range(self) -> tuple[Self, float]:
        """A picture whose colours can be added up, and its unit in those of this one."""
        if max(self.colours.max(), -self.colours.min()) < _LARGEST_FLOAT / _HEADROOM:
            return self, 1.0
        return replace(self, colours=self.colours / _HEADROOM), _HEADROOM

    def blurred(self, width: float) -> Self:
        """The picture under a Gaussian of this deviation, in which masked pixels have no say."""
        if width == 0:
            return self
        widths = width / self.spacing
        colours = gaussian_filter(self.colours.reshape(*self.shape, -1), [*widths, 0])
        if self.has_mask:
            shares = gaussian_filter(self.inside.astype(np.float64), widths)
            colours[self.inside] /= shares[self.inside, None]
            colours[~self.inside] = 0
        return replace(self, colours=colours.reshape(self.colours.shape))

    def squares(self, bandwidth: float, dtype: type[np.floating[Any]]) -> Reals:
        """For each pixel and step, the squared gradient in units of the bandwidth."""
        squares = np.empty((len(self.colours), len(self.steps)), dtype=dtype)
        squared_contrasts(self.colours, self.offsets, bandwidth * self.step_lengths, squares)
        return squares

    def clear_missing_edges(self, values: NDArray[Any]) -> None:
        """Set to zero the value of each step that leaves the grid or has a masked end."""
        for k, step in enumerate(self.steps):
            of_step = values.reshape(*self.shape, -1)[..., k]
            for axis in np.flatnonzero(step):
                np.moveaxis(of_step, axis, 0)[-1 if step[axis] > 0 else 0, ...] = 0
            if self.has_mask:
                inside = self.inside.ravel()
                values[:, k] *= inside & np.roll(inside, -self.offsets[k])

    def overall_bandwidth(self) -> float:
        """The bandwidth of `grid_graph`: the root of twice the mean squared gradient."""
        size = max(self.colours.max(), -self.colours.min())
        if size == 0:
            return 1.0
        is_edge = np.ones((len(self.colours), len(self.steps)), dtype=bool)
        self.clear_missing_edges(is_edge)
        total = self.squares(size, np.float64).sum(where=is_edge)
        return size * math.sqrt(2 * total / is_edge.sum()) if total > 0 else size

    def edge_weights(self, bandwidth: float, beta: float, dtype: type[np.floating[Any]]) -> Reals:
        """exp(-beta gradient^2 / bandwidth^2) over the length of the edge, as in the `Problem`."""
        weights = self.squares(bandwidth, dtype)
        with np.errstate(over="ignore"):
            weights *= -min(beta, float(np.finfo(dtype).max))
        np.exp(weights, out=weights)
        np.maximum(weights, WEAKEST_LINK, out=weights)
        if (self.step_lengths != 1).any():
            weights /= self.step_lengths
        if dtype is np.float32:
            round_for_exact_flow(weights)
            np.maximum(weights, 1 / _STEPS_PER_UNIT, out=weights)
        self.clear_missing_edges(weights)
        return weights


def round_for_exact_flow(values: Reals) -> None:
    values *= _STEPS_PER_UNIT
    np.rint(values, out=values)
    values *= 1 / _STEPS_PER_UNIT


def thin_out(pixels: Indices, count: int) -> Indices:
    """At most `count` of the pixels, evenly spaced."""
    if len(pixels) <= count:
        return pixels
    return pixels[np.arange(count, dtype=np.int64) * len(pixels) // count]
