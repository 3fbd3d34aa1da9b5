"""The random walker's problem, and its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._builders._grid import (
    BYTES_PER_LISTED_EDGE,
    separating_coordinates,
    step_offsets,
)
from sklearn_graphopt.graph._problem import LaplacianResult


class Prior(NamedTuple):
    """A walk may stop at any node, as if by an edge of its own weight, and then draws its class.

    `weights` has the shape (n_nodes,), and `shares` (n_nodes, n_classes). The shares of a reachable
    node add up to 1.
    """

    weights: Floats
    shares: Floats


@dataclass(frozen=True, kw_only=True)
class Problem:
    """For each class, minimise sum over edges w_ij (x_i - x_j)^2.

    Here x is 1 on the seeds of that class, and 0 on the other seeds. A prior adds the sum over
    nodes of weight_i (x_i - share_i)^2.

    A walker with many classes stores these fields by name, so a field cannot be renamed, and a new
    one needs a default.

    Attributes
    ----------
    ends, weights : ndarray of shape (n_edges, 2) and (n_edges,)
        The edges, and their weights w.
    seeds : ndarray of shape (n_nodes,)
        The class of each seed, counted from 0, and -1 for the other nodes.
    reachable : ndarray of shape (n_nodes,)
        Whether each node has a path to a seed.
    coordinates : ndarray of shape (n_nodes, n_axes) or None
        On a grid, coordinates that change by at most 1 along an edge. They guide elimination.
    prior : Prior or None
        What each node's own data say about its class.
    """

    ends: Ints
    weights: Floats
    seeds: Indices
    reachable: Mask
    coordinates: Ints | None
    prior: Prior | None = None

    @property
    def n_classes(self) -> int:
        return int(self.seeds.max()) + 1

    @property
    def is_free(self) -> Mask:
        """The nodes whose probabilities are to be found."""
        return self.reachable & (self.seeds < 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class GridWeights:
    """The edges among the pixels of a box, which are in row-major order.

    Attributes
    ----------
    shape : tuple of int
        The size of the box.
    steps : ndarray of shape (n_steps, n_axes)
        The steps from a pixel to its later neighbours.
    values : ndarray of shape (n_steps, n_pixels)
        The weight of each step from each pixel, which is at most about 1, and 0 without an edge.
    rows : slice or ndarray of shape (n_nodes,)
        The pixel of each node. The others are masked.
    """

    shape: tuple[int, ...]
    steps: Indices
    values: Floats
    rows: slice | Indices

    def pairs(self, is_chosen: Mask) -> Ints:
        """The pixels at the ends of the edges that are chosen, in an array shaped like `values`."""
        pairs, n_filled = np.empty((np.count_nonzero(is_chosen), 2), dtype=np.intc), 0
        for offset, of_step in zip(step_offsets(self.steps, self.shape), is_chosen, strict=True):
            first = np.flatnonzero(of_step)
            edges = slice(n_filled, n_filled + len(first))
            pairs[edges, 0], pairs[edges, 1], n_filled = first, first + offset, edges.stop
        return pairs

    @cached_property
    def as_list(self) -> tuple[Ints, Floats, Ints]:
        """The `ends`, `weights` and `coordinates` of a `Problem`."""
        n_pixels = self.values.shape[1]
        require_memory(
            BYTES_PER_LISTED_EDGE * self.values.size,
            f"A grid graph of {n_pixels:,} pixels",
            "Crop or downsample the image.",
        )
        is_edge = self.values > 0
        ends = self.pairs(is_edge)
        coordinates = np.indices(self.shape, dtype=np.intc).reshape(-1, n_pixels).T[self.rows]
        if not isinstance(self.rows, slice):
            nodes = np.zeros(n_pixels, dtype=np.intc)
            nodes[self.rows] = np.arange(len(self.rows), dtype=np.intc)
            ends = nodes[ends]
        coordinates = separating_coordinates(coordinates, 2 * len(self.steps))
        return ends, self.values[is_edge], np.ascontiguousarray(coordinates)


@dataclass(frozen=True, kw_only=True)
class GridProblem:
    """A `Problem` whose edges are implicit."""

    grid: GridWeights
    seeds: Ints
    reachable: Mask
    prior: Prior | None = None

    def with_edge_list(self) -> Problem:
        ends, weights, coordinates = self.grid.as_list
        return Problem(
            ends=ends,
            weights=weights,
            seeds=self.seeds.astype(np.intp),
            reachable=self.reachable,
            coordinates=coordinates,
            prior=self.prior,
        )


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """The minimisers of a `Problem`. No probability is wrong by more than `gap`.

    Attributes
    ----------
    probabilities : ndarray of shape (n_nodes, n_classes)
        The chance that a walk from each node meets a seed of each class first. A node that is not
        reachable has a row of zeros.
    linear : LaplacianResult
        The solution of the Laplacian systems, which says how accurate they are.
    """

    probabilities: Floats
    linear: LaplacianResult


@dataclass(frozen=True, kw_only=True)
class LabelResult(SolverResult):
    """As `Result`, but with only the likeliest class of each node, or all at a few nodes.

    Attributes
    ----------
    codes : ndarray of shape (n_nodes,)
        The likeliest class of each reachable node. It is empty if probabilities were asked for.
    probabilities : ndarray of shape (n_wanted, n_classes)
        Those of the nodes that were asked for, if any.
    linear : LaplacianResult
        How accurate the least accurate of the Laplacian systems is. Its X is empty.
    """

    codes: Indices
    probabilities: Floats
    linear: LaplacianResult


def require_memory_for_classes(n_nodes: int, n_classes: int) -> None:
    """Either segmenter holds about five arrays with a float for each node and class."""
    require_memory(
        40.0 * n_nodes * n_classes,
        f"Spreading {n_classes:,} classes over {n_nodes:,} nodes",
        "Use fewer classes, or segment a part at a time.",
    )
