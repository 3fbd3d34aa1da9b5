"""A minimum cut between two nodes, with a rounding error that scales with its capacity.

Both searches fill the arcs at the source and the sink, and so would lose small flows beside huge
capacities. But lowering capacities to a limit above the value of the flow changes no minimum cut.
So they are limited to twice the capacity of some cut. If the search then finds a far smaller cut,
that gives a lower limit, and the search is repeated.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt.graph._problem import FlowProblem, FlowResult
from sklearn_graphopt.graph._solvers._flow._general._choice import finish_a_search
from sklearn_graphopt.graph._solvers._flow._general._matrix_kernel import (
    cut_beyond_wide_arcs,
    terminal_supplies,
    used_arcs,
)
from sklearn_graphopt.graph._solvers._flow._network import require_listed_network

# A capacity may be this many times the value of the flow, which then keeps three digits fewer.
_MAX_CAPACITY_OVER_VALUE = 1e3
# The sum of 2**31 capacities up to this does not overflow.
_MAX_LIMIT = 1e290
# A larger flow is solved for in this unit, in which every float is below that limit.
_HUGE_UNIT = 2.0**100
# Rounding leaves amounts of up to this share of the value where there should be none.
_DUST = 1e-11
# Floats hold whole numbers exactly up to this.
_MAX_EXACT_SUM = 2.0**53


class _Cut(NamedTuple):
    """A source side, the capacities that leave it, their sum, and a pseudoflow that fills them."""

    side: Mask
    capacities: Floats
    value: float
    ends: Ints
    flows: Floats


def solve_max_flow(problem: FlowProblem, solver: str) -> FlowResult | None:
    """Find the minimum cut with the smallest source side, or None if every cut is infinite.

    `solver` is "auto" or a key of `SEARCHES`.
    """
    if problem.n_arcs == 0:
        only_source = np.arange(problem.n_nodes) == problem.source
        return _no_flow(only_source, "pseudoflow" if solver == "auto" else solver)
    require_listed_network(problem.n_nodes, problem.n_arcs)
    largest = float(problem.capacities.max())
    # The largest capacity often stands for "no limit", so look for a cut that avoids it.
    bound = cut_beyond_wide_arcs(*problem.arrays, problem.source, problem.sink, largest)
    if bound is None and largest == np.inf:
        return None
    # A cut of capacity zero allows any positive limit.
    limit = _MAX_LIMIT if bound is None else min(2 * bound, _MAX_LIMIT) or 1.0

    while True:
        limited = problem
        if limit < largest:
            limited = replace(problem, capacities=np.minimum(problem.capacities, limit))
        result = _solve_once(limited, solver)
        if result.value >= _MAX_LIMIT and largest > _MAX_LIMIT:
            return _solve_in_huge_units(problem, solver)
        if result.value == 0:
            return _no_flow(result.source_side, result.solver)
        if min(limit, largest) <= _MAX_CAPACITY_OVER_VALUE * result.value or _is_exact(limited):
            return result
        limit = 2 * result.value


def _solve_once(problem: FlowProblem, solver: str) -> FlowResult:
    supply = terminal_supplies(*problem.arrays, problem.source, problem.sink)
    solver, search = finish_a_search(problem, supply, solver)
    cut = _cut_around(search.reached(0), problem, search.flows())
    # Where cuts tie, dust can lead past the smallest. Exact sums tell it from small capacities.
    dust = _DUST * cut.value
    if search.has_dust(dust):
        smaller = _cut_around(search.reached(dust), problem, search.flows())
        if math.fsum(np.concatenate([smaller.capacities, -cut.capacities])) <= 0:
            cut = smaller
    return FlowResult(
        value=cut.value, source_side=cut.side, ends=cut.ends, pseudoflow=cut.flows, solver=solver
    )


def _cut_around(side: Mask, problem: FlowProblem, flows: Floats) -> _Cut:
    """The cut around these nodes and the source, which joins `side`. `flows` is used up."""
    side[problem.source] = True
    ends, flows, capacities = used_arcs(
        *problem.arrays, flows, side.view(np.uint8), problem.source, problem.sink
    )
    return _Cut(side, capacities, float(capacities.sum()), ends, flows)


def _no_flow(source_side: Mask, solver: str) -> FlowResult:
    ends, flows = np.empty((0, 2), dtype=np.intc), np.empty(0)
    return FlowResult(
        value=0.0, source_side=source_side, ends=ends, pseudoflow=flows, solver=solver
    )


def _solve_in_huge_units(problem: FlowProblem, solver: str) -> FlowResult | None:
    result = solve_max_flow(replace(problem, capacities=problem.capacities / _HUGE_UNIT), solver)
    assert result is not None  # The units do not change which arcs are infinite.
    flows = _HUGE_UNIT * np.minimum(result.pseudoflow, np.finfo(float).max / _HUGE_UNIT)
    return replace(result, value=_HUGE_UNIT * result.value, pseudoflow=flows)


def _is_exact(problem: FlowProblem) -> bool:
    """Whether the capacities are whole numbers, and so small that no sum of them is rounded."""
    capacities = problem.capacities
    return bool(capacities.sum() < _MAX_EXACT_SUM and (capacities == np.rint(capacities)).all())
