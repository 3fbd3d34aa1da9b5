"""A duality gap over all pairs, with no dense matrix and no exact factorisation.

As in `_problem/_certificate.py`, the gap is the slack plus the sum of x - log(1 + x) over the
eigenvalues x of R = P W - I. It takes three proofs:

1. W is in the box. Its zeros are, because the pass listed every pair at which they would not be.
2. P is positive definite: P - shift I = L L' + E for a triangular L, and |E| < shift.
3. Then the x are real, and their squares sum to tr(R^2), which is at most the sum of the squares of
   R. If a norm r of R is below 1, then W is positive definite, and each x - log(1 + x) is at most
   x^2 / (2 (1 - r)).
"""

from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._problem._problem import SparseSymmetric
from sklearn_graphopt.covariance._solvers._sparse._certificate_kernel import (
    box_terms,
    largest_row_sum,
    residual_norms,
)
from sklearn_graphopt.covariance._solvers._sparse._cholesky_kernel import incomplete_cholesky
from sklearn_graphopt.covariance._solvers._sparse._problem import (
    DualRows,
    NotSparse,
    SparseProblem,
    SparseResult,
)

# An entry at the edge of the box is S + A or S - A, which rounds by less than this.
_BOX_ROUNDING = 4 * EPS
# The shift is this share of the least eigenvalue that the inverse of W can have.
_SHIFT_SHARE = 0.5
# The factorisation drops entries below these shares of the shift, until E is small enough.
_DROP_SHARES = (1e-2, 1e-3, 1e-4, 1e-6)
# For the determinant it drops those below this share of the tolerance of W, times the least
# eigenvalue of P: the error is about the sum of the squares of W E.
_DROP_FOR_DETERMINANT = 0.5
# The edges of a precision that is not proven definite are multiplied by these, until it is.
_SHRINKAGES = (1, 0.99, 0.9, 0.5, 0)


class KnownPairs(NamedTuple):
    """The pairs below the diagonal whose S is known, in CSR form. P is zero at all others."""

    indptr: Indices
    indices: Indices
    S: Floats
    A: Floats
    P: Floats
    P_diagonal: Floats

    def precision(self) -> SparseSymmetric:
        size, is_edge = len(self.P_diagonal), self.P != 0
        nodes = np.arange(size, dtype=np.intp)
        i, k = nodes.repeat(np.diff(self.indptr))[is_edge], self.indices[is_edge]
        rows, columns = np.concatenate([i, nodes, k]), np.concatenate([k, nodes, i])
        values = np.concatenate([self.P[is_edge], self.P_diagonal, self.P[is_edge]])
        order = np.argsort(rows * size + columns, kind="stable")
        indptr = np.append(0, np.bincount(rows).cumsum()).astype(np.intp)
        return SparseSymmetric(indptr, columns[order], values[order])

    def linear_terms(self) -> float:
        """tr(S P) + sum A |P|."""
        is_edge = self.P != 0
        S, A, P = self.S[is_edge], self.A[is_edge], self.P[is_edge]
        return float(self.P_diagonal.sum() + 2 * (S @ P + A @ np.abs(P)))


class Iterate:
    """A precision and a dual point. `gap` is their gap if the precision is positive definite."""

    def __init__(self, problem: SparseProblem, known: KnownPairs, W: DualRows) -> None:
        self.problem, self.known, self.W = problem, known, W
        self.P = known.precision()
        self._norm_of_W = largest_row_sum(W.begins, W.ends, W.data)
        self._floor: float | None = None
        self.gap = self._gap()

    def _gap(self) -> float:
        P, W = self.P, self.W
        indptr, indices, S, A, edges, _ = self.known
        factor, margin = self.problem.factor, self.problem.margin
        outside, slack = box_terms(*W, indptr, indices, S, A, edges, factor, margin)
        squares, largest_sum = residual_norms(P.indptr, P.indices, P.data, *W)
        # Each entry of R is a sum of at most `n_terms` products. This bounds both norms of their
        # rounding, for one row.
        n_terms = int(np.diff(P.indptr).max()) + 1
        norm_of_P = largest_row_sum(P.indptr[:-1], P.indptr[1:], P.data)
        rounding = n_terms * EPS * norm_of_P * self._norm_of_W
        frobenius_norm = squares**0.5 + rounding * P.size**0.5
        radius = min(frobenius_norm, largest_sum + rounding)
        if not (outside <= _BOX_ROUNDING and radius < 1 and frobenius_norm < np.inf):
            return np.inf
        divergence = frobenius_norm**2 / (2 * (1 - radius))
        return abs(slack) + divergence + EPS * float(np.abs(P.data).sum())

    def certified(self, drop: float, max_entries: float) -> SparseResult | None:
        """The result, or None unless the precision is proven definite within that many entries."""
        floor = self.eigenvalue_floor(max_entries)
        if floor is None:
            return None
        drop = _DROP_FOR_DETERMINANT * drop * floor
        factorised = self._factorised(0.0, drop, max_entries)
        if factorised is None:
            return None
        log_det, _ = factorised
        return SparseResult(
            precision=self.P,
            eigenvalue_floor=floor,
            log_det=log_det,
            objective=self.known.linear_terms() - log_det,
            gap=self.gap,
        )

    def certified_or_shrunken(self, drop: float, max_entries: float) -> SparseResult:
        """A valid result, however far from the optimum this is."""
        for shrinkage in _SHRINKAGES:
            shrunken = self.known._replace(P=shrinkage * self.known.P)
            iterate = self if shrinkage == 1 else Iterate(self.problem, shrunken, self.W)
            result = iterate.certified(drop, max_entries)
            if result is not None:
                return result
        raise NotSparse  # only a W that is far from definite leaves no valid diagonal

    def eigenvalue_floor(self, max_entries: float) -> float | None:
        """A positive lower bound on the eigenvalues of the precision, if one can be proven."""
        shift = _SHIFT_SHARE / self._norm_of_W
        for share in _DROP_SHARES:
            if self._floor is not None:
                break
            factorised = self._factorised(shift, share * shift, max_entries)
            if factorised is not None and factorised[1] <= shift / 2:
                self._floor = shift - factorised[1]
        return self._floor

    def _factorised(
        self, shift: float, drop: float, max_entries: float
    ) -> tuple[float, float] | None:
        P = self.P
        return incomplete_cholesky(P.indptr, P.indices, P.data, *self.W, shift, drop, max_entries)
