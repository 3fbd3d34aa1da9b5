"""Make a matrix symmetric in one pass, and measure how far from symmetric it was."""

import numpy as np

from libc.math cimport fabs

cdef enum:
    # The side of a tile. Its mirror image is read by columns, so both must stay in the cache.
    TILE = 32


def symmetrise(const double[:, ::1] S, const double[::1] weight):
    """Return (S + S') / 2, the largest asymmetry, and the position (i, k) of that, with i <= k.

    The asymmetry of an entry is weight[i] weight[k] |S[i, k] - S[k, i]|.
    """
    cdef Py_ssize_t p = S.shape[0], i, k, worst_row = 0, worst_column = 0
    cdef Py_ssize_t top = 0, left  # the first row and column of the tile
    cdef double difference, asymmetry, worst = 0
    result = np.empty((p, p))
    cdef double[:, ::1] symmetric = result
    with nogil:
        while top < p:
            left = top
            while left < p:
                for i in range(top, min(top + TILE, p)):
                    for k in range(max(left, i), min(left + TILE, p)):
                        # Unlike the sum of the two entries, this cannot overflow if they agree.
                        difference = S[k, i] - S[i, k]
                        symmetric[i, k] = S[i, k] + 0.5 * difference
                        symmetric[k, i] = symmetric[i, k]
                        asymmetry = fabs(difference) * weight[i] * weight[k]
                        if asymmetry > worst:
                            worst = asymmetry
                            worst_row = i
                            worst_column = k
                left += TILE
            top += TILE
    return result, worst, (worst_row, worst_column)
