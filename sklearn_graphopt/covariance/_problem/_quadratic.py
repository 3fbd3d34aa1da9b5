"""The second-order approximation of the graphical lasso about the inverse of S.

Yuan and Lin (2007), "Model selection and estimation in the Gaussian graphical model". With
S = F F' of rank r, the objective for a symmetric C is

    |I - F' C F|^2 + p - r + sum A |C|,

which needs no inverse. The dual variable is a symmetric T of order r, which at the optimum is the
residual I - F' C F. Any T with |2 F T F'| <= A bounds the objective from below by

    2 tr T - |T|^2 + p - r.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._history import costs_of, excesses
from sklearn_graphopt.covariance._problem._problem import NoOptimumError

# This share of its diagonal keeps a `coupling` matrix positive definite when S is singular.
RIDGE = 1e-14
# A negative eigenvalue up to this share of the largest is the rounding of a float32 input.
_INPUT_ROUNDING = 1e-6
# The certificate may invert a dense matrix with a row for each unpenalised pair, up to this many.
_MAX_UNPENALISED_PAIRS = 2500
# It does so only if S has an eigenvalue below this. Otherwise the bound by clipping is as good.
_SMALL_EIGENVALUE = 1e-3
# The pseudo-inverse drops eigenvalues below this share of the largest, which are rounding.
_PSEUDO_INVERSE_CUTOFF = 1e-15
# Steps of iterative refinement, for a system that is ill-conditioned or perturbed by the ridge.
_MAX_REFINEMENTS = 8


def _resolution(p: int, highest: float) -> float:
    """Eigenvalues of S below this cannot be told from zero, given its size and its highest."""
    return 4 * EPS * max(p, 16) ** 0.5 * highest


def coupling(S: Floats, i: Indices, k: Indices) -> Floats:
    """The matrix of the map D -> S (D + D') S on the entries (i, k)."""
    first, second = S[i], S[k]
    return first[:, i] * second[:, k] + first[:, k] * second[:, i]


@dataclass(frozen=True)
class QuadraticProblem:
    """The problem above, with the factorisations that its solvers and its certificate share.

    Attributes
    ----------
    S, A : ndarray of shape (p, p)
        The covariance, semidefinite with a unit diagonal, and the penalties.
    values : ndarray of shape (r,)
        The positive eigenvalues of S, in increasing order.
    vectors, F : ndarray of shape (p, r)
        Their eigenvectors, and those times the square roots of the eigenvalues.
    unpenalised : tuple of ndarray
        The entries i <= k at which A is zero.
    unpenalised_inverse : ndarray or None
        The pseudo-inverse of their `coupling`, if the certificate needs it.
    """

    S: Floats
    A: Floats
    values: Floats
    vectors: Floats
    F: Floats
    unpenalised: tuple[Indices, ...]
    unpenalised_inverse: Floats | None

    @classmethod
    def from_matrices(cls, S: Floats, A: Floats) -> Self:
        """Raise NoOptimumError if S is indefinite, or singular with too few pairs penalised."""
        p = len(S)
        values, vectors = np.linalg.eigh(S)
        lowest, highest = values[0], values[-1]
        if lowest < -_INPUT_ROUNDING * highest:
            raise NoOptimumError(vectors[:, 0], unbounded=True)
        above_rounding = values > _resolution(p, highest)
        unpenalised = np.nonzero(np.triu(A == 0))
        few_unpenalised = unpenalised[0].size <= p + _MAX_UNPENALISED_PAIRS
        if not above_rounding.all() and not (few_unpenalised and A.any()):
            raise NoOptimumError(vectors[:, 0], unbounded=False)
        inverse: Floats | None = None
        if few_unpenalised and lowest < _SMALL_EIGENVALUE:
            gram = coupling(S, *unpenalised)
            inverse = np.asarray(np.linalg.pinv(gram, _PSEUDO_INVERSE_CUTOFF, hermitian=True))
        values, vectors = values[above_rounding], vectors[:, above_rounding]
        return cls(S, A, values, vectors, vectors * np.sqrt(values), unpenalised, inverse)

    def residual(self, C: Floats) -> Floats:
        return np.eye(len(self.values)) - self.F.T @ C @ self.F

    def negative_gradient(self, T: Floats) -> Floats:
        """2 F T F'. At the residual of C, this is minus the gradient of the quadratic term."""
        half = self.F @ T @ self.F.T
        return half + half.T

    def whitener(self) -> Floats:
        """The matrix M of shape (p, r) with M' S M = I."""
        return self.vectors / np.sqrt(self.values)

    def objective_and_gap(self, C: Floats, thorough: bool = False) -> tuple[float, float]:
        """Certify C. If `thorough`, spend a linear system on its support on a smaller gap."""
        R = self.residual(C)
        support = C != 0
        penalty = float(self.A[support] @ np.abs(C[support]))
        gap = np.inf
        if len(self.values) == len(self.S):
            gap = self._gap_by_clipping(C, R, penalty)
        if self.unpenalised_inverse is not None:
            T = self._fit_support(R, C) if thorough else R
            T = self._fit_unpenalised(T, self.unpenalised_inverse)
            gap = min(gap, self._gap_by_scaling(C, R, penalty, T))
        objective = float(np.vdot(R, R)) + len(C) - len(R) + penalty
        return objective, float(gap) + self._rounding_error(C, gap)

    def _rounding_error(self, C: Floats, gap: float) -> float:
        """The size of the error that the rounding of S causes, at C and at the minimiser.

        That may be as far from C as the root of the gap, over the least change of F' C F that a
        unit change of C makes: the lowest eigenvalue, or less along the unpenalised entries.
        """
        reach = 1 / self.values[0]
        if self.unpenalised_inverse is not None:
            reach = max(reach, self.unpenalised_inverse.trace() ** 0.5)
        resolution = _resolution(len(self.S), self.values[-1])
        return float(EPS * np.abs(C).sum() + resolution * reach * gap**0.5)

    def _gap_by_clipping(self, C: Floats, R: Floats, penalty: float) -> float:
        """Clip 2 F R F' to within A. If S has full rank, what results is 2 F T F' for some T."""
        descent = self.negative_gradient(R)
        clipped = np.clip(descent, -self.A, self.A)
        whitener = self.whitener()
        change = whitener.T @ (descent - clipped) @ whitener / 2  # R - T
        return np.vdot(change, change) + abs(penalty - np.vdot(clipped, C))

    def _gap_by_scaling(self, C: Floats, R: Floats, penalty: float, T: Floats) -> float:
        """Scale T down until it is feasible. It must be so already where A is zero."""
        descent = self.negative_gradient(T)
        penalised = self.A > 0
        share = 1 / np.max(np.abs(descent[penalised]) / self.A[penalised], initial=1.0)
        slack = abs(penalty - share * np.vdot(descent, C))
        return np.sum((R - share * T) ** 2) + slack

    def _fit_unpenalised(self, T: Floats, inverse: Floats) -> Floats:
        """Change T so that 2 F T F' is zero wherever A is, to within rounding.

        The system has the square of the condition number of S, and may be beyond float64. Only
        T = 0 is then known to be feasible.
        """
        rounding = _resolution(len(self.S), self.values[-1]) * max(float(np.linalg.norm(T)), 1.0)
        error = self.negative_gradient(T)[self.unpenalised]
        for _ in range(_MAX_REFINEMENTS):
            T = self._corrected(T, self.unpenalised, inverse @ error)
            error = self.negative_gradient(T)[self.unpenalised]
            if np.abs(error).max(initial=0) <= rounding:
                return T
        return np.zeros_like(T)

    def _fit_support(self, T: Floats, C: Floats) -> Floats:
        """Change T so that 2 F T F' is A sign(C) on the support, which a large C blurs."""
        support = np.nonzero(np.triu(C))
        gram = coupling(self.S, *support)
        factor, info = dpotrf(gram * (1 + RIDGE * np.eye(len(gram))))
        if info != 0:
            return T
        for _ in range(_MAX_REFINEMENTS):
            error = self.negative_gradient(T)[support] - np.copysign(self.A, C)[support]
            correction, _ = dpotrs(factor, error)
            T = self._corrected(T, support, correction)
        return T

    def _corrected(self, T: Floats, entries: tuple[Indices, ...], correction: Floats) -> Floats:
        """Change T so that 2 F T F' falls by `coupling` times the correction at these entries."""
        D = np.zeros_like(self.S)
        D[entries] = correction / 2
        return T - self.F.T @ (D + D.T) @ self.F


@dataclass(frozen=True, kw_only=True)
class QuadraticResult(SolverResult):
    """The iterate with the least gap.

    Attributes
    ----------
    minimiser : ndarray of shape (p, p)
        That iterate. It may be indefinite.
    objective : float
        Its objective.
    history : tuple of float
        The objective after each iteration, or NaN where it was not evaluated.
    """

    minimiser: Floats
    objective: float
    history: tuple[float, ...] = ()
    n_iter: int = 0

    def updated_with(self, C: Floats, objective: float, gap: float) -> Self:
        """Take in one more certified iterate."""
        return replace(self, minimiser=C, objective=objective, gap=gap) if gap <= self.gap else self

    def with_history(self, history: list[float]) -> Self:
        return replace(self, history=tuple(history), n_iter=len(history))

    def combined_with(self, later: Self) -> Self:
        """The later result, which was updated from this one, with both histories."""
        return replace(later, history=self.history + later.history)

    def costs(self) -> list[tuple[float, float]]:
        own = excesses(self.history, self.objective)
        return costs_of([own], self.objective, self.gap, self.n_iter)
