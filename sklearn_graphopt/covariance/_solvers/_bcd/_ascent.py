"""Block coordinate ascent on the dual, one column of W at a time.

Friedman, Hastie and Tibshirani (2008), "Sparse inverse covariance estimation with the graphical
lasso". With the rest W_11 of W held fixed, a column w_12 becomes

    w_12 = W_11 beta,  where beta minimises  beta' W_11 beta / 2 - s_12' beta + sum A_12 |beta|.

A sweep, in the kernel, makes that update for every column, and P is read off the betas. Around it:

- `_pace` over-relaxes the columns, sets how accurately each lasso is solved, and says when a large
  problem, which begins in float32, must go on in float64.
- `_newton` takes Newton steps between the sweeps, if these prove slow.
- `_stopping` evaluates the gap, once a cheap forecast says that it will pass.
- `_refinement` goes on in higher precision, if rounding stops the sweeps short of `tol`.

The Newton steps and the refinement are hand-overs. An iteration that begins with a Newton step is
counted as Newton's.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from sklearn_graphopt._utils._linalg._blas_threads import blas_beside_team
from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._progress import is_printing
from sklearn_graphopt._utils._solver import Handover
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._box_kernel import shrinkable_shares, shrunken_point
from sklearn_graphopt.covariance._problem._certificate import (
    certify,
    certify_shrunken,
    objective_if_stopped,
    tighten_gap,
)
from sklearn_graphopt.covariance._problem._problem import (
    NoOptimumError,
    Problem,
    Result,
    SparseSymmetric,
    Start,
    report_iteration,
    try_finishing,
)
from sklearn_graphopt.covariance._solvers._bcd._bcd_kernel import DualSweeper
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import Method
from sklearn_graphopt.covariance._solvers._bcd._newton import NewtonBudget
from sklearn_graphopt.covariance._solvers._bcd._pace import QUICK_ITERATIONS, Pace
from sklearn_graphopt.covariance._solvers._bcd._refinement import REFINEMENT, refine
from sklearn_graphopt.covariance._solvers._bcd._stopping import (
    MAX_MEDIUM_SIZE,
    MAX_SMALL_SIZE,
    ClippedGapTest,
    SharpGapTest,
)
from sklearn_graphopt.covariance._solvers._start import (
    definite_point,
    lowest_eigenpair,
    thresholded_point,
    warm_point,
)

# Rounding W to float32 moves its eigenvalues by some 1e-6, and the lassos need residuals well below
# the lowest. So float32 is for a W whose lowest eigenvalue is at least this.
_MIN_MARGIN_FOR_SINGLE = 1e-3


class TooDense(Exception):
    """The first columns of the first sweep used more than `max_density` of the variables."""

    def __init__(self, in_single: bool) -> None:
        super().__init__(in_single)
        self.in_single = in_single


class _LostDefiniteness(Exception):
    """W has proven not to be positive definite."""


def _ascend(
    problem: Problem,
    W: Floats,
    margin: float,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    method: Method,
    enet_tol: float,
    keeps_history: bool,
    has_extras: bool,
    stops_sharply: bool,
    max_density: float,
    report: Callable[..., bool],
    start: Start | None = None,
    over_relax: bool = True,
    in_single: bool = False,
    n_threads: int = 1,
) -> Result:
    """Move W, a point of the box whose lowest eigenvalue is about `margin`, to the optimum.

    W changes in place. Of `start` only the precision is used, for the first betas.
    """
    sweeper = DualSweeper(*problem.arrays, W, n_threads)
    sweeper.max_density = max_density
    if in_single:
        sweeper.use_single_precision()
    if start is not None:
        sweeper.start_from(*start.precision)
    pace = Pace(problem.size, margin, enet_tol)
    newton = NewtonBudget()
    stopping = (
        SharpGapTest(problem, tol) if stops_sharply else ClippedGapTest(problem, tol, has_extras)
    )
    history = []
    result = None
    has_settled = False

    for n_iter in range(1, max_iter + 1):
        # Before more work goes into a slow problem, make sure that W is not the cause.
        if n_iter == QUICK_ITERATIONS and log_det(W) == -np.inf:
            raise _LostDefiniteness
        took_newton_step = False
        if handover and n_iter > QUICK_ITERATIONS:
            took_newton_step = newton.try_step(problem, _precision(sweeper), W)

        for relaxation in pace.relaxations(n_iter, took_newton_step):
            sweep = partial(sweeper.sweep, method, pace.accuracy, relaxation if over_relax else 0)
            is_swept = sweep()
            if sweeper.too_dense and in_single and _likely_misfit(sweeper) <= stopping.max_misfit:
                sweeper.max_density = 1.0  # the start is so near that a sweep or two will finish
                is_swept = sweep()
            if not is_swept:
                raise TooDense(in_single) if sweeper.too_dense else _LostDefiniteness
            pace.observe_sweep(sweeper.smallest_schur)
            newton.count_sweep()
        pace.observe_iteration(sweeper.misfit)
        sweeper.max_density = 1.0  # only the first sweep may give up

        value = objective_if_stopped(problem, _precision(sweeper)) if keeps_history else np.nan
        history.append(value)
        if report(partial(_with_gap, value, sweeper), problem.offset):
            break
        has_settled = not sweeper.is_single and pace.has_settled(sweeper.noise)
        if has_settled:
            break
        result = stopping.result_if_converged(sweeper)
        if result is not None:
            break
        if sweeper.is_single and pace.needs_double_precision(sweeper.noise):
            sweeper.use_double_precision()

    handovers = (Handover("newton", newton.n_steps),) if newton.n_steps > 0 else ()
    if result is not None:
        return result.with_history(history, handovers)
    sweeper.use_double_precision()
    P = _precision(sweeper)
    result = _conclude(problem, tol, P, W).with_history(history, handovers)
    if handover and result.gap > tol and has_settled:
        refinement = partial(_refined, problem, P, W, tol, result, report)
        return try_finishing(result, REFINEMENT, refinement, max_iter - result.n_iter, tol)
    return result


def solve_by_bcd(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    start: Start | None = None,
    method: Method = Method.DESCENT,
    enet_tol: float = 1e-4,
    trace: bool = False,
    extras_if_small: bool = True,
    history_if_small: bool = True,
    settle_edges: bool = False,
    max_density: float = 1.0,
    max_density_in_single: float = 1.0,
    n_threads: int = 1,
    report: Callable[..., bool] = report_iteration,
) -> Result:
    """Solve by block coordinate ascent, and start again more carefully if W loses definiteness.

    Parameters
    ----------
    handover : bool
        Allow Newton steps and refinement.
    method : Method
        How each column's lasso is solved.
    enet_tol : float
        The loosest tolerance for that lasso.
    trace : bool
        Evaluate the objective for the history at every iteration, even if that is expensive.
    extras_if_small : bool
        Give a small problem that history, and digits beyond `tol`. A search needs neither.
    history_if_small : bool
        If False, those extras are only the digits, which a held-out score can use.
    settle_edges : bool
        Stop even a large problem on the gap from clipping. A search that counts edges needs that.
    max_density, max_density_in_single : float
        Raise `TooDense` if the first columns use a greater share of the variables than this, in
        float64 and in float32.
    n_threads : int
        The threads that share each sweep, and the certificate.
    report : callable
        Stands in for `report_iteration`.
    """
    is_large = problem.size > MAX_MEDIUM_SIZE
    has_extras = extras_if_small and problem.size <= MAX_SMALL_SIZE
    ascend = partial(
        _ascend,
        problem,
        tol=tol,
        max_iter=max_iter,
        handover=handover,
        method=method,
        enet_tol=enet_tol,
        keeps_history=trace or is_printing() or (has_extras and history_if_small),
        has_extras=has_extras,
        stops_sharply=is_large and not settle_edges,
        max_density=max_density,
        report=report,
    )
    # Proving the first W definite would cost a factorisation, and it nearly always is.
    W, margin = first_point(problem, start)
    in_single = is_large and method == Method.DESCENT and margin >= _MIN_MARGIN_FOR_SINGLE
    try:
        limit = max_density_in_single if in_single else max_density
        with blas_beside_team(n_threads):
            return ascend(
                W, margin, start=start, in_single=in_single, max_density=limit, n_threads=n_threads
            )
    except _LostDefiniteness:
        del W

    # Start again from a point that is proven definite, in float64 and one column at a time.
    W, margin = definite_point(problem)
    with suppress(_LostDefiniteness):
        return ascend(W.copy(), margin)

    # Inexact or over-relaxed updates have spoiled that, so make exact and plain ones.
    exact_method = Method.ACTIVE_SET if method == Method.DESCENT else method
    with suppress(_LostDefiniteness):
        return ascend(W.copy(), margin, method=exact_method, over_relax=False)
    _, direction = lowest_eigenpair(W)
    raise NoOptimumError(direction, unbounded=False)


def first_point(problem: Problem, start: Start | None) -> tuple[Floats, float]:
    """A point of the box that is very probably definite, and about its lowest eigenvalue."""
    if start is not None:
        return warm_point(problem, start), float(shrinkable_shares(*problem.arrays).min())
    return thresholded_point(problem) or shrunken_point(*problem.arrays)


def _likely_misfit(sweeper: DualSweeper) -> float:
    """That of a whole first sweep, judged from the columns that it reached."""
    misfits = sweeper.misfits
    return float(misfits.sum()) * len(misfits) / max(int(np.count_nonzero(misfits)), 1)


def _precision(sweeper: DualSweeper) -> SparseSymmetric:
    return SparseSymmetric(*sweeper.precision())


def _with_gap(value: float, sweeper: DualSweeper) -> tuple[float, float]:
    """For a line of progress: an objective, and its gap against W."""
    W = sweeper.covariance()
    return value, value - log_det(W) - len(W)


def _conclude(problem: Problem, tol: float, P: SparseSymmetric, W: Floats) -> Result:
    """The best that can be proven once the sweeps have run out, or have settled at rounding."""
    result = certify(problem, P)
    if result is not None and result.gap <= tol:
        return result
    if log_det(W) == -np.inf:
        raise _LostDefiniteness
    return tighten_gap(result or certify_shrunken(problem, P), W)


def _refined(
    problem: Problem,
    P: SparseSymmetric,
    W: Floats,
    tol: float,
    unrefined: Result,
    report: Callable[..., bool],
    max_iter: int,
) -> Result:
    """The refinement as a solver, which takes one iteration of any `max_iter`."""
    result = refine(problem, P, W, tol) or unrefined
    report(result.objective_and_gap, problem.offset)
    return result.with_history([result.objective])
