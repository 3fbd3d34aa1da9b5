"""Foretell that W will outgrow its limit, long before it has filled that memory.

The early sweeps drop much, and so are cheap. A few columns of the inverse of their precision show
how many entries the last sweeps would have to keep.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._wide._covariance import probes
from sklearn_graphopt.covariance._solvers._sparse._certificate import KnownPairs
from sklearn_graphopt.covariance._solvers._sparse._problem import SparseProblem
from sklearn_graphopt.covariance._solvers._sparse._sweep_kernel import SparseCovariance

# A forecast is worth its cost once a row of W has this many entries, and W this share of its limit.
_LEAST_ROW_SIZE = 32
_LEAST_SHARE = 0.01
# An early precision may be nearly singular, so one forecast does not decide. Two in a row must
# exceed the limit, and the second must have fallen to no less than this share of the first.
_STEADY_SHARE = 0.9
_MAX_STEPS = 200
# A guess that needs no sweep is rough, so it must exceed the limit this many times. One that takes
# more steps than this is nearly singular, and overstates the entries by any amount.
_GUESS_MARGIN = 2
_MAX_STEPS_FOR_GUESS = 30


class Forecast:
    """Watches the sweeps, until it has seen that W will fit."""

    def __init__(self, size: int, max_entries: float) -> None:
        self._max_entries = max_entries
        self._least_entries = max(_LEAST_ROW_SIZE * size, _LEAST_SHARE * max_entries)
        self._last = np.inf

    def is_too_large(self, W: SparseCovariance, drop: float) -> bool:
        """After a sweep: whether the entries above `drop` will exceed the limit."""
        if W.n_entries < self._least_entries or self._last <= self._max_entries:
            return False
        indptr, indices, data = KnownPairs(*W.known_pairs()).precision()
        size = len(indptr) - 1
        n_entries = _entries_of_inverse(csr_array((data, indices, indptr), (size, size)), drop)
        if n_entries is None:
            return False
        before, self._last = self._last, n_entries
        return self._last > max(self._max_entries, _STEADY_SHARE * before)


def is_plainly_dense(problem: SparseProblem, drop: float, max_entries: float) -> bool:
    """Before any sweep: whether the entries above `drop` will probably far exceed the limit.

    The guess is the precision that would fit the soft-thresholded S if its graph were a forest.
    """
    i, k, S, A = problem.listed
    is_link = np.abs(S) > A
    r = np.tile((S - np.copysign(A, S))[is_link], 2)
    if not (np.abs(r) < 1).all():
        return False
    rows, columns = np.append(i[is_link], k[is_link]), np.append(k[is_link], i[is_link])
    largest_star = np.bincount(rows[r**2 > drop], minlength=1).max()
    if float(largest_star) ** 2 > _GUESS_MARGIN * max_entries:  # a hub links all of its partners
        return True
    diagonal = 1 + np.bincount(rows, r**2 / (1 - r**2), problem.size)
    edges = csr_array((r / (1 - r**2), (rows, columns)), (problem.size, problem.size))
    n_entries = _entries_of_inverse(diags_array(diagonal) - edges, drop, _MAX_STEPS_FOR_GUESS)
    return n_entries is not None and n_entries > _GUESS_MARGIN * max_entries


def _entries_of_inverse(P: csr_array, drop: float, max_steps: int = _MAX_STEPS) -> float | None:
    """An estimate of how many exceed `drop`."""
    columns = _some_columns_of_inverse(P, drop, max_steps)
    if columns is None:
        return None
    return P.shape[0] * float(np.median(np.count_nonzero(np.abs(columns) > drop, axis=0)))


def _some_columns_of_inverse(P: csr_array, tol: float, max_steps: int) -> Floats | None:
    """By conjugate gradients. None if P is indefinite, or too ill-conditioned."""
    chosen = probes(P.shape[0])[::2]
    residual = np.zeros((P.shape[0], len(chosen)))
    residual[chosen, np.arange(len(chosen))] = 1
    columns, direction, squares = np.zeros_like(residual), residual.copy(), np.ones(len(chosen))
    for _ in range(max_steps):
        product = P @ direction
        curvature = np.einsum("ij,ij->j", direction, product)
        if not (curvature >= 0).all():
            return None
        step = squares / np.where(curvature > 0, curvature, np.inf)  # a column may be exact
        columns += step * direction
        residual -= step * product
        squares, before = np.einsum("ij,ij->j", residual, residual), squares
        if squares.max() <= tol**2:
            return columns
        direction = residual + squares / np.where(before > 0, before, np.inf) * direction
    return None
