"""Foretell that W will outgrow its limit, long before it has filled that memory.

The early sweeps drop much, and so are cheap. A few columns of the inverse of their precision show
how many entries the last sweeps would have to keep.
"""

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.covariance._moments._wide._covariance import probes
from sklearn_graphopt.covariance._solvers._sparse._certificate import KnownPairs
from sklearn_graphopt.covariance._solvers._sparse._sweep_kernel import SparseCovariance

# A forecast is worth its cost once a row of W has this many entries, and W this share of its limit.
_LEAST_ROW_SIZE = 32
_LEAST_SHARE = 0.01
# An early precision may be nearly singular, so one forecast does not decide. Two in a row must
# exceed the limit, and the second must have fallen to no less than this share of the first.
_STEADY_SHARE = 0.9
_MAX_STEPS = 200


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
        columns = _some_columns_of_inverse(csr_array((data, indices, indptr), (size, size)), drop)
        if columns is None:
            return False
        before = self._last
        self._last = size * float(np.median(np.count_nonzero(np.abs(columns) > drop, axis=0)))
        return self._last > max(self._max_entries, _STEADY_SHARE * before)


def _some_columns_of_inverse(P: csr_array, tol: float) -> Floats | None:
    """By conjugate gradients. None if P is indefinite, or too ill-conditioned."""
    chosen = probes(P.shape[0])[::2]
    residual = np.zeros((P.shape[0], len(chosen)))
    residual[chosen, np.arange(len(chosen))] = 1
    columns, direction, squares = np.zeros_like(residual), residual.copy(), np.ones(len(chosen))
    for _ in range(_MAX_STEPS):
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
