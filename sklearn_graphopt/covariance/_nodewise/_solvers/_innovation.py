"""Innovated scalable efficient estimation of a precision matrix.

If x has the precision P, then the innovated variables P x have the covariance P. For a block A of
variables, with E its residuals from regressions on all the others:

    P[A, A]   = inv(covariance of E)
    (P x)[A]  = P[A, A] E

So the innovated variables can be estimated two at a time, and their covariance, thresholded, is an
estimate of P. See Fan and Lv (2016), "Innovated scalable efficient estimation in ultra-large
Gaussian graphical models".
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.covariance._moments._tiles import Pairs
from sklearn_graphopt.covariance._nodewise._problem import PrecisionProblem, PrecisionResult
from sklearn_graphopt.covariance._nodewise._solvers._block_regressions import BlockRegressions
from sklearn_graphopt.covariance._nodewise._solvers._thresholding import threshold_correlations
from sklearn_graphopt.covariance._nodewise._solvers._working_sets import solve_by_working_sets

# Refinement takes the pairs in batches, to bound the memory of their residuals.
_MAX_PAIRS_AT_ONCE = 4096
_MAX_PAIRS_TIMES_SAMPLES = 2**23


def solve_by_innovation(
    problem: PrecisionProblem,
    *,
    tol: float,
    max_iter: int,
    workers: Workers,
    random: np.random.RandomState,
    n_permutations: int,
    refit: bool,
    refine: bool,
) -> PrecisionResult:
    """Estimate the precision for several random pairings, and average each entry where it was kept.

    `tol`, `max_iter`, `workers` and `refit` are those of `solve_by_working_sets`. If `refine`, each
    edge is then estimated again, as a block of its own.
    """
    p = len(problem.Z)
    regressions = BlockRegressions(
        problem.Z,
        problem.penalty,
        partial(solve_by_working_sets, tol=tol, max_iter=max_iter, workers=workers, refit=refit),
    )
    choices = problem.thresholds
    if choices.is_amplified:
        choices = replace(choices, weight=_amplified(choices.weight, regressions))
    diagonal = np.zeros(p)
    kept, thresholds = [], []
    for _ in range(n_permutations):
        innovated = _innovate(regressions, random.permutation(p))
        # The precision of standardised variables has no diagonal entry below 1.
        variances = np.maximum(np.einsum("ij,ij->i", innovated, innovated), 1.0)
        diagonal += variances / n_permutations
        innovated /= np.sqrt(variances)[:, None]
        correlations, threshold = threshold_correlations(innovated, choices, random)
        kept.append(correlations)
        thresholds.append(threshold)
        report("order", n_permutations, edges=len(correlations.values))

    i, k, mean_correlations = _average_duplicates(Pairs.join(kept), p)
    if refine:
        root = np.sqrt(diagonal)
        entries = -_partial_correlations(regressions, np.column_stack((i, k))) * root[i] * root[k]
    else:
        entries = mean_correlations * np.sqrt(diagonal[i] * diagonal[k])
    return PrecisionResult(
        precision=Pairs(i, k, entries).to_matrix(p, diagonal),
        thresholds=np.array(thresholds),
        coefficients=regressions.coefficients,
        unexplained=regressions.unexplained,
        gap=regressions.gap,
        n_iter=regressions.n_iter,
    )


def _amplified(weight: Floats, regressions: BlockRegressions) -> Floats:
    """The factors on the standard errors of partial correlations, given those for plain ones.

    An error E in the correlations is one of P E P in the precision. The sampling error of complete
    rows passes through that unchanged in size. The variance of an error with independent entries,
    here weight^4 - 1 times as large, would grow by the amplification of each of two variables.
    But strong correlations have smaller errors than the rest, and the matrix has been repaired. So
    only the root of each is applied, which recovered generated graphs best.
    """
    return (1 + np.maximum(weight**4 - 1, 0) * regressions.amplification()) ** 0.25


def _innovate(regressions: BlockRegressions, order: Indices) -> Floats:
    """The innovated variables, as rows, from blocks of neighbours in this order.

    The blocks are pairs, and a last triple if the number of variables is odd.
    """
    n_paired = len(order) if len(order) % 2 == 0 else max(len(order) - 3, 0)
    pairs = order[:n_paired].reshape(-1, 2)
    last_block = order[n_paired:].reshape(1, -1)
    innovated = np.empty_like(regressions.Z)
    for blocks in (pairs, last_block):
        if blocks.size:
            residuals, precisions = regressions.solve(blocks)
            innovated[blocks] = precisions @ residuals
    return innovated


def _average_duplicates(pairs: Pairs, p: int) -> Pairs:
    """Each pair of the p variables that is listed, once, with the mean of its values."""
    positions, group = np.unique(pairs.first * p + pairs.second, return_inverse=True)
    first, second = np.divmod(positions, p)
    return Pairs(first, second, np.bincount(group, weights=pairs.values) / np.bincount(group))


def _partial_correlations(regressions: BlockRegressions, pairs: Indices) -> Floats:
    """Estimate the partial correlation of each row of `pairs`, from a block of its own."""
    n_samples = regressions.Z.shape[1]
    size = max(1, min(_MAX_PAIRS_AT_ONCE, _MAX_PAIRS_TIMES_SAMPLES // n_samples))
    correlations = np.empty(len(pairs))
    for first in range(0, len(pairs), size):
        batch = slice(first, first + size)
        P = regressions.solve(pairs[batch])[1]
        correlations[batch] = -P[:, 0, 1] / np.sqrt(P[:, 0, 0] * P[:, 1, 1])
    return correlations
