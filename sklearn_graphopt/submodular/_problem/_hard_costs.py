"""Cut large costs down to size in floats, without changing the answer.

That makes the solvers quicker and more accurate. Terms that are too large for this are first
reduced in exact arithmetic, by `_solvers/_hard_terms`.
"""

from dataclasses import replace

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._terms import Terms

# A step between sorted offsets is shortened if it is this many times as wide as the polytope. A
# narrower one costs about three digits at most, so ordinary problems are solved as they are given.
_WIDE_STEP = 1e3


def clip_heavy_edges(terms: Terms) -> Terms:
    """Lower the edges and hyperedges that are too heavy ever to be cut.

    The polytope only shrinks, so its points still give bounds. A set that cuts such an edge is
    still above the line from the empty set to the whole, so no solver returns it. Nothing is
    lowered beside a black box, which might repay any cut.
    """
    group_totals = np.bincount(terms.group_of_entry, terms.increments)
    with np.errstate(over="ignore"):
        cap = 2 * (np.abs(terms.modular).sum() + np.abs(group_totals).sum())
    heaviest = max(terms.weights.max(initial=0), terms.increments.max(initial=0))
    if terms.boxes or not 0 < cap < heaviest:
        return terms
    limits = np.where(terms.is_hyperedge(), cap, np.inf)[terms.group_of_entry]
    increments = terms.increments.clip(-limits, limits)
    return replace(terms, weights=np.minimum(terms.weights, cap), increments=increments)


def clip_modular_costs(polytope: BasePolytope, costs: Floats, small: float) -> Floats:
    """An offset with the same minimising sets, and no cost far beyond the polytope's size.

    A cost below -max_gain puts its element in every minimiser, and one above -min_gain keeps it
    out. It still does so when it is clipped to one width of the polytope beyond those limits, or
    to the `small` terms' size if that is more.
    """
    width = np.maximum(polytope.max_gains - polytope.min_gains, small)
    return np.clip(costs, -polytope.max_gains - width, width - polytope.min_gains) + polytope.centre


def shorten_wide_steps(polytope: BasePolytope, offset: Floats) -> Floats:
    """An offset with the same optimal s but no wide step in its sorted values.

    No entry of y = offset + s can move across a step that is wider than the polytope, so the width
    of such a step does not affect s. Hard seeds make steps like these.
    """
    width = 2 * float((polytope.max_gains - polytope.min_gains).max())
    wide_step = _WIDE_STEP * width
    if not 0 < wide_step < np.ptp(offset):
        return offset
    values = np.sort(offset)
    before_steps = np.flatnonzero(np.diff(values) > wide_step)
    if len(before_steps) == 0:
        return offset

    # The wide steps part the values into clusters. Stack these from zero up, one width apart.
    bottoms = values[np.append(0, before_steps + 1)]
    tops = values[np.append(before_steps, -1)]
    new_bottoms = np.append(0, np.cumsum(tops - bottoms + width)[:-1])
    cluster = bottoms.searchsorted(offset, side="right") - 1
    return offset - bottoms[cluster] + new_bottoms[cluster]
