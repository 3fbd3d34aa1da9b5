"""The passes over pixels behind `_weights`. Each row of an array is one channel, or one entry of C.

The entries of C are its diagonal and then, if the channels are coupled, those above it by columns.
"""

import numpy as np

from sklearn_graphopt._utils._native._simd cimport dispatched

# A gradient counts as at most this many scales, so that its square is finite.
cdef double LARGEST_GRADIENT = 1e9
cdef enum:
    # Means along an axis are taken for this many lines at once, which fills the vector registers.
    N_LINES = 32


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


def average_along_axis(double[:, :, ::1] values, Py_ssize_t radius):
    """Replace each value by the mean within `radius` along the middle axis, mirrored at its ends."""
    cdef Py_ssize_t n_blocks = values.shape[0], size = values.shape[1], stride = values.shape[2]
    cdef const Py_ssize_t[::1] mirrored = np.pad(np.arange(size, dtype=np.intp), radius, "symmetric")
    cdef double[:, ::1] lines = np.zeros((size + 2 * radius, N_LINES))
    cdef Py_ssize_t block, first
    # Along the last axis each block is one line. Otherwise a block's lines lie side by side.
    cdef Py_ssize_t n_lines = n_blocks if stride == 1 else stride
    cdef Py_ssize_t line_stride = size if stride == 1 else 1
    with nogil:
        for block in range(1 if stride == 1 else n_blocks):
            first = 0
            while first < n_lines:
                average_lines(&values[block, 0, 0] + first * line_stride,
                              min(<Py_ssize_t> N_LINES, n_lines - first), line_stride, stride, size,
                              &mirrored[0], 2 * radius + 1, &lines[0, 0])
                first += N_LINES


cdef dispatched average_lines(double* values, Py_ssize_t n_lines, Py_ssize_t line_stride,
                              Py_ssize_t stride, Py_ssize_t size, const Py_ssize_t* mirrored,
                              Py_ssize_t width, double* lines) noexcept nogil:
    """Running means of a few lines, which are first copied side by side."""
    cdef double[N_LINES] total
    cdef double share = 1.0 / width
    cdef Py_ssize_t i, k
    for i in range(size + width - 1):
        for k in range(n_lines):
            lines[i * N_LINES + k] = values[mirrored[i] * stride + k * line_stride]
    for k in range(N_LINES):
        total[k] = 0
    for i in range(width - 1):
        for k in range(N_LINES):
            total[k] += lines[i * N_LINES + k]
    for i in range(size):
        for k in range(N_LINES):
            total[k] += lines[(i + width - 1) * N_LINES + k]
        for k in range(n_lines):
            values[i * stride + k * line_stride] = share * total[k]
        for k in range(N_LINES):
            total[k] -= lines[i * N_LINES + k]
