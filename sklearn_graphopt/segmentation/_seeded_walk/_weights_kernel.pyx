"""The passes over pixels behind `_weights`. Each row of an array is one channel, or one entry of C.

The entries of C are its diagonal and then, if the channels are coupled, those above it by columns.
"""

import numpy as np

from sklearn_graphopt._utils._native._simd cimport dispatched

# A gradient counts as at most this many scales, so that its square is finite.
cdef double LARGEST_GRADIENT = 1e9


cdef inline Py_ssize_t entry(Py_ssize_t i, Py_ssize_t k, Py_ssize_t n_channels) noexcept nogil:
    """The row of C[i, k], for i <= k."""
    return i if i == k else n_channels + k * (k - 1) // 2 + i


def find_gradients(const double[:, ::1] colours, const unsigned char[::1] has_edge,
                   Py_ssize_t offset, double unit, Py_ssize_t start, Py_ssize_t stop):
    """The change from each pixel of a range to the one `offset` later, in units, or 0."""
    result = np.zeros((colours.shape[1], stop - start))
    cdef double[:, ::1] gradients = result
    cdef Py_ssize_t last = min(stop, colours.shape[0] - offset), c
    with nogil:
        for c in range(colours.shape[1] if last > start else 0):
            gradients_of_channel(&colours[start, c], colours.shape[1], offset, unit,
                                 &has_edge[start], last - start, &gradients[c, 0])
    return result


cdef dispatched gradients_of_channel(const double* channel, Py_ssize_t stride, Py_ssize_t offset,
                                     double unit, const unsigned char* has_edge, Py_ssize_t n,
                                     double* out) noexcept nogil:
    cdef Py_ssize_t p
    cdef double largest = LARGEST_GRADIENT
    for p in range(n):
        out[p] = channel[(p + offset) * stride] - channel[p * stride]
    for p in range(n):
        out[p] = min(max(out[p] / unit, -largest), largest) * has_edge[p]


def add_moments(double[:, ::1] gradients, const unsigned char[::1] has_edge, double[:, ::1] sums,
                Py_ssize_t start):
    """Add g g' to the columns of `sums` from `start`, and count the edges in its last row.

    Here a gradient counts as at most one scale, so that an extreme one hides no boundary.
    """
    cdef double[::1] shares = np.zeros(gradients.shape[1])
    if gradients.shape[1] > 0:
        with nogil:
            add_products(gradients, &has_edge[0], &shares[0], sums, start)


cdef dispatched add_products(double[:, ::1] g, const unsigned char* has_edge, double* shares,
                             double[:, ::1] sums, Py_ssize_t start) noexcept nogil:
    cdef Py_ssize_t n_channels = g.shape[0], n = g.shape[1], n_entries = sums.shape[0] - 1, i, k, p
    cdef double* total = &sums[n_entries, start]
    for i in range(n_channels):
        for p in range(n):
            shares[p] += g[i, p] * g[i, p]
    for p in range(n):
        shares[p] = 1 / max(shares[p], 1.0)
        total[p] += has_edge[p]
    for k in range(n_channels):
        for i in range(0 if n_entries > n_channels else k, k + 1):
            total = &sums[entry(i, k, n_channels), start]
            for p in range(n):
                total[p] += g[i, p] * g[k, p] * shares[p]


def whitened_squares(double[:, ::1] gradients, double[:, ::1] covariance):
    """g' C^-1 g for each column, by Gaussian elimination. It overwrites both arguments."""
    result = np.zeros(gradients.shape[1])
    cdef double[::1] squares = result
    if gradients.shape[1] > 0:
        with nogil:
            eliminate(gradients, covariance, &squares[0])
    return result


cdef dispatched eliminate(double[:, ::1] g, double[:, ::1] C, double* squares) noexcept nogil:
    cdef Py_ssize_t n_channels = g.shape[0], n = g.shape[1], i, k, m, p, ik, im, km
    for i in range(n_channels):
        for p in range(n):
            C[i, p] = 1 / C[i, p]
            squares[p] += g[i, p] * g[i, p] * C[i, p]
        for k in range(i + 1, n_channels if C.shape[0] > n_channels else 0):
            ik = entry(i, k, n_channels)
            for p in range(n):
                g[k, p] -= C[ik, p] * C[i, p] * g[i, p]
            for m in range(k, n_channels):
                im, km = entry(i, m, n_channels), entry(k, m, n_channels)
                for p in range(n):
                    C[km, p] -= C[ik, p] * C[i, p] * C[im, p]


def average_along_axis(const double[:, :, ::1] values, Py_ssize_t radius, double[:, :, ::1] means):
    """The mean within `radius` along the middle axis, which is mirrored at its ends."""
    cdef Py_ssize_t size = values.shape[1], stride = values.shape[2], block
    cdef const Py_ssize_t[::1] places = stride * np.pad(
        np.arange(size, dtype=np.intp), radius, "symmetric")
    with nogil:
        for block in range(values.shape[0]):
            average_block(&values[block, 0, 0], size, stride, &places[0], 2 * radius + 1,
                          &means[block, 0, 0])


cdef dispatched average_block(const double* values, Py_ssize_t size, Py_ssize_t stride,
                              const Py_ssize_t* places, Py_ssize_t width,
                              double* means) noexcept nogil:
    """Each mean is the one before, with one value gained and one lost."""
    cdef double share = 1.0 / width, mean
    cdef const double* gained
    cdef const double* lost
    cdef Py_ssize_t i, k
    for k in range(stride):
        means[k] = 0
    for i in range(width):
        for k in range(stride):
            means[k] += share * values[places[i] + k]
    if stride == 1:
        mean = means[0]
        for i in range(1, size):
            mean += share * (values[places[i + width - 1]] - values[places[i - 1]])
            means[i] = mean
        return
    for i in range(1, size):
        gained, lost = values + places[i + width - 1], values + places[i - 1]
        for k in range(stride):
            means[i * stride + k] = means[(i - 1) * stride + k] + share * (gained[k] - lost[k])
