"""Total variation denoising on a chain, for callers in Python. The algorithm is in the .pxd."""

import numpy as np


def denoise_chain(const double[::1] y, const double[::1] weights):
    """Return the x that minimises 0.5 |x - y|^2 + sum weights[k] |x[k + 1] - x[k]|.

    `weights` has a finite entry for each node, of which the last is not read. A weight of zero
    breaks the chain. Each stretch is solved alone, so that its values round away no other's.
    """
    cdef Py_ssize_t n = y.shape[0], first = 0, last
    result = np.empty(n)
    cdef double[::1] x = result
    cdef double[::1] memory = np.empty(7 * n + 3)  # This is the room that `denoise_span` asks for.
    with nogil:
        for last in range(n):
            if last == n - 1 or weights[last] == 0:
                denoise_span(last + 1 - first, &y[first], &weights[first], &x[first], &memory[0])
                first = last + 1
    return result
