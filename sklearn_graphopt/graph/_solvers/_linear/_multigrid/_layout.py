"""Number the pixels of a grid so that its edges fall into bands."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices

# The sweeps are slow on lines shorter than this, so the longest axis then goes last.
_SHORT_LINE = 32


class Layout:
    """Row-major order in a box whose lines and planes have an odd size, which `Reduction` needs.

    Arrays over the pixels are flat, in the grid's own row-major order.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        axes = np.arange(len(shape))
        self._axes = np.argsort(shape, kind="stable") if shape[-1] < _SHORT_LINE else axes
        sizes = [shape[axis] for axis in self._axes]
        self._box = (sizes[0], *(size | 1 for size in sizes[1:]))
        self._used = tuple(slice(size) for size in sizes)
        self._strides = np.empty(len(shape), dtype=np.intp)
        self._strides[self._axes] = [math.prod(self._box[place + 1 :]) for place in axes]
        self.n_nodes = math.prod(self._box)

    def view(self, on_nodes: NDArray[Any]) -> NDArray[Any]:
        """The entries of the pixels, in the grid's shape."""
        return on_nodes.reshape(self._box)[self._used].transpose(np.argsort(self._axes))

    def place(self, on_pixels: NDArray[Any]) -> NDArray[Any]:
        """An entry for each node. Those that are not pixels get zero."""
        on_nodes = np.zeros(self.n_nodes, dtype=on_pixels.dtype)
        self.view(on_nodes)[...] = on_pixels.reshape(self._shape)
        return on_nodes

    def bands(self, steps: Indices, weights: Floats) -> tuple[Indices, Floats]:
        """The offsets and bands, from the weight of each step from each pixel."""
        fits = (np.abs(steps) < self._shape).all(axis=1)
        moves = steps @ self._strides
        offsets = np.unique(np.abs(moves[fits]))
        bands = np.zeros((len(offsets), self.n_nodes))
        for step in np.flatnonzero(fits):
            band = bands[np.searchsorted(offsets, abs(moves[step]))]
            if moves[step] > 0:
                # In a thin box two steps may share a band, but never a place in it.
                self.view(band)[...] += weights[step].reshape(self._shape)
            else:
                band[: moves[step]] += self.place(weights[step])[-moves[step] :]
        return offsets, bands
