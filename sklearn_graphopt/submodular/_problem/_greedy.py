"""A function along a chain of sets, and its Lovasz extension, whatever the sizes of its terms.

These serve the user and the final answers. The solvers' faster oracle is in `_polytope`.
"""

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._problem._audit import AuditedBox
from sklearn_graphopt.submodular._problem._exact import Units, accurate_sum, integer_sums
from sklearn_graphopt.submodular._problem._sizes import Sizes
from sklearn_graphopt.submodular._problem._terms import BlackBox, Terms

# The limits of a gain are widened by this share of the terms that they are summed from.
_LIMIT_ROUNDING = 4 * EPS


def gains_along(terms: Terms, order: Indices) -> Floats:
    """What each element adds as they join in this order.

    That is inf if it breaks more infinite constraints than it mends, and -inf if it mends more.
    """
    rank = _ranks(order)
    steps, amounts = _changes_of_terms(terms, rank)
    n_broken = _net_broken(steps, amounts, terms.n)
    finite = np.where(np.isinf(amounts), 0, amounts)
    if _needs_exact_sums(terms):
        units = Units.dividing(finite)
        gains = units.to_floats(integer_sums(steps, units.to_integers(finite), terms.n + 1))
    else:
        gains = np.bincount(steps, finite, terms.n + 1).astype(float)
    return np.where(n_broken == 0, gains, np.copysign(np.inf, n_broken))[rank + 1]


def values_along(terms: Terms, order: Indices) -> Floats:
    """F of the first k elements, for each k from 0 to n. Hard terms cancel exactly."""
    steps, amounts = _changes_of_terms(terms, _ranks(order))
    n_broken = _net_broken(steps, amounts, terms.n).cumsum() + np.isneginf(terms.modular).sum()
    finite = np.where(np.isinf(amounts), 0, amounts)
    if _needs_exact_sums(terms):
        units = Units.dividing(finite)
        gains = integer_sums(steps, units.to_integers(finite), terms.n + 1)
        values = units.to_floats(gains.cumsum())
    else:
        values = np.bincount(steps, finite, terms.n + 1).cumsum()
    return np.where(n_broken > 0, np.inf, values)


def gain_limits(terms: Terms, boxes: list[AuditedBox]) -> tuple[Floats, Floats]:
    """Numbers below and above every gain of each element. No cost may be infinite."""
    n = terms.n
    arcs, weights = terms.all_arcs()
    tails, heads = arcs.T.astype(np.intp)
    group = terms.group_of_entry
    costs = [
        (np.arange(n, dtype=np.intp), terms.modular),
        (terms.extra_elements, terms.extra_costs),
    ]
    lowest = [*costs, (heads, -weights), (terms.members, terms.last_increments[group])]
    highest = [*costs, (tails, weights), (terms.members, terms.first_increments[group])]
    for audited in boxes:
        box = audited.box
        lowest.append((box.elements, box.factor * (audited.min_gains - audited.rounding)))
        highest.append((box.elements, box.factor * (audited.max_gains + audited.rounding)))

    def widened_sum(parts: list[tuple[Indices, Floats]], direction: int) -> Floats:
        margin = direction * _LIMIT_ROUNDING
        with np.errstate(over="ignore"):
            sums = [np.bincount(at, gains + margin * np.abs(gains), n) for at, gains in parts]
            return np.sum(sums, axis=0)

    return widened_sum(lowest, -1), widened_sum(highest, 1)


def lovasz_extension(terms: Terms, x: Floats) -> float:
    """Each term's values on the level sets of x, times the steps between those levels."""
    first, second = x[terms.ends.T]
    tails, heads = x[terms.arcs.T]
    pairs = [
        (terms.modular, x),
        (terms.extra_costs, x[terms.extra_elements]),
        (terms.weights, np.abs(first - second)),
        (terms.arc_weights, np.maximum(tails - heads, 0)),
    ]
    if terms.n_groups > 0:
        levels = x[terms.members]
        levels = levels[np.lexsort((-levels, terms.group_of_entry))]
        pairs.append((_values_of_groups(terms), _steps_down(levels, terms.starts[1:] - 1)))
    for box in terms.boxes:
        order = np.argsort(-x[box.elements], kind="stable")
        values = _values_of_box(box, order)
        pairs.append((values[1:] - values[0], _steps_down(x[box.elements[order]], -1)))
    # A step of zero costs nothing, even at an infinite weight.
    products = np.concatenate([cost[step != 0] * step[step != 0] for cost, step in pairs])
    return np.inf if np.isposinf(products).any() else accurate_sum(products)


def _needs_exact_sums(terms: Terms) -> bool:
    """A black box may hide hard terms, and its calls cost more than exact sums do."""
    return bool(terms.boxes) or Sizes.of(terms).has_hard_terms


def _ranks(order: Indices) -> Indices:
    rank = np.empty(len(order), dtype=np.intp)
    rank[order] = np.arange(len(order), dtype=np.intp)
    return rank


def _changes_of_terms(terms: Terms, rank: Indices) -> tuple[Indices, Floats]:
    """Each change in a term along the chain: the size of the set at which it comes, and its amount.

    The changes at size 0 make up F of the empty set.
    """
    step = rank + 1
    first, second = step[terms.ends.T]
    tails, heads = step[terms.arcs.T]
    is_cut = tails < heads
    member_steps = step[terms.members]
    changes = [
        (np.zeros(1, dtype=np.intp), np.array([terms.constant])),
        (step, terms.modular),
        (step[terms.extra_elements], terms.extra_costs),
        (np.minimum(first, second), terms.weights),
        (np.maximum(first, second), -terms.weights),
        (tails[is_cut], terms.arc_weights[is_cut]),
        (heads[is_cut], -terms.arc_weights[is_cut]),
        (member_steps[np.lexsort((member_steps, terms.group_of_entry))], terms.increments),
    ]
    for box in terms.boxes:
        own_steps = step[box.elements]
        values = _values_of_box(box, np.argsort(own_steps))
        changes += [(np.append(0, np.sort(own_steps)), values), (np.sort(own_steps), -values[:-1])]
    steps, amounts = zip(*changes, strict=True)
    return np.concatenate(steps, dtype=np.intp), np.concatenate(amounts)


def _net_broken(steps: Indices, amounts: Floats, n: int) -> Floats:
    """At each size, the infinite constraints that are broken there, less those that are mended."""
    is_infinite = np.isinf(amounts)
    return np.bincount(steps[is_infinite], np.sign(amounts[is_infinite]), n + 1).astype(float)


def _values_of_box(box: BlackBox, order: Indices) -> Floats:
    rank = _ranks(order)
    return box.factor * np.array([box.value(rank < size) for size in range(len(order) + 1)])


def _values_of_groups(terms: Terms) -> Floats:
    """For each entry, the sum of its group's increments up to it."""
    units = Units.dividing(terms.increments)
    totals = np.append(0, units.to_integers(terms.increments).cumsum())
    return units.to_floats(totals[1:] - totals[terms.starts[terms.group_of_entry]])


def _steps_down(levels: Floats, last: Indices | int) -> Floats:
    """Each level less the next. The levels at `last` end their runs, and step down to zero."""
    following = np.roll(levels, -1)
    following[last] = 0
    return levels - following
