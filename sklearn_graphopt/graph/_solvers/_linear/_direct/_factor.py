"""An elimination in parts, which can be kept, redone or dropped one by one.

The tree of fronts is cut into tiles, which are its small subtrees, and the single fronts above
them. A part depends only on its own nodes and on the update matrices of its children. So a change
at a few nodes needs only their tiles, and the fronts above those, to be eliminated again.

The graph is fixed. A node that is held, such as a seed, loses its edges but keeps its place.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection
from sklearn_graphopt.graph._solvers._linear._direct._elimination import is_much_memory
from sklearn_graphopt.graph._solvers._linear._direct._frontal_kernel import (
    Elimination,
    storage,
    subtree_starts,
)
from sklearn_graphopt.graph._solvers._linear._direct._substitution_kernel import Substitution

# The weights must lie in this range. What the kernel drops, and what underflows, then changes a
# solution in [0, 1] by less than `ABSOLUTE_ERROR`: it is at most 1e-150 n^1.5 of a current at each
# of n < 2^31 nodes, and a path to the ground has a resistance of at most n over the least weight.
_WEIGHT_RANGE = (1e-40, 1e10)
ABSOLUTE_ERROR = 1e-60

# These three describe the kernel's roundings. A sum along a row runs in at least this many lanes.
_LANES = 4
# A weight gets the products of at most this many pivots at a time, which is the kernel's PANEL.
_PANEL = 48
# This covers the ends of a sum, a root, a reciprocal and the products of an update.
_OTHER_ROUNDINGS = 24


class Part(NamedTuple):
    """A range of fronts, which eliminates a range of positions.

    Attributes
    ----------
    first_front, end_front : int
        The range of fronts.
    positions : slice
        Their pivots.
    boundary : ndarray of int
        The later positions on which the pivots depend.
    children : list of int
        The parts whose update matrices it takes. A tile has none.
    factor_size : int
        The numbers in its factor.
    """

    first_front: int
    end_front: int
    positions: slice
    boundary: Ints
    children: list[int]
    factor_size: int


class EliminationInParts:
    """The parts of a graph's elimination, children before parents, and the work on one part.

    Attributes
    ----------
    parts : list of Part
        The parts.
    order, position : ndarray of shape (n_nodes,)
        The node at each position, and the position of each node.
    relative_error : float
        If B is non-negative, rounding changes no entry of a solution by more than this share.
    """

    def __init__(self, tree: Dissection, rows: tuple[Floats, Ints, Ints], tile_size: int) -> None:
        self._weights, self._indices, self._indptr = rows
        self._elimination = Elimination(tree, self._indptr, self._indices, self._weights, 1)
        self._substitution = Substitution(tree)
        self.parts = _split_tree(tree, tile_size)
        self.order = tree.order
        self.position = np.empty_like(self.order)
        self.position[self.order] = np.arange(len(self.order), dtype=np.intc)
        self.relative_error = _relative_error(tree)

    @classmethod
    def plan(
        cls, ends: Ints, weights: Floats, coordinates: Ints, *, tile_size: int, max_flops: float
    ) -> Self | None:
        """None if a weight is out of range, or if it takes over `max_flops` or much memory."""
        least, most = _WEIGHT_RANGE
        if len(weights) == 0 or weights.min() < least or weights.max() > most:
            return None
        rows = symmetric_rows(len(coordinates), ends, weights)
        tree = Dissection(rows[2], rows[1], coordinates, max_flops)
        if tree.flops > max_flops or is_much_memory(8.0 * sum(storage(tree, 1))):
            return None
        return cls(tree, rows, tile_size)

    def edges_of(self, nodes: Indices) -> tuple[Indices, Ints, Floats]:
        """For each edge of these nodes: that node, the other end, and the weight."""
        counts = self._indptr[nodes + 1] - self._indptr[nodes]
        shifts = self._indptr[nodes] - (np.cumsum(counts) - counts)
        entries = np.arange(counts.sum()) + np.repeat(shifts, counts)
        return np.repeat(nodes, counts), self._indices[entries], self._weights[entries]

    def factorise(
        self, part: Part, updates: Sequence[Floats], ground: Floats, is_held: Mask, factor: Floats
    ) -> Floats:
        """Fill the part's factor from the `updates` of its children, and return its own update."""
        fronts = [self.parts[child].end_front - 1 for child in part.children]
        return self._elimination.factorise(
            part.first_front,
            part.end_front,
            list(zip(fronts, updates, strict=True)),
            ground[:, None],
            is_held.view(np.uint8),
            factor,
        )

    def forward(self, part: Part, factor: Floats, rows: Ints, X: Floats) -> None:
        """Substitute in place. The node at position p has the row rows[p] of X."""
        self._substitution.forward(part.first_front, part.end_front, factor, rows, X)

    def backward(self, part: Part, factor: Floats, rows: Ints, X: Floats) -> None:
        self._substitution.backward(part.first_front, part.end_front, factor, rows, X)


