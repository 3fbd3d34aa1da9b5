"""Choose from a sample of the nodes how to go about a cut. The choice changes only the time."""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt.graph._problem import GridEdges, Reals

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


class Plan(NamedTuple):
    """How to find a first maximal flow.

    Attributes
    ----------
    is_mirrored : bool
        Whether the nodes that prefer label 1 have the excesses, and not those that prefer 0.
    relaxation : list of int
        The `shift` of each sweep of `GridNetwork.relax`.
    """

    is_mirrored: bool
    relaxation: list[int]


def make_plan(edges: GridEdges, costs: Reals) -> Plan:
    n_nodes = len(costs)
    turns = np.arange(min(_SAMPLE_SIZE, 1 + n_nodes // 16)) * _GOLDEN_RATIO
    sample = ((turns - np.floor(turns)) * n_nodes).astype(np.intp)
    largest = edges.largest_finite_weight
    if largest == 0:
        return Plan(False, [])
    with np.errstate(over="ignore", invalid="ignore"):
        weights = edges.weights[:1] if edges.joined is not None else edges.weights[sample[::8]]
        weights = np.minimum(edges.alpha * weights.astype(np.float64) / largest, 1)
        capacity = 2 * weights.sum(axis=1).mean()
        supplies = (costs[:, 1][sample].astype(np.float64) - costs[:, 0][sample]) / largest
    # A node cannot send more than its edges carry. Invalid costs are refused later.
    supplies = np.fmin(np.fmax(supplies, -capacity), capacity)

    # Excess that finds no deficit wanders about, while a deficit that is left costs nothing. So the
    # side with less to send does the pushing.
    is_mirrored = bool(supplies.sum() > 0)
    sizes = np.abs(supplies)
    if np.count_nonzero(sizes) < _MIN_SHARE_WITH_SUPPLY * len(sizes):
        return Plan(is_mirrored, [])
    ratio = capacity / max(sizes.mean(), capacity / _MAX_SWEEPS)
    n_sweeps = min(round(_SWEEPS_PER_RATIO * ratio), _MAX_SWEEPS)
    # The best factor is nearer to 2 for a longer run: by about its reciprocal.
    shift = n_sweeps.bit_length() - 1
    return Plan(is_mirrored, [shift] * (n_sweeps - _PLAIN_SWEEPS) + [1] * _PLAIN_SWEEPS)
