# Total variation denoising on a chain, in linear time in the worst case. It is inline so that other
# kernels can call it on memory of their own.
#
# The method is that of Johnson (2013), "A dynamic programming algorithm for the fused lasso and
# L0-segmentation". Let D_k(t) be the derivative of the least cost of nodes 0 to k, given x[k] = t.
# It is increasing and piecewise linear, and with w the weight of the edge from k to k + 1,
#
#     D_{k+1}(t) = clip(D_k(t), -w, w) + t - y[k + 1].
#
# The clipping removes knots from both ends of D_k, and adds one at each: at `low`, where D_k is -w,
# and at `high`, where it is w. Given x[k + 1], the best x[k] is clip(x[k + 1], low, high).

# A point at which the derivative bends, with what it adds to the line on its left.
cdef struct Knot:
    double place, slope, intercept


cdef inline void denoise_span(Py_ssize_t n, const double* y, const double* weights, double* x,
                              double* memory) noexcept nogil:
    """Write the denoised y to x, for n >= 1. `weights[k]` joins node k to node k + 1.

    `memory` has room for 7 n + 3 numbers: n for `high`, and three for each of 2 n + 1 knots.
    """
    cdef double* low = x  # The backward pass overwrites each entry with the answer.
    cdef double* high = memory
    # The knots in use are knots[left:right], in order. They spread out from the middle.
    cdef Knot* knots = <Knot*> (memory + n)
    cdef Py_ssize_t k, left = n, right = n
    cdef double slope, intercept, w, previous_w = 0
    # Values are measured from the first, so that a large offset costs no digits.
    cdef double origin = y[0]

    for k in range(n):
        # The last node has no edge, so its `low` is the root of the derivative: the minimiser.
        w = weights[k] if k < n - 1 else 0

        # Follow the derivative from the far left until it reaches -w.
        slope = 1
        intercept = origin - y[k] - previous_w
        while left < right and slope * knots[left].place + intercept < -w:
            slope += knots[left].slope
            intercept += knots[left].intercept
            left += 1
        low[k] = (-w - intercept) / slope
        left -= 1
        knots[left] = Knot(low[k], slope, intercept + w)

        # Follow it from the far right until it reaches w, but not past the knot just added.
        slope = 1
        intercept = origin - y[k] + previous_w
        while right > left + 1 and slope * knots[right - 1].place + intercept > w:
            right -= 1
            slope -= knots[right].slope
            intercept -= knots[right].intercept
        high[k] = (w - intercept) / slope
        knots[right] = Knot(high[k], -slope, w - intercept)
        right += 1

        previous_w = w

    for k in range(n - 2, -1, -1):
        x[k] = max(low[k], min(high[k], x[k + 1]))
    for k in range(n):
        x[k] += origin
