"""The tasks behind the public functions and the estimators: sets, ratios, paths and bounds.

Each runs a solver, and reads its answer from the certified point of the base polytope. None of them
warns, because it may run in another process: each returns a `Convergence` beside its answer.
"""

import numpy as np
from scipy.special import expit

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.submodular._convergence import Convergence
from sklearn_graphopt.submodular._options import Options, choose_solver
from sklearn_graphopt.submodular._problem._certificates import (
    POINT_ERROR_PER_ROUNDING,
    certify_minimum,
    certify_proximal_point,
    suffix_sums,
)
from sklearn_graphopt.submodular._problem._exact import accurate_sum
from sklearn_graphopt.submodular._problem._greedy import gain_limits, values_along
from sklearn_graphopt.submodular._problem._terms import Terms
from sklearn_graphopt.submodular._results import (
    MinimumResult,
    PartitionResult,
    PathResult,
    ProximalResult,
    RatioResult,
)
from sklearn_graphopt.submodular._solve import OPTIMALITY_TOL, Prepared, Solution, cut_once, solve

# The relative rounding error in a level of the proximal point. Two levels make one breakpoint of
# the path unless they differ by several times their rounding.
_LEVEL_ROUNDING = 1e-14
_ROUNDINGS_PER_BREAKPOINT = 4
# A bound is moved outwards by this share of the numbers that it is made from.
_BOUND_ROUNDING = 4 * EPS


def find_minimum(terms: Terms, options: Options) -> tuple[MinimumResult, Convergence]:
    """Find a set of least F."""
    solver = choose_solver(options.solver, terms, minimum_only=True)
    problem = Prepared.of(terms)
    if solver != "max_flow":
        return read_minimum(solve(problem, "minimum", solver, options))
    cut = cut_once(problem)
    mask = problem.forced.mask(cut.mask)
    value = terms.value(mask)
    minimum = MinimumResult(
        mask=mask,
        value=value,
        lower_bound=value,
        is_optimal=True,
        base_point=None if cut.base_point is None else problem.forced.point(cut.base_point),
        solver=solver,
        n_iter=cut.n_iter,
    )
    return minimum, Convergence.record(solver, cut)


def read_minimum(solution: Solution) -> tuple[MinimumResult, Convergence]:
    """The best set of a solution's chain, and the bound that its point gives."""
    problem, chain, convergence = solution.problem, solution.chain, solution.convergence
    certificate = certify_minimum(chain)
    best = chain.mask(int(chain.excesses().argmin()))
    mask = problem.forced.mask(best)
    value = problem.terms.value(mask)

    # Any other set differs in some element, and pays the size of its y for that.
    error = POINT_ERROR_PER_ROUNDING * solution.rounding
    is_unique = bool(np.abs(chain.y).min() > certificate.gap + error)
    is_resolved = is_unique or solution.is_resolved(abs(solution.soft_value(best)))
    if is_unique:
        lower_bound = value
    else:
        lower_bound = value - certificate.gap - (solution.rounding if is_resolved else error)
        lower_bound -= _BOUND_ROUNDING * certificate.gap
    is_optimal = is_unique or (is_resolved and certificate.is_within(OPTIMALITY_TOL))

    if not is_unique:
        other = problem.forced.mask(solution.settled_set(best))
        # Compare term by term, because a huge cost that both sets pay would hide the difference.
        paid, other_paid = problem.terms.paid_by(mask), problem.terms.paid_by(other)
        if accurate_sum(np.append(other_paid, -paid)) <= 0:
            mask, value = other, accurate_sum(other_paid)
    minimum = MinimumResult(
        mask=mask,
        value=value,
        lower_bound=min(lower_bound, value),
        is_optimal=is_optimal,
        base_point=solution.base_point(),
        solver=convergence.solver,
        n_iter=convergence.n_iter,
    )
    return minimum, convergence if is_resolved else convergence.unresolved(error)


