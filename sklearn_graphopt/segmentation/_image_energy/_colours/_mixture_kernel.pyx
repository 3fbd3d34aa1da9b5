"""Fit Gaussians to groups of colours, whose matrices are too small for NumPy to be quick.

`components` has the number of each colour's group.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, log, sqrt

cdef enum:
    # The power method needs more steps only if two variances are within a few per cent. Any blend
    # of their axes then splits a group about as well.
    MAX_POWER_STEPS = 200

# It stops once no entry of the axis moves by more than this.
cdef double AXIS_TOLERANCE = 1e-9


@cython.final
cdef class Moments:
    """The size, the mean and the covariance of one group at a time."""

    cdef:
        const double[:, ::1] colours
        Py_ssize_t size, n_channels
        double[::1] mean, product
        # `centred` has the group's colours by channel.
        double[:, ::1] covariance, centred

    def __cinit__(self, const double[:, ::1] colours):
        self.colours = colours
        self.n_channels = colours.shape[1]
        self.mean = np.empty(self.n_channels)
        self.product = np.empty(self.n_channels)
        self.covariance = np.empty((self.n_channels, self.n_channels))
        self.centred = np.empty((self.n_channels, colours.shape[0] + 1))

    cdef void measure(self, const int[::1] components, int group) noexcept nogil:
        cdef Py_ssize_t i, a, b, size = 0
        cdef double total
        cdef double* row
        for a in range(self.n_channels):
            row, size, total = &self.centred[a, 0], 0, 0
            # Each colour is written, and kept only if it is a member, which needs no branch.
            for i in range(components.shape[0]):
                row[size] = self.colours[i, a]
                size += components[i] == group
            for i in range(size):
                total += row[i]
            total /= max(size, 1)
            for i in range(size):
                row[i] -= total
            self.mean[a] = total
            for b in range(a + 1):
                total = 0
                for i in range(size):
                    total += row[i] * self.centred[b, i]
                self.covariance[a, b] = self.covariance[b, a] = total / max(size, 1)
        self.size = size

    cdef double principal_axis(self, double* axis) noexcept nogil:
        """Find it by the power method, from the widest channel. Return the variance along it."""
        cdef Py_ssize_t a, b, _, widest = 0
        cdef double change, variance = 0
        for a in range(self.n_channels):
            axis[a] = 0
            if self.covariance[a, a] > self.covariance[widest, widest]:
                widest = a
        axis[widest] = 1
        for _ in range(MAX_POWER_STEPS):
            variance = change = 0
            for a in range(self.n_channels):
                self.product[a] = 0
                for b in range(self.n_channels):
                    self.product[a] += self.covariance[a, b] * axis[b]
                variance += self.product[a] * self.product[a]
            variance = sqrt(variance)
            if variance == 0:
                break
            for a in range(self.n_channels):
                change = max(change, fabs(self.product[a] / variance - axis[a]))
                axis[a] = self.product[a] / variance
            if change <= AXIS_TOLERANCE:
                break
        return variance

    cdef double whiten(self, double added_variance, float[:, ::1] whitener) noexcept nogil:
        """Fill in the inverse of the lower Cholesky factor, which overwrites the covariance.

        Return the log of the factor's determinant.
        """
        cdef Py_ssize_t a, b, c
        cdef double total, log_volume = 0
        for a in range(self.n_channels):
            for b in range(a + 1):
                total = self.covariance[a, b]
                for c in range(b):
                    total -= self.covariance[a, c] * self.covariance[b, c]
                if b < a:
                    self.covariance[a, b] = total / self.covariance[b, b]
                else:  # Only rounding can make `total` negative.
                    self.covariance[a, a] = sqrt(max(total, 0.0) + added_variance)
            log_volume += log(self.covariance[a, a])
        for b in range(self.n_channels):
            for a in range(b, self.n_channels):
                total = a == b
                for c in range(b, a):
                    total -= self.covariance[a, c] * self.product[c]
                self.product[a] = total / self.covariance[a, a]
                whitener[a, b] = <float> self.product[a]
        return log_volume


def split_colours(const double[:, ::1] colours, const double[::1] least_variances):
    """Number the groups, by halving the one with the most scatter across its axis.

    Each split in turn is made only if the variance along that axis exceeds its least variance.
    """
    cdef int count = <int> least_variances.shape[0] + 1
    cdef Moments moments = Moments(colours)
    cdef int[::1] components = np.zeros(colours.shape[0], dtype=np.intc)
    cdef double[:, ::1] means = np.empty((count, colours.shape[1]))
    cdef double[:, ::1] axes = np.empty((count, colours.shape[1]))
    cdef double[::1] variances = np.empty(count), scatters = np.empty(count)
    cdef Py_ssize_t i, a
    cdef int k, new, widest = 0
    cdef double along
    with nogil:
        for new in range(1, count):
            # Only the two halves of the last split have changed.
            for k in range(new):
                if k == widest or k == new - 1:
                    moments.measure(components, k)
                    for a in range(colours.shape[1]):
                        means[k, a] = moments.mean[a]
                    variances[k] = moments.principal_axis(&axes[k, 0])
                    scatters[k] = moments.size * variances[k]
            widest = 0
            for k in range(new):
                if scatters[k] > scatters[widest]:
                    widest = k
            if variances[widest] <= least_variances[new - 1]:
                break
            for i in range(colours.shape[0]):
                along = 0
                for a in range(colours.shape[1]):
                    along += (colours[i, a] - means[widest, a]) * axes[widest, a]
                components[i] += (new - widest) * ((components[i] == widest) & (along > 0))
    return components.base


def fit_gaussians(const double[:, ::1] colours, const int[::1] components, double added_variance):
    """The means, whiteners and log-peaks of a `Mixture`, for the groups that have a colour."""
    cdef Moments moments = Moments(colours)
    cdef Py_ssize_t i, a, n_used = 0, n_channels = colours.shape[1]
    cdef int k, count = 1
    for i in range(components.shape[0]):
        count = max(count, components[i] + 1)
    cdef float[:, ::1] means = np.empty((count, n_channels), dtype=np.float32)
    cdef float[:, :, ::1] whiteners = np.zeros((count, n_channels, n_channels), dtype=np.float32)
    cdef float[::1] log_peaks = np.empty(count, dtype=np.float32)
    cdef double share
    with nogil:
        for k in range(count):
            moments.measure(components, k)
            if moments.size == 0:
                continue
            for a in range(n_channels):
                means[n_used, a] = <float> moments.mean[a]
            share = <double> moments.size / colours.shape[0]
            log_peaks[n_used] = <float> (
                log(share) - moments.whiten(added_variance, whiteners[n_used]))
            n_used += 1
    return means.base[:n_used], whiteners.base[:n_used], log_peaks.base[:n_used]
