"""Take out the elements whose places are settled by infinite costs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.submodular._problem._terms import BlackBox, Terms, places_in_groups


class Forced(NamedTuple):
    """The elements that every set of finite value holds, and those that none does.

    The others are free. If there is none, the solvers get a stand-in that costs nothing, whose
    entry the methods here drop.
    """

    inside: Mask
    outside: Mask

    @classmethod
    def of(cls, terms: Terms) -> "Forced":
        """Follow the infinite edges from the infinite costs, and refuse a conflict."""
        required, forbidden = terms.modular == -np.inf, terms.modular == np.inf
        if not required.any() and not forbidden.any():
            return cls(required, forbidden)
        arcs, weights = terms.all_arcs()
        implications = arcs[weights == np.inf]
        inside = closure(required, implications)
        outside = closure(forbidden, implications[:, ::-1])
        if (inside & forbidden).any():
            last = np.flatnonzero(inside & forbidden)[0]
            leads_there = closure(np.arange(terms.n) == last, implications[:, ::-1])
            first = np.flatnonzero(required & leads_there)[0]
            raise ValueError(
                f"The infinite constraints conflict: element {first} must be in the set, and "
                f"infinite weights then force in element {last}, which must be out of it. Make one "
                "of those costs or weights finite."
            )
        return cls(inside, outside)

    @property
    def is_free(self) -> Mask:
        return ~(self.inside | self.outside)

    @property
    def n_inside(self) -> int:
        return int(np.count_nonzero(self.inside))

    def of_free(self, values: NDArray[Any]) -> NDArray[Any]:
        """The entries of the free elements."""
        return values[self.is_free] if self.is_free.any() else np.zeros(1, dtype=values.dtype)

    def mask(self, of_free: Mask) -> Mask:
        """The whole set that holds these of the free elements."""
        mask = self.inside.copy()
        mask[self.is_free] = of_free
        return mask

    def point(self, of_free: Floats) -> Floats:
        """A base point of the free elements, with the infinite costs of the others put in."""
        point = np.where(self.inside, -np.inf, np.inf)
        point[self.is_free] = of_free
        return point

    def order(self, of_free: Indices) -> Indices:
        """All the elements, with the free ones in this order."""
        free = np.flatnonzero(self.is_free)
        free = free[of_free[: len(free)]]
        return np.concatenate([np.flatnonzero(self.inside), free, np.flatnonzero(self.outside)])

    def free_terms(self, terms: Terms) -> Terms:
        """The function of the free elements, numbered from zero, but for its constant."""
        is_free = self.is_free
        if is_free.all():
            return terms
        if not is_free.any():
            return Terms(np.zeros(1))
        number = np.cumsum(is_free, dtype=np.intp) - 1

        # An arc into a forbidden element is a cost. One from a required element is a reward.
        arcs, weights = terms.all_arcs()
        tails, heads = arcs.T
        is_cost = is_free[tails] & self.outside[heads]
        is_reward = self.inside[tails] & is_free[heads]
        elements = np.concatenate([terms.extra_elements, tails[is_cost], heads[is_reward]])
        costs = np.concatenate([terms.extra_costs, weights[is_cost], -weights[is_reward]])

        # The required members of a group have taken its first increments.
        group = terms.group_of_entry
        n_inside = np.bincount(group[self.inside[terms.members]], minlength=terms.n_groups)
        sizes = np.bincount(group[is_free[terms.members]], minlength=terms.n_groups)
        entries = np.repeat(terms.starts[:-1] + n_inside, sizes) + places_in_groups(sizes)

        keeps_edge = is_free[terms.ends].all(axis=1)
        keeps_arc = is_free[terms.arcs].all(axis=1)
        boxes = [box for box in terms.boxes if is_free[box.elements].any()]
        return Terms(
            modular=terms.modular[is_free],
            ends=number[terms.ends[keeps_edge]].astype(np.intc),
            weights=terms.weights[keeps_edge],
            sizes=sizes[sizes > 0],
            members=number[terms.members[is_free[terms.members]]],
            increments=terms.increments[entries],
            boxes=tuple(self._free_box(box, number) for box in boxes),
            arcs=number[terms.arcs[keeps_arc]].astype(np.intc),
            arc_weights=terms.arc_weights[keeps_arc],
            extra_elements=number[elements[is_free[elements]]],
            extra_costs=costs[is_free[elements]],
        )

    def _free_box(self, box: BlackBox, number: Indices) -> BlackBox:
        own = Forced(self.inside[box.elements], self.outside[box.elements])
        evaluate = partial(_evaluate_with_forced, box, own)
        return BlackBox(evaluate, number[box.elements[own.is_free]], box.factor)


def _evaluate_with_forced(box: BlackBox, forced: Forced, mask: Mask) -> Any:
    whole = forced.mask(mask)
    answer = box.evaluate(whole.copy())
    box.check(answer, whole)  # Its message names the user's own elements.
    return answer


def closure(starts: Mask, arcs: Ints) -> Mask:
    """The elements that the arcs lead to from the starts, and the starts themselves."""
    n = len(starts)
    roots = np.flatnonzero(starts)
    tails = np.append(arcs[:, 0], np.full(len(roots), n)).astype(np.intc)
    heads = np.append(arcs[:, 1], roots).astype(np.intc)
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(n + 1, n + 1))
    is_reached = np.zeros(n + 1, dtype=bool)
    is_reached[breadth_first_order(graph, n, return_predecessors=False)] = True
    return is_reached[:n]