def find_ratio(terms: Terms, options: Options) -> tuple[RatioResult, Convergence]:
    """Find a set, not empty, of least F(S) / |S|."""
    solver = choose_solver(options.solver, terms, minimum_only=False)
    problem = Prepared.of(terms)
    forced = problem.forced
    empty_value = terms.value(np.zeros(terms.n, dtype=bool))
    if empty_value < 0:
        raise ValueError(
            f"The least ratio needs F(empty set) >= 0, and it is {empty_value:g}. Subtract it."
        )
    if forced.outside.all():
        raise ValueError(
            "The least ratio needs a set that is not empty, and the infinite costs forbid every "
            "element. Make one of them finite."
        )
    if not forced.is_free.any():
        value = terms.value(forced.inside) / forced.n_inside
        return RatioResult(forced.inside, value, value, True, solver, 0), Convergence.exact(solver)

    solution = solve(problem, "ratio", solver, options)
    certificate, convergence = solution.certificate, solution.convergence
    ratios, bounds = certificate.chain.ratios()
    least = float(ratios.min())
    is_resolved = solution.is_resolved(abs(least))
    # Take the largest of the sets whose ratios tie with the least, to rounding.
    size = np.flatnonzero(ratios <= least + (certificate.rounding if is_resolved else 0))[-1]
    mask = forced.mask(certificate.chain.mask(int(size)))
    value = terms.value(mask) / int(mask.sum())
    error = solution.rounding * (1 if is_resolved else POINT_ERROR_PER_ROUNDING)
    sizes = np.maximum(forced.n_inside + np.arange(len(bounds)), 1)
    ratio = RatioResult(
        mask=mask,
        value=value,
        lower_bound=min(value, float((bounds - error / sizes).min())),
        is_optimal=is_resolved and certificate.is_within(OPTIMALITY_TOL),
        solver=solver,
        n_iter=convergence.n_iter,
    )
    return ratio, convergence if is_resolved else convergence.unresolved(error)


def solve_for_min_norm_point(terms: Terms, options: Options) -> Solution:
    """Solve until the gap of the proximal point closes."""
    solver = choose_solver(options.solver, terms, minimum_only=False)
    return solve(Prepared.of(terms), "point", solver, options)


def find_proximal_point(
    terms: Terms, z: Floats, options: Options
) -> tuple[ProximalResult, Convergence]:
    """Minimise f(x) + |x - z|^2 / 2. The answer is minus the minimum-norm point y of F - z."""
    return read_proximal_point(solve_for_min_norm_point(terms.plus_modular(-z), options), z)


def read_proximal_point(solution: Solution, z: Floats) -> tuple[ProximalResult, Convergence]:
    gap, _, convergence = _accuracy_of_point(solution)
    base_point = solution.base_point(plus=z)
    is_free = solution.problem.forced.is_free
    lower_bound = _dual_objective(base_point[is_free], z[is_free])
    proximal = ProximalResult(
        x=_proximal_point(solution),
        base_point=base_point,
        value=lower_bound + gap if np.isfinite(lower_bound) else lower_bound,
        lower_bound=lower_bound,
        dual_gap=gap,
        solver=convergence.solver,
        n_iter=convergence.n_iter,
    )
    return proximal, convergence


def find_path(terms: Terms, options: Options) -> tuple[PathResult, Convergence]:
    """Minimise F(S) + alpha |S| for every alpha, by the level sets of the proximal point."""
    solution = solve_for_min_norm_point(terms, options)
    gap, error, convergence = _accuracy_of_point(solution)
    chain, forced = solution.chain, solution.problem.forced
    n_free = np.count_nonzero(forced.is_free)

    # Each run of equal levels joins the minimiser at one alpha.
    levels = chain.levels()
    rounding = chain.rounding / len(levels) + _LEVEL_ROUNDING * np.abs(levels[1:])
    is_breakpoint = np.diff(levels) > _ROUNDINGS_PER_BREAKPOINT * rounding
    run_ends = np.append(np.flatnonzero(is_breakpoint) + 1, len(levels))
    run_levels = levels[run_ends - 1]
    thresholds = chain.unsorted(np.repeat(run_levels, np.diff(run_ends, prepend=0)))
    is_real = run_ends <= n_free
    values = values_along(terms, forced.order(chain.order))
    path = PathResult(
        thresholds=0.0 - forced.point(thresholds),  # Plain negation would turn 0.0 into -0.0.
        alphas=0.0 - run_levels[is_real],
        values=values[forced.n_inside + np.append(0, run_ends[is_real])],
        base_point=solution.base_point() - error,
        dual_gap=gap,
        solver=convergence.solver,
        n_iter=convergence.n_iter,
    )
    return path, convergence


