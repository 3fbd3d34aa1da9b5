"""Evaluate a user's function along chains of sets, and catch it if it is not submodular.

The gains along any chain form a vector p with p(S) <= F(S) - F(empty) for every S, if F is
submodular. So each new chain tests the old ones without further evaluations, and a failure leads to
an element whose gain has grown.
"""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple, NoReturn

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.submodular._problem._terms import BlackBox

# Each new chain is tested against this many of the latest. More would catch a violation sooner,
# and slow every iteration.
_N_RECENT_CHAINS = 16
# The oldest chains are forgotten once all hold this many gains, which take 160 MB with their ranks.
_MAX_REMEMBERED_GAINS = 10_000_000
# A solver's own chains are much alike, so a few random ones come first. Each costs n evaluations.
_N_RANDOM_CHAINS = 6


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


class _Precision(NamedTuple):
    """How exact a function's values are, as shares of the largest of them."""

    rounding: float  # A few units in the last place, which the certificates allow for.
    violation: float  # Well above that, so that rounding is never taken for a violation.


_FLOAT32 = _Precision(rounding=5e-7, violation=1e-5)
_FLOAT64 = _Precision(rounding=1e-15, violation=1e-11)


class _SeenChain(NamedTuple):
    """Each element's position in a chain, and its gain there."""

    rank: Indices
    gains: Floats


