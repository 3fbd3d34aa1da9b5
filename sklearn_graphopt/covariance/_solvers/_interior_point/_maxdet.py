"""Determinant maximisation under linear inequalities, by a primal-dual interior-point method.

The problem is that of Vandenberghe, Boyd and Wu (1998), "Determinant maximization with linear
matrix inequality constraints". With f the objective, s = h - G x the slacks and z the multipliers,
the central path is

    grad f(x) + G' z = 0,   s z = barrier,

and each step is a Newton step towards it with a lower barrier. That is chosen by the predictor and
corrector of Mehrotra (1992), "On the implementation of a primal-dual interior point method".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array, diags_array

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt.covariance._solvers._supervisor import Iterate

# The path is joined at this barrier. A lower one is nearer the end, and harder to reach.
_FIRST_BARRIER = 0.3
# One step lowers the barrier by no more than this factor, so as to stay near the path.
_MIN_BARRIER_FACTOR = 1e-3
# A step goes at most this share of the way to where a slack or a multiplier is zero.
_MAX_SHARE_TO_BOUNDARY = 0.99
# Near singularity the quadratic model of log det fails. So the predictor and the corrector may
# shrink W by at most these shares, in any direction.
_MAX_PREDICTOR_SHRINKAGE = 0.5
_MAX_CORRECTOR_SHRINKAGE = 0.7
# For float64 the path ends at a step this short, a sum of s z this small, or this many steps.
_MIN_LENGTH = 1e-8
_MIN_COMPLEMENTARITY = EPS**1.5
_MAX_STEPS = 100
# A rate is at least this, so that it can be divided by.
_TINY = 1e-100
# The Newton system is formed and factorised in strips of this many rows. That keeps the temporary
# arrays small, and Ctrl-C is heard between them.
_ROWS_AT_ONCE = 256
# Its condition number can be that of W squared, so it may take a ridge to overcome rounding. These
# shares of its diagonal are tried in turn.
_RIDGES = (0, 1e2 * EPS, 1e5 * EPS)


class Program(NamedTuple):
    """Minimise cost' x - log det(S + U) / 2 subject to G x <= h.

    The first entries of x are U[i, k] = U[k, i], for i < k. The rest of U is zero.
    """

    S: Floats
    i: Indices
    k: Indices
    cost: Floats
    G: csr_array
    h: Floats

    def covariance(self, x: Floats) -> Floats:
        """W = S + U."""
        W = self.S.copy()
        W[self.i, self.k] = W[self.k, self.i] = self.S[self.i, self.k] + x[: self.i.size]
        return W


class PathPoint(NamedTuple):
    """x, with W = S + U and its inverse P, and the slack and multiplier of each inequality."""

    x: Floats
    W: Floats
    P: Floats
    slack: Floats
    multiplier: Floats

    @property
    def barrier_curvature(self) -> Floats:
        """For each inequality. It tends to infinity if that binds at the optimum, or else to 0."""
        return self.multiplier / self.slack

    def is_at_bound(self, i: Indices, k: Indices) -> Mask:
        """Which entries of U have a bound whose barrier is more curved than log det is.

        The inequalities must begin with the upper bounds of these entries, and then the lower ones.
        """
        upper, lower = self.barrier_curvature[: 2 * i.size].reshape(2, -1)
        return np.maximum(upper, lower) > self.P[i, i] * self.P[k, k]

    def as_iterate(self, i: Indices, k: Indices) -> Iterate:
        """The point with a precision that is zero at (i, k). Each is worth a certificate."""
        P = self.P.copy()
        P[i, k] = P[k, i] = 0
        return Iterate(P, self.W, misfit=0.0)


def _step(program: Program, point: PathPoint) -> PathPoint | None:
    """The next point, or None if rounding prevents a step."""
    G, s, z = program.G, point.slack, point.multiplier
    factor = _factorise_newton_system(program, point)
    if factor is None:
        return None
    negative_gradient = -program.cost
    negative_gradient[: program.i.size] += point.P[program.i, program.k]

    def newton_direction(target: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes of x, s and z that lead towards s z = target."""
        dx, _ = dpotrs(factor, negative_gradient - G.T @ (target / s), lower=True)
        ds = -(G @ dx)
        return dx, ds, (target - z * ds) / s - z

    # The predictor aims at the optimum. The further it can go, the lower the next barrier.
    dx, ds, dz = newton_direction(np.zeros_like(s))
    reach = min(
        1.0,
        _length_to_zero(s, ds),
        _length_to_zero(z, dz),
        _MAX_PREDICTOR_SHRINKAGE / _shrinkage(program, point, dx),
    )
    mean_product = float(s @ z) / max(s.size, 1)
    barrier = mean_product * max((1 - reach) ** 2, _MIN_BARRIER_FACTOR)

    # The corrector aims at that barrier, and allows for the predictor's second-order term.
    dx, ds, dz = newton_direction(barrier - reach * ds * dz)
    length = min(
        1.0,
        _MAX_SHARE_TO_BOUNDARY * _length_to_zero(s, ds),
        _MAX_SHARE_TO_BOUNDARY * _length_to_zero(z, dz),
        _MAX_CORRECTOR_SHRINKAGE / _shrinkage(program, point, dx),
    )
    x = point.x + length * dx
    W = program.covariance(x)
    if not length > _MIN_LENGTH or log_det(W) == -np.inf:
        return None
    return PathPoint(x, W, _inverse(W), s + length * ds, z + length * dz)


