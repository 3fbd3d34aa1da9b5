"""The one form in which solvers see every set function.

A pickled `SubmodularFunction` holds `vars(terms)`, with each black box as a plain tuple. So the
names of the fields of `Terms` and the order of the fields of `BlackBox` are part of the pickle
format, and `Terms` must not store any other attribute, such as a cached property.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges import net_outflow, rows_of
from sklearn_graphopt.submodular._problem._exact import accurate_sum, addition_error

# When two costs are added, the smaller stays apart if it would lose this share to rounding.
_KEPT_ERROR = 1e-12


class BlackBox(NamedTuple):
    """`factor` times a user's function of the mask of `elements`.

    The masks that its methods take have an entry for each of its own elements.
    """

    evaluate: Callable[[Mask], Any]
    elements: Indices
    factor: float = 1.0

    def value(self, mask: Mask) -> float:
        """The user's function, without the factor. Anything but a finite number is refused."""
        # The user's function may write to its argument.
        return self.check(self.evaluate(mask.copy()), mask)

    def check(self, answer: Any, mask: Mask) -> float:
        """What the user's function returned for this set, as a finite float."""
        try:
            value = float(answer if np.ndim(answer) == 0 else np.asarray(answer).item())
        except (TypeError, ValueError):
            value = np.nan
        if not abs(value) < np.inf:
            raise ValueError(
                f"evaluate returned {answer!r} for the set {self.describe(mask)}. It must return "
                "one finite number for every set. Write a hard constraint as an infinite weight in "
                "Modular, GraphCut or HypergraphCut."
            )
        return value

    def describe(self, mask: Mask) -> str:
        """The set as it appears in a message, such as "{0, 3}"."""
        return "{" + ", ".join(map(str, np.sort(self.elements[mask]))) + "}"


