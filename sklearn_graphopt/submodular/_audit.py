"""Evaluate a user's function along chains of sets, and catch it if it is not submodular.

The gains along any chain form a vector p with p(S) <= F(S) for every S, if F is submodular. So each
new chain tests the old ones for free, and a failure leads to an element whose gain has grown.
"""

from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.submodular._terms import BlackBox

_RECENT = 16  # chains that each new one is tested against
_MOST_REMEMBERED = 10_000_000  # gains
_RANDOM_CHAINS = 6


class NotSubmodularError(ValueError):
    """An element adds more to a set than to a subset of it.

    Attributes
    ----------
    element : int
        The element.
    smaller, larger : ndarray of int
        The elements of the two sets.
    """

    element: int
    smaller: Indices
    larger: Indices


class Audited:
    """One black box, without its factor. Orders and masks are of its own elements."""

    def __init__(self, box: BlackBox) -> None:
        self.box, self.n = box, len(box.elements)
        nothing = np.zeros(self.n, dtype=bool)
        self.empty, self._whole = box.value(nothing), box.value(~nothing)
        self.total = self._whole - self.empty
        single = getattr(box.evaluate(~nothing), "dtype", None) == np.float32
        self._rounding, self._precision = (5e-7, 1e-5) if single else (1e-15, 1e-11)
        self._size = abs(self.empty)
        self._chains: deque[tuple[Indices, Floats]] = deque(maxlen=_MOST_REMEMBERED // self.n + 1)
        self.lowest, self.highest = np.full(self.n, -np.inf), np.full(self.n, np.inf)

    @property
    def noise(self) -> float:
        """How far the values may be off by rounding alone."""
        return self._rounding * self._size

    def probe(self) -> None:
        """Find the least and the greatest gain of each element, and test a few random chains."""
        if np.isfinite(self.lowest[0]):
            return
        everything = np.ones(self.n, dtype=bool)
        for i in range(self.n):
            everything[i] = False
            self.lowest[i] = self._whole - self.box.value(everything)
            self.highest[i] = self.box.value(~everything) - self.empty
            everything[i] = True
        self._size = max(self._size, np.abs(self.lowest).max(), np.abs(self.highest).max())
        rng = np.random.default_rng(0)
        for _ in range(_RANDOM_CHAINS):
            self.gains(rng.permutation(self.n))

    def gains(self, order: Indices) -> Floats:
        mask, values = np.zeros(self.n, dtype=bool), np.empty(self.n)
        for k, i in enumerate(order.tolist()):
            mask[i] = True
            values[k] = self.box.value(mask)
        self._size = max(self._size, np.abs(values).max())
        gains, rank = np.empty(self.n), np.argsort(order)
        gains[order] = np.diff(values, prepend=self.empty)
        allowed = self._precision * self._size
        for i in np.flatnonzero(gains > self.highest + allowed)[:1]:
            self._accuse(i, ~mask, rank < rank[i])
        for i in np.flatnonzero(gains < self.lowest - allowed)[:1]:
            self._accuse(i, rank < rank[i], rank != rank[i])
        self._chains.append((rank, gains))
        self._test(islice(reversed(self._chains), _RECENT))
        return gains

    def review(self) -> None:
        """Test the last chain against all that are remembered."""
        self._test(self._chains)

    def _test(self, chains: Iterable[tuple[Indices, Floats]]) -> None:
        rank, gains = self._chains[-1]
        earlier = list(chains)
        excess = (np.array([old for _, old in earlier]) - gains)[:, np.argsort(rank)].cumsum(axis=1)
        which, last = np.unravel_index(excess.argmax(), excess.shape)
        if excess[which, last] > self._precision * self._size * self.n:
            old_rank, old_gains = earlier[which]
            inside = rank <= last
            growth = {
                i: old_gains[i] - self._gain(i, inside & (old_rank < old_rank[i]))
                for i in np.flatnonzero(inside)
            }
            i = max(growth, key=growth.__getitem__)
            self._accuse(i, inside & (old_rank < old_rank[i]), old_rank < old_rank[i])

    def _gain(self, i: np.intp, mask: Mask) -> float:
        return self.box.value(mask | (np.arange(self.n) == i)) - self.box.value(mask)

    def _accuse(self, i: np.intp, smaller: Mask, larger: Mask) -> None:
        box, less, more = self.box, self._gain(i, smaller), self._gain(i, larger)
        if not less < more:
            raise ValueError("evaluate gave different values for one set. It must not be random.")
        error = NotSubmodularError(
            f"The function is not submodular: adding element {box.elements[i]} changes it by "
            f"{less!r} at the set {box.describe(smaller)}, but by {more!r} at the larger set "
            f"{box.describe(larger)}. The change must not grow with the set. If the difference is "
            "only rounding, compute in float64."
        )
        error.element = int(box.elements[i])
        error.smaller, error.larger = np.sort(box.elements[smaller]), np.sort(box.elements[larger])
        raise error
