"""Make a matrix symmetric in one pass, a tile at a time."""

import numpy as np

from libc.math cimport fabs

cdef enum:
    TILE = 32


def symmetrise(const double[:, ::1] S, const double[::1] weight):
    """Return (S + S') / 2, the largest weight[i] weight[k] |S[i, k] - S[k, i]|, and its (i, k)."""
    cdef Py_ssize_t p = S.shape[0], top = 0, left, i, k, worst_row = 0, worst_column = 0
    cdef double worst = 0, difference
    result = np.empty((p, p))
    cdef double[:, ::1] out = result
    with nogil:
        while top < p:
            left = top
            while left < p:
                for i in range(top, min(top + TILE, p)):
                    for k in range(max(left, i), min(left + TILE, p)):
                        difference = S[k, i] - S[i, k]
                        out[i, k] = S[i, k] + 0.5 * difference
                        out[k, i] = out[i, k]
                        if fabs(difference) * weight[i] * weight[k] > worst:
                            worst = fabs(difference) * weight[i] * weight[k]
                            worst_row, worst_column = i, k
                left += TILE
            top += TILE
    return result, worst, (worst_row, worst_column)