def find_partition_bounds(terms: Terms, options: Options) -> tuple[PartitionResult, Convergence]:
    """Bound log Z, where Z is the sum of exp(-F(S)) over all sets.

    A base point y is a modular function below F, so log Z <= sum(log(1 + exp(-y))) - F(empty). The
    minimum-norm point gives the least of these bounds.
    """
    solution = solve_for_min_norm_point(terms, options)
    gap, error, convergence = _accuracy_of_point(solution)
    chain, problem = solution.chain, solution.problem
    excesses = chain.excesses()
    value = terms.value(problem.forced.mask(chain.mask(int(excesses.argmin()))))
    least = value - float(excesses.min()) - solution.rounding - error
    upper_bound = _log_partition_upper_bound(least, solution.base_point())
    bounds = PartitionResult(
        upper_bound=upper_bound,
        lower_bound=min(_log_partition_lower_bound(problem, chain.order), upper_bound),
        marginals=expit(_proximal_point(solution)),
        dual_gap=gap,
        solver=convergence.solver,
        n_iter=convergence.n_iter,
    )
    return bounds, convergence


def partition_bounds_from_minimum(terms: Terms, minimum: MinimumResult) -> tuple[float, float]:
    """A lower and an upper bound on log Z that need no further solving, and are looser."""
    problem = Prepared.of(terms)
    order = np.argsort(~problem.forced.of_free(minimum.mask), kind="stable")
    y = minimum.base_point
    if y is None or not minimum.is_optimal:
        # No set is below the bound, and the free elements make this many sets.
        y = problem.forced.point(np.zeros(problem.free.n))
    upper_bound = _log_partition_upper_bound(minimum.lower_bound, y)
    return min(_log_partition_lower_bound(problem, order), upper_bound), upper_bound


def _log_partition_upper_bound(least: float, y: Floats) -> float:
    """The bound from a base point, given `least` = F(empty) + sum(min(y, 0)) or a lower number."""
    spread = float(np.logaddexp(0, -np.abs(y)).sum())
    return spread - least + _BOUND_ROUNDING * (spread + abs(least))


def _log_partition_lower_bound(problem: Prepared, order: Indices) -> float:
    """The best lower bound on log Z from a modular function that meets F on this chain.

    For a set A, such a function equals F at A, charges each addition its greatest gain, and refunds
    each removal its least. So it is nowhere below F, and its normaliser is a product over elements.
    """
    forced = problem.forced
    order = order[: np.count_nonzero(forced.is_free)]
    values = values_along(problem.terms, forced.order(order))[forced.n_inside :][: len(order) + 1]
    min_gains, max_gains = gain_limits(problem.free, problem.boxes)
    # What each element adds to the bound if it is inside A, and if it is outside.
    if_inside = np.logaddexp(0, min_gains[order])
    if_outside = np.logaddexp(0, -max_gains[order])
    spreads = np.append(0, if_inside.cumsum()) + suffix_sums(if_outside)
    return float((spreads - values - _BOUND_ROUNDING * (spreads + np.abs(values))).max())


def _proximal_point(solution: Solution) -> Floats:
    chain = solution.chain
    return 0.0 - solution.problem.forced.point(chain.unsorted(chain.levels()))


def _dual_objective(y: Floats, z: Floats) -> float:
    """y @ (z - y / 2), which is -inf or inf if float64 cannot hold it."""
    with np.errstate(over="ignore", invalid="ignore"):
        objective = float(y @ (z - y / 2))
    return -np.inf if np.isnan(objective) else objective


def _accuracy_of_point(solution: Solution) -> tuple[float, float, Convergence]:
    """The duality gap, any error in the point beyond ordinary rounding, and what to warn of."""
    chain, convergence = solution.chain, solution.convergence
    middle = (len(chain.y) - 1) // 2
    typical_size = float(np.partition(np.abs(chain.y), middle)[middle])
    is_resolved = solution.is_resolved(len(chain.y) * typical_size)
    if is_resolved and solution.reduction is None:
        is_certified = chain is solution.certificate.chain
        certificate = solution.certificate if is_certified else certify_proximal_point(chain)
        return certificate.gap, 0.0, convergence
    # The rounding of a huge entry of x is part of its distance from the optimum.
    with np.errstate(over="ignore", invalid="ignore"):
        certificate = certify_proximal_point(chain)
        gap = float(
            np.nan_to_num(certificate.gap + certificate.rounding, nan=np.inf, posinf=np.inf)
        )
    if is_resolved:
        return gap, 0.0, convergence
    error = POINT_ERROR_PER_ROUNDING * solution.rounding
    return gap + error * error, error, convergence.unresolved(error)
