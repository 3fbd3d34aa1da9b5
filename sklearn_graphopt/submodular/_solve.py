"""Choose a solver, and run it until its point of the base polytope is good enough for a goal."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt._utils._warnings import warn_unless_converged
from sklearn_graphopt.submodular._certificates import (
    Certificate,
    Chain,
    Goal,
    certify,
    for_minimum,
    for_proximal_point,
    signs_may_prove,
)
from sklearn_graphopt.submodular._decomposition import METHODS, decompose
from sklearn_graphopt.submodular._flow import is_cut
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._parts import CutProjection
from sklearn_graphopt.submodular._terms import Terms
from sklearn_graphopt.submodular._wolfe import wolfe

SOLVERS = ("auto", "max_flow", "min_norm", *METHODS)
_CLIFF = 1e3  # in widths of the polytope
_SMALL = 300  # up to this many elements, Wolfe's finite steps beat a decomposition


@dataclass(frozen=True)
class Options:
    solver: str
    tol: float
    max_iter: Any

    def __post_init__(self) -> None:
        check_option(self.solver, "solver", SOLVERS)
        check_real(self.tol, "tol")
        if self.max_iter is not None:
            check_integer(self.max_iter, "max_iter", 1)

    def choose(self, terms: Terms, one_cut: bool) -> str:
        """`one_cut` says that only a minimiser is wanted, for which hyperedges suit a flow too."""
        suits_flow = is_cut(terms) and (one_cut or not len(terms.sizes))
        if self.solver == "max_flow" and not suits_flow:
            kinds = "cuts of graphs and hypergraphs" if one_cut else "cuts of graphs"
            raise ValueError(
                f'Here solver="max_flow" takes only {kinds}, and modular terms. Use solver="auto".'
            )
        if self.solver != "auto":
            return self.solver
        if suits_flow:
            return "max_flow"
        one_part = not len(terms.weights) and np.bincount(terms.members).max(initial=0) <= 1
        direct = terms.boxes or (terms.n <= _SMALL and not one_part)
        return "min_norm" if direct else "accelerated"


class Solution(NamedTuple):
    certificate: Certificate
    base_point: Floats
    solver: str
    n_iter: int


def _without_cliffs(oracle: Oracle, offset: Floats) -> Floats:
    """Shorten the steps between sorted offsets, such as hard seeds, whose rounding drowns the rest.

    No entry of a base point can move across a step wider than the polytope, so the optimal point
    stays the same.
    """
    width = 2 * float((oracle.highest - oracle.lowest).max())
    if not 0 < _CLIFF * width < np.ptp(offset):
        return offset
    values = np.sort(offset)
    lasts = np.flatnonzero(np.diff(values) > _CLIFF * width)
    if not len(lasts):
        return offset
    lows, highs = values[np.append(0, lasts + 1)], values[np.append(lasts, -1)]
    floors = np.append(0, np.cumsum(highs - lows + width)[:-1])
    run = lows.searchsorted(offset, "right") - 1
    return offset - lows[run] + floors[run]


def approach(oracle: Oracle, offset: Floats, goal: Goal, solver: str, options: Options) -> Solution:
    """Shorten offset + s, where `offset` stands for the modular term plus the oracle's centre."""
    terms, max_iter = oracle.terms, options.max_iter
    iterates: Iterable[Floats]
    given = offset
    if goal is for_proximal_point:
        offset = _without_cliffs(oracle, offset)
    if solver == "min_norm":
        iterates, max_iter = wolfe(oracle, offset), max_iter or 1000 + 200 * terms.n
    elif solver == "max_flow" and len(terms.weights):
        CutProjection(terms.n, terms.ends, terms.weights)(point := -offset)
        iterates, max_iter = [point], 2
    else:
        iterates, max_iter = decompose(oracle, offset, solver), max_iter or 20_000
    hopeful = None
    if goal is for_minimum and not terms.boxes:
        hopeful = partial(signs_may_prove, oracle, offset, options.tol)
    best, n_iter = certify(
        iterates, lambda s: goal(Chain(oracle, offset, s)), options.tol, max_iter, hopeful
    )
    oracle.review(best.chain.order)
    allowed = best.allowance(options.tol)
    warn_unless_converged(
        f'The solver "{solver}"', best.gap, allowed, n_iter, max_iter, "increase tol"
    )
    if offset is not given:
        best = goal(best.chain.shifted(given - offset))
    return Solution(best, terms.modular + oracle.centre + best.chain.point, solver, n_iter)
