"""The arithmetic between projections, in single passes that make no temporary arrays."""

from sklearn_graphopt._utils._native._simd cimport dispatched


def gather_difference(const double[::1] point, const double[::1] shift,
                      const Py_ssize_t[::1] elements, double[::1] out):
    """Set out = point - shift[elements]. `out` may be `point` itself."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(elements.shape[0]):
            out[k] = point[k] - shift[elements[k]]


def add_at(double[::1] total, const Py_ssize_t[::1] elements, const double[::1] values):
    """Do total[elements] += values."""
    cdef Py_ssize_t k
    with nogil:
        for k in range(elements.shape[0]):
            total[elements[k]] += values[k]


def slope_of_last_step(const double[::1] extrapolated, const double[::1] current,
                       const double[::1] previous):
    """Return (extrapolated - current) @ (current - previous).

    A projected gradient step led from `extrapolated` to `current`, so the first factor stands for
    the gradient. The product is positive if the move from `previous` went uphill.
    """
    cdef Py_ssize_t k
    cdef double total = 0
    with nogil:
        for k in range(current.shape[0]):
            total += (extrapolated[k] - current[k]) * (current[k] - previous[k])
    return total


def extrapolate(const double[::1] current, const double[::1] previous, double momentum,
                double[::1] out):
    """Set out = current + momentum (current - previous). The arrays must not be empty."""
    with nogil:
        extrapolate_entries(current.shape[0], &current[0], &previous[0], momentum, &out[0])


cdef dispatched extrapolate_entries(Py_ssize_t n, const double* current, const double* previous,
                                    double momentum, double* out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        out[k] = current[k] + momentum * (current[k] - previous[k])
