"""The second-order approximation of the graphical lasso about the inverse of S.

With S = F F' of rank r, the objective is |I - F' C F|^2 + p - r + sum A |C|, which needs no
inverse. Any T with |2 F T F'| <= A bounds it from below by 2 tr T - |T|^2 + p - r.

ADMM solves it, with both steps in closed form. If that crawls, an active-set method finishes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sklearn_graphopt._utils._linalg._anderson import Anderson
from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_stopped, report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._problem import NoOptimumError
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel import solve_exactly
from sklearn_graphopt.covariance._solvers._supervisor import too_slow

_MOST_UNPENALISED = 2500  # pairs
_LARGEST_WORKING_SET = 1300
_FINISHING_ROUNDS = 60
_PROXIMITY = 1e-14


@dataclass(frozen=True)
class QuadraticSolution:
    """The minimiser, which may be indefinite; the lowest objective and gap at each iteration."""

    minimiser: Floats
    costs: list[tuple[float, float]]
    gap: float
    n_finishing: int


class QuadraticProblem:
    """S is semidefinite with a unit diagonal, or else NoOptimumError is raised."""

    def __init__(self, S: Floats, A: Floats) -> None:
        values, vectors = np.linalg.eigh(S)
        if values[0] < -1e-6 * values[-1]:  # less is the rounding of a float32 input
            raise NoOptimumError(vectors[:, 0], unbounded=True)
        kept = values > 4 * EPS * max(len(S), 16) ** 0.5 * values[-1]
        self.S, self.A, self.singular = S, A, not kept.all()
        self.values, self.vectors = values[kept], vectors[:, kept]
        self.F = self.vectors * np.sqrt(self.values)
        self._free = np.nonzero(np.triu(A == 0))
        self._free_inverse = None
        few = self._free[0].size <= len(S) + _MOST_UNPENALISED
        if self.singular and not (few and A.any()):
            raise NoOptimumError(vectors[:, 0], unbounded=False)
        if few and values[0] < 1e-3:  # otherwise the bound by clipping is as good
            self._free_inverse = np.linalg.pinv(self.coupling(*self._free), 1e-15, hermitian=True)

    def coupling(self, i: Indices, k: Indices) -> Floats:
        """The matrix of D -> S (D + D') S on the entries (i, k)."""
        first, second = self.S[i], self.S[k]
        return first[:, i] * second[:, k] + first[:, k] * second[:, i]

    def residual(self, C: Floats) -> Floats:
        return np.eye(len(self.values)) - self.F.T @ C @ self.F

    def pull(self, T: Floats) -> Floats:
        half = self.F @ T @ self.F.T
        return half + half.T

    def judge(self, C: Floats, thorough: bool = False) -> tuple[float, float]:
        """The objective and the duality gap. If `thorough`, also solve a system on the support."""
        R, edges = self.residual(C), C != 0
        penalty = float(self.A[edges] @ np.abs(C[edges]))
        gap = np.inf
        if not self.singular:  # every point of the box comes from some T
            pull = self.pull(R)
            clipped = np.clip(pull, -self.A, self.A)
            whitener = self.vectors / np.sqrt(self.values)
            change = whitener.T @ (pull - clipped) @ whitener / 2
            gap = np.vdot(change, change) + abs(penalty - np.vdot(clipped, C))
        if self._free_inverse is not None:
            T = self._held_at_bounds(R, C) if thorough else R
            for _ in range(2):  # fit the unpenalised entries exactly, and then scale into the box
                T = self._corrected(T, self._free, self._free_inverse @ self.pull(T)[self._free])
            pull = self.pull(T)
            share = 1 / np.max(np.abs(pull[self.A > 0]) / self.A[self.A > 0], initial=1.0)
            slack = abs(penalty - share * np.vdot(pull, C))
            gap = min(gap, np.sum((R - share * T) ** 2) + slack)
        objective = float(np.vdot(R, R)) + len(C) - len(R) + penalty
        return objective, float(gap) + EPS * float(np.abs(C).sum())

    def _corrected(self, T: Floats, entries: tuple[Indices, ...], values: Floats) -> Floats:
        D = np.zeros_like(self.S)
        D[entries] = values / 2
        return T - self.F.T @ (D + D.T) @ self.F

    def _held_at_bounds(self, T: Floats, C: Floats) -> Floats:
        """Remove from the pull on the support the rounding that a large C has put there."""
        support = np.nonzero(np.triu(C))
        gram = self.coupling(*support)
        factor, info = dpotrf(gram * (1 + _PROXIMITY * np.eye(len(gram))))
        for _ in range(0 if info else 8):
            error = self.pull(T)[support] - np.copysign(self.A, C)[support]
            T = self._corrected(T, support, dpotrs(factor, error)[0])
        return T


class _Record:
    """Keeps the iterate with the least gap."""

    def __init__(self, problem: QuadraticProblem, start: Floats) -> None:
        self._problem, self.best = problem, start
        self._lowest, self.gap = problem.judge(start)
        self.costs: list[tuple[float, float]] = []

    def add(self, C: Floats | None, thorough: bool = False) -> None:
        if C is not None:
            objective, gap = self._problem.judge(C, thorough)
            self._lowest = min(self._lowest, objective)
            if gap <= self.gap:
                self.best, self.gap = C, gap
        self.costs.append((self._lowest, self.gap))
        report("iteration", cost=self._lowest, dual_gap=self.gap)


def solve_quadratic(
    problem: QuadraticProblem, start: Floats, tol: float, max_iter: int
) -> QuadraticSolution:
    if not problem.A.any():
        half = problem.vectors / np.sqrt(problem.values)
        start = half @ half.T
    record = _Record(problem, np.where(np.isinf(problem.A), 0.0, start))
    C = _alternate(problem, record, tol, max_iter)
    n_own = len(record.costs)
    for _ in range(min(max_iter - n_own, _FINISHING_ROUNDS)):
        if record.gap <= tol or is_stopped() or (polished := _polish(problem, C)) is None:
            break
        record.add(C := polished, thorough=True)
    return QuadraticSolution(record.best, record.costs, record.gap, len(record.costs) - n_own)


def _alternate(problem: QuadraticProblem, record: _Record, tol: float, max_iter: int) -> Floats:
    """ADMM with the penalty parameter rho, which follows the ratio of multiplier to precision."""
    Q, A, Y = problem.vectors, problem.A, record.best
    curvature = 2 * np.outer(problem.values, problem.values)
    rho, next_look, lowest = 1.0, 3, np.inf
    U = np.clip(problem.pull(problem.residual(Y)), -A, A)
    plain = V = Y + U
    anderson, gaps = Anderson.for_symmetric_matrices(len(A)), []
    for n_iter in range(1, max_iter + 1):
        M = Y - U
        move = Q @ ((2 * np.diag(problem.values) - curvature * (Q.T @ M @ Q)) / (curvature + rho))
        move = move @ Q.T
        step = 1.7 * ((move + move.T) / 2 - U)
        misfit = float(np.linalg.norm(step))
        if misfit > 2 * lowest:
            V, lowest = plain, np.inf
            anderson.restart()
        else:
            plain = V + step
            V, lowest = anderson.extrapolate(plain, step), min(lowest, misfit)
        U = np.clip(V, -A / rho, A / rho)
        Y = V - U
        if n_iter == next_look:
            next_look = int(1.5 * n_iter) + 1
            change = np.clip(np.linalg.norm(U) / (np.linalg.norm(Y) or 1.0), 0.01, 100)
            if not 0.5 < change < 2:
                rho, U, lowest = rho * change, U / change, np.inf
                V = Y + U
                anderson.restart()
        record.add(Y if n_iter % 5 == 1 or n_iter == max_iter else None)
        gaps.append(record.gap)
        if record.gap <= tol or is_stopped() or too_slow(gaps, tol, max_iter):
            break
    return Y


def _polish(problem: QuadraticProblem, C: Floats) -> Floats | None:
    """Minimise exactly over the support and its worst violators. None if they are too many."""
    i, k = np.triu_indices(len(C))
    pull = problem.pull(problem.residual(C))
    urgency = np.where(C[i, k] != 0, np.inf, np.abs(pull[i, k]) - problem.A[i, k])
    if np.count_nonzero(C[i, k]) >= _LARGEST_WORKING_SET:
        return None
    chosen = np.argsort(-urgency, kind="stable")[:_LARGEST_WORKING_SET]
    chosen = chosen[urgency[chosen] > -np.inf]
    i, k = i[chosen], k[chosen]
    gram = np.ascontiguousarray(problem.coupling(i, k))
    scale = np.sqrt(gram.diagonal())
    # The nearness to the last point that this adds keeps the lasso strictly convex.
    gram *= (1 - _PROXIMITY) / np.outer(scale, scale)
    np.fill_diagonal(gram, 1.0)
    scale_of_entry = np.where(i == k, 0.5, 1.0) * scale
    beta = C[i, k] * scale_of_entry
    target = gram @ beta + pull[i, k] / (2 * scale)
    if not solve_exactly(gram, target, problem.A[i, k] / (2 * scale), beta):
        return None
    polished = np.zeros_like(C)
    polished[i, k] = polished[k, i] = beta / scale_of_entry
    return polished