@dataclass(frozen=True)
class Terms:
    """F(S) = constant + modular(S) + the weight of the cut edges + group terms + black boxes.

    Attributes
    ----------
    modular : ndarray of shape (n,)
        The cost of each element. inf forbids it. -inf requires it, and is not counted.
    constant : float
        The cost of every set.
    ends, weights : ndarrays of shapes (n_edges, 2) and (n_edges,)
        The undirected edges. Each costs its weight if S holds exactly one of its ends. A
        weight may be infinite.
    sizes : ndarray of shape (n_groups,)
        How many entries each group has in `members` and in `increments`: at least one.
    members, increments : ndarrays of shape (sum(sizes),)
        The groups, end to end. If S holds k members of a group, the group costs the sum of its
        first k increments. These do not increase, so that the cost is concave in k. They are
        finite.
    boxes : tuple of BlackBox
        The terms that can only be evaluated.
    arcs, arc_weights : ndarrays of shapes (n_arcs, 2) and (n_arcs,)
        The directed edges. Each costs its weight, which may be infinite, if S holds its first end
        and not its second.
    extra_elements, extra_costs : ndarrays of shape (n_extra,)
        Further finite costs, which would be rounded away if they were added to `modular`.
    """

    modular: Floats
    constant: float = 0.0
    ends: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.intc))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    sizes: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    members: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    increments: Floats = field(default_factory=lambda: np.empty(0))
    boxes: tuple[BlackBox, ...] = ()
    arcs: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.intc))
    arc_weights: Floats = field(default_factory=lambda: np.empty(0))
    extra_elements: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    extra_costs: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def n(self) -> int:
        return len(self.modular)

    @property
    def n_edges(self) -> int:
        """The edges, directed or not."""
        return len(self.weights) + len(self.arc_weights)

    @property
    def n_groups(self) -> int:
        return len(self.sizes)

    @property
    def starts(self) -> Indices:
        """Where each group begins, and where the last ends."""
        return group_starts(self.sizes)

    @property
    def group_of_entry(self) -> Indices:
        """The group of each entry of `members` and of `increments`."""
        return np.repeat(np.arange(self.n_groups, dtype=np.intp), self.sizes)

    @property
    def first_increments(self) -> Floats:
        """The greatest increment of each group. For a hyperedge, this is its weight."""
        return self.increments[self.starts[:-1]]

    @property
    def last_increments(self) -> Floats:
        """The least increment of each group."""
        return self.increments[self.starts[1:] - 1]

    def is_modular(self) -> bool:
        return self.n_edges == 0 and self.n_groups == 0 and not self.boxes

    def is_hyperedge(self) -> Mask:
        """Which groups cost a fixed amount when split, and nothing otherwise.

        The increments of such a group are w, 0, ..., 0, -w.
        """
        n_nonzero = np.bincount(self.group_of_entry, self.increments != 0, self.n_groups)
        return (self.first_increments == -self.last_increments) & (n_nonzero <= 2)

    def all_arcs(self) -> tuple[Ints, Floats]:
        """The arcs and their weights, with each undirected edge as two arcs."""
        arcs = np.concatenate([self.arcs, self.ends, self.ends[:, ::-1]])
        return arcs, np.concatenate([self.arc_weights, self.weights, self.weights])

    def total_modular(self) -> Floats:
        """The cost of each element with its extra costs, rounded."""
        if len(self.extra_costs) == 0:
            return self.modular
        return self.modular + np.bincount(self.extra_elements, self.extra_costs, self.n)

    def value(self, mask: Mask) -> float:
        """F of the set with this mask. It is inf if the set breaks an infinite constraint."""
        return accurate_sum(self.paid_by(mask))

    def paid_by(self, mask: Mask) -> Floats:
        """The numbers whose sum is F of this set."""
        group_of_entry = self.group_of_entry
        n_inside = np.bincount(group_of_entry, mask[self.members], self.n_groups)
        is_required = self.modular == -np.inf
        return np.concatenate(
            [
                [self.constant, np.inf if (is_required & ~mask).any() else 0],
                self.modular[mask & ~is_required],
                self.extra_costs[mask[self.extra_elements]],
                self.weights[mask[self.ends[:, 0]] != mask[self.ends[:, 1]]],
                self.arc_weights[mask[self.arcs[:, 0]] & ~mask[self.arcs[:, 1]]],
                self.increments[places_in_groups(self.sizes) < n_inside[group_of_entry]],
                [box.factor * box.value(mask[box.elements]) for box in self.boxes],
            ]
        )

    def times(self, factor: float) -> "Terms":
        """A factor of zero gives the zero function, without any constraint."""
        if factor == 0:
            return Terms(np.zeros(self.n))
        try:
            with np.errstate(over="raise"):
                return replace(
                    self,
                    modular=factor * self.modular,
                    constant=factor * self.constant,
                    weights=factor * self.weights,
                    increments=factor * self.increments,
                    boxes=tuple(box._replace(factor=factor * box.factor) for box in self.boxes),
                    arc_weights=factor * self.arc_weights,
                    extra_costs=factor * self.extra_costs,
                )
        except FloatingPointError:
            raise ValueError(
                f"A term of the function overflows when it is multiplied by {factor:g}. Rescale "
                "it, or write a hard constraint as inf."
            ) from None

    def plus_modular(self, modular: Floats) -> "Terms":
        """Add costs, and keep any that a huge one would round away as an extra cost."""
        if not modular.any():
            return self
        if not self.modular.any():
            return replace(self, modular=modular)
        with np.errstate(invalid="ignore"):
            total = self.modular + modular
        if np.isnan(total).any():
            raise ValueError(
                f"The infinite constraints conflict: element {np.isnan(total).argmax()} has the "
                "costs inf and -inf, so it must be both in the set and out of it. Make one of them "
                "finite."
            )
        is_own_larger = np.abs(self.modular) > np.abs(modular)
        smaller = np.where(is_own_larger, modular, self.modular)
        is_rounded = np.abs(addition_error(self.modular, modular)) > _KEPT_ERROR * np.abs(smaller)
        # An element that is required still pays its finite costs.
        is_absorbed = (total == -np.inf) & np.isfinite(smaller) & (smaller != 0)
        kept = np.flatnonzero(is_rounded | is_absorbed)
        total[kept] = np.where(is_own_larger[kept], self.modular[kept], modular[kept])
        return replace(
            self,
            modular=total,
            extra_elements=np.append(self.extra_elements, kept),
            extra_costs=np.append(self.extra_costs, smaller[kept]),
        )

    def simplified(self) -> "Terms":
        """The same function without arcs or extra costs. It must have no hard term left.

        An arc of weight w costs the same as an edge of w / 2, together with a modular cost of w / 2
        at its tail and of -w / 2 at its head. A huge w would round the other costs away.
        """
        modular, ends, weights = self.total_modular(), self.ends, self.weights
        if len(self.arc_weights) > 0:
            halves = self.arc_weights / 2
            modular = modular + net_outflow(self.n, self.arcs, halves)
            # Merge parallel edges, so that a grid is still known for one.
            first, second = np.concatenate([ends, self.arcs]).T
            pairs = np.minimum(first, second), np.maximum(first, second)
            merged = csr_array((np.append(weights, halves), pairs), shape=(self.n, self.n))
            ends = np.column_stack([rows_of(merged), merged.indices]).astype(np.intc)
            weights = merged.data
        groups = self.sizes, self.members, self.increments
        return Terms(modular, self.constant, ends, weights, *groups, self.boxes)


