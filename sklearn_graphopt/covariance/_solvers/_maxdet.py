"""Determinant maximisation under linear inequalities, by a primal-dual interior-point method.

The problem is that of Vandenberghe, Boyd and Wu, "Determinant maximization with linear matrix
inequality constraints". The steps are Mehrotra's predictor and corrector.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs
from scipy.sparse import csr_array, diags_array

from sklearn_graphopt._utils._linalg._moments import log_det
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices

_ROWS_AT_ONCE = 256
_MOST_STEPS = 100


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


def follow_central_path(program: Program, x: Floats) -> Iterator[PathPoint]:
    """Start from a strictly feasible x, and go on until rounding prevents it."""
    slack = program.h - program.G @ x
    W = program.covariance(x)
    if not x.size or log_det(W) == -np.inf or not (slack > 0).all():
        return
    point = PathPoint(x, W, _inverse(W), slack, 0.3 / slack)
    for _ in range(_MOST_STEPS):
        if (moved := _step(program, point)) is None:
            return
        yield (point := moved)
        if slack.size and point.slack @ point.multiplier < EPS**1.5:
            return


def _inverse(W: Floats) -> Floats:
    half = solve_triangular(dpotrf(W, lower=True)[0], np.eye(len(W)), lower=True)
    return half.T @ half


def _step(program: Program, point: PathPoint) -> PathPoint | None:
    G, s, z = program.G, point.slack, point.multiplier
    if (factor := _factorise(program, point)) is None:
        return None
    descent = -program.cost
    descent[: program.i.size] += point.P[program.i, program.k]

    def direction(target: Floats) -> tuple[Floats, Floats, Floats]:
        """The Newton step towards slack * multiplier = target."""
        dx = dpotrs(factor, descent - G.T @ (target / s), lower=True)[0]
        ds = -(G @ dx)
        return dx, ds, (target - z * ds) / s - z

    dx, ds, dz = direction(np.zeros_like(s))
    mean = float(s @ z) / max(s.size, 1)
    reach = min(1.0, _room(s, ds), _room(z, dz), 0.5 / _stretch(program, point, dx))
    barrier = mean * max((1 - reach) ** 2, 1e-3)
    dx, ds, dz = direction(barrier - reach * ds * dz)
    # Near the edge of the cone the quadratic model of log det fails, so stay well inside.
    length = min(1.0, 0.99 * _room(s, ds), 0.99 * _room(z, dz), 0.7 / _stretch(program, point, dx))
    x = point.x + length * dx
    W = program.covariance(x)
    if not length > 1e-8 or log_det(W) == -np.inf:
        return None
    return PathPoint(x, W, _inverse(W), s + length * ds, z + length * dz)


def _room(values: Floats, change: Floats) -> float:
    """How far along the change the values stay positive."""
    return 1 / max(float(np.max(-change / values, initial=0)), 1e-100)


def _stretch(program: Program, point: PathPoint, dx: Floats) -> float:
    """The greatest share by which the step shrinks W in any direction."""
    change = np.zeros_like(point.W)
    change[program.i, program.k] = change[program.k, program.i] = dx[: program.i.size]
    half = solve_triangular(dpotrf(point.W, lower=True)[0], np.eye(len(change)), lower=True)
    relative = half @ change @ half.T
    if not np.isfinite(relative).all():
        return np.inf
    return max(-float(np.linalg.eigvalsh(relative)[0]), 1e-100)


def _factorise(program: Program, point: PathPoint) -> Floats | None:
    i, k, P = program.i, program.k, point.P
    barrier = (program.G.T @ diags_array(point.multiplier / point.slack) @ program.G).tocoo()
    at_first, at_second = P.take(i, axis=1), P.take(k, axis=1)
    # Its condition number can be that of W squared, so rounding may need a nudge to overcome.
    for ridge in (0, 1e2 * EPS, 1e5 * EPS):
        hessian = np.zeros((len(point.x),) * 2)
        for top in range(0, i.size, _ROWS_AT_ONCE):
            rows, right = slice(top, min(top + _ROWS_AT_ONCE, i.size)), slice(top, i.size)
            block = at_first[i[rows], right] * at_second[k[rows], right]
            hessian[rows, right] = block + at_second[i[rows], right] * at_first[k[rows], right]
        hessian[barrier.row, barrier.col] += barrier.data
        hessian.flat[:: len(hessian) + 1] *= 1 + ridge
        if _cholesky(hessian):
            return hessian.T
    return None


def _cholesky(H: Floats) -> bool:
    """Factorise the upper triangle in place, in strips between which Ctrl-C is heard."""
    for top in range(0, len(H), _ROWS_AT_ONCE):
        end = top + _ROWS_AT_ONCE
        strip = H[top:end, top:]
        if top:
            strip -= H[:top, top:end].T @ H[:top, top:]
        corner, info = dpotrf(H[top:end, top:end], clean=False)
        if info:
            return False
        H[top:end, top:end] = corner
        if end < len(H):
            H[top:end, end:] = solve_triangular(corner, H[top:end, end:], "T", check_finite=False)
    return True
