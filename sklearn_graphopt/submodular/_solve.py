"""From a function to a certified point of its base polytope, whatever hard terms it has.

Infinite costs settle some elements, which are taken out. If the rest has no hard term it goes to
the solver as it is. Otherwise it is reduced, and solved with a cap on the hard weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._options import Options, run_solver
from sklearn_graphopt.submodular._problem._audit import AuditedBox
from sklearn_graphopt.submodular._problem._certificates import (
    Certificate,
    Chain,
    certify_minimum,
    certify_proximal_point,
    certify_ratio,
)
from sklearn_graphopt.submodular._problem._exact import Units
from sklearn_graphopt.submodular._problem._forced import Forced, closure
from sklearn_graphopt.submodular._problem._hard_costs import (
    clip_heavy_edges,
    clip_modular_costs,
    shorten_wide_steps,
)
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._problem import CutResult, Problem
from sklearn_graphopt.submodular._problem._sizes import Sizes
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._solvers._hard_terms._reduction import Reduction, reduce_hard_terms
from sklearn_graphopt.submodular._solvers._min_cut import solve_by_min_cut

Goal = Literal["minimum", "ratio", "point"]

# `is_optimal` takes a gap of this share of the ordinary terms for rounding, whatever tol is.
OPTIMALITY_TOL = 1e-10
# Solvers square the gains and their rounding errors. Between these sizes, float64 holds both.
_MIN_MAGNITUDE = 1e-100
_MAX_MAGNITUDE = 1e100
# The first cap is up to this many times the largest ordinary term, and each further one this many
# times the last. A run too many costs less than a cap too high: one that is four times higher makes
# Wolfe's algorithm about ten times slower.
_FIRST_CAP = 2
_CAP_GROWTH = 4
# The ordinary terms cannot pay for a weight of this many times their total.
_LAST_CAP = 8


@dataclass(frozen=True)
class Prepared:
    """A function, and what is known of it before any solver runs.

    Attributes
    ----------
    terms : Terms
        The function as it was given.
    forced : Forced
        The elements that its infinite costs settle.
    free : Terms
        The function of the other elements, but for its constant.
    boxes : list of AuditedBox
        The black boxes of `free`.
    sizes : Sizes
        The sizes of the terms of `free`.
    """

    terms: Terms
    forced: Forced
    free: Terms
    boxes: list[AuditedBox]
    sizes: Sizes

    @classmethod
    def of(cls, terms: Terms) -> "Prepared":
        forced = Forced.of(terms)
        free = forced.free_terms(terms)
        boxes = [AuditedBox(box) for box in free.boxes]
        for audited in boxes:
            audited.bound_gains()
        prepared = cls(terms, forced, free, boxes, Sizes.of(free, boxes))
        prepared._check_range()
        return prepared

    @property
    def box_widths(self) -> Floats:
        """For each free element, a bound on the size of its gain from the black boxes."""
        widths = np.zeros(self.free.n)
        for audited in self.boxes:
            gains = np.maximum(np.abs(audited.min_gains), np.abs(audited.max_gains))
            widths[audited.box.elements] += audited.box.factor * gains
        return widths

    def reduce(self, *, minimum_only: bool) -> Reduction:
        box_total = float(self.box_widths.sum())
        return reduce_hard_terms(self.free, self.sizes, box_total, minimum_only=minimum_only)

    def _check_range(self) -> None:
        magnitude = max(self.sizes.largest, self.box_widths.max())
        if 0 < magnitude < _MIN_MAGNITUDE:
            raise _out_of_range(magnitude)
        costs = [self.free.modular, self.free.extra_costs, self.free.increments]
        with np.errstate(over="ignore"):
            if sum(np.abs(array).sum() for array in costs) == np.inf:
                raise ValueError(
                    "The function's terms are too large to add up. Rescale it, or write a hard "
                    "constraint as inf."
                )


@dataclass(frozen=True)
class Solution:
    """A point of the base polytope of the free elements, with the chain that certifies it.

    Attributes
    ----------
    problem : Prepared
        The function.
    polytope : BasePolytope
        That on which the solver ran.
    reduction : Reduction or None
        None if there is no hard term.
    certificate : Certificate
        Of the solver's goal, with the costs that the solver saw.
    chain : Chain
        The same chain with the true costs. It allows only sets to which it gives their true values.
    convergence : Convergence
        How the solver ended.
    """

    problem: Prepared
    polytope: BasePolytope
    reduction: Reduction | None
    certificate: Certificate
    chain: Chain
    convergence: Convergence

    @property
    def rounding(self) -> float:
        """The rounding error in the point, summed over its entries."""
        widths = self.polytope.max_gains - self.polytope.min_gains
        return float(self.chain.rounding + EPS * widths.sum())

    def is_resolved(self, answer_size: float) -> bool:
        """Whether the rounding is only that of the ordinary terms, and of an answer this large."""
        ordinary = self.problem.sizes.ordinary
        allowed = OPTIMALITY_TOL * (self.polytope.n * ordinary + answer_size)
        allowed += sum(b.box.factor * b.inherent_rounding(ordinary) for b in self.problem.boxes)
        return bool(self.rounding <= allowed)

    def soft_value(self, mask: Mask) -> float:
        """What the terms that the solver had to take as they are add up to, on a set."""
        terms = self.problem.free if self.reduction is None else self.reduction.soft
        return terms.value(mask)

    def settled_set(self, best: Mask) -> Mask:
        """A set that may be better than the chain's best, if the solver stopped early."""
        if self.reduction is not None:
            # The chain may allow few sets. Take the negative y, and all that they force in.
            constraints = self.reduction.constraints
            return closure(self.chain.unsorted(self.chain.y) < 0, constraints.arcs)
        # An element whose gain is never negative stays out, and one whose gain always is goes in.
        modular = self.polytope.terms.modular
        can_gain = modular + self.polytope.min_gains < 0
        return (best & can_gain) | (modular + self.polytope.max_gains < 0)

    def base_point(self, plus: Floats | None = None) -> Floats:
        """The point for all the elements. `plus` is added in such a way that huge costs cancel."""
        forced = self.problem.forced
        point = self.polytope.base_point(self.chain.point)
        added = np.zeros(len(point)) if plus is None else forced.of_free(plus)
        if self.reduction is None:
            return forced.point(point + added)
        units = self.reduction.units
        is_hard = np.abs(added) > self.problem.sizes.hard
        costs = self.reduction.costs + units.to_integers(np.where(is_hard, added, 0))
        return forced.point(units.to_floats(costs) + (point + np.where(is_hard, 0, added)))


