"""The iteration that GLE-ADMM and GLENE share.

ADMM keeps Theta, a copy C of it that satisfies the constraints, and a dual Y. Algorithm 1 of Zhao,
Wang, Kumar and Palomar (2019), "Optimization algorithms for graph Laplacian estimation via ADMM and
MM", repeats::

    Theta <- the minimiser of the objective plus rho |Theta - (C - Y / rho)|^2 / 2
    C     <- the projection of Theta + Y / rho on the constraints
    Y     <- Y + rho (Theta - C)

Both C and Y can be read from the one matrix V = C + Y / rho, since C is the projection of V. An
iteration is then a map of V, which is the form that Anderson acceleration needs::

    C     <- the projection of V
    Theta <- the minimiser of the objective plus rho |Theta - (2 C - V)|^2 / 2
    V     <- V + Theta - C
"""

from typing import Protocol

import numpy as np

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.laplacian._problem._result import Result

# The iterates that Anderson acceleration remembers. Each takes two arrays of the size of V.
_ANDERSON_MEMORY = 12
# A certificate costs a factorisation, so only some iterations get one.
_CERTIFY_EVERY = 5

# The paper's rule 30: rho changes by the second factor if one residual exceeds the other by the
# first.
_MAX_IMBALANCE = 3.0
_RHO_FACTOR = 2.0
# Each change of rho loses Anderson's history, so it must wait for some iterations. The waits grow,
# which lets rho settle, as convergence needs.
_FIRST_RHO_WAIT = 10.0
_RHO_WAIT_GROWTH = 1.1


class Splitting(Protocol):
    """A problem in the form that ADMM takes. V, C and Y may stack several copies of Theta."""

    def start(self) -> tuple[Floats, Floats, float]:
        """C, Y and rho."""

    def project(self, V: Floats) -> Floats:
        """The nearest C that satisfies the constraints."""

    def minimise(self, target: Floats, rho: float) -> Floats:
        """The Theta that minimises the objective plus rho |Theta - target|^2 / 2."""

    def certify(self, C: Floats, Y: Floats, /) -> tuple[Floats, float]:
        """Feasible weights and their gap, which may be infinite."""


def run_admm(splitting: Splitting, *, tol: float, max_iter: int, accelerate: bool) -> Result:
    """Iterate until a certificate is within `tol`, and return the best that was seen."""
    C, Y, rho = splitting.start()
    best_weights, best_gap = splitting.certify(C, Y)
    V = C + Y / rho
    anderson = Anderson(V.size, _ANDERSON_MEMORY if accelerate else 0)
    balancer = _ResidualBalancer()
    n_iter = 0
    while n_iter < max_iter:
        n_iter += 1
        C = splitting.project(V)
        Theta = splitting.minimise(2 * C - V, rho)
        next_V = V + Theta - C

        must_stop = report("iteration", dual_gap=best_gap)
        is_last = must_stop or n_iter == max_iter or best_gap <= tol
        if is_last or n_iter % _CERTIFY_EVERY == 0:
            next_C = splitting.project(next_V)
            Y = rho * (next_V - next_C)
            weights, gap = splitting.certify(next_C, Y)
            if gap < best_gap:
                best_weights = weights
                best_gap = gap
            if best_gap <= tol or is_stopped():
                break
            factor = balancer.rho_factor(n_iter, Theta, C, next_C)
            if factor != 1:
                rho *= factor
                V = next_C + Y / rho
                anderson.restart()
                continue

        residual = next_V - V
        plain_step = anderson.retreat_if_worse(residual)
        V = anderson.extrapolate(next_V, residual) if plain_step is None else plain_step
    return Result(weights=best_weights, gap=best_gap, n_iter=n_iter)


class _ResidualBalancer:
    """Decides when rho changes, so as to bring the primal and the dual residual together."""

    def __init__(self) -> None:
        self._wait = _FIRST_RHO_WAIT
        self._earliest_change = _FIRST_RHO_WAIT

    def rho_factor(self, n_iter: int, Theta: Floats, C: Floats, next_C: Floats) -> float:
        """What to multiply rho by now. Both residuals are measured in the units of Theta."""
        if n_iter < self._earliest_change:
            return 1.0
        primal_residual = np.linalg.norm(Theta - next_C)
        dual_residual = np.linalg.norm(next_C - C)
        if primal_residual > _MAX_IMBALANCE * dual_residual:
            factor = _RHO_FACTOR
        elif dual_residual > _MAX_IMBALANCE * primal_residual:
            factor = 1 / _RHO_FACTOR
        else:
            return 1.0
        self._wait *= _RHO_WAIT_GROWTH
        self._earliest_change = n_iter + self._wait
        return factor
