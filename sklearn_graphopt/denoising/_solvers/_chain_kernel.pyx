"""Total variation denoising on a chain, for callers in Python. The algorithm is in the .pxd."""

import numpy as np


def denoise_chain(const double[::1] y, const double[::1] weights):
    """Return the x that minimises 0.5 |x - y|^2 + sum weights[k] |x[k + 1] - x[k]|.

    `weights` has a finite entry for each node, of which the last is not read.
    """
    cdef Py_ssize_t n = y.shape[0]
    result = np.empty(n)
    cdef double[::1] x = result
    cdef double[::1] memory = np.empty(7 * n + 3)  # This is the room that `denoise_span` asks for.
    if n > 0:
        with nogil:
            denoise_span(n, &y[0], &weights[0], &x[0], &memory[0])
    return result