def cut_once(problem: Prepared) -> CutResult:
    """The minimum of a sum of cuts. The result is about the free elements."""
    n = problem.free.n
    if not problem.sizes.has_hard_terms:
        return solve_by_min_cut(clip_heavy_edges(problem.free.simplified()))
    cut = solve_by_min_cut(problem.reduce(minimum_only=True).as_network())
    base_point = None if problem.free.n_groups > 0 else cut.base_point
    return replace(cut, mask=cut.mask[:n], base_point=base_point)


def solve(problem: Prepared, goal: Goal, solver: str, options: Options) -> Solution:
    """Run the solver until the gap of this goal closes."""
    if problem.sizes.has_hard_terms:
        return _solve_with_caps(problem, goal, solver, options)
    polytope = _polytope(clip_heavy_edges(problem.free.simplified()), problem.boxes)
    offset = polytope.terms.modular + polytope.centre
    certify: Callable[[Chain], Certificate]
    if goal == "minimum":
        tame = clip_modular_costs(polytope, polytope.terms.modular, problem.sizes.small)
        certify = certify_minimum
    elif goal == "ratio":
        tame = offset
        baseline = np.full(polytope.n + 1, problem.terms.value(problem.forced.inside))
        certify = _ratio_goal(problem, baseline)
    else:
        tame = shorten_wide_steps(polytope, offset)
        certify = certify_proximal_point
    stated = Problem(polytope, tame, certify, problem.sizes.ordinary)
    result, convergence = run_solver(solver, stated, options)
    chain = result.certificate.chain
    if tame is not offset:
        chain = chain.with_offset(offset)
    return Solution(problem, polytope, None, result.certificate, chain, convergence)


