"""A function as exact costs, terms of ordinary size, and hard terms that can be capped."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.submodular._problem._exact import Integers, Units, integer_sums
from sklearn_graphopt.submodular._problem._sizes import Sizes
from sklearn_graphopt.submodular._problem._terms import BlackBox, Terms, add_terms, hyperedge_terms
from sklearn_graphopt.submodular._solvers._hard_terms._exact_flow import ExactNetwork
from sklearn_graphopt.submodular._solvers._hard_terms._groups import (
    HardGroup,
    Hub,
    least_cost_of_splitting,
    least_hard_kink,
    split_group,
)

# A weight that is left after the flow is stored as at most this, which is far above any cap.
_MAX_WEIGHT = 1e150
# The flow leaves differences of this share of the small terms for the solver to even out.
_RESOLUTION = 2.0**-30


@dataclass(frozen=True)
class Reduction:
    """F(S) - F(empty) is the sum of `costs`, `soft`, `constraints` and `hubs`.

    A hyperedge in `constraints` may stand for a larger term, on sets that are too dear to matter.

    Attributes
    ----------
    costs : ndarray of shape (n,)
        The hard part of the modular term, in whole `units`.
    soft : Terms
        The terms of ordinary size, and the black boxes.
    constraints : Terms
        The arcs and hyperedges that are left of the hard terms. They cost nothing on the level
        sets of `costs`.
    hubs : list of Hub
        What is left of the hard groups that may have to be split.
    soft_total : float
        The total size of the soft terms, which bounds the flow that they can move.
    """

    costs: Integers
    units: Units
    soft: Terms
    constraints: Terms
    hubs: list[Hub]
    soft_total: float

    def capped(self, cap: float) -> Terms:
        """The function without `costs`, with no weight above the cap, as the solvers take it."""
        constraints = replace(
            self.constraints,
            arc_weights=np.minimum(self.constraints.arc_weights, cap),
            increments=self.constraints.increments.clip(-cap, cap),
            boxes=self.capped_hubs(cap),
        )
        return add_terms([self.soft, constraints]).simplified()

    def capped_hubs(self, cap: float) -> tuple[BlackBox, ...]:
        return tuple(BlackBox(hub.capped(cap).value, hub.members) for hub in self.hubs)

    def shortened_costs(self, widest_step: float) -> Integers:
        """`costs`, with no wider step than this in their sorted values.

        If no entry of y can move across such a step, its width does not affect the solver's point.
        The cost that is nearest zero stays, unless it too is a wide step away.
        """
        levels = np.append(self.costs, 0)
        order = np.argsort(levels)
        steps = np.minimum(np.diff(levels[order]), self.units.to_integer(widest_step))
        levels[order] = np.append(0, steps).cumsum()
        return levels[:-1] - levels[-1]

    def is_unchanged_by(self, cap: float, order: Indices) -> Mask:
        """For each size from 0 to n, whether the cap leaves that set of the chain its value."""
        terms = self.constraints
        step = np.argsort(order) + 1
        # Each term is paid from the size at which it is opened, until the size that closes it.
        opened, closed = step[terms.arcs[terms.arc_weights > cap].T]
        if terms.n_groups > 0:
            steps, starts = step[terms.members], terms.starts[:-1]
            opened = np.append(opened, np.minimum.reduceat(steps, starts))
            closed = np.append(closed, np.maximum.reduceat(steps, starts))
        is_paid = opened < closed
        n_opened = np.bincount(opened[is_paid], minlength=terms.n + 1)
        n_closed = np.bincount(closed[is_paid], minlength=terms.n + 1)
        is_unchanged = np.cumsum(n_opened - n_closed) == 0
        for hub in self.hubs:
            own_order = np.argsort(step[hub.members])
            is_same = hub.values_along(own_order) == hub.capped(cap).values_along(own_order)
            is_unchanged &= is_same[np.bincount(step[hub.members], minlength=terms.n + 1).cumsum()]
        return is_unchanged

    def as_network(self) -> Terms:
        """The whole function without caps, for a minimum cut. Each hub is a further element."""
        n = self.soft.n
        terms = add_terms([self.soft, self.constraints])
        arcs, weights = [terms.arcs], [terms.arc_weights]
        for node, hub in enumerate(self.hubs, start=n):
            spokes = np.column_stack([hub.members, np.full(len(hub.members), node)])
            arcs += [spokes, spokes[:, ::-1]]
            weights += [hub.inward, hub.outward]
        costs = self.units.to_floats(self.costs) + terms.total_modular()
        return replace(
            terms,
            modular=np.append(costs, np.zeros(len(self.hubs))),
            arcs=np.concatenate(arcs).astype(np.intc),
            arc_weights=np.concatenate(weights),
        )


def reduce_hard_terms(
    terms: Terms, sizes: Sizes, box_total: float, *, minimum_only: bool
) -> Reduction:
    """Send the flow that is best for the hard terms. No cost may be infinite.

    `box_total` is the total size of the gains of the black boxes.
    """
    n = terms.n
    elements = np.append(np.arange(n, dtype=np.intp), terms.extra_elements)
    all_costs = np.append(terms.modular, terms.extra_costs)
    is_hard_cost = np.abs(all_costs) > sizes.hard
    is_hard_edge = terms.weights > sizes.hard
    is_hard_arc = terms.arc_weights > sizes.hard
    soft = Terms(
        modular=np.bincount(elements, np.where(is_hard_cost, 0, all_costs), n).astype(float),
        ends=terms.ends[~is_hard_edge],
        weights=terms.weights[~is_hard_edge],
        boxes=terms.boxes,
        arcs=terms.arcs[~is_hard_arc],
        arc_weights=terms.arc_weights[~is_hard_arc],
    )
    soft_total = np.abs(soft.modular).sum() + 2 * (soft.weights.sum() + soft.arc_weights.sum())
    soft_total += box_total + n * sizes.small
    soft_total += np.abs(terms.increments[np.abs(terms.increments) <= sizes.hard]).sum()
    hard_kink, soft_total = least_hard_kink(terms, soft_total, sizes.hard)

    resolution = _RESOLUTION * sizes.small
    units = Units.dividing(resolution, terms.increments)
    groups, soft_groups = _split_groups(terms, units, hard_kink, sizes.hard)
    costs = integer_sums(elements[is_hard_cost], units.to_integers(all_costs[is_hard_cost]), n)
    for group in groups:
        costs[group.members] += group.costs

    ends = np.concatenate([terms.ends[is_hard_edge], terms.arcs[is_hard_arc]])
    forwards = np.append(terms.weights[is_hard_edge], terms.arc_weights[is_hard_arc])
    backwards = np.append(terms.weights[is_hard_edge], np.zeros(is_hard_arc.sum()))
    weights = np.column_stack([forwards, backwards])
    hubs: list[Hub] = []
    constraints = Terms(np.zeros(n))
    if groups or costs.any():
        network = _build_network(costs, ends, weights, groups, units)
        if minimum_only:
            network.balance_at_zero()
        else:
            network.balance_everywhere(units.to_integer(resolution))
        weights = _to_weights(network.residual[: len(ends)], units)
        spokes = network.residual[len(ends) :]
        constraints, hubs = _remains_of_groups(n, groups, spokes, units, soft_total)

    arcs = np.concatenate([ends, ends[:, ::-1]])
    arc_weights = np.minimum(weights.T.ravel(), _MAX_WEIGHT)
    is_left = arc_weights > 0
    constraints = replace(constraints, arcs=arcs[is_left], arc_weights=arc_weights[is_left])
    return Reduction(costs, units, add_terms([soft, soft_groups]), constraints, hubs, soft_total)


def _split_groups(
    terms: Terms, units: Units, hard_kink: float, hard_cost: float
) -> tuple[list[HardGroup], Terms]:
    """The groups that have a hard kink or a hard slope, and the soft terms of all the groups."""
    first, last, starts = terms.first_increments, terms.last_increments, terms.starts
    is_steep = (last > hard_cost) | (first < -hard_cost)
    increments = terms.increments.copy()
    groups = []
    for k in np.flatnonzero((first - last > hard_kink) | is_steep):
        entries = slice(starts[k], starts[k + 1])
        group = split_group(terms.members[entries], increments[entries], units, hard_kink)
        if group is not None:
            groups.append(group)
            increments[entries] = group.soft_increments
    is_left = np.bincount(terms.group_of_entry, increments != 0, terms.n_groups) > 0
    is_entry_left = is_left[terms.group_of_entry]
    return groups, Terms(
        np.zeros(terms.n),
        sizes=terms.sizes[is_left],
        members=terms.members[is_entry_left],
        increments=increments[is_entry_left],
    )


def _build_network(
    costs: Integers, ends: Ints, weights: Floats, groups: list[HardGroup], units: Units
) -> ExactNetwork:
    """The hard edges, and then the spokes of each hub of each group."""
    is_infinite = weights == np.inf
    residual = units.to_integers(np.where(is_infinite, 0, weights))
    # No flow exceeds the sum of the costs, so this weight is as good as infinite.
    residual[is_infinite] = 2 * np.abs(costs).sum() + units.to_integer(_MAX_WEIGHT)
    hub_members = [group.members for group in groups for _ in group.spokes]
    spokes = [
        np.column_stack([members, np.full(len(members), node)])
        for node, members in enumerate(hub_members, start=len(costs))
    ]
    return ExactNetwork(
        costs=costs,
        n_hubs=len(hub_members),
        ends=np.concatenate([ends, *spokes]).astype(np.intc),
        residual=np.concatenate([residual, *(group.spokes.reshape(-1, 2) for group in groups)]),
    )


def _remains_of_groups(
    n: int, groups: list[HardGroup], residual: Integers, units: Units, soft_total: float
) -> tuple[Terms, list[Hub]]:
    """A hyperedge for each group that is too dear to split, and the hubs of the other groups."""
    too_dear = 2 * soft_total
    whole_groups, costs_of_splitting, hubs = [], [], []
    start = 0
    for group in groups:
        stop = start + group.spokes.size // 2
        spokes = residual[start:stop].reshape(group.spokes.shape)
        start = stop
        if len(spokes) == 0:
            continue
        least = _to_weights(np.array([least_cost_of_splitting(spokes)], dtype=object), units)[0]
        if least > too_dear:
            whole_groups.append(group.members)
            costs_of_splitting.append(least)
        else:
            hubs += [Hub(group.members, *weights.T) for weights in _to_weights(spokes, units)]
    sizes = np.array([len(members) for members in whole_groups], dtype=np.intp)
    members = np.concatenate([np.empty(0, dtype=np.intp), *whole_groups])
    return hyperedge_terms(n, sizes, members, np.array(costs_of_splitting)), hubs


def _to_weights(integers: Integers, units: Units) -> Floats:
    return units.to_floats(np.minimum(integers, units.to_integer(_MAX_WEIGHT)))
