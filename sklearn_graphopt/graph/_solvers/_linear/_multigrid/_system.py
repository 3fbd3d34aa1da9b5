"""A grounded Laplacian on an implicit grid, and the smaller one that multigrid works on."""

from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._threads import even_starts, on_ranges
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._solvers._linear._multigrid._bands_kernel import (
    add_paths,
    expand_solution,
    find_degrees,
    reduce_vector,
)

# Weights lie between this and about 1. Products of two then fit in float32, and a weak edge is
# still seen beside a strong one in float64.
LEAST_WEIGHT = 1e-14


@dataclass(frozen=True)
class BandedSystem:
    """The regular matrix L + diag(ground), whose edges each span one of a few distances.

    Attributes
    ----------
    offsets : ndarray of shape (n_bands,)
        The distances, which increase from 1.
    bands : ndarray of shape (n_bands, n_nodes)
        The weight of the edge from each node i to i + offset, or 0 if there is none.
    ground : ndarray of shape (n_nodes,)
        As in `LaplacianProblem`.
    n_threads : int
        How many threads share each pass over the nodes.
    """

    offsets: Indices
    bands: Floats
    ground: Floats
    n_threads: int = 1

    @property
    def starts(self) -> Indices:
        return even_starts(len(self.ground), self.n_threads)

    def degrees(self) -> Floats:
        """The diagonal of the matrix."""
        total = np.empty(len(self.ground))
        on_ranges(partial(find_degrees, self.offsets, self.bands, self.ground, total), self.starts)
        return total


class Reduction:
    """A system in float32, after eliminating every other node if no two of those are neighbours.

    That is so for 4 or 6 neighbours on a grid whose lines and planes have an odd size.

    Attributes
    ----------
    offsets, bands, ground : ndarray
        As in `BandedSystem`.
    kept : slice
        The nodes that remain.
    """

    def __init__(self, system: BandedSystem) -> None:
        self._system = system
        self._is_halved = bool((system.offsets % 2 == 1).all())
        self.kept = slice(None, None, 2 if self._is_halved else 1)
        if not self._is_halved:
            self.offsets, self.ground = system.offsets, system.ground
            self.bands = system.bands.astype(np.float32)
            return
        self._odd_inverses = 1 / system.degrees()[1::2]
        self.ground = np.empty(len(system.ground[self.kept]))
        self._starts = even_starts(len(self.ground), system.n_threads)
        # The ground is shared out just as a right-hand side is.
        self.reduce(system.ground, out=self.ground)
        self.offsets, self.bands = self._paths_of_two_moves()

    def reduce(self, b: Floats, out: Floats) -> None:
        """Find the reduced system's right-hand side."""
        if not self._is_halved:
            out[:] = b
            return
        arrays = self._system.offsets, self._system.bands, self._odd_inverses, b, out
        on_ranges(partial(reduce_vector, *arrays), self._starts)

    def expand(self, b: Floats, reduced: Floats) -> Floats:
        """The solution for b, from that of the reduced system."""
        if not self._is_halved:
            return reduced.copy()
        x = np.empty(len(b))
        arrays = self._system.offsets, self._system.bands, self._odd_inverses, b, reduced, x
        on_ranges(partial(expand_solution, *arrays), self._starts)
        return x

    def _paths_of_two_moves(self) -> tuple[Indices, NDArray[np.float32]]:
        system = self._system
        band_of = dict(zip(system.offsets.tolist(), system.bands, strict=True))
        moves = [sign * offset for offset in band_of for sign in (1, -1)]
        paths = [(first, second) for first, second in product(moves, moves) if first + second > 0]
        offsets = sorted({sum(path) // 2 for path in paths})
        bands = np.zeros((len(offsets), len(self.ground)), dtype=np.float32)

        def fill(start: int, stop: int) -> None:
            for first, second in paths:
                legs = band_of[abs(first)], first, band_of[abs(second)], second
                band = bands[offsets.index((first + second) // 2)]
                add_paths(*legs, self._odd_inverses, band, start, stop)

        on_ranges(fill, self._starts)
        return np.array(offsets, dtype=np.intp), bands
