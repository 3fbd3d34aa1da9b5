"""Loops over the colours of all pixels: their contrasts, and their densities under a mixture."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY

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


cdef inline void load_block(
    Py_ssize_t n_channels, Py_ssize_t size, const double* colours, const double* origin,
    double per_unit, float* block
) noexcept nogil:
    """Put (colours - origin) / unit into `block`, by channel."""
    cdef Py_ssize_t i, c
    cdef double value
    for i in range(size):
        for c in range(n_channels):
            value = (colours[i * n_channels + c] - origin[c]) * per_unit
            block[c * BLOCK + i] = <float> min(max(value, -FARTHEST), FARTHEST)


cdef inline void score_three_channels(
    const float* block, const float* mean, const float* whitener, float log_peak, float* scores
) noexcept nogil:
    """The log-densities under one Gaussian, written out so that a pixel stays in registers."""
    cdef Py_ssize_t i
    cdef float red, green, blue, first, second, third
    for i in range(BLOCK):
        red = block[i] - mean[0]
        green = block[BLOCK + i] - mean[1]
        blue = block[2 * BLOCK + i] - mean[2]
        first = whitener[0] * red
        second = whitener[3] * red + whitener[4] * green
        third = whitener[6] * red + whitener[7] * green + whitener[8] * blue
        scores[i] = log_peak - <float> 0.5 * (first * first + second * second + third * third)


cdef inline void score_channels(
    Py_ssize_t n_channels, const float* block, const float* mean, const float* whitener,
    float log_peak, float* scores
) noexcept nogil:
    """The same for any number of channels."""
    cdef float[BLOCK] whitened
    cdef Py_ssize_t i, row, c
    for i in range(BLOCK):
        scores[i] = log_peak
    for row in range(n_channels):
        for i in range(BLOCK):
            whitened[i] = 0
        for c in range(row + 1):
            for i in range(BLOCK):
                whitened[i] += whitener[row * n_channels + c] * (block[c * BLOCK + i] - mean[c])
        for i in range(BLOCK):
            scores[i] -= <float> 0.5 * whitened[i] * whitened[i]


cdef dispatched score_block(
    Py_ssize_t n_channels, Py_ssize_t size, const double* colours, const double* origin,
    double per_unit, Py_ssize_t n_components, const float* means, const float* whiteners,
    const float* log_peaks, float* block, float* best, int* components
) noexcept nogil:
    """The highest log-density among the components, and unless NULL, which has it."""
    cdef float[BLOCK] scores
    cdef const float* whitener
    cdef Py_ssize_t i
    cdef int k
    if n_channels == 3:  # With a constant, the loop over the pixels fills vectors.
        load_block(3, size, colours, origin, per_unit, block)
    elif n_channels == 1:
        load_block(1, size, colours, origin, per_unit, block)
    else:
        load_block(n_channels, size, colours, origin, per_unit, block)
    for i in range(BLOCK):
        best[i] = -INFINITY
    for k in range(n_components):
        whitener = whiteners + k * n_channels * n_channels
        if n_channels == 3:
            score_three_channels(block, means + 3 * k, whitener, log_peaks[k], scores)
        else:
            score_channels(
                n_channels, block, means + n_channels * k, whitener, log_peaks[k], scores)
        if components != NULL:
            for i in range(size):
                components[i] = k if k == 0 or scores[i] > best[i] else components[i]
        for i in range(BLOCK):
            best[i] = scores[i] if scores[i] > best[i] else best[i]


def score_colours(
    const double[:, ::1] colours, const double[::1] origin, double unit, const float[:, ::1] means,
    const float[:, :, ::1] whiteners, const float[::1] log_peaks, int[::1] components=None
):
    """Each colour's log-density under its likeliest component, which goes into `components`.

    The other arguments are the fields of a `Mixture`.
    """
    cdef Py_ssize_t start = 0, n = colours.shape[0], n_channels = colours.shape[1]
    cdef float[:, ::1] block = np.zeros((n_channels, BLOCK), dtype=np.float32)
    cdef float[::1] scores = np.empty(n + BLOCK, dtype=np.float32)
    cdef bint wants_components = components is not None
    with nogil:
        while start < n:
            score_block(
                n_channels, min(<Py_ssize_t> BLOCK, n - start), &colours[start, 0], &origin[0],
                1 / unit, means.shape[0], &means[0, 0], &whiteners[0, 0, 0], &log_peaks[0],
                &block[0, 0], &scores[start], &components[start] if wants_components else NULL)
            start += BLOCK
    return scores.base[:n]
