"""Withdraw what rounding may have made untrue in the certificate of a labelling.

The solvers keep huge positive costs out of their sums. They cannot do so with a huge negative one,
a reward, because they measure every term from its least cost. If the labelling collects the reward,
rounding is small beside its energy. If constraints keep it from doing so, the costs that decide
between labellings may have been rounded away.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.mrf._problem import OPTIMALITY_TOL, PROOF_TOL, Energy, Result, weighted

# A reward of this many times the costs that take part leaves them twelve digits.
_MAX_REWARD_PER_SIZE = 1e4


def allow_for_rounding(problem: Energy, result: Result) -> Result:
    """The result, with a lower bound and no claim to be optimal if float64 cannot decide."""
    least_edge_costs = problem.least_edge_costs()
    largest_reward = -min(problem.unary.min(initial=0), least_edge_costs.min(initial=0))
    gap = result.energy - result.lower_bound
    size = abs(result.energy) if result.energy < np.inf else 0.0
    # The energy is at most the size of its terms, and is mostly enough to settle the matter.
    if largest_reward == 0 or _is_sound(result, gap, largest_reward, size):
        return replace(result, gap=gap)

    if result.energy < np.inf:
        size = problem.size_of(result.labels)
    if result.energy <= 0:
        # The labelling may pay nothing at all, but a better one must collect some reward.
        n_terms = len(problem.unary) + len(problem.weights)
        size = max(size, n_terms * _smallest_reward(problem))
    bound = result.lower_bound
    if largest_reward > _MAX_REWARD_PER_SIZE * size:
        rewards = _total_reward(problem.unary.min(axis=1)) + _total_reward(least_edge_costs)
        bound -= OPTIMALITY_TOL * rewards
    is_optimal = result.is_optimal and _is_sound(result, gap, largest_reward, size)
    return replace(result, lower_bound=bound, gap=result.energy - bound, is_optimal=is_optimal)


def _is_sound(result: Result, gap: float, largest_reward: float, size: float) -> bool:
    """Whether the bound and the claim both stand, if the costs that take part have this size."""
    is_claim_sound = not result.is_optimal or gap <= PROOF_TOL * size
    return bool(is_claim_sound and largest_reward <= _MAX_REWARD_PER_SIZE * size)


def _total_reward(least_costs: Floats) -> float:
    return -float(least_costs.sum(where=least_costs < 0))


def _smallest_reward(problem: Energy) -> float:
    """The size of the negative cost that is nearest to zero."""
    tables, weights = problem.tables, problem.weights
    nearest_below = tables.max(axis=(1, 2), where=tables < 0, initial=-np.inf)
    nearest_above = tables.min(axis=(1, 2), where=tables > 0, initial=np.inf)
    edge_costs = weighted(weights, np.where(weights > 0, nearest_below, nearest_above))
    return -float(
        max(costs.max(where=costs < 0, initial=-np.inf) for costs in (problem.unary, edge_costs))
    )
