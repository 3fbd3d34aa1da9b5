"""Projected gradient ascent on the dual.

The method is that of Duchi, Gould and Koller, "Projected subgradient methods for learning sparse
Gaussians". Its first step length is theirs, from the second-order model. Later ones are Barzilai
and Borwein's, in the metric of the Hessian's diagonal, with a nonmonotone Armijo search.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._problem._problem import Guess, Problem, Report, Solution
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start

_MEMORY = 10  # of the line search


class DualSet(Protocol):
    """The set in which U = W - S must lie."""

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        """The point V of least sum (V - U)^2 / metric, and the entries that the set restrains."""


class Box:
    def __init__(self, A: Floats) -> None:
        self._upper, self._lower = A, -A

    def project(self, U: Floats, metric: Floats) -> tuple[Floats, Mask]:
        V = np.minimum(np.maximum(U, self._lower), self._upper)
        return V, V != U


@dataclass(frozen=True)
class ProjectedGradient:
    max_iter: int

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        W = feasible_start(problem, guess)
        iterates = ascend(problem.S, Box(problem.penalty_matrix()), W)
        return Supervisor(problem, tol, W).run(iterates, self.max_iter, report)


def ascend(S: Floats, dual_set: DualSet, W: Floats) -> Iterator[Iterate]:
    """Maximise log det(S + U) from U = W - S, until rounding prevents it."""
    U = W - S
    factor, value = _factorise(W.copy())
    if value == -np.inf:
        return
    P = _invert(factor)
    metric = _metric(P)
    length = _model_length(P, (dual_set.project(U + metric * P, metric)[0] - U))
    recent = deque([value], maxlen=_MEMORY)
    short = False
    while True:
        target, restrained = dual_set.project(U + length * metric * P, metric)
        step = target - U
        slope = float(np.vdot(P, step))
        yield Iterate(np.where(restrained, P, 0.0), W, (max(slope, 0) / length) ** 0.5)
        noise = 4 * EPS * float(P.trace())
        for _ in range(40):
            W = S + target
            factor, value = _factorise(W.copy())
            if value >= min(recent) + 1e-4 * slope - noise:
                break
            step *= 0.3
            slope *= 0.3
            target = U + step
        else:
            return
        recent.append(value)
        U, previous, P = target, P, _invert(factor)
        change = previous - P
        curvature = float(np.vdot(step, change))
        if not curvature > 0:
            yield Iterate(np.where(dual_set.project(U + metric * P, metric)[1], P, 0.0), W, 0.0)
            return
        metric, short = _metric(P), not short
        if short:
            change *= step != 0
            length = curvature / float(np.vdot(change, metric * change))
        else:
            length = float(np.vdot(step, step / metric)) / curvature


def _factorise(W: Floats) -> tuple[Floats, float]:
    factor, info = dpotrf(W.T, lower=True, overwrite_a=True)
    pivots = factor.diagonal()
    return factor, 2 * float(np.log(pivots).sum()) if info == 0 and pivots.min() > 0 else -np.inf


def _invert(factor: Floats) -> Floats:
    lower, _ = dpotri(factor, lower=True, overwrite_c=True)
    inverse = np.add(lower.T, lower, order="C")
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


def _metric(P: Floats) -> Floats:
    variance = 1 / P.diagonal()
    return np.outer(variance, variance)


def _model_length(P: Floats, step: Floats) -> float:
    """The multiple of the step that maximises the second-order model of log det."""
    product = P @ step
    curvature = float(np.vdot(product, product.T))
    slope = float(product.trace())
    return slope / curvature if min(slope, curvature) > 0 else 1.0