def follow_central_path(program: Program, x: Floats) -> Iterator[PathPoint]:
    """Start from a strictly feasible x, and go on until rounding prevents it."""
    slack = program.h - program.G @ x
    W = program.covariance(x)
    if x.size == 0 or log_det(W) == -np.inf or not (slack > 0).all():
        return
    point = PathPoint(x, W, _inverse(W), slack, _FIRST_BARRIER / slack)
    for _ in range(_MAX_STEPS):
        moved = _step(program, point)
        if moved is None:
            return
        point = moved
        yield point
        if slack.size > 0 and point.slack @ point.multiplier < _MIN_COMPLEMENTARITY:
            return


def strictly_inside(program: Program, x: Floats) -> Floats:
    """A strictly feasible multiple of a feasible x, given that 0 satisfies the inequalities.

    It goes half as far towards 0 as W is seen to stay definite, and so is clear of both boundaries.
    """
    for share in 1 - 0.5 ** np.arange(2, 40):
        if log_det(program.covariance(x * (2 * share - 1))) > -np.inf:
            break
    return share * x


def _inverse_factor(W: Floats) -> Floats:
    """The inverse of the lower Cholesky factor."""
    factor, _ = dpotrf(W, lower=True)
    return solve_triangular(factor, np.eye(len(W)), lower=True)


def _inverse(W: Floats) -> Floats:
    half = _inverse_factor(W)
    return half.T @ half


def _length_to_zero(values: Floats, change: Floats) -> float:
    """How far along the change the values stay positive."""
    return 1 / max(float(np.max(-change / values, initial=0)), _TINY)


def _shrinkage(program: Program, point: PathPoint, dx: Floats) -> float:
    """The greatest share by which the step shrinks W in any direction."""
    change = np.zeros_like(point.W)
    change[program.i, program.k] = change[program.k, program.i] = dx[: program.i.size]
    half = _inverse_factor(point.W)
    relative = half @ change @ half.T
    if not np.isfinite(relative).all():
        return np.inf
    return max(-float(np.linalg.eigvalsh(relative)[0]), _TINY)


def _factorise_newton_system(program: Program, point: PathPoint) -> Floats | None:
    """The lower Cholesky factor of the Hessian of the objective plus that of the barrier.

    Between the pairs (i, k) and (j, l) the first is P[i, j] P[k, l] + P[i, l] P[k, j].
    """
    i, k, P = program.i, program.k, point.P
    barrier = (program.G.T @ diags_array(point.barrier_curvature) @ program.G).tocoo()
    at_first, at_second = P.take(i, axis=1), P.take(k, axis=1)
    for ridge in _RIDGES:
        hessian = np.zeros((len(point.x), len(point.x)))
        for top in range(0, i.size, _ROWS_AT_ONCE):
            rows = slice(top, min(top + _ROWS_AT_ONCE, i.size))
            right = slice(top, i.size)  # only the upper triangle is read
            block = at_first[i[rows], right] * at_second[k[rows], right]
            hessian[rows, right] = block + at_second[i[rows], right] * at_first[k[rows], right]
        hessian[barrier.row, barrier.col] += barrier.data
        hessian.flat[:: len(hessian) + 1] *= 1 + ridge
        if _cholesky_in_strips(hessian):
            return hessian.T
    return None


def _cholesky_in_strips(H: Floats) -> bool:
    """Factorise the upper triangle in place. Return False unless H is positive definite."""
    for top in range(0, len(H), _ROWS_AT_ONCE):
        end = top + _ROWS_AT_ONCE
        if top > 0:
            strip = H[top:end, top:]
            strip -= H[:top, top:end].T @ H[:top, top:]
        corner, info = dpotrf(H[top:end, top:end], clean=False)
        if info != 0:
            return False
        H[top:end, top:end] = corner
        if end < len(H):
            H[top:end, end:] = solve_triangular(corner, H[top:end, end:], "T", check_finite=False)
    return True
