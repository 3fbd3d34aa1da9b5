"""Iterative refinement, for a precision matrix with a condition number beyond about 1e8.

The columns of P come from separate regressions on W. Rounding W to float64 makes them disagree by
eps cond(W) relative, and making P symmetric magnifies that by sqrt(cond(W)). Here W is kept as
S + U and residuals carry twenty more bits, so that sweeps on the settled support remove the
disagreement, and the gap can be evaluated below its ordinary rounding error.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._problem._certificate import divergence_bound
from sklearn_graphopt.covariance._problem._problem import Estimate, Problem, SparseSymmetric

_MAX_SWEEPS = 200
_PATIENCE = 12


def refine(problem: Problem, P: SparseSymmetric, W: Floats, tol: float) -> Estimate | None:
    """Improve P on its support. None if that gives no certified, positive definite matrix."""
    A = problem.penalty_matrix()
    B = P.to_dense()
    support = B != 0
    U = np.clip(W - problem.S, -A, A)
    U[support] = np.copysign(A, B)[support]
    B /= B.diagonal().copy()
    best, best_gap, best_sweep = P, np.inf, 0
    for sweep in range(_MAX_SWEEPS):
        columns = B / _sweep(problem.S, U, B, support)
        symmetric = (columns + columns.T) / 2
        gap = _gap(problem.S, np.clip(U, -A, A), A, symmetric)
        if gap < best_gap:
            best, best_gap, best_sweep = SparseSymmetric.from_dense(symmetric), gap, sweep
        if gap < tol / 100 or sweep - best_sweep > _PATIENCE * (1 if best_gap < np.inf else 4):
            break
    log_det, inverse = log_det_and_inverse(*best, True)
    if inverse is None or best_gap == np.inf:
        return None
    return Estimate(best, inverse, log_det, problem.linear_terms(best) - log_det, best_gap)


def _sweep(S: Floats, U: Floats, B: Floats, support: Mask) -> Floats:
    """Make (S + U) B diagonal, column by column, in place. Return that diagonal.

    Column j of B, which has B[j, j] = 1, moves on the support, and U moves off it.
    """
    W = S + U
    product = accurate_product(S, U, B)
    change = np.zeros_like(U)
    schur = np.empty(len(S))
    for j in range(len(S)):
        rows = np.flatnonzero(support[j])
        residual = product[:, j] + B[rows, j] @ change[rows]
        others = rows[rows != j]
        if others.size:
            _, step, info = dposv(W[np.ix_(others, others)], residual[others])
            if info == 0:
                B[others, j] -= step
                residual -= step @ W[others]
        schur[j] = B[rows, j] @ residual[rows]
        residual[rows] = 0
        change[j] -= residual
        change[:, j] = change[j]
    U += change
    return schur


def _gap(S: Floats, U: Floats, A: Floats, P: Floats) -> float:
    edges = P != 0
    slack = float(A[edges] @ np.abs(P[edges]) - U[edges] @ P[edges])
    E = accurate_product(S, U, P) - np.eye(len(S))
    return abs(slack) + divergence_bound(abs(float(np.sum(E * E.T))))


def accurate_product(S: Floats, U: Floats, B: Floats) -> Floats:
    """(S + U) B, with the cancellation done in an exact product of the leading bits."""
    bits = (51 - len(S).bit_length()) // 2
    S_head, U_head = _head(S, 1.0, bits), _head(U, 1.0, bits)
    B_head = _head(B, np.abs(B).max(axis=0), bits)
    head, tail = S_head + U_head, (S - S_head) + (U - U_head)
    return head @ B_head + (head @ (B - B_head) + tail @ B)


def _head(matrix: Floats, size: Floats | float, bits: int) -> Floats:
    unit = np.ldexp(1.0, np.frexp(size)[1] - bits)
    return np.round(matrix / unit) * unit
