"""Part the elements into blocks, so that Wolfe's algorithm works with small corrals.

Once the point is tight on a set S, so that s(S) = F(S), it lies on a face that is a product of two
polytopes: one for S, and one for the rest. Each then gets a corral of its own, and one greedy
vertex serves them all. If their values of y = offset + s turn out to overlap, S was not a level set
of the answer, and they are joined again. Neither change moves the point, so its norm never rises.
"""

from itertools import accumulate, pairwise

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._solvers._wolfe._corral_kernel import Corral

# The major cycles between searches for blocks to split or join. Searching more often finds a split
# sooner, but each search passes over all the elements.
CYCLES_PER_REGROUPING = 10
# A block that is split or joined loses its corral. So it may be split only after this many cycles,
# and the wait grows with each regrouping that has to undo a split.
_FIRST_WAIT_TO_SPLIT = 2 * CYCLES_PER_REGROUPING
# Smaller blocks have cheaper corrals, but each costs a few calls from Python in every cycle.
_MIN_BLOCK_SIZE = 64
_MAX_BLOCKS = 32

# A set is tight if its slack is at most this share of the vertex's size, which is rounding.
_TIGHT_SLACK = 1e-14
# An overlap of two blocks is put down to rounding up to this share of their values.
_OVERLAP_ROUNDING = 1e-13

# A smaller lift would underflow when the corral takes its ridge from it.
_LEAST_LIFT = 1e-250

# A full corral grows by half, and by this many vertices, so that a small one is seldom copied.
_EXTRA_CAPACITY = 24
# Growing needs 8 bytes for each entry of the new arrays, while the old ones take up to 6 more.
_BYTES_PER_ENTRY = 14.0


class Block(Corral):
    """A corral on some elements of a polytope, which grows as far as memory allows."""

    def __init__(self, polytope: BasePolytope, elements: Indices) -> None:
        # The lift should be about the squared length of a centred vertex. Each entry of one is
        # taken to be a quarter of the polytope's width.
        widths = polytope.max_gains[elements] - polytope.min_gains[elements]
        lift = float(widths @ widths) / 16
        super().__init__(elements, lift if lift > _LEAST_LIFT else 1.0)

    def grow(self) -> None:
        capacity = min(self.capacity * 3 // 2 + _EXTRA_CAPACITY, self.max_size)
        require_memory(
            _BYTES_PER_ENTRY * capacity * (self.n + capacity),
            f"The minimum-norm point, with {capacity:,} vertices of {self.n:,} elements,",
            'Use solver="accelerated", or SubmodularDecomposition.',
        )
        self.reserve(capacity)


class Partition:
    """The blocks, from the lowest values of y to the highest. At first one holds every element.

    In the greedy order the blocks follow one another, so the point stays tight on the union of
    any first few of them.
    """

    def __init__(self, polytope: BasePolytope, offset: Floats) -> None:
        self._polytope = polytope
        self._offset = offset
        self._min_size = max(_MIN_BLOCK_SIZE, polytope.n // _MAX_BLOCKS)
        self._wait_to_split = _FIRST_WAIT_TO_SPLIT
        whole = Block(polytope, np.arange(polytope.n, dtype=np.intp))
        whole.set_offset(offset)
        self._blocks = [whole]

    def unfinished_blocks(self) -> list[tuple[Block, int]]:
        """The blocks that can still improve, each with its start in the greedy order."""
        placed = zip(self._blocks, self._starts(), strict=True)
        return [(block, start) for block, start in placed if not block.finished]

    def regroup(self, order: Indices, vertex: Floats, s: Floats) -> None:
        """Join and split blocks at the point s. `vertex` is that of the last greedy `order`."""
        n_blocks = len(self._blocks)
        if n_blocks > 1:
            self._join_overlapping_blocks(s)
        if len(self._blocks) < n_blocks:
            self._wait_to_split += CYCLES_PER_REGROUPING

        blocks = []
        for block, start in zip(self._blocks, self._starts(), strict=True):
            blocks += self._split(block, order[start : start + block.n], vertex, s)
        self._blocks = blocks

    def _starts(self) -> list[int]:
        return list(accumulate((block.n for block in self._blocks[:-1]), initial=0))

    def _new_block(self, elements: Indices, s: Floats) -> Block:
        """A block whose corral holds only the present point, as if that were a vertex."""
        block = Block(self._polytope, np.sort(elements))
        block.set_offset(self._offset)
        block.major_cycle(s, s)
        # Centre the offset on the new point, and do not count that cycle.
        block.set_offset(self._offset)
        return block

    def _join_overlapping_blocks(self, s: Floats) -> None:
        """Join the neighbours whose values will still overlap when each has reached its optimum."""
        blocks = self._blocks
        y = (self._offset + s)[np.concatenate([block.elements for block in blocks])]
        starts = self._starts()
        tops = np.maximum.reduceat(y, starts).tolist()
        bottoms = np.minimum.reduceat(y, starts).tolist()
        magnitude = np.abs(s).max()

        runs = [[blocks[0]]]
        for k, (lower, upper) in enumerate(pairwise(blocks)):
            overlap = tops[k] - bottoms[k + 1]
            rounding = _OVERLAP_ROUNDING * max(abs(tops[k]), magnitude)
            if overlap > lower.distance_bound + upper.distance_bound + rounding:
                runs[-1].append(upper)
            else:
                runs.append([upper])
        self._blocks = [self._joined(run, s) for run in runs]

    def _joined(self, blocks: list[Block], s: Floats) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        return self._new_block(np.concatenate([block.elements for block in blocks]), s)

    def _split(self, block: Block, order: Indices, vertex: Floats, s: Floats) -> list[Block]:
        """The pieces of a block, or the block itself. `order` holds only its own elements."""
        has_waited = block.n_cycles >= self._wait_to_split
        if block.finished or not has_waited or block.n < 2 * self._min_size:
            return [block]
        places = _places_to_split(order, vertex, self._offset, s, self._min_size)
        if not places:
            return [block]
        return [self._new_block(piece, s) for piece in np.split(order, places)]


def _places_to_split(
    order: Indices, vertex: Floats, offset: Floats, s: Floats, min_size: int
) -> list[int]:
    """The increasing places at which to split a block's order, into pieces of `min_size` or more.

    The elements before such a place form a tight set, and all have a lower y than the rest. The
    widest steps of y are taken first, because they are the likeliest to remain in the answer.
    """
    gains = vertex[order]
    point = s[order]
    # Entry k of `is_tight` and of `steps` is about the first k + 1 elements.
    slack = (gains - point).cumsum()[:-1]
    is_tight = slack <= _TIGHT_SLACK * np.abs(gains).sum()
    if not is_tight[min_size - 1 : len(order) - min_size].any():
        return []
    y = offset[order] + point
    highest_inside = np.maximum.accumulate(y)[:-1]
    lowest_outside = np.minimum.accumulate(y[::-1])[::-1][1:]
    steps = lowest_outside - highest_inside
    candidates = np.flatnonzero(is_tight & (steps > 0))
    widest_first = candidates[np.argsort(-steps[candidates])] + 1

    is_allowed = np.zeros(len(order) + 1, dtype=bool)
    is_allowed[min_size:-min_size] = True
    places = []
    for place in widest_first.tolist():
        if is_allowed[place]:
            places.append(place)
            is_allowed[place - min_size : place + min_size] = False
    return sorted(places)
