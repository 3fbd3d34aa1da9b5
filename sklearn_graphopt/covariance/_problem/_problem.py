"""The graphical lasso as its solvers see it: one block of variables, scaled to unit variance."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._progress import is_printing, report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._box_kernel import linear_terms


class SparseSymmetric(NamedTuple):
    """The CSR arrays of a symmetric matrix, with its diagonal and without zeros or duplicates.

    A scipy array takes longer to construct than a small problem takes to solve.
    """

    indptr: Indices
    indices: Indices
    data: Floats

    @classmethod
    def from_dense(cls, matrix: Floats) -> "SparseSymmetric":
        return cls.from_positions(np.flatnonzero(matrix != 0), matrix)

    @classmethod
    def from_positions(cls, positions: Indices, matrix: Floats) -> "SparseSymmetric":
        """The entries at these increasing flat positions."""
        size = len(matrix)
        indptr = np.searchsorted(positions, size * np.arange(size + 1))
        return cls(indptr, positions % size, matrix.take(positions))

    @classmethod
    def identity(cls, size: int) -> "SparseSymmetric":
        return cls(np.arange(size + 1), np.arange(size), np.ones(size))

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self.indptr) - 1), self.indptr[1:] - self.indptr[:-1])

    def to_dense(self) -> Floats:
        matrix = np.zeros((len(self.indptr) - 1,) * 2)
        matrix[self.rows, self.indices] = self.data
        return matrix


class Problem(NamedTuple):
    """Minimise -log det P + tr(S P) + sum over i != k of A[i, k] |P[i, k]|.

    The dual maximises log det W + p over the box |W - S| <= A, W[i, i] = 1. S has a unit diagonal.
    A[i, k] is factor[i] * rows[i, k]; if rows has a single row it serves for every i, so a scalar
    penalty takes no matrix. The diagonal of A means nothing.
    """

    S: Floats
    rows: Floats
    factor: Floats

    @property
    def size(self) -> int:
        return len(self.S)

    @property
    def resolution(self) -> float:
        """Eigenvalues of W below this cannot be told from zero."""
        return 8 * EPS * max(self.size, 16)

    def penalty_at(self, i: Indices, k: Indices) -> Floats:
        """A[i, k], and zero on the diagonal."""
        values = self.factor[i] * self.rows[i if len(self.rows) > 1 else 0, k]
        return np.where(i == k, 0.0, values)

    def penalty_matrix(self) -> Floats:
        nodes = np.arange(self.size)
        return self.penalty_at(nodes[:, None], nodes)

    def linear_terms(self, P: SparseSymmetric) -> float:
        """tr(S P) + sum A |P|: the objective without its determinant."""
        return linear_terms(*self, *P)


@dataclass(frozen=True)
class Estimate:
    """A positive definite precision, with its inverse, determinant, objective and true gap."""

    precision: SparseSymmetric
    covariance: Floats
    log_det: float
    objective: float
    gap: float

    def figures(self) -> tuple[float, float]:
        return self.objective, self.gap


@dataclass(frozen=True)
class Solution:
    """The final estimate, and after each iteration the lowest objective evaluated so far.

    The last `n_finishing` iterations were those of another method.
    """

    estimate: Estimate
    objectives: list[float]
    n_finishing: int = 0


class Guess(NamedTuple):
    """A starting point. It need be neither feasible nor definite."""

    covariance: Floats
    precision: SparseSymmetric


Figures: TypeAlias = Callable[[], tuple[float, float]]
Report: TypeAlias = Callable[[Figures], bool]
"""Called after each iteration, with a way to find the objective and the gap. True means stop."""


def report_iteration(figures: Figures, offset: float = 0.0) -> bool:
    """`offset` restores the objective to the units of the data."""
    if not is_printing():
        return report("iteration")
    objective, gap = figures()
    return report("iteration", cost=objective + offset, dual_gap=abs(gap))


class NoOptimumError(ValueError):
    """The box holds no positive definite matrix, or none that floating point can tell is one."""

    def __init__(self, direction: Floats, unbounded: bool) -> None:
        super().__init__(direction, unbounded)
        self.direction = direction
        self.unbounded = unbounded
