"""The Fujishige-Wolfe algorithm: Wolfe, "Finding the nearest point in a polytope".

Once the point is tight on a set S, so that s(S) = F(S), it lies on a face that is a product of two
polytopes: one for S, and one for the rest. Each then gets a small corral of its own, and one greedy
vertex serves them all. If their values turn out to overlap, S was not a level set of the answer,
and they are joined again. Neither change moves the point, so its norm never rises.
"""

from collections.abc import Iterator
from itertools import count, pairwise

import numpy as np

from sklearn_graphopt._memory import require_memory
from sklearn_graphopt._typing import Floats, Indices
from sklearn_graphopt.submodular._corral_kernel import Corral
from sklearn_graphopt.submodular._oracle import Oracle

_PATIENCE = 5  # major cycles in a row whose gain is lost in rounding
_REVIEW = 10  # major cycles between searches for blocks to split or join
_SMALLEST_BLOCK, _MOST_BLOCKS = 64, 32


class Block:
    """Wolfe's iteration on some elements. `error` bounds how far y is from their optimum."""

    def __init__(self, oracle: Oracle, elements: Indices) -> None:
        self.elements, self.n = elements, len(elements)
        widths = (oracle.highest - oracle.lowest)[elements]
        self._corral = Corral(self.n, float(widths @ widths) / 16 or 1.0)
        self._most = 2 * self.n + 20

    @property
    def point(self) -> Floats:
        return self._corral.point

    @property
    def is_full(self) -> bool:
        return self._corral.size == self._most

    def aim(self, offset: Floats) -> None:
        """Go on from the present corral towards the point that minimises |offset + point|."""
        own = offset[self.elements]
        self._offset = own - (own + self.point).mean()
        self.y, self.age, self.error = self._offset + self.point, 0, np.inf
        self._idle, self.finished = 0, False

    def cycle(self, vertex: Floats) -> None:
        """A major cycle: admit a vertex, and descend to the best point of the corral."""
        corral, before = self._corral, self.point
        gap = self.y @ (before - vertex) if corral.size else np.inf
        if gap > 0:
            if corral.size == corral.capacity:
                self._grow()
            corral.admit(vertex, self.y)
            self.y, step = self._offset + corral.point, corral.point - before
            self._idle = self._idle + 1 if step @ step <= 1e-30 * (vertex @ vertex) else 0
        self.age += 1
        self.finished = gap <= 0 or self._idle == _PATIENCE or self.is_full
        self.error = 0.0 if self.finished else (2 * gap) ** 0.5

    def _grow(self) -> None:
        capacity = min(self._corral.capacity * 3 // 2 + 24, self._most)
        require_memory(
            14.0 * capacity * (self.n + capacity),
            f"The minimum-norm point, with {capacity:,} vertices of {self.n:,} elements,",
            'Use solver="accelerated", or SubmodularDecomposition.',
        )
        self._corral.reserve(capacity)


def wolfe(oracle: Oracle, offset: Floats) -> Iterator[Floats]:
    """Points s of the centred polytope that shorten offset + s, until rounding prevents that."""
    order, s = np.arange(oracle.n), np.zeros(oracle.n)
    blocks = [Block(oracle, order.copy())]
    blocks[0].aim(offset)
    patience = 2 * _REVIEW
    for n_cycles in count(1):
        active = [(block, span) for block, span in _spans(blocks) if not block.finished]
        if not active:
            return
        for block, span in active:
            order[span] = block.elements[block.y.argsort()]
        vertex, s = oracle.vertex(order), s.copy()
        for block, _ in active:
            block.cycle(vertex[block.elements])
            s[block.elements] = block.point
        yield s
        if n_cycles % _REVIEW and not all(block.finished for block, _ in active):
            continue
        joined = _join(oracle, blocks, offset, s)
        patience += _REVIEW * (len(joined) < len(blocks))
        blocks = []
        for block, span in _spans(joined):
            ripe = block.age >= patience and not block.finished
            pieces = _split(order[span], vertex, offset, s) if ripe else []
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
    block.cycle(s[block.elements])
    block.aim(offset)
    return block


def _split(order: Indices, vertex: Floats, offset: Floats, s: Floats) -> list[Indices]:
    """Cut the order at tight sets, the widest steps of y first; or return nothing."""
    smallest = max(_SMALLEST_BLOCK, len(s) // _MOST_BLOCKS)
    y, slack = (offset + s)[order], np.cumsum((vertex - s)[order])[:-1]
    steps = np.minimum.accumulate(y[::-1])[-2::-1] - np.maximum.accumulate(y)[:-1]
    tight = np.flatnonzero((slack <= 1e-14 * np.abs(vertex[order]).sum()) & (steps > 0))
    free, cuts = np.zeros(len(order) + 1, dtype=bool), [0, len(order)]
    free[smallest:-smallest] = True
    for place in (tight[np.argsort(-steps[tight])] + 1).tolist():
        if free[place]:
            cuts.append(place)
            free[place - smallest : place + smallest] = False
    return [order[a:b] for a, b in pairwise(sorted(cuts))] if len(cuts) > 2 else []


def _join(oracle: Oracle, blocks: list[Block], offset: Floats, s: Floats) -> list[Block]:
    """Join the neighbours whose values are sure to overlap."""
    runs, y = [[blocks[0]]], offset + s
    for low, high in pairwise(blocks):
        top, bottom = y[low.elements].max(), y[high.elements].min()
        if top - bottom > low.error + high.error + 1e-13 * max(abs(top), np.abs(s).max()):
            runs[-1].append(high)
        else:
            runs.append([high])
    return [
        _start(oracle, np.concatenate([b.elements for b in run]), offset, s) if run[1:] else run[0]
        for run in runs
    ]