def add_terms(summands: Sequence[Terms]) -> Terms:
    """The terms of the sum of one or more functions on the same elements."""
    total = Terms(
        modular=summands[0].modular,
        constant=sum(terms.constant for terms in summands),
        ends=np.concatenate([terms.ends for terms in summands]),
        weights=np.concatenate([terms.weights for terms in summands]),
        sizes=np.concatenate([terms.sizes for terms in summands]),
        members=np.concatenate([terms.members for terms in summands]),
        increments=np.concatenate([terms.increments for terms in summands]),
        boxes=tuple(box for terms in summands for box in terms.boxes),
        arcs=np.concatenate([terms.arcs for terms in summands]),
        arc_weights=np.concatenate([terms.arc_weights for terms in summands]),
        extra_elements=np.concatenate([terms.extra_elements for terms in summands]),
        extra_costs=np.concatenate([terms.extra_costs for terms in summands]),
    )
    for terms in summands[1:]:
        total = total.plus_modular(terms.modular)
    return total


def hyperedge_terms(n: int, sizes: Indices, members: Indices, weights: Floats) -> Terms:
    """The cut of hyperedges that lie end to end. Their weights may be infinite."""
    can_cost = (sizes > 1) & (weights > 0)
    is_finite = can_cost & (weights < np.inf)
    is_infinite = can_cost & ~is_finite

    # The first member to join S splits the hyperedge, and the last makes it whole again.
    starts = group_starts(sizes[is_finite])
    increments = np.zeros(starts[-1])
    increments[starts[:-1]] = weights[is_finite]
    increments[starts[1:] - 1] = -weights[is_finite]

    # One that may not be split ties each of its members to the first.
    tied = members[np.repeat(is_infinite, sizes)]
    firsts = np.repeat(tied[group_starts(sizes[is_infinite])[:-1]], sizes[is_infinite])
    ends = np.column_stack([firsts, tied])[firsts != tied].astype(np.intc)
    return Terms(
        np.zeros(n),
        ends=ends,
        weights=np.full(len(ends), np.inf),
        sizes=sizes[is_finite],
        members=members[np.repeat(is_finite, sizes)],
        increments=increments,
    )


def group_starts(sizes: Indices) -> Indices:
    """For groups that lie end to end: where each begins, and where the last ends."""
    starts = np.zeros(len(sizes) + 1, dtype=np.intp)
    sizes.cumsum(out=starts[1:])
    return starts


def places_in_groups(sizes: Indices) -> Indices:
    """Each entry's place in its own group: sizes of 2 and 3 give 0, 1, 0, 1, 2."""
    starts = group_starts(sizes)
    return np.arange(starts[-1], dtype=np.intp) - np.repeat(starts[:-1], sizes)
