"""What can be read from a point of the base polytope: sets, paths, ratios and bounds."""

import numpy as np
from scipy.special import expit

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.submodular._certificates import (
    Chain,
    for_minimum,
    for_proximal_point,
    for_ratio,
)
from sklearn_graphopt.submodular._flow import minimize_cut
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)
from sklearn_graphopt.submodular._solve import Options, Solution, approach
from sklearn_graphopt.submodular._terms import Terms

_PROOF = 1e-10  # a gap of this share of the scale counts as rounding


def find_minimum(terms: Terms, options: Options) -> MinimumResult:
    solver, oracle = options.choose(terms, one_cut=True), Oracle(terms.tamed())
    if solver == "max_flow":
        mask, base_point = minimize_cut(oracle.terms)
        value = terms.value(mask)
        return MinimumResult(mask, value, value, True, base_point, solver, 1)
    # A modular cost that decides an element's fate still does when cut down to size.
    width = oracle.highest - oracle.lowest
    modular = np.clip(terms.modular, -oracle.highest - width, width - oracle.lowest)
    best, base_point, _, n_iter = approach(
        oracle, modular + oracle.centre, for_minimum, solver, options
    )
    mask = _first(best.chain.order, best.chain.best_size())
    mask = (mask & (terms.modular + oracle.lowest < 0)) | (terms.modular + oracle.highest < 0)
    value = terms.value(mask)
    proven = best.is_within(_PROOF)
    return MinimumResult(mask, value, value - best.gap, proven, base_point, solver, n_iter)


def find_ratio(terms: Terms, options: Options) -> RatioResult:
    solver, oracle = options.choose(terms, one_cut=False), Oracle(terms.tamed())
    if oracle.constant < 0:
        raise ValueError(
            f"The least ratio needs F(empty set) >= 0, and it is {oracle.constant:g}. Subtract it."
        )
    best, _, _, n_iter = approach(oracle, terms.modular + oracle.centre, for_ratio, solver, options)
    ratios = best.chain.ratios()[0]
    size = int(np.flatnonzero(ratios <= ratios.min() + best.rounding)[-1]) + 1
    mask = _first(best.chain.order, size)
    value = terms.value(mask) / size
    bound = min(value, value - best.gap - float(ratios[size - 1] - ratios.min()))
    return RatioResult(mask, value, bound, best.is_within(_PROOF), solver, n_iter)


def find_proximal_point(terms: Terms, z: Floats, options: Options) -> ProximalResult:
    best, y, solver, n_iter = _min_norm(Oracle(terms.plus_modular(-z).tamed()), options)
    x = _unsorted(best.chain, -best.chain.levels())
    # The objective is the dual's value plus the gap. z @ z - y @ y would cancel.
    bound = float((y + z) @ (z - y)) / 2
    return ProximalResult(x, y + z, bound + best.gap, bound, best.gap, solver, n_iter)


def find_path(terms: Terms, options: Options) -> PathResult:
    oracle = Oracle(terms.tamed())
    best, y, solver, n_iter = _min_norm(oracle, options)
    chain, levels = best.chain, best.chain.levels()
    rounding = chain.noise / len(y) + 1e-14 * np.abs(levels[1:])
    lasts = np.append(np.flatnonzero(np.diff(levels) > 4 * rounding), len(y) - 1)
    alphas = 0.0 - levels[lasts]
    thresholds = _unsorted(chain, np.repeat(alphas, np.diff(lasts, prepend=-1)))
    values = oracle.constant + np.append(0, chain.gains.cumsum()[lasts])
    return PathResult(thresholds, alphas, values, y, best.gap, solver, n_iter)


def find_partition_bounds(terms: Terms, options: Options) -> PartitionResult:
    """The lower bound is the best over the chain's sets A of the modular function that equals F at
    A, charges each addition its greatest gain, and refunds each removal its least.
    """
    oracle = Oracle(terms)
    best, y, solver, n_iter = _min_norm(Oracle(terms.tamed(), oracle.audits), options)
    chain, gains = best.chain, terms.modular + oracle.gains(best.chain.order)
    inside = (np.logaddexp(0, terms.modular + oracle.lowest) - gains)[chain.order]
    outside = np.logaddexp(0, -terms.modular - oracle.highest)[chain.order]
    lower = (np.append(0, inside.cumsum()) + np.append(outside[::-1].cumsum()[::-1], 0)).max()
    upper = float(np.logaddexp(0, -y).sum()) - oracle.constant
    marginals = expit(_unsorted(chain, -chain.levels()))
    rounding = 1e-15 * np.abs(gains).sum()
    lower = min(float(lower - rounding) - oracle.constant, upper)
    return PartitionResult(upper, lower, marginals, best.gap, solver, n_iter)


def _min_norm(oracle: Oracle, options: Options) -> Solution:
    solver = options.choose(oracle.terms, one_cut=False)
    offset = oracle.terms.modular + oracle.centre
    return approach(oracle, offset, for_proximal_point, solver, options)


def _first(order: Indices, size: int) -> Mask:
    mask = np.zeros(len(order), dtype=bool)
    mask[order[:size]] = True
    return mask


def _unsorted(chain: Chain, values: Floats) -> Floats:
    result = np.empty(len(values))
    result[chain.order] = values
    return result + 0.0  # no negative zeros
