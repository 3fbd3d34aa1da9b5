"""Hard concave terms as parts of a network.

A concave function of a count k is a multiple of k plus a sum of kinks a min(k, t), where a is the
fall of its increments at t. Each hard kink becomes a hub: a node with a spoke to each member.
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.submodular._problem._certificates import suffix_sums
from sklearn_graphopt.submodular._problem._exact import Integers, Units
from sklearn_graphopt.submodular._problem._terms import Terms

# A kink is hard only if it is this many times all the lesser terms together. It can then mostly be
# replaced by a capped hyperedge, which the solvers take much faster than a hub.
_MARGIN_OF_HARD_KINKS = 16
# A group with more than two hard kinks is left as it is, if they would need more spokes than this.
_MAX_SPOKES = 20_000


class Hub(NamedTuple):
    """Costs the less of `inward` summed over the members in S, and `outward` over the others."""

    members: Indices
    inward: Floats
    outward: Floats

    def value(self, mask: Mask) -> float:
        return float(min(self.inward[mask].sum(), self.outward[~mask].sum()))

    def values_along(self, order: Indices) -> Floats:
        """Its value on the first k members in this order, for each k from 0."""
        return np.minimum(
            np.append(0, self.inward[order].cumsum()), suffix_sums(self.outward[order])
        )

    def capped(self, cap: float) -> "Hub":
        return Hub(self.members, np.minimum(self.inward, cap), np.minimum(self.outward, cap))


class HardGroup(NamedTuple):
    """A group, as a modular term and hubs in whole units, and a concave term of ordinary size.

    Attributes
    ----------
    members : ndarray of shape (size,)
        The elements.
    costs : ndarray of shape (size,)
        The modular term.
    spokes : ndarray of shape (n_hubs, size, 2)
        The weight of each spoke towards its hub, and back.
    soft_increments : ndarray of shape (size,)
        Those of the kinks that are not hard.
    """

    members: Indices
    costs: Integers
    spokes: Integers
    soft_increments: Floats


def least_hard_kink(terms: Terms, soft_total: float, hard: float) -> tuple[float, float]:
    """The size above which a kink is hard, and the total size of the terms that leaves soft."""
    is_within_group = np.diff(terms.group_of_entry) == 0
    kinks = -np.diff(terms.increments)[is_within_group]
    sizes = terms.sizes[terms.group_of_entry[1:][is_within_group]]
    order = np.argsort(kinks)
    with np.errstate(over="ignore"):
        totals = soft_total + np.append(0, np.cumsum((kinks * sizes)[order]))
        limits = np.maximum(_MARGIN_OF_HARD_KINKS * totals, hard)
    first_hard = np.append(kinks[order] > limits[:-1], True).argmax()
    return float(limits[first_hard]), float(totals[first_hard])


def split_group(
    members: Indices, increments: Floats, units: Units, hard_kink: float
) -> HardGroup | None:
    """Part a group into its hard and its soft terms; or return None if it has too many kinks."""
    size = len(members)
    is_hard = -np.diff(increments) > hard_kink
    if is_hard.sum() > 2 and is_hard.sum() * size > _MAX_SPOKES:
        return None
    whole = units.to_integers(increments)
    kinks = whole[:-1] - whole[1:]
    costs = np.full(size, whole[-1], dtype=object)
    spokes = np.zeros((is_hard.sum(), size, 2), dtype=object)
    for spoke, place in zip(spokes, np.flatnonzero(is_hard).tolist(), strict=True):
        # The whole group pays the kink place + 1 times, which is shared evenly among the members.
        share, n_larger = divmod(kinks[place] * (place + 1), size)
        shares = np.array([share + 1] * n_larger + [share] * (size - n_larger), dtype=object)
        costs += shares
        spoke[:, 0], spoke[:, 1] = kinks[place] - shares, shares
    soft_kinks = np.append(np.where(is_hard, 0, kinks), 0)
    return HardGroup(members, costs, spokes, units.to_floats(soft_kinks[::-1].cumsum()[::-1]))


def least_cost_of_splitting(spokes: Integers) -> int:
    """The least that a group's hubs cost together, on a set that has some members but not all.

    Whatever flow was sent, they cost a concave function of the count less a modular term. So the
    cheapest set of each size holds the members that have sent the most.
    """
    order = np.argsort(-spokes[:, :, 1].sum(axis=0), kind="stable")
    inward = spokes[:, order, 0].cumsum(axis=1)[:, :-1]
    outward = spokes[:, order[::-1], 1].cumsum(axis=1)[:, -2::-1]
    return np.minimum(inward, outward).sum(axis=0).min()
