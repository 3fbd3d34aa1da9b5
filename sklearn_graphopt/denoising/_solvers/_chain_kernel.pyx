"""Total variation denoising on a chain, in linear time in the worst case.

Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation". The least cost
of nodes 0 to k, as a function of x[k], has a piecewise linear derivative. Crossing an edge clips
that derivative to [-w, w], which removes knots at both ends and adds one at each.
"""

import numpy as np


def denoise_chain(const double[::1] y, const double[::1] weights):
    """Minimise 0.5 |x - y|^2 + sum weights[k] |x[k + 1] - x[k]|, with a finite weight per node."""
    cdef Py_ssize_t n = y.shape[0]
    result = np.empty(n)
    cdef double[::1] x = result, memory = np.empty(7 * n + 3)
    if n:
        with nogil:
            denoise_span(n, &y[0], &weights[0], &x[0], &memory[0])
    return result
