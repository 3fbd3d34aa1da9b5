"""The one form in which solvers see every set function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask


class BlackBox(NamedTuple):
    """`factor` times a user's function of the mask of `elements`."""

    evaluate: Callable[[Mask], Any]
    elements: Indices
    factor: float = 1.0

    def value(self, mask: Mask) -> float:
        """Without the factor, on a mask of this term's own elements."""
        answer = self.evaluate(mask.copy())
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
        return "{" + ", ".join(map(str, np.sort(self.elements[mask]))) + "}"


@dataclass(frozen=True)
class Terms:
    """F(S) = constant + modular(S) + the weight of the cut edges + group terms + black boxes.

    Group g has `sizes[g]` entries, at least one, in `members` and in `increments`. If S holds k of
    its members, it costs the sum of its first k increments, which do not increase.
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
    def starts(self) -> Indices:
        """Where each group begins, and where the last ends."""
        return np.append(0, np.cumsum(self.sizes))

    @property
    def owners(self) -> Indices:
        """The group of each entry."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def hyperedges(self) -> Mask:
        """Which groups cost a fixed amount when split, and nothing otherwise."""
        first, last = self.increments[self.starts[:-1]], self.increments[self.starts[1:] - 1]
        n_steps = np.bincount(self.owners, self.increments != 0, len(self.sizes))
        return (first == -last) & (n_steps <= 2)

    def value(self, mask: Mask) -> float:
        owners = self.owners
        taken = np.bincount(owners, mask[self.members], len(self.sizes))
        reached = np.arange(len(owners)) - self.starts[owners] < taken[owners]
        # Group by group, so that a heavy hyperedge that is not split adds exactly zero.
        groups = np.bincount(owners[reached], self.increments[reached]).sum()
        cut = self.weights[mask[self.ends[:, 0]] != mask[self.ends[:, 1]]].sum()
        boxes = sum(box.factor * box.value(mask[box.elements]) for box in self.boxes)
        return float(self.constant + self.modular[mask].sum() + cut + groups + boxes)

    def times(self, factor: float) -> "Terms":
        if factor == 0:
            return Terms(np.zeros(self.n))
        with np.errstate(over="ignore"):  # the solvers refuse what is too large
            return replace(
                self,
                modular=factor * self.modular,
                constant=factor * self.constant,
                weights=factor * self.weights,
                increments=factor * self.increments,
                boxes=tuple(box._replace(factor=factor * box.factor) for box in self.boxes),
            )

    def tamed(self) -> "Terms":
        """Lower the edges that are too heavy ever to be cut, so that they drown no other term.

        The polytope only shrinks, so its points still give bounds. A set that cuts such an edge is
        still above the line from the empty set to the whole, so no solver returns it.
        """
        totals = np.bincount(self.owners, self.increments)
        with np.errstate(over="ignore"):
            cap = 2 * (np.abs(self.modular).sum() + np.abs(totals).sum())
        heaviest = max(self.weights.max(initial=0), self.increments.max(initial=0))
        if self.boxes or not 0 < cap < heaviest:
            return self
        limits = np.where(self.hyperedges(), cap, np.inf)[self.owners]
        increments = self.increments.clip(-limits, limits)
        return replace(self, weights=np.minimum(self.weights, cap), increments=increments)

    def plus_modular(self, modular: Floats) -> "Terms":
        return replace(self, modular=self.modular + modular)


def add_terms(parts: Sequence[Terms]) -> Terms:
    listed = ("ends", "weights", "sizes", "members", "increments")
    return Terms(
        modular=sum((part.modular for part in parts[1:]), parts[0].modular),
        constant=sum(part.constant for part in parts),
        boxes=tuple(box for part in parts for box in part.boxes),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in listed},
    )