class KeptFactor:
    """The factor of the last system on a graph, from which that of the next one is made."""

    def __init__(self, elimination: EliminationInParts) -> None:
        self.elimination = elimination
        ends = np.cumsum([part.factor_size for part in elimination.parts])
        self._factor = np.empty(ends[-1])
        self._factors = np.split(self._factor, ends[:-1])
        # The substitutions need no parts, and take all the fronts in one range.
        last = elimination.parts[-1]
        self._whole = last._replace(first_front=0, positions=slice(0, last.positions.stop))
        self._updates = [np.empty(0)] * len(elimination.parts)
        self._part_ends = np.array([part.positions.stop for part in elimination.parts])
        self._rows = np.arange(len(elimination.order), dtype=np.intc)
        self._system: tuple[Floats, Mask] | None = None

    def solve(self, ground: Floats, is_held: Mask, B: Floats) -> Floats:
        """Solve (L + diag(ground)) X = B, where L leaves out the edges of the held nodes."""
        elimination = self.elimination
        stale = np.flatnonzero(self._changed_parts(ground, is_held))
        self._system = None  # If this is interrupted, the next call starts afresh.
        for index in stale:
            part, factor = elimination.parts[index], self._factors[index]
            updates = [self._updates[child] for child in part.children]
            self._updates[index] = elimination.factorise(part, updates, ground, is_held, factor)
        self._system = ground, is_held

        X = B.take(elimination.order, axis=0)
        elimination.forward(self._whole, self._factor, self._rows, X)
        elimination.backward(self._whole, self._factor, self._rows, X)
        return X.take(elimination.position, axis=0)

    def _changed_parts(self, ground: Floats, is_held: Mask) -> Mask:
        """The parts with a node whose ground or edges have changed, and the parts above them."""
        if self._system is None:
            return np.ones(len(self._factors), dtype=bool)
        last_ground, was_held = self._system
        switched = np.flatnonzero(is_held != was_held)
        _, neighbours, _ = self.elimination.edges_of(switched)
        nodes = np.concatenate([switched, neighbours, np.flatnonzero(ground != last_ground)])
        is_changed = np.zeros(len(self._factors), dtype=bool)
        positions = self.elimination.position[nodes]
        is_changed[np.searchsorted(self._part_ends, positions, side="right")] = True
        for index, part in enumerate(self.elimination.parts):
            for child in part.children:
                is_changed[index] |= is_changed[child]
        return is_changed


def _split_tree(tree: Dissection, tile_size: int) -> list[Part]:
    """The largest subtrees with at most `tile_size` pivots, and each front above them."""
    firsts = subtree_starts(tree.n_children)
    n_pivots = np.diff(tree.start).astype(np.int64)
    # A pivot's row holds its diagonal, the later pivots, the boundary and the ground.
    sizes = n_pivots * (np.diff(tree.boundary_start) + 1) + n_pivots * (n_pivots + 1) // 2
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    ranges, end = [], len(firsts)
    while end > 0:
        first = int(firsts[end - 1])
        is_tile = tree.start[end] - tree.start[first] <= tile_size
        ranges.append((first if is_tile else end - 1, end))
        end = ranges[-1][0]

    parts: list[Part] = []
    parentless: list[int] = []
    for first, end in reversed(ranges):
        children = [parentless.pop() for _ in range(tree.n_children[first])][::-1]
        parentless.append(len(parts))
        positions = slice(int(tree.start[first]), int(tree.start[end]))
        boundary = tree.boundary[tree.boundary_start[end - 1] : tree.boundary_start[end]]
        size = int(offsets[end] - offsets[first])
        parts.append(Part(first, end, positions, boundary, children, size))
    return parts


def _relative_error(tree: Dissection) -> float:
    """The bound of `_elimination._relative_error`, with the roundings counted more closely.

    A pivot's row is off by the roundings of one panel, and its update by those of its sum too. The
    two substitutions count as two more rows each, with every term rounded.
    """
    n_pivots = np.diff(tree.start).astype(np.float64)
    n_rows = n_pivots + np.diff(tree.boundary_start)
    in_panel = np.minimum(n_pivots, _PANEL)
    n_roundings = n_rows / _LANES + 2 * in_panel + tree.n_children + _OTHER_ROUNDINGS
    in_substitutions = 4 * n_pivots @ (n_rows + n_roundings)
    return float(np.expm1(EPS * (((n_pivots + 1) * n_rows) @ n_roundings + in_substitutions)))
