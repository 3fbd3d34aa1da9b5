"""ADMM and alternating linearisation, on the split of the precision into two copies, C = Y.

Boyd, Parikh, Chu, Peleato and Eckstein (2011), "Distributed optimization and statistical learning
via the alternating direction method of multipliers". Scheinberg, Ma and Goldfarb (2010), "Sparse
inverse covariance selection via alternating linearization methods".

The likelihood acts on C and the penalty on Y. With a step size gamma and a scaled multiplier U,
both methods are an iteration on the single matrix V = Y + U:

    Y = soft(V, gamma A),  U = V - Y
    C = argmin  gamma (tr(S C) - log det C) + |C - (Y - U)|^2 / 2

    V <- V + relaxation (C - Y)        in ADMM
    V <- C - gamma (S - inv(C))        in alternating linearisation

`_acceleration` extrapolates V. `_splitting` holds the two proximal steps, and adapts the units.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Problem, Result, Start
from sklearn_graphopt.covariance._solvers._admm._acceleration import RELAXATION, SafeguardedAnderson
from sklearn_graphopt.covariance._solvers._admm._splitting import Splitting
from sklearn_graphopt.covariance._solvers._start import feasible_start
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor


def _iterates(splitting: Splitting, V: Floats, linearized: bool) -> Iterator[Iterate]:
    """Iterate from V, until rounding prevents it."""
    anderson = SafeguardedAnderson(len(V))
    Y, U = splitting.penalty_step(V)
    for n_iter in count(1):
        C = splitting.likelihood_step(Y - U)
        if C is None:
            return
        if linearized:
            gradient = Y - U - C  # gamma (S - inv(C)), by the optimality of C
            step = C - gradient - V
        else:
            step = RELAXATION * (C - Y)
        misfit = float(np.linalg.norm(step))

        if anderson.has_failed(misfit):
            V = anderson.retreat()
            # The paper takes its skipping step whenever this test fails. Nearly every step would
            # then be a slow one, so here the full step must also have failed to make progress.
            if linearized and not _is_linearization_valid(splitting, C, Y, U):
                V = _skipping_step(splitting, V)
        elif splitting.is_out_of_scale(n_iter, C):
            V = splitting.rescale(C, V + step)
            anderson.restart()
        else:
            V = anderson.extrapolate(V + step, step, misfit)

        Y, U = splitting.penalty_step(V)
        yield splitting.as_iterate(Y, U, misfit)
        if splitting.is_rounding(misfit):
            return


def solve_by_admm(
    problem: Problem,
    *,
    tol: float,
    max_iter: int,
    handover: bool,
    start: Start | None = None,
    linearized: bool = False,
) -> Result:
    """Solve by ADMM, or if `linearized` by alternating linearisation."""
    W = feasible_start(problem, start)
    splitting = Splitting(problem)
    iterates = _iterates(splitting, _first_point(problem, splitting.gamma, W, start), linearized)
    return Supervisor(problem, tol, W).run(iterates, max_iter, handover=handover)


def _first_point(problem: Problem, gamma: float, W: Floats, start: Start | None) -> Floats:
    Y = np.eye(problem.size) if start is None else start.precision.to_dense()
    return Y + gamma * (W - problem.S)


def _is_linearization_valid(splitting: Splitting, C: Floats, Y: Floats, U: Floats) -> bool:
    """Whether the penalty at C is at most its linearisation at Y plus the proximal term.

    U / gamma is a subgradient of the penalty at Y.
    """
    nonzero = C != 0
    excess = splitting.A[nonzero] @ np.abs(C[nonzero]) - np.vdot(U, C)
    return not excess > np.sum((C - Y) ** 2) / 2


def _skipping_step(splitting: Splitting, V: Floats) -> Floats:
    """Take C = Y, and from there a proximal gradient step that is short enough to descend."""
    Y, _ = splitting.penalty_step(V)
    values, vectors = np.linalg.eigh(Y)
    if values[0] <= 0:
        return V
    # The curvature of log det is at most one over the square of the lowest eigenvalue.
    share = min(1.0, values[0] ** 2 / splitting.gamma)
    half_inverse = vectors / np.sqrt(values)
    moved = Y - share * (splitting.S - splitting.gamma * (half_inverse @ half_inverse.T))
    U = np.clip(moved, -share * splitting.A, share * splitting.A)
    return moved - U + U / share  # the new Y, and its multiplier for a step of the full size
