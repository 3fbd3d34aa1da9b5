"""The base polytope of a submodular function, known through its vertices.

The base polytope of F holds the vectors y with y(S) <= F(S) - F(empty) for every set S, and with
equality for the set of all elements. Let the elements join a set in some order: what each adds to F
is its gain, and the gains form a vertex. The order of increasing y gives the vertex q with the
least q @ y. See Edmonds (1970), "Submodular functions, matroids, and certain polyhedra".
"""

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.graph._edges import degrees
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.submodular._problem._audit import AuditedBox
from sklearn_graphopt.submodular._problem._greedy_kernel import Greedy
from sklearn_graphopt.submodular._problem._terms import Terms


class GreedyOracle:
    """The gains of a function without its modular term, in any order. It serves one thread.

    The terms must be `simplified`. `audited_boxes` may be those of another oracle with the same
    black boxes, to share what is known of them.
    """

    def __init__(self, terms: Terms, audited_boxes: list[AuditedBox] | None = None) -> None:
        self.terms = terms
        self.n = terms.n
        self.audited_boxes = audited_boxes or [AuditedBox(box) for box in terms.boxes]
        graph = symmetric_rows(self.n, terms.ends, terms.weights)
        self._greedy = Greedy(*graph, terms.starts, terms.members, terms.increments)

    def gains(self, order: Indices, wanted: NDArray[np.uint8] | None = None) -> Floats:
        """What each element adds as they join in this order. Only the `wanted` need be right."""
        gains = self._greedy.gains(order, wanted)
        if self.audited_boxes:
            rank = np.argsort(order)
            for audited, box in zip(self.audited_boxes, self.terms.boxes, strict=True):
                order_in_box = np.argsort(rank[box.elements])
                gains[box.elements] += box.factor * audited.gains(order_in_box)
        return gains


class BasePolytope(GreedyOracle):
    """The base polytope of a function without its modular term, measured from a centre.

    Solvers work with centred points s, so that a large modular part, even one that is hidden in a
    group or a black box, costs them no digits. `base_point` turns s back into a point of F's own
    base polytope.

    Attributes
    ----------
    min_gains, max_gains : ndarray of shape (n,)
        The gain of each element when it joins last, and first. Every other gain lies between.
    centre : ndarray of shape (n,)
        A point near the middle of the polytope, with the same sum as its points.
    empty_value : float
        F of the empty set.
    """

    def __init__(self, terms: Terms, audited_boxes: list[AuditedBox] | None = None) -> None:
        super().__init__(terms, audited_boxes)
        self.empty_value = terms.constant + sum(
            audited.box.factor * audited.empty_value for audited in self.audited_boxes
        )
        with np.errstate(over="ignore", invalid="ignore"):
            self.min_gains, self.max_gains, self.centre = _extent_of_cuts_and_groups(terms)
            self._add_extent_of_boxes()

    @property
    def box_rounding(self) -> float:
        """The rounding error in a value of the black boxes."""
        return sum(audited.box.factor * audited.rounding for audited in self.audited_boxes)

    def vertex(self, order: Indices, wanted: NDArray[np.uint8] | None = None) -> Floats:
        """`gains`, measured from the centre."""
        gains = self.gains(order, wanted)
        gains -= self.centre
        return gains

    def base_point(self, s: Floats) -> Floats:
        """The point of F's own base polytope, modular term included, for the centred point s."""
        return self.terms.modular + self.centre + s

    def slack(self, inside: Mask, s: Floats) -> float:
        """How far the centred point s is from tight on a set. There must be no black boxes."""
        return self._greedy.value(inside.view(np.uint8)) - float((self.centre + s) @ inside)

    def audit_chain(self, order: Indices) -> None:
        """Test the chain on which a result rests against every vertex that it may be made of."""
        if not self.audited_boxes:
            return
        self.gains(order)  # This makes it the last chain of each box.
        for audited in self.audited_boxes:
            audited.test_last_chain_against_all()

    def _add_extent_of_boxes(self) -> None:
        for audited, box in zip(self.audited_boxes, self.terms.boxes, strict=True):
            audited.bound_gains()
            # Take the middle of each element's gains, and shift all alike to the right sum.
            centre = (audited.min_gains + audited.max_gains) / 2
            centre += audited.total_gain / audited.n - centre.mean()
            self.max_gains[box.elements] += box.factor * audited.max_gains
            self.min_gains[box.elements] += box.factor * audited.min_gains
            self.centre[box.elements] += box.factor * centre


def _extent_of_cuts_and_groups(terms: Terms) -> tuple[Floats, Floats, Floats]:
    """The least, the greatest and the mean gain of each element, from the edges and the groups."""
    group_of_entry = terms.group_of_entry

    def sum_over_own_groups(per_group: Floats) -> Floats:
        # Without any group, bincount returns integers.
        return np.bincount(terms.members, per_group[group_of_entry], terms.n).astype(float)

    # An edge gives its weight to the end that joins first, and takes it from the other.
    degree = degrees(terms.n, terms.ends, terms.weights)
    min_gains = sum_over_own_groups(terms.last_increments) - degree
    max_gains = sum_over_own_groups(terms.first_increments) + degree
    mean_increments = np.bincount(group_of_entry, terms.increments) / terms.sizes
    return min_gains, max_gains, sum_over_own_groups(mean_increments)
