"""The loop that GLE-ADMM and GLENE share.

ADMM keeps a copy C of Theta that satisfies the constraints, and a dual Y. Both can be read from
the one matrix V = C + Y / rho, since C is the projection of V. An iteration is then a map of V,
which is the form that Anderson acceleration needs.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import eigh

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem import Solution

MEMORY = 12
_CHECK_EVERY = 5
_IMBALANCE = 3.0
_BALANCE_EVERY = 10


class Splitting(Protocol):
    """A problem in the form that ADMM takes. V may stack several copies of Theta."""

    def start(self) -> tuple[Floats, Floats, float]:
        """C, Y and rho."""

    def project(self, V: Floats) -> Floats:
        """The nearest C that satisfies the constraints."""

    def minimise(self, target: Floats, rho: float) -> Floats:
        """The Theta that minimises the objective plus rho |Theta - target|^2 / 2."""

    def certify(self, C: Floats, Y: Floats) -> tuple[Floats, float]:
        """Feasible weights and their gap, which may be infinite."""


def run_admm(splitting: Splitting, tol: float, max_iter: int, accelerate: bool) -> Solution:
    C, Y, rho = splitting.start()
    weights, gap = splitting.certify(C, Y)
    V = C + Y / rho
    anderson = Anderson(V.size, MEMORY if accelerate else 0)
    n_iter, wait, next_balance = 0, float(_BALANCE_EVERY), float(_BALANCE_EVERY)
    for n_iter in range(1, max_iter + 1):
        C = splitting.project(V)
        Theta = splitting.minimise(2 * C - V, rho)
        image = V + Theta - C
        last = report("iteration", dual_gap=gap) or n_iter == max_iter
        if n_iter % _CHECK_EVERY == 0 or last or gap <= tol:
            new_C = splitting.project(image)
            Y = rho * (image - new_C)
            candidate = splitting.certify(new_C, Y)
            if candidate[1] < gap:
                weights, gap = candidate
            if gap <= tol or is_stopped():
                break
            if n_iter >= next_balance and (factor := _balance(Theta, C, new_C)) != 1:
                # Ever longer waits let rho settle, which convergence needs.
                wait *= 1.1
                rho, next_balance = rho * factor, n_iter + wait
                V = new_C + Y / rho
                anderson.restart()
                continue
        residual = image - V
        plain_step = anderson.retreat_if_worse(residual)
        V = anderson.extrapolate(image, residual) if plain_step is None else plain_step
    return Solution(weights, gap, n_iter)


def _balance(Theta: Floats, C: Floats, new_C: Floats) -> float:
    """The factor for rho that brings the two residuals, both in the units of Theta, together."""
    primal, dual = np.linalg.norm(Theta - new_C), np.linalg.norm(new_C - C)
    return 2.0 if primal > _IMBALANCE * dual else 0.5 if dual > _IMBALANCE * primal else 1.0


def log_det_prox(A: Floats, null: Floats, rho: float) -> Floats:
    """Minimise -log det Theta + rho |Theta + A|^2 / 2 on the complement of the unit vector `null`.

    This is Lemma 1 of Zhao et al. Projecting A does the work of their basis P in O(N^2).
    """
    column = A @ null
    column -= (null @ column / 2) * null
    cross = np.outer(column, null)
    values, vectors = eigh(A - cross - cross.T, driver="evd", overwrite_a=True, check_finite=False)
    # Of the two roots of d^2 + values d = 1 / rho, the larger in size has no cancellation.
    larger = (np.abs(values) + np.hypot(values, 2 / np.sqrt(rho))) / 2
    vectors -= np.outer(null, null @ vectors)
    vectors *= np.sqrt(np.where(values < 0, larger, 1 / (rho * larger)))
    return vectors @ vectors.T