def _solve_with_caps(problem: Prepared, goal: Goal, solver: str, options: Options) -> Solution:
    """Raise the cap until the answer pays no capped weight. The runs share `max_iter`."""
    reduction = problem.reduce(minimum_only=goal == "minimum")
    hard_costs = reduction.units.to_floats(reduction.costs)
    cap = _first_cap(problem, reduction)
    n_earlier_iter = 0
    while True:
        hubs = [AuditedBox(box) for box in reduction.capped_hubs(cap)]
        polytope = _polytope(reduction.capped(cap), problem.boxes + hubs)
        stated = _state_capped_problem(problem, reduction, polytope, goal)
        result, convergence = run_solver(solver, stated, options, n_earlier_iter)
        n_earlier_iter = convergence.n_iter

        chain = result.certificate.chain
        chain = chain.restricted(reduction.is_unchanged_by(cap, chain.order))
        certificate = stated.goal(chain)
        is_cap_harmless = certificate.is_within(options.tol) or certificate.gap <= result.gap
        is_out_of_time = convergence.n_iter >= convergence.max_iter or is_stopped()
        if is_cap_harmless or is_out_of_time or cap > _LAST_CAP * reduction.soft_total:
            break
        cap *= _CAP_GROWTH
    chain = chain.with_offset(hard_costs + (polytope.terms.modular + polytope.centre))
    convergence = convergence._replace(gap=certificate.gap)
    return Solution(problem, polytope, reduction, certificate, chain, convergence)


def _first_cap(problem: Prepared, reduction: Reduction) -> float:
    """A power of two, so that sums and halves of it are exact."""
    soft = reduction.soft
    arrays = soft.modular, soft.weights, soft.arc_weights, soft.increments, problem.box_widths
    largest = max(np.abs(array).max(initial=problem.sizes.small) for array in arrays)
    return float(2.0 ** np.floor(np.log2(_FIRST_CAP * largest)))


def _state_capped_problem(
    problem: Prepared, reduction: Reduction, polytope: BasePolytope, goal: Goal
) -> Problem:
    """The solver's problem, in which the hard costs are cut down to size as well."""
    units, sizes, modular = reduction.units, problem.sizes, polytope.terms.modular
    if goal == "minimum":
        costs = units.to_floats(reduction.costs) + modular
        offset = clip_modular_costs(polytope, costs, sizes.small)
        return Problem(polytope, offset, certify_minimum, sizes.ordinary)

    spread = (modular + polytope.max_gains).max() - (modular + polytope.min_gains).min()
    shortened = reduction.shortened_costs(2 * spread + sizes.small)
    offset = units.to_floats(shortened) + (modular + polytope.centre)
    if goal == "point":
        return Problem(polytope, offset, certify_proximal_point, sizes.ordinary)

    # What was taken from the costs grows with y, so a set of the chain lacks the least amounts.
    constants = problem.terms.paid_by(problem.forced.inside)
    fine = Units(max(units.bits, Units.dividing(constants).bits))
    taken = np.sort(reduction.costs - shortened) << (fine.bits - units.bits)
    baseline = fine.to_floats(np.append(0, taken).cumsum() + fine.to_integers(constants).sum())
    return Problem(polytope, offset, _ratio_goal(problem, baseline), sizes.ordinary)


def _ratio_goal(problem: Prepared, baseline: Floats) -> Callable[[Chain], Certificate]:
    return lambda chain: certify_ratio(chain.with_baseline(baseline, problem.forced.n_inside))


def _polytope(terms: Terms, boxes: list[AuditedBox]) -> BasePolytope:
    polytope = BasePolytope(terms, boxes)
    magnitude = np.abs([polytope.min_gains, polytope.max_gains]).max()
    if not magnitude < _MAX_MAGNITUDE:
        raise _out_of_range(magnitude)
    return polytope


def _out_of_range(magnitude: float) -> ValueError:
    return ValueError(f"The function's values are of size {magnitude:.1e}. Rescale it nearer 1.")
