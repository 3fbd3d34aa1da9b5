"""The vertices of a base polytope."""

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.graph._solvers._flow._network import degrees
from sklearn_graphopt.submodular._audit import Audited
from sklearn_graphopt.submodular._greedy_kernel import Greedy
from sklearn_graphopt.submodular._terms import Terms


class Oracle:
    """The base polytope of a function without its modular term. It serves one thread.

    With `probe`, `lowest` and `highest` bound each element's gain, and `centre` is a point in the
    polytope's plane. Solvers measure from there, so that a large modular part costs no digits.
    """

    def __init__(
        self, terms: Terms, audits: list[Audited] | None = None, probe: bool = True
    ) -> None:
        """`audits` are those of another oracle with the same black boxes, to share."""
        self.terms, self.n = terms, terms.n
        self.audits = audits or [Audited(box) for box in terms.boxes]
        self.constant = terms.constant + sum(a.box.factor * a.empty for a in self.audits)
        rows = symmetric_rows(self.n, terms.ends, terms.weights)
        self._greedy = Greedy(*rows, terms.starts, terms.members, terms.increments)
        if probe:
            with np.errstate(over="ignore", invalid="ignore"):
                self._probe()

    def _probe(self) -> None:
        terms, n, owners = self.terms, self.n, self.terms.owners
        degree = degrees(n, terms.ends, terms.weights)

        def per_element(per_group: Floats) -> Floats:
            return np.bincount(terms.members, per_group[owners], n).astype(float)

        self.highest = per_element(terms.increments[terms.starts[:-1]]) + degree
        self.lowest = per_element(terms.increments[terms.starts[1:] - 1]) - degree
        self.centre = per_element(np.bincount(owners, terms.increments) / terms.sizes)
        for audited, (_, elements, factor) in zip(self.audits, terms.boxes, strict=True):
            audited.probe()
            middle = (audited.lowest + audited.highest) / 2
            middle += audited.total / audited.n - middle.mean()
            self.highest[elements] += factor * audited.highest
            self.lowest[elements] += factor * audited.lowest
            self.centre[elements] += factor * middle
        size = max(np.abs(part).max() for part in (self.highest, self.lowest, terms.modular))
        if not (size == 0 or 1e-100 < size < 1e100) or np.isnan(self.centre).any():
            raise ValueError(f"The function's values are of size {size:.1e}. Rescale it nearer 1.")

    @property
    def noise(self) -> float:
        """The rounding error in a value of the black boxes."""
        return sum(audited.box.factor * audited.noise for audited in self.audits)

    def gains(self, order: Indices, wanted: NDArray[np.uint8] | None = None) -> Floats:
        """The vertex that is found by adding the elements in this order, or its wanted entries."""
        gains = self._greedy.gains(order, wanted)
        if self.audits:
            rank = np.argsort(order)
            for audited, (_, elements, factor) in zip(self.audits, self.terms.boxes, strict=True):
                gains[elements] += factor * audited.gains(np.argsort(rank[elements]))
        return gains

    def vertex(self, order: Indices, wanted: NDArray[np.uint8] | None = None) -> Floats:
        """`gains`, measured from the centre."""
        gains = self.gains(order, wanted)
        return np.subtract(gains, self.centre, out=gains)

    def slack(self, inside: Mask, s: Floats) -> float:
        """How far a centred point is from tight on a set, leaving out the black boxes."""
        return self._greedy.value(inside.view(np.uint8)) - float((self.centre + s) @ inside)

    def review(self, order: Indices) -> None:
        """Test the chain on which a result rests against every vertex that it may be made of."""
        if self.audits:
            self.gains(order)
        for audited in self.audits:
            audited.review()
