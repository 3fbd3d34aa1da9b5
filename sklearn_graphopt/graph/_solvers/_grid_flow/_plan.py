"""Choose from a sample of the nodes how to go about a cut. The choice changes only the time."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.graph._problem import GridEdges, Reals

# On a smaller grid, sampling would take longer than a good choice could save.
_MIN_NODES_TO_SAMPLE = 5000
_SWEEPS_WITHOUT_SAMPLE = 8
# The sample is of about this many nodes, which is enough to meet a stroke of a few hundred pixels
# in a million.
_SAMPLE_SIZE = 16_000
# Multiples of the golden ratio spread evenly over a grid of any width.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# Where a smaller share of the nodes has a supply, as between bare seeds, there is no noise to
# cancel, and relaxation would only scatter the excesses.
_MIN_SHARE_WITH_SUPPLY = 0.2
# A supply must travel further to be cancelled, the smaller it is beside the capacities at its node.
# This many sweeps for each unit of that ratio, up to the limit, were quickest on noisy pictures and
# volumes.
_SWEEPS_PER_RATIO = 4.5
_MAX_SWEEPS = 20
# The last sweeps do not overshoot, so that they leave the excesses smooth.
_PLAIN_SWEEPS = 2
# A weight this many times the upper quartile of the weights, and of the supplies, is taken for a
# way of saying "never cut". Units large enough for it would round the other terms too much.
_HUGE_RATIO = 1000.0
# Such weights are lowered to this many times the largest ordinary term, which a cut seldom pays.
# With more, the ordinary terms would no longer keep all their digits.
_HEADROOM = 16.0


class Plan(NamedTuple):
    """How to find a first maximal flow.

    Attributes
    ----------
    ceiling : float
        The weight that sets the units. Larger ones may be lowered, and a cut that pays one of those
        is finished in floats.
    is_mirrored : bool
        Whether the nodes that prefer label 1 have the excesses, and not those that prefer 0.
    relaxation : list of int
        The `shift` of each sweep of `GridNetwork.relax`.
    """

    ceiling: float
    is_mirrored: bool
    relaxation: list[int]


def make_plan(edges: GridEdges, costs: Reals) -> Plan:
    n_nodes, largest = len(costs), edges.largest_finite_weight
    if n_nodes < _MIN_NODES_TO_SAMPLE:
        return Plan(largest, False, _relaxation(_SWEEPS_WITHOUT_SAMPLE))
    turns = np.arange(min(_SAMPLE_SIZE, 1 + n_nodes // 16)) * _GOLDEN_RATIO
    sample = ((turns - np.floor(turns)) * n_nodes).astype(np.intp)
    if largest == 0:
        return Plan(largest, False, [])
    with np.errstate(over="ignore", invalid="ignore"):
        weights = edges.weights[:1] if edges.joined is not None else edges.weights[sample[::8]]
        weights = edges.alpha * weights.astype(np.float64)
        ceiling = _ceiling(largest, weights, costs[sample[::8]])
        capacity = 2 * np.minimum(weights / ceiling, 1).sum(axis=1).mean()

    def supplies_at(nodes: Indices) -> Floats:
        nodes = np.clip(nodes, 0, n_nodes - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            supplies = (costs[:, 1][nodes].astype(np.float64) - costs[:, 0][nodes]) / ceiling
        # A node cannot send more than its edges carry. Invalid costs are refused later.
        return np.fmin(np.fmax(supplies, -capacity), capacity)

    supplies = supplies_at(sample)
    # A seed among seeds of its own label sends nothing at all.
    is_buried = np.abs(supplies) == capacity
    for offset in np.outer([1, -1], edges.offsets).flat:
        is_buried[is_buried] = supplies_at(sample[is_buried] + offset) == supplies[is_buried]
    # Excess that finds no deficit wanders about, while a deficit that is left costs nothing. So the
    # side with less to send does the pushing.
    is_mirrored = bool(supplies[~is_buried].sum() > 0)

    sizes = np.abs(supplies)
    if np.count_nonzero(sizes) < _MIN_SHARE_WITH_SUPPLY * len(sizes):
        return Plan(ceiling, is_mirrored, [])
    ratio = capacity / max(sizes.mean(), capacity / _MAX_SWEEPS)
    n_sweeps = min(round(_SWEEPS_PER_RATIO * ratio), _MAX_SWEEPS)
    return Plan(ceiling, is_mirrored, _relaxation(n_sweeps))


def _ceiling(largest: float, weights: Floats, costs: Reals) -> float:
    """From the largest finite weight of all, and samples of the weights and the costs."""
    typical_weight = _upper_quartile(weights[weights > 0])
    if typical_weight == 0:
        return largest
    if largest <= _HUGE_RATIO * typical_weight:
        return _HEADROOM * largest if np.isinf(weights).any() else largest
    typical = max(typical_weight, _upper_quartile(np.abs(costs[:, 1] - costs[:, 0])))
    ordinary = weights.max(where=weights <= _HUGE_RATIO * typical, initial=typical)
    return min(_HEADROOM * float(ordinary), largest)


def _upper_quartile(terms: Reals) -> float:
    """Of the finite terms, or 0 if there are none."""
    terms = terms[np.isfinite(terms)]
    rank = 3 * len(terms) // 4
    return float(np.partition(terms, rank)[rank]) if len(terms) else 0.0


def _relaxation(n_sweeps: int) -> list[int]:
    # The longer the run, the nearer the best factor is to 2: within about 2 / n_sweeps.
    shift = n_sweeps.bit_length() - 1
    return [shift] * (n_sweeps - _PLAIN_SWEEPS) + [1] * _PLAIN_SWEEPS
