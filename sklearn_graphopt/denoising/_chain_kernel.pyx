# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Total variation denoising on a chain, in linear time in the worst case.

Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation". The least cost
of nodes 0 to k, as a function of x[k], has a piecewise linear derivative. Crossing an edge clips
that derivative to [-w, w], which removes knots at both ends and adds one at each.
"""

import numpy as np

cdef struct Knot:
    double place, slope, intercept  # the last two are what it adds to the derivative on its right


def denoise_chain(const double[::1] y, const double[::1] weights):
    """Minimise 0.5 |x - y|^2 + sum weights[k] |x[k + 1] - x[k]|, for finite weights."""
    cdef Py_ssize_t n = y.shape[0], k, left = n, right = n
    result = np.empty(n)
    if n == 0:
        return result
    cdef double[::1] x = result, high = np.empty(n), memory = np.empty(6 * n + 3)
    cdef Knot* knots = <Knot*> &memory[0]
    cdef double slope, intercept, w, last = 0, origin = y[0]
    with nogil:
        for k in range(n):
            w = weights[k] if k < n - 1 else 0
            slope, intercept = 1, origin - y[k] - last
            while left < right and slope * knots[left].place + intercept < -w:
                slope += knots[left].slope
                intercept += knots[left].intercept
                left += 1
            x[k] = (-w - intercept) / slope
            left -= 1
            knots[left] = Knot(x[k], slope, intercept + w)
            slope, intercept = 1, origin - y[k] + last
            while right > left + 1 and slope * knots[right - 1].place + intercept > w:
                right -= 1
                slope -= knots[right].slope
                intercept -= knots[right].intercept
            high[k] = (w - intercept) / slope
            knots[right] = Knot(high[k], -slope, w - intercept)
            right += 1
            last = w
        for k in range(n - 2, -1, -1):
            x[k] = max(x[k], min(high[k], x[k + 1]))
        for k in range(n):
            x[k] += origin
    return result