class AuditedBox:
    """A black box without its factor, whose values are tested for submodularity as they come.

    Orders, masks and vectors refer to the box's own n elements.

    Attributes
    ----------
    empty_value : float
        F of the empty set.
    total_gain : float
        F of all the elements less `empty_value`, which is the sum of the gains of any chain.
    min_gains, max_gains : ndarray of shape (n,)
        The gain of each element when it joins last, and first. They are infinite until
        `bound_gains` is called.
    """

    def __init__(self, box: BlackBox) -> None:
        self.box = box
        self.n = len(box.elements)
        everything = np.ones(self.n, dtype=bool)
        self.empty_value = box.value(~everything)
        self._full_value = box.value(everything)
        self.total_gain = self._full_value - self.empty_value
        self.min_gains = np.full(self.n, -np.inf)
        self.max_gains = np.full(self.n, np.inf)

        is_float32 = getattr(box.evaluate(everything), "dtype", None) == np.float32
        self._precision = _FLOAT32 if is_float32 else _FLOAT64
        self._magnitude = abs(self.empty_value)  # The largest value or gain seen so far.
        self._chains: deque[_SeenChain] = deque(maxlen=_MAX_REMEMBERED_GAINS // self.n + 1)

    @property
    def rounding(self) -> float:
        """How far the values may be off by rounding alone."""
        return self._precision.rounding * self._magnitude

    def inherent_rounding(self, ordinary_gain: float) -> float:
        """The part of `rounding` that comes from F(empty) and from gains of up to this size."""
        magnitude = min(self._magnitude, abs(self.empty_value) + self.n * ordinary_gain)
        return self._precision.rounding * magnitude

    def known_gains(self) -> Floats:
        """The gains from `bound_gains`, and the total, but for those that may be only rounding."""
        gains = np.concatenate([self.max_gains, self.min_gains, [self.total_gain]])
        empty, full = abs(self.empty_value), abs(self._full_value)
        bases = np.repeat([empty, full, empty], [self.n, self.n, 1])
        # Terms that cancel inside the function may also leave a residue in the place of zero.
        residue = self._precision.rounding * self.n * min(self._magnitude, 1)
        return gains[np.abs(gains) > self._precision.violation * bases + residue]

    @property
    def _tolerance(self) -> float:
        """How far a gain may grow before it counts as a violation."""
        return self._precision.violation * self._magnitude

    def bound_gains(self) -> None:
        """Find `min_gains` and `max_gains`, and test a few random chains, unless that is done."""
        if np.isfinite(self.min_gains[0]):
            return
        others = np.ones(self.n, dtype=bool)
        for i in range(self.n):
            others[i] = False
            self.min_gains[i] = self._full_value - self.box.value(others)
            self.max_gains[i] = self.box.value(~others) - self.empty_value
            others[i] = True
        self._magnitude = max(
            self._magnitude, np.abs(self.min_gains).max(), np.abs(self.max_gains).max()
        )
        rng = np.random.default_rng(0)
        for _ in range(_N_RANDOM_CHAINS):
            self.gains(rng.permutation(self.n))

    def gains(self, order: Indices) -> Floats:
        """What each element adds as they join in this order. The chain is tested and remembered."""
        mask = np.zeros(self.n, dtype=bool)
        values = np.empty(self.n)
        for position, i in enumerate(order.tolist()):
            mask[i] = True
            values[position] = self.box.value(mask)
        self._magnitude = max(self._magnitude, np.abs(values).max())
        gains = np.empty(self.n)
        gains[order] = np.diff(values, prepend=self.empty_value)

        chain = _SeenChain(np.argsort(order), gains)
        self._test_against_bounds(chain)
        self._chains.append(chain)
        self._test_against_chains(chain, islice(reversed(self._chains), _N_RECENT_CHAINS))
        return gains

    def test_last_chain_against_all(self) -> None:
        self._test_against_chains(self._chains[-1], self._chains)

    def _test_against_bounds(self, chain: _SeenChain) -> None:
        """Raise if an element gains more than when it joins first, or less than when last."""
        rank, gains = chain
        too_high = np.flatnonzero(gains > self.max_gains + self._tolerance)
        if len(too_high) > 0:
            i = too_high[0]
            self._raise_violation(i, smaller=np.zeros(self.n, dtype=bool), larger=rank < rank[i])
        too_low = np.flatnonzero(gains < self.min_gains - self._tolerance)
        if len(too_low) > 0:
            i = too_low[0]
            self._raise_violation(i, smaller=rank < rank[i], larger=rank != rank[i])

    def _test_against_chains(self, chain: _SeenChain, others: Iterable[_SeenChain]) -> None:
        """Raise if the gains of another chain sum to more than F on a set of this chain."""
        others = list(others)
        differences = np.array([other.gains for other in others]) - chain.gains
        # excess[j, k] is by how much other chain j exceeds F on this chain's first k + 1 elements.
        excess = differences[:, np.argsort(chain.rank)].cumsum(axis=1)
        worst, last_position = np.unravel_index(excess.argmax(), excess.shape)
        if excess[worst, last_position] > self._tolerance * self.n:
            self._locate_violation(others[worst], inside=chain.rank <= last_position)

    def _locate_violation(self, chain: _SeenChain, inside: Mask) -> NoReturn:
        """Raise for the element that is most to blame for the chain's excess on the set `inside`.

        Let only the members of the set join, in the chain's order. Their gains then sum to F of
        the set. So one of them gains less in this way than it did at the chain's larger set.
        """
        rank, gains = chain
        members = np.flatnonzero(inside)
        growth = [gains[i] - self._gain(i, inside & (rank < rank[i])) for i in members]
        i = members[np.argmax(growth)]
        predecessors = rank < rank[i]
        self._raise_violation(i, smaller=inside & predecessors, larger=predecessors)

    def _gain(self, i: np.intp, mask: Mask) -> float:
        """What element i adds to the set with this mask."""
        with_i = mask.copy()
        with_i[i] = True
        return self.box.value(with_i) - self.box.value(mask)

    def _raise_violation(self, i: np.intp, smaller: Mask, larger: Mask) -> NoReturn:
        """Evaluate again that element i adds more to the larger set, and tell the user so."""
        box = self.box
        gain_at_smaller = self._gain(i, smaller)
        gain_at_larger = self._gain(i, larger)
        if not gain_at_smaller < gain_at_larger:
            raise ValueError("evaluate gave different values for one set. It must not be random.")
        error = NotSubmodularError(
            f"The function is not submodular: adding element {box.elements[i]} changes it by "
            f"{gain_at_smaller!r} at the set {box.describe(smaller)}, but by {gain_at_larger!r} "
            f"at the larger set {box.describe(larger)}. The change must not grow with the set. "
            "If the difference is only rounding, compute in float64."
        )
        error.element = int(box.elements[i])
        error.smaller = np.sort(box.elements[smaller])
        error.larger = np.sort(box.elements[larger])
        raise error
