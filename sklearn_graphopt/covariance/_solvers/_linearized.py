"""Alternating linearisation: each half step is exact in one term and linear in the other.

Scheinberg, Ma and Goldfarb, "Sparse inverse covariance selection via alternating linearization
methods", with Anderson acceleration. Their skipping step is taken when its test calls for it and
the full step has also failed to make progress. Taken on the test alone, it would replace nearly
every step by a slow one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._problem._problem import Guess, Problem, Report, Solution
from sklearn_graphopt.covariance._solvers._splitting import Splitting
from sklearn_graphopt.covariance._solvers._supervisor import Iterate, Supervisor, feasible_start


@dataclass(frozen=True)
class AlternatingLinearization:
    max_iter: int

    def __call__(
        self, problem: Problem, tol: float, guess: Guess | None, report: Report
    ) -> Solution:
        W, split = feasible_start(problem, guess), Splitting(problem)
        iterates = _iterates(split, split.start(problem, W, guess))
        return Supervisor(problem, tol, W).run(iterates, self.max_iter, report)


def _iterates(split: Splitting, V: Floats) -> Iterator[Iterate]:
    anderson = Anderson.for_symmetric_matrices(len(V))
    Y, U = split.shrink(V)  # U / gamma is a subgradient of the penalty at Y
    plain, lowest = V, np.inf
    for n_iter in count(1):
        if (C := split.smooth_step(Y - U)) is None:
            return
        gradient = Y - U - C  # gamma (S - inv(C)), by the optimality of C
        step = C - gradient - V
        misfit = float(np.linalg.norm(step))
        if misfit > 2 * lowest:
            V, lowest = _skip(split, plain) if _model_fails(split, C, Y, U) else plain, np.inf
            anderson.restart()
        elif (rescaled := split.rescale(n_iter, C, plain := V + step)) is not None:
            V, lowest = rescaled, np.inf
            anderson.restart()
        else:
            V, lowest = anderson.extrapolate(plain, step), min(lowest, misfit)
        Y, U = split.shrink(V)
        yield split.iterate(Y, U, misfit)
        if split.is_rounding(misfit):
            return


def _model_fails(split: Splitting, C: Floats, Y: Floats, U: Floats) -> bool:
    """Whether the penalty at C exceeds its linearisation at Y plus the proximal term."""
    nonzero = C != 0
    excess = split.A[nonzero] @ np.abs(C[nonzero]) - np.vdot(U, C)
    return bool(excess > np.sum((C - Y) ** 2) / 2)


def _skip(split: Splitting, V: Floats) -> Floats:
    """Take C = Y, and the second half step from there, short enough to be sure of descent."""
    Y, _ = split.shrink(V)
    values, vectors = np.linalg.eigh(Y)
    if values[0] <= 0:
        return V
    share = min(1.0, values[0] ** 2 / split.gamma)
    half = vectors / np.sqrt(values)
    moved = Y - share * (split.S - split.gamma * (half @ half.T))
    U = np.clip(moved, -share * split.A, share * split.A)
    return moved - U + U / share
