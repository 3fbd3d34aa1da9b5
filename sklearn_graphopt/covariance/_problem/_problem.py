"""The graphical lasso as its solvers see it: one block of variables, scaled to unit variance.

Throughout the package S is the sample covariance and A the matrix of penalties. P is a precision,
which is the primal variable, and W is a covariance, which is the dual one. At the optimum they are
each other's inverse. "The box" is the set in which W must lie, and p is the number of variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_printing, report
from sklearn_graphopt._utils._solver import Handover, SolverResult, hand_over
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._box_kernel import linear_terms


class SparseSymmetric(NamedTuple):
    """The CSR arrays of a symmetric matrix, with its diagonal and without zeros or duplicates.

    This stands in for a scipy array, which takes longer to construct than a small problem takes to
    solve. A kernel takes the three arrays as `*P`.
    """

    indptr: Indices
    indices: Indices
    data: Floats

    @classmethod
    def from_dense(cls, matrix: Floats) -> "SparseSymmetric":
        return cls.from_positions(np.flatnonzero(matrix != 0), matrix)

    @classmethod
    def from_positions(cls, positions: Indices, matrix: Floats) -> "SparseSymmetric":
        """The entries of the matrix at these increasing flat positions."""
        size = len(matrix)
        row_starts = size * np.arange(size + 1, dtype=np.intp)
        return cls(positions.searchsorted(row_starts), positions % size, matrix.take(positions))

    @classmethod
    def identity(cls, size: int) -> "SparseSymmetric":
        indptr = np.arange(size + 1, dtype=np.intp)
        return cls(indptr, np.arange(size, dtype=np.intp), np.ones(size))

    @property
    def size(self) -> int:
        return len(self.indptr) - 1

    @property
    def rows(self) -> Indices:
        """The row of each entry, as `indices` is its column."""
        return np.arange(self.size, dtype=np.intp).repeat(self.indptr[1:] - self.indptr[:-1])

    def to_dense(self) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.indices] = self.data
        return matrix


@dataclass(frozen=True)
class Problem:
    """Minimise -log det P + tr(S P) + sum over i != k of A[i, k] |P[i, k]|.

    The dual maximises log det W + p over the box |W - S| <= A, W[i, i] = 1.

    Attributes
    ----------
    S : ndarray of shape (p, p)
        The covariance, with a unit diagonal.
    rows : ndarray of shape (p, p) or (1, p)
    factor : ndarray of shape (p,)
        A[i, k] is factor[i] * rows[i, k]. A single row serves for every i, so that a scalar
        penalty takes no matrix. The diagonal of A means nothing.
    offset : float
        Add this to an objective to have it in the units of the data, for a line of progress.
    """

    S: Floats
    rows: Floats
    factor: Floats
    offset: float = 0.0

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """The problem as the kernels take it."""
        return self.S, self.rows, self.factor

    @property
    def size(self) -> int:
        return len(self.S)

    @property
    def resolution(self) -> float:
        """Eigenvalues of W below this cannot be told from zero. Rounding grows with the size."""
        return 8 * EPS * max(self.size, 16)

    def penalty_at(self, i: Indices, k: Indices) -> Floats:
        """A[i, k], and zero on the diagonal."""
        row = i if len(self.rows) > 1 else 0
        return np.where(i == k, 0.0, self.factor[i] * self.rows[row, k])

    def penalty_matrix(self) -> Floats:
        """A, with a zero diagonal."""
        nodes = np.arange(self.size, dtype=np.intp)
        return self.penalty_at(nodes[:, None], nodes)

    def linear_terms(self, P: SparseSymmetric) -> float:
        """tr(S P) + sum A |P|: the objective without its determinant."""
        return linear_terms(*self.arrays, *P)


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """A positive definite precision, with a proven gap.

    A certificate makes one without a history, and a solver adds that to the one that it returns.

    Attributes
    ----------
    precision : SparseSymmetric
    covariance : ndarray of shape (p, p)
        The inverse of the precision.
    log_det : float
        The log-determinant of the precision.
    objective : float
        The objective at the precision.
    history : tuple of float
        The objective after each iteration, or NaN where it was not evaluated.
    """

    precision: SparseSymmetric
    covariance: Floats
    log_det: float
    objective: float
    history: tuple[float, ...] = ()
    n_iter: int = 0

    def objective_and_gap(self) -> tuple[float, float]:
        return self.objective, self.gap

    def with_history(self, history: Sequence[float], handovers: tuple[Handover, ...] = ()) -> Self:
        """This result, as reached in an iteration for each entry of the history."""
        return replace(self, history=tuple(history), n_iter=len(history), handovers=handovers)

    def combined_with(self, later: Self) -> Self:
        """The later answer, with both histories.

        The gaps are not compared. Of two answers within the tolerance the later one has the more
        reliable zeros, so it is for the caller to reject it.
        """
        return replace(later, history=self.history + later.history)


def try_finishing(
    first: Result, name: str, solver: Callable[..., Result], max_iter: int, tol: float
) -> Result:
    """As `hand_over`, but the first answer stays unless the later has a smaller gap or meets `tol`.

    The iterations are counted either way.
    """
    finished = hand_over(first, name, solver, max_iter)
    if finished.n_iter == first.n_iter:
        return first
    if finished.gap < max(first.gap, tol):
        return finished
    return first.with_history(finished.history, finished.handovers)


class Start(NamedTuple):
    """A point to begin from. It need be neither feasible nor definite."""

    covariance: Floats
    precision: SparseSymmetric


# A solver of a `Problem` with its options bound. It is called with `tol` and `handover`, and with
# `start` if there is one.
Solver: TypeAlias = Callable[..., Result]


def report_iteration(objective_and_gap: Callable[[], tuple[float, float]], offset: float) -> bool:
    """Report an iteration, and return whether to stop.

    The objective and the gap can cost more than the iteration, so they are evaluated only if they
    will be printed. `offset` is that of the problem.
    """
    if not is_printing():
        return report("iteration")
    objective, gap = objective_and_gap()
    return report("iteration", cost=objective + offset, dual_gap=abs(gap))


class NoOptimumError(ValueError):
    """The box holds no positive definite matrix, or none that floating point can tell is one.

    Attributes
    ----------
    direction : ndarray of shape (p,)
        The combination of variables whose variance cannot be made positive.
    unbounded : bool
        Whether that variance is proven to be negative, and not just zero to within rounding.
    """

    def __init__(self, direction: Floats, unbounded: bool) -> None:
        super().__init__(direction, unbounded)
        self.direction = direction
        self.unbounded = unbounded
