"""The one form in which solvers see every set function.

A pickled `SubmodularFunction` holds `vars(terms)`, with each black box as a plain tuple. So the
names of the fields of `Terms` and the order of the fields of `BlackBox` are part of the pickle
format, and `Terms` must not store any other attribute, such as a cached property.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask


class BlackBox(NamedTuple):
    """`factor` times a user's function of the mask of `elements`.

    The masks that its methods take have an entry for each of its own elements.
    """

    evaluate: Callable[[Mask], Any]
    elements: Indices
    factor: float = 1.0

    def value(self, mask: Mask) -> float:
        """The user's function, without the factor. Anything but a finite number is refused."""
        answer = self.evaluate(mask.copy())  # The user's function may write to its argument.
        try:
            value = float(answer if np.ndim(answer) == 0 else np.asarray(answer).item())
        except (TypeError, ValueError):
            value = np.nan
        if not abs(value) < np.inf:
            raise ValueError(
                f"evaluate returned {answer!r} for the set {self.describe(mask)}. It must return "
                "one finite number for every set."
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
        The cost of each element.
    constant : float
        The cost of every set.
    ends, weights : ndarrays of shapes (n_edges, 2) and (n_edges,)
        The undirected edges. Each costs its weight if S holds exactly one of its ends.
    sizes : ndarray of shape (n_groups,)
        How many entries each group has in `members` and in `increments`: at least one.
    members, increments : ndarrays of shape (sum(sizes),)
        The groups, end to end. If S holds k members of a group, the group costs the sum of its
        first k increments. These do not increase, so that the cost is concave in k.
    boxes : tuple of BlackBox
        The terms that can only be evaluated.
    """

    modular: Floats
    constant: float = 0.0
    ends: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.intc))
    weights: Floats = field(default_factory=lambda: np.empty(0))
    sizes: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    members: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    increments: Floats = field(default_factory=lambda: np.empty(0))
    boxes: tuple[BlackBox, ...] = ()

    @property
    def n(self) -> int:
        return len(self.modular)

    @property
    def n_edges(self) -> int:
        return len(self.weights)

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

    def value(self, mask: Mask) -> float:
        """F of the set with this mask."""
        group_of_entry = self.group_of_entry
        n_inside = np.bincount(group_of_entry, mask[self.members], self.n_groups)
        is_paid = places_in_groups(self.sizes) < n_inside[group_of_entry]
        # Sum group by group, so that a heavy hyperedge that is not split adds exactly zero.
        groups = np.bincount(group_of_entry[is_paid], self.increments[is_paid]).sum()
        cut = self.weights[mask[self.ends[:, 0]] != mask[self.ends[:, 1]]].sum()
        boxes = sum(box.factor * box.value(mask[box.elements]) for box in self.boxes)
        return float(self.constant + self.modular[mask].sum() + cut + groups + boxes)

    def times(self, factor: float) -> "Terms":
        if factor == 0:
            return Terms(np.zeros(self.n))
        # An overflow needs no warning here, because `BasePolytope` refuses what is too large.
        with np.errstate(over="ignore"):
            return replace(
                self,
                modular=factor * self.modular,
                constant=factor * self.constant,
                weights=factor * self.weights,
                increments=factor * self.increments,
                boxes=tuple(box._replace(factor=factor * box.factor) for box in self.boxes),
            )

    def plus_modular(self, modular: Floats) -> "Terms":
        return replace(self, modular=self.modular + modular)


def add_terms(summands: Sequence[Terms]) -> Terms:
    """The terms of the sum of one or more functions on the same elements."""
    return Terms(
        modular=sum((terms.modular for terms in summands[1:]), start=summands[0].modular),
        constant=sum(terms.constant for terms in summands),
        ends=np.concatenate([terms.ends for terms in summands]),
        weights=np.concatenate([terms.weights for terms in summands]),
        sizes=np.concatenate([terms.sizes for terms in summands]),
        members=np.concatenate([terms.members for terms in summands]),
        increments=np.concatenate([terms.increments for terms in summands]),
        boxes=tuple(box for terms in summands for box in terms.boxes),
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
