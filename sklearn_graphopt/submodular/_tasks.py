"""The tasks behind the public functions and the estimators: sets, ratios, paths and bounds.

Each states a problem, runs a solver, and reads its answer from the certified point of the base
polytope. None of them warns, because it may run in another process: each returns a `Convergence`
beside its answer.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._options import Options, choose_solver, run_solver
from sklearn_graphopt.submodular._problem._certificates import (
    certify_minimum,
    certify_proximal_point,
    certify_ratio,
    suffix_sums,
)
from sklearn_graphopt.submodular._problem._hard_costs import (
    clip_heavy_edges,
    clip_modular_costs,
    shorten_wide_steps,
)
from sklearn_graphopt.submodular._problem._polytope import BasePolytope
from sklearn_graphopt.submodular._problem._problem import Problem, Result
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)
from sklearn_graphopt.submodular._solvers._min_cut import solve_by_min_cut

# `is_optimal` takes a gap of this share of the scale for rounding, whatever the user's tol is.
_OPTIMALITY_TOL = 1e-10
# The relative rounding error in a level of the proximal point. Two levels make one breakpoint of
# the path unless they differ by several times their rounding.
_LEVEL_ROUNDING = 1e-14
_ROUNDINGS_PER_BREAKPOINT = 4
# The lower bound on log Z is lowered by this share of the gains, so that rounding leaves it valid.
_BOUND_ROUNDING = 1e-15


def find_minimum(terms: Terms, options: Options) -> tuple[MinimumResult, Convergence]:
    """Find a set of least F."""
    solver = choose_solver(options.solver, terms, minimum_only=True)
    # A minimum cut needs no polytope, but making one refuses values that are out of range.
    polytope = BasePolytope(clip_heavy_edges(terms))
    if solver == "max_flow":
        cut = solve_by_min_cut(polytope.terms)
        value = terms.value(cut.mask)
        minimum = MinimumResult(
            mask=cut.mask,
            value=value,
            lower_bound=value,
            is_optimal=True,
            base_point=cut.base_point,
            solver=solver,
            n_iter=cut.n_iter,
        )
        return minimum, Convergence.record(solver, cut)

    problem = Problem(polytope, clip_modular_costs(polytope) + polytope.centre, certify_minimum)
    result, convergence = run_solver(solver, problem, options)
    chain = result.certificate.chain
    mask = chain.mask(int(chain.excesses().argmin()))
    # An element whose gain is never negative stays out, and one whose gain always is goes in. This
    # settles every element whose cost was clipped, even if the solver stopped early.
    mask &= terms.modular + polytope.min_gains < 0
    mask |= terms.modular + polytope.max_gains < 0
    value = terms.value(mask)
    minimum = MinimumResult(
        mask=mask,
        value=value,
        lower_bound=value - result.gap,
        is_optimal=result.certificate.is_within(_OPTIMALITY_TOL),
        base_point=polytope.base_point(chain.point),
        solver=solver,
        n_iter=result.n_iter,
    )
    return minimum, convergence


def find_ratio(terms: Terms, options: Options) -> tuple[RatioResult, Convergence]:
    """Find a set, not empty, of least F(S) / |S|."""
    solver = choose_solver(options.solver, terms, minimum_only=False)
    polytope = BasePolytope(clip_heavy_edges(terms))
    if polytope.empty_value < 0:
        raise ValueError(
            f"The least ratio needs F(empty set) >= 0, and it is {polytope.empty_value:g}. "
            "Subtract it."
        )
    problem = Problem(polytope, terms.modular + polytope.centre, certify_ratio)
    result, convergence = run_solver(solver, problem, options)
    certificate = result.certificate

    # Take the largest of the sets whose ratios tie with the least, to rounding.
    ratios, _ = certificate.chain.ratios()
    size = int(np.flatnonzero(ratios <= ratios.min() + certificate.rounding)[-1]) + 1
    above_least = float(ratios[size - 1] - ratios.min())
    mask = certificate.chain.mask(size)
    value = terms.value(mask) / size
    ratio = RatioResult(
        mask=mask,
        value=value,
        lower_bound=min(value, value - result.gap - above_least),
        is_optimal=certificate.is_within(_OPTIMALITY_TOL),
        solver=solver,
        n_iter=result.n_iter,
    )
    return ratio, convergence


def find_proximal_point(
    terms: Terms, z: Floats, options: Options
) -> tuple[ProximalResult, Convergence]:
    """Minimise f(x) + |x - z|^2 / 2. The answer is minus the minimum-norm point y of F - z."""
    polytope = BasePolytope(clip_heavy_edges(terms.plus_modular(-z)))
    result, convergence = _find_min_norm_point(polytope, options)
    chain = result.certificate.chain
    y = polytope.base_point(chain.point)
    # The dual objective is (z @ z - y @ y) / 2. As a product, it does not cancel.
    lower_bound = float((y + z) @ (z - y)) / 2
    proximal = ProximalResult(
        x=chain.unsorted(-chain.levels()),
        base_point=y + z,
        value=lower_bound + result.gap,
        lower_bound=lower_bound,
        dual_gap=result.gap,
        solver=convergence.solver,
        n_iter=result.n_iter,
    )
    return proximal, convergence


def find_path(terms: Terms, options: Options) -> tuple[PathResult, Convergence]:
    """Minimise F(S) + alpha |S| for every alpha, by the level sets of the proximal point."""
    polytope = BasePolytope(clip_heavy_edges(terms))
    result, convergence = _find_min_norm_point(polytope, options)
    chain = result.certificate.chain

    # Each run of equal levels joins the minimiser at one alpha.
    levels = chain.levels()
    rounding = chain.rounding / terms.n + _LEVEL_ROUNDING * np.abs(levels[1:])
    is_breakpoint = np.diff(levels) > _ROUNDINGS_PER_BREAKPOINT * rounding
    last_of_runs = np.append(np.flatnonzero(is_breakpoint), terms.n - 1)
    run_lengths = np.diff(last_of_runs, prepend=-1)
    alphas = 0.0 - levels[last_of_runs]  # Plain negation would turn 0.0 into -0.0.
    path = PathResult(
        thresholds=chain.unsorted(np.repeat(alphas, run_lengths)),
        alphas=alphas,
        values=polytope.empty_value + np.append(0, chain.gains.cumsum()[last_of_runs]),
        base_point=polytope.base_point(chain.point),
        dual_gap=result.gap,
        solver=convergence.solver,
        n_iter=result.n_iter,
    )
    return path, convergence


def find_partition_bounds(terms: Terms, options: Options) -> tuple[PartitionResult, Convergence]:
    """Bound log Z, where Z is the sum of exp(-F(S)) over all sets.

    A base point y is a modular function below F, so log Z <= sum(log(1 + exp(-y))) - F(empty). The
    minimum-norm point gives the least of these bounds.
    """
    # Clipping lowers F, which is safe for the upper bound alone. The lower bound needs F itself.
    polytope = BasePolytope(terms)
    clipped = BasePolytope(clip_heavy_edges(terms), polytope.audited_boxes)
    result, convergence = _find_min_norm_point(clipped, options)
    chain = result.certificate.chain
    y = clipped.base_point(chain.point)
    upper_bound = float(np.logaddexp(0, -y).sum()) - polytope.empty_value
    bounds = PartitionResult(
        upper_bound=upper_bound,
        lower_bound=min(_log_partition_lower_bound(polytope, chain.order), upper_bound),
        marginals=expit(chain.unsorted(-chain.levels())),
        dual_gap=result.gap,
        solver=convergence.solver,
        n_iter=result.n_iter,
    )
    return bounds, convergence


def _log_partition_lower_bound(polytope: BasePolytope, order: Indices) -> float:
    """The best lower bound on log Z from a modular function that meets F on this chain.

    For a set A, such a function equals F at A, charges each addition its greatest gain, and refunds
    each removal its least. So it is nowhere below F, and its normaliser is a product over elements.
    """
    modular = polytope.terms.modular
    gains = modular + polytope.gains(order)
    # What each element adds to the bound if it is inside A, and if it is outside.
    if_inside = (np.logaddexp(0, modular + polytope.min_gains) - gains)[order]
    if_outside = np.logaddexp(0, -modular - polytope.max_gains)[order]
    bounds = np.append(0, if_inside.cumsum()) + suffix_sums(if_outside)
    rounding = _BOUND_ROUNDING * np.abs(gains).sum()
    return float(bounds.max() - rounding) - polytope.empty_value


def _find_min_norm_point(polytope: BasePolytope, options: Options) -> tuple[Result, Convergence]:
    """Solve until the gap of the proximal point closes."""
    solver = choose_solver(options.solver, polytope.terms, minimum_only=False)
    offset = polytope.terms.modular + polytope.centre
    shortened = shorten_wide_steps(polytope, offset)
    if shortened is None:
        return run_solver(solver, Problem(polytope, offset, certify_proximal_point), options)

    # Convergence is judged on the shortened offset. The same point is then certified for the true
    # one, whose rounding would have hidden a real gap from the solver.
    problem = Problem(polytope, shortened, certify_proximal_point)
    result, convergence = run_solver(solver, problem, options)
    certificate = certify_proximal_point(result.certificate.chain.shifted(offset - shortened))
    return replace(result, certificate=certificate, gap=certificate.gap), convergence
