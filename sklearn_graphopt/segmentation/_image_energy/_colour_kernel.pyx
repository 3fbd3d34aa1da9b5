"""Loops over the colours of all pixels: their contrasts, and their densities under a mixture."""

import numpy as np

from cython cimport floating

from sklearn_graphopt._utils._native._simd cimport dispatched

cdef enum:
    # Pixels go in blocks of this many, which stay in the cache and fill vectors.
    BLOCK = 256

# A colour counts as at most this many units away, so that its square is finite in float32.
cdef double FARTHEST = 1e9


def squared_contrasts(
    const double[:, ::1] colours, const int[::1] offsets, const double[::1] units,
    floating[:, ::1] squares
):
    """Set squares[v, k] to the squared difference of pixels v and v + offsets[k], in units[k]."""
    cdef Py_ssize_t v, k, c, n = colours.shape[0]
    cdef double difference, total
    with nogil:
        for v in range(n):
            for k in range(offsets.shape[0]):
                total = 0
                if v + offsets[k] < n:
                    for c in range(colours.shape[1]):
                        difference = (colours[v, c] - colours[v + offsets[k], c]) / units[k]
                        total += difference * difference
                squares[v, k] = <floating> min(total, FARTHEST * FARTHEST)


cdef dispatched score_block(
    Py_ssize_t n_channels, Py_ssize_t n_components, const float* block, const float* means,
    const float* whiteners, const float* log_peaks, float* best, int* components
) noexcept nogil:
    """The highest log-density among the components, and which has it. `block` is by channel."""
    cdef float[BLOCK] whitened
    cdef float[BLOCK] score
    cdef float factor, mean
    cdef Py_ssize_t i, row, c
    cdef int k
    for k in range(n_components):
        for i in range(BLOCK):
            score[i] = log_peaks[k]
        for row in range(n_channels):
            for i in range(BLOCK):
                whitened[i] = 0
            for c in range(row + 1):
                factor = whiteners[(k * n_channels + row) * n_channels + c]
                mean = means[k * n_channels + c]
                for i in range(BLOCK):
                    whitened[i] += factor * (block[c * BLOCK + i] - mean)
            for i in range(BLOCK):
                score[i] -= <float> 0.5 * whitened[i] * whitened[i]
        if k == 0:
            for i in range(BLOCK):
                best[i] = score[i]
                components[i] = 0
        else:
            for i in range(BLOCK):
                components[i] = k if score[i] > best[i] else components[i]
                best[i] = score[i] if score[i] > best[i] else best[i]


def score_colours(
    const double[:, ::1] colours, const double[::1] origin, double unit, const float[:, ::1] means,
    const float[:, :, ::1] whiteners, const float[::1] log_peaks, int[::1] components=None
):
    """Each colour's log-density under its likeliest component, which goes into `components`.

    The other arguments are the fields of a `Mixture`.
    """
    cdef Py_ssize_t i, c, size, start = 0, n = colours.shape[0], n_channels = colours.shape[1]
    cdef float[:, ::1] block = np.zeros((n_channels, BLOCK), dtype=np.float32)
    cdef float[::1] scores = np.empty(n + BLOCK, dtype=np.float32)
    cdef int[BLOCK] chosen
    cdef bint wants_components = components is not None
    cdef double value, per_unit = 1 / unit
    with nogil:
        while start < n:
            size = min(<Py_ssize_t> BLOCK, n - start)
            for c in range(n_channels):
                for i in range(size):
                    value = (colours[start + i, c] - origin[c]) * per_unit
                    block[c, i] = <float> min(max(value, -FARTHEST), FARTHEST)
            score_block(n_channels, means.shape[0], &block[0, 0], &means[0, 0],
                        &whiteners[0, 0, 0], &log_peaks[0], &scores[start], chosen)
            if wants_components:
                for i in range(size):
                    components[start + i] = chosen[i]
            start += size
    return scores.base[:n]


def component_moments(const double[:, ::1] colours, const int[::1] components, Py_ssize_t count):
    """The size, the mean and the covariance of each component. An empty one has zeros."""
    cdef Py_ssize_t i, k, a, b, n_channels = colours.shape[1]
    cdef double[::1] sizes = np.zeros(count)
    cdef double[:, ::1] means = np.zeros((count, n_channels))
    cdef double[:, :, ::1] covariances = np.zeros((count, n_channels, n_channels))
    cdef double share
    with nogil:
        for i in range(colours.shape[0]):
            sizes[components[i]] += 1
            for a in range(n_channels):
                means[components[i], a] += colours[i, a]
        for k in range(count):
            for a in range(n_channels):
                means[k, a] /= max(sizes[k], 1.0)
        for i in range(colours.shape[0]):
            k = components[i]
            for a in range(n_channels):
                share = (colours[i, a] - means[k, a]) / sizes[k]
                for b in range(n_channels):
                    covariances[k, a, b] += share * (colours[i, b] - means[k, b])
    return sizes.base, means.base, covariances.base
