cdef struct Knot:
    double place, slope, intercept  # the last two are what it adds to the derivative on its right


cdef inline void denoise_span(Py_ssize_t n, const double* y, const double* weights, double* x,
                              double* memory) noexcept nogil:
    """Write the denoised y to x, for n >= 1. `memory` has room for 7 n + 3 numbers."""
    cdef Py_ssize_t k, left = n, right = n
    cdef double* high = memory
    cdef Knot* knots = <Knot*> (memory + n)
    cdef double slope, intercept, w, last = 0, origin = y[0]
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
