"""Projected gradient ascent on the dual.

Duchi, Gould and Koller (2008), "Projected subgradient methods for learning sparse Gaussians". The
gradient of log det W is P = inv(W). With U = W - S, and an entrywise product, the update is

    U <- project(U + length * metric * P),

where `metric` is about one over the diagonal of the Hessian. The first length is the paper's, from
the second-order model. Later ones are those of Barzilai and Borwein (1988), "Two-point step size
gradient methods", with a nonmonotone Armijo search.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, Protocol

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._problem._problem import (
    Problem,
    Result,
    SparseSymmetric,
    Start,
    report_iteration,
)
from sklearn_graphopt.covariance._solvers._start import feasible_start
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor

# A step need only improve on the worst of this many recent values. Barzilai and Borwein's lengths
# owe their speed to steps that lose ground for a while.
_RECENT_VALUES = 10
# Armijo's usual constant: a step must gain this share of what its slope promises.
_SUFFICIENT_GAIN = 1e-4
# A step that fails is shortened by this factor. After this many times it is below rounding.
_BACKTRACKING_FACTOR = 0.3
_MAX_BACKTRACKS = 40
# The squared misfit is about the error in log det W. From this share of `tol`, two or three sweeps
# finish. Below the least error, float32 cannot be relied on to make progress.
_APPROACHED_SHARE = 0.1
_LEAST_SINGLE_ERROR = 1e-7
# A problem that needs more steps than this is ill-conditioned, and sweeps then gain more.
_MAX_APPROACH_STEPS = 40


class DualSet(Protocol):
    """The set in which U = W - S must lie."""

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        """The point V of least sum (V - U)^2 / metric, and the entries that the set restrains."""


def ascend(S: Floats, dual_set: DualSet, W: Floats) -> Iterator[Iterate]:
    """Maximise log det(S + U) from U = W - S, until rounding prevents it.

    The precision of an iterate is inv(W), with zeros where the set does not restrain U. The work
    is in float32 if S, W and the set are.
    """
    U = W - S
    eps = float(np.finfo(W.dtype).eps)
    factor, value = _factorise(W)
    if value == -np.inf:
        return
    P = _invert(factor)
    metric = _metric(P)
    length = _model_length(P, dual_set.project(U + metric * P, metric)[0] - U)
    recent = deque([value], maxlen=_RECENT_VALUES)
    use_short_length = True
    while True:
        target, restrained = dual_set.project(U + length * metric * P, metric)
        step = target - U
        slope = float(np.vdot(P, step))
        yield Iterate(P * restrained, W, misfit=(max(slope, 0) / length) ** 0.5)

        noise = 4 * eps * float(P.trace())  # in log det W, from the rounding of W
        for _ in range(_MAX_BACKTRACKS):
            W = S + target
            factor, value = _factorise(W)
            if value >= min(recent) + _SUFFICIENT_GAIN * slope - noise:
                break
            step *= _BACKTRACKING_FACTOR
            slope *= _BACKTRACKING_FACTOR
            target = U + step
        else:
            return
        recent.append(value)
        U = target

        previous_P = P
        P = _invert(factor)
        gradient_change = previous_P - P
        curvature = float(np.vdot(step, gradient_change))
        if not curvature > 0:  # log det is strictly concave, so only rounding is left
            _, restrained = dual_set.project(U + metric * P, metric)
            yield Iterate(P * restrained, W, misfit=0.0)
            return

        # Barzilai and Borwein's two lengths take turns.
        metric = _metric(P)
        if use_short_length:
            gradient_change *= step != 0  # entries that stay at a bound take no part
            length = curvature / float(np.vdot(gradient_change, metric * gradient_change))
        else:
            length = float(np.vdot(step, step / metric)) / curvature
        use_short_length = not use_short_length


def solve_by_projected_gradient(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    start: Start | None = None,
    trace: bool = False,
    report: Callable[..., bool] = report_iteration,
) -> Result:
    """Solve by projected gradient ascent. `trace` and `report` are as in `solve_by_bcd`."""
    W = feasible_start(problem, start)
    iterates = ascend(problem.S, _Box(problem.penalty_matrix()), W)
    return Supervisor(problem, tol, W, report).run(
        iterates, max_iter, handover=handover, trace=trace
    )


def approach_optimum(problem: Problem, W: Floats, tol: float) -> Start | None:
    """A start for another method, by steps in float32 from W. None unless W is definite."""
    S, A, W = map(_in_single, (problem.S, problem.penalty_matrix(), W))
    goal = max(_APPROACHED_SHARE * tol, _LEAST_SINGLE_ERROR)
    last = None
    for last in islice(ascend(S, _Box(A), W), _MAX_APPROACH_STEPS):
        if last.misfit**2 <= goal:
            break
    if last is None:
        return None
    precision = SparseSymmetric.from_dense(last.precision.astype(np.float64))
    return Start(last.covariance.astype(np.float64), precision)


def _in_single(matrix: Floats) -> Any:
    with np.errstate(over="ignore"):  # a huge penalty may as well be infinite
        return matrix.astype(np.float32)


class _Box:
    """The set |U| <= A. Its projection is the same in any entrywise metric."""

    def __init__(self, A: Floats) -> None:
        self._lower, self._upper = -A, A

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        V = np.minimum(np.maximum(U, self._lower), self._upper)
        return V, V != U


def _factorise(W: Floats) -> tuple[Floats, float]:
    """The lower Cholesky factor and log det W, which is -inf unless W is positive definite."""
    potrf = get_lapack_funcs("potrf", (W,))
    factor, info = potrf(W.copy().T, lower=True, overwrite_a=True)
    pivots = factor.diagonal()
    if info == 0 and pivots.min() > 0:
        return factor, 2 * float(np.log(pivots).sum())
    return factor, -np.inf


def _invert(factor: Floats) -> Floats:
    """The inverse of a matrix from its lower Cholesky factor, which is overwritten."""
    potri = get_lapack_funcs("potri", (factor,))
    lower, _ = potri(factor, lower=True, overwrite_c=True)
    inverse = np.add(lower.T, lower, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def _metric(P: Floats) -> Floats:
    """1 / (P[i, i] P[k, k]), which is about one over the curvature of log det in that entry."""
    conditional_variance = 1 / P.diagonal()
    return np.outer(conditional_variance, conditional_variance)


def _model_length(P: Floats, step: Floats) -> float:
    """The multiple of the step that maximises the second-order model of log det."""
    product = P @ step
    curvature = float(np.vdot(product, product.T))
    slope = float(product.trace())
    return slope / curvature if min(slope, curvature) > 0 else 1.0
