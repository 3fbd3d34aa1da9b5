"""Iterative refinement, for a precision matrix with a condition number beyond about 1e8.

The columns of P come from separate regressions on W. Rounding W to float64 makes them disagree by
eps cond(W) relative, and making P symmetric magnifies that by sqrt(cond(W)). Here W is kept as
S + U and residuals carry twenty more bits, so that sweeps on the settled support remove the
disagreement, and the gap can be evaluated below its ordinary rounding error.

All its sweeps together count as one iteration.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt.covariance._problem._certificate import divergence_bound
from sklearn_graphopt.covariance._problem._problem import Problem, Result, SparseSymmetric

# These sweeps run in Python, so their number is limited.
_MAX_SWEEPS = 200
# They end after this many without a better gap. Until a gap is finite progress cannot be seen, so
# they are given longer.
_PATIENCE = 12
_PATIENCE_WITHOUT_GAP = 48
# They also end at a gap this many times below `tol`: a few more sweeps buy a margin against the
# rounding of a result that is this ill-conditioned.
_GOAL_BELOW_TOL = 100
# A sum of products is exact if it needs at most this many bits, a little under the 53 of float64.
_EXACT_BITS = 51
# Its name among the hand-overs.
REFINEMENT = "iterative_refinement"


def refine(problem: Problem, P: SparseSymmetric, W: Floats, tol: float) -> Result | None:
    """Improve P on its support. None if that gives no certified, positive definite matrix."""
    A = problem.penalty_matrix()
    B = P.to_dense()
    support = B != 0
    U = np.clip(W - problem.S, -A, A)
    U[support] = np.copysign(A, B)[support]
    B /= B.diagonal().copy()  # column j is now the regression of variable j, with B[j, j] = 1

    best, best_gap, best_sweep = P, np.inf, 0
    for sweep in range(_MAX_SWEEPS):
        schur = _sweep(problem.S, U, B, support)
        columns = B / schur
        symmetric = (columns + columns.T) / 2
        gap = _gap(problem.S, np.clip(U, -A, A), A, symmetric)
        if gap < best_gap:
            best, best_gap, best_sweep = SparseSymmetric.from_dense(symmetric), gap, sweep
        patience = _PATIENCE if best_gap < np.inf else _PATIENCE_WITHOUT_GAP
        if gap < tol / _GOAL_BELOW_TOL or sweep - best_sweep > patience:
            break

    log_det, inverse = log_det_and_inverse(*best, True)
    if inverse is None or best_gap == np.inf:
        return None
    objective = problem.linear_terms(best) - log_det
    return Result(
        precision=best, covariance=inverse, log_det=log_det, objective=objective, gap=best_gap
    )


def _sweep(S: Floats, U: Floats, B: Floats, support: Mask) -> Floats:
    """Make (S + U) B diagonal, column by column, in place. Return that diagonal.

    Column j of B, which has B[j, j] = 1, moves on the support, and U moves off it. The changes to U
    are small and are kept apart until the end, so that one accurate product serves the whole sweep.
    """
    W = S + U
    product = accurate_product(S, U, B)
    change = np.zeros_like(U)
    schur = np.empty(len(S))
    for j in range(len(S)):
        rows = np.flatnonzero(support[j])
        residual = product[:, j] + B[rows, j] @ change[rows]
        # The regression removes the residual on the support.
        neighbours = rows[rows != j]
        if neighbours.size:
            _, step, info = dposv(W[np.ix_(neighbours, neighbours)], residual[neighbours])
            if info == 0:
                B[neighbours, j] -= step
                residual -= step @ W[neighbours]
        schur[j] = B[rows, j] @ residual[rows]
        # Row and column j of U remove the rest.
        residual[rows] = 0
        change[j] -= residual
        change[:, j] = change[j]
    U += change
    return schur


def _gap(S: Floats, U: Floats, A: Floats, P: Floats) -> float:
    """The slack plus a bound on the divergence, as in `_certificate`, for W = S + U."""
    support = P != 0
    slack = float(A[support] @ np.abs(P[support]) - U[support] @ P[support])
    error = accurate_product(S, U, P) - np.eye(len(S))
    return abs(slack) + divergence_bound(abs(float(np.sum(error * error.T))))


def accurate_product(S: Floats, U: Floats, B: Floats) -> Floats:
    """(S + U) B, for S and U with entries of at most about 1, despite cancellation.

    Each matrix is split into a head of a few leading bits, and a tail. The product of the heads,
    where the cancellation happens, is then exact. The other terms are small, as are their errors.
    """
    bits = (_EXACT_BITS - len(S).bit_length()) // 2
    S_head, U_head = _head(S, 1.0, bits), _head(U, 1.0, bits)
    B_head = _head(B, np.abs(B).max(axis=0), bits)
    W_head = S_head + U_head
    W_tail = (S - S_head) + (U - U_head)
    return W_head @ B_head + (W_head @ (B - B_head) + W_tail @ B)


def _head(matrix: Floats, magnitude: Floats | float, bits: int) -> Floats:
    """The matrix rounded to this many bits of the `magnitude`, which may be one for each column."""
    _, exponent = np.frexp(magnitude)
    unit = np.ldexp(1.0, exponent - bits)
    return np.round(matrix / unit) * unit
