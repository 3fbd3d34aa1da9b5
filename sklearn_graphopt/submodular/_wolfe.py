"""The Fujishige-Wolfe algorithm: Wolfe, "Finding the nearest point in a polytope".

Once the point is tight on a set S, so that s(S) = F(S), it lies on a face that is a product of two
polytopes: one for S, and one for the rest. Each then gets a small corral of its own, and one greedy
vertex serves them all. If their values turn out to overlap, S was not a level set of the answer,
and they are joined again. Neither change moves the point, so its norm never rises.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._corral_kernel import Corral
from sklearn_graphopt.submodular._oracle import Oracle

_REVIEW = 10  # major cycles between searches for blocks to split or join
_SMALLEST_BLOCK, _MOST_BLOCKS = 64, 32


class Block(Corral):
    def __init__(self, oracle: Oracle, elements: Indices) -> None:
        widths = oracle.highest[elements] - oracle.lowest[elements]
        super().__init__(elements, float(widths @ widths) / 16 or 1.0)

    def grow(self) -> None:
        capacity = min(self.capacity * 3 // 2 + 24, self.most)
        require_memory(
            14.0 * capacity * (self.n + capacity),
            f"The minimum-norm point, with {capacity:,} vertices of {self.n:,} elements,",
            'Use solver="accelerated", or SubmodularDecomposition.',
        )
        self.reserve(capacity)


def wolfe(oracle: Oracle, offset: Floats) -> Iterator[Floats]:
    """Points s of the centred polytope that shorten offset + s, until rounding prevents that."""
    order, s = np.arange(oracle.n), np.zeros(oracle.n)
    blocks = [Block(oracle, order.copy())]
    blocks[0].aim(offset)
    patience, smallest = 2 * _REVIEW, max(_SMALLEST_BLOCK, oracle.n // _MOST_BLOCKS)
    while active := [(block, span.start) for block, span in _spans(blocks) if not block.finished]:
        wanted = np.zeros(oracle.n, dtype=np.uint8)
        for block, _ in active:
            wanted[block.elements] = True
        for _ in range(_REVIEW):
            for block, start in active:
                block.arrange(order, start)
            vertex, s = oracle.vertex(order, wanted), s.copy()
            for block, _ in active:
                block.cycle(vertex, s)
            yield s
            if not (active := [pair for pair in active if not pair[0].finished]):
                break
        joined = _join(oracle, blocks, offset, s)
        patience += _REVIEW * (len(joined) < len(blocks))
        blocks = []
        for block, span in _spans(joined):
            ripe = block.age >= patience and block.n >= 2 * smallest and not block.finished
            pieces = _split(order[span], vertex, offset, s, smallest) if ripe else []
            blocks += [_start(oracle, piece, offset, s) for piece in pieces] or [block]


def _spans(blocks: list[Block]) -> Iterator[tuple[Block, slice]]:
    """Where each block lies in the order of all the elements."""
    start = 0
    for block in blocks:
        yield block, slice(start, start := start + block.n)


def _start(oracle: Oracle, elements: Indices, offset: Floats, s: Floats) -> Block:
    """A block whose corral holds only the present point."""
    block = Block(oracle, np.sort(elements))
    block.aim(offset)
    block.cycle(s, s)
    block.aim(offset)
    return block


def _split(
    order: Indices, vertex: Floats, offset: Floats, s: Floats, smallest: int
) -> list[Indices]:
    """Cut the order at tight sets, the widest steps of y first; or return nothing."""
    q, own = vertex[order], s[order]
    is_tight = (q - own).cumsum()[:-1] <= 1e-14 * np.abs(q).sum()
    if not is_tight[smallest - 1 : 1 - smallest].any():
        return []
    y = offset[order] + own
    steps = np.minimum.accumulate(y[::-1])[-2::-1] - np.maximum.accumulate(y)[:-1]
    tight = np.flatnonzero(is_tight & (steps > 0))
    free, cuts = np.zeros(len(order) + 1, dtype=bool), [0, len(order)]
    free[smallest:-smallest] = True
    for place in (tight[np.argsort(-steps[tight])] + 1).tolist():
        if free[place]:
            cuts.append(place)
            free[place - smallest : place + smallest] = False
    return [order[a:b] for a, b in pairwise(sorted(cuts))] if len(cuts) > 2 else []


def _join(oracle: Oracle, blocks: list[Block], offset: Floats, s: Floats) -> list[Block]:
    """Join the neighbours whose values are sure to overlap."""
    if len(blocks) == 1:
        return blocks
    y = (offset + s)[np.concatenate([block.elements for block in blocks])]
    starts, size = [span.start for _, span in _spans(blocks)], np.abs(s).max()
    tops, bottoms = (extreme.reduceat(y, starts).tolist() for extreme in (np.maximum, np.minimum))
    runs = [[blocks[0]]]
    for (low, high), top, bottom in zip(pairwise(blocks), tops, bottoms[1:], strict=False):
        if top - bottom > low.error + high.error + 1e-13 * max(abs(top), size):
            runs[-1].append(high)
        else:
            runs.append([high])
    return [
        _start(oracle, np.concatenate([b.elements for b in run]), offset, s) if run[1:] else run[0]
        for run in runs
    ]
