"""One channel of a grid problem, with a weight for each edge and numbers of a safe size."""

import math
from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices


@dataclass(frozen=True)
class Grid:
    """A signal on a grid of at least two dimensions. The edges are implicit.

    Attributes
    ----------
    y : ndarray of shape `shape`
        The noisy signal, in row-major order.
    mass : ndarray of shape `shape`, or None
        The weight of each data term, or None if all are 1.
    steps : list of tuple
        From a pixel to its later neighbours.
    weights : ndarray of shape (n_steps, *shape), or with a length of 1 along all but the first axis
        The weight of the edge along each step from each pixel. It may be zero or infinite.
    """

    y: Floats
    mass: Floats | None
    steps: list[tuple[int, ...]]
    weights: Floats

    @property
    def offsets(self) -> Indices:
        """The steps, as differences of flat indices."""
        strides = [math.prod(self.y.shape[axis + 1 :]) for axis in range(self.y.ndim)]
        return np.array(self.steps, dtype=np.intp) @ np.array(strides, dtype=np.intp)

    @property
    def flat_weights(self) -> Floats:
        """A view of shape (n_steps, n_pixels)."""
        n_steps = len(self.steps)
        return np.broadcast_to(self.weights.reshape(n_steps, -1), (n_steps, self.y.size))
