"""The primal-dual iteration on a grid whose edges are implicit. `_steps.py` has the formulas.

The grid is held as rows along its last axis, so an array has the shape (channels, rows, length).
A coefficient that is the same for all channels, or for all rows, may have only one of them.

The primal variable is the change x - y. It keeps its digits however large y is.
"""

import numpy as np

from libc.math cimport sqrt

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched

# Added to a length before dividing by it. The square of a smaller length may have underflowed.
cdef double TINY_LENGTH = 1e-150


cdef class GridIteration:
    """Holds the iterates for one signal y, which stay between `low` and `high` in each channel.

    Attributes
    ----------
    change : ndarray of shape (n_channels, n_rows, length)
        The primal iterate, x - y.
    flow : ndarray of shape (n_axes, n_channels, n_rows, length)
        The dual iterate: the flow from each pixel to the next along each axis, or 0 without one.
    """

    cdef:
        const double[:, :, ::1] y, alpha, keep, step, sigma
        const double[::1] low, high, slopes
        const Py_ssize_t[::1] shape, row_strides
        double[:, :, ::1] change_view, extrapolated
        double[:, :, :, ::1] flow_view
        # Work space for one row.
        double[:, :, ::1] vectors
        double[::1] outflow, squares, products
        Py_ssize_t n_axes, n_channels, n_rows, length, axes_per_norm
    cdef readonly object change, flow

    def __cinit__(self, y, alpha, low, high, shape, slopes, bint isotropic):
        """`slopes` holds one over the spacing along each axis."""
        self.y = y
        self.alpha = alpha
        self.low = low
        self.high = high
        self.slopes = slopes
        self.shape = np.array(shape, dtype=np.intp)
        self.n_axes = len(shape)
        self.n_channels, self.n_rows, self.length = y.shape
        self.axes_per_norm = self.n_axes if isotropic else 1
        self.row_strides = self.n_rows // np.cumprod(shape[: self.n_axes - 1], dtype=np.intp)
        self.change = np.zeros(y.shape)
        self.change_view = self.change
        self.flow = np.zeros((self.n_axes, *y.shape))
        self.flow_view = self.flow
        self.extrapolated = np.zeros(y.shape)
        self.vectors = np.zeros((self.n_axes, self.n_channels, self.length))
        self.outflow, self.squares, self.products = np.zeros((3, self.length))

    def set_steps(self, keep, step, sigma):
        self.keep = keep
        self.step = step
        self.sigma = sigma

    def advance(self, Py_ssize_t n_iter, double relaxation):
        """Iterate. The last iteration is not over-relaxed, so that it leaves a feasible flow."""
        cdef Py_ssize_t k
        for k in range(n_iter):
            with nogil:
                sweep(self, relaxation if k < n_iter - 1 else 1.0)
            hear_signals()

    def measure(self, const double[:, :, ::1] change, const double[:, :, ::1] mass,
                const double[:, :, ::1] alpha, double ceiling):
        """Return the fields of a `Measures`, for y + change and the present flow.

        A gradient longer than `ceiling` counts as if it had that length, and so does a distance
        to the edge of the range.
        """
        cdef Sums sums = Sums(objective=0, slackness=0, imbalance=0)
        cdef Py_ssize_t row, channel, first_axis
        with nogil:
            for row in range(self.n_rows):
                for channel in range(self.n_channels):
                    add_data_terms(self, channel, row, &change[channel, row, 0],
                                   row_of(mass, channel, row), ceiling, &sums)
                for first_axis in range(self.n_axes // self.axes_per_norm):
                    add_variation(self, first_axis, row, change, row_of(alpha, 0, row), ceiling,
                                  &sums)
        return sums.objective, sums.slackness, sums.imbalance


cdef struct Sums:
    double objective, slackness, imbalance


cdef inline const double* row_of(
    const double[:, :, ::1] array, Py_ssize_t channel, Py_ssize_t row
) noexcept nogil:
    return &array[min(channel, array.shape[0] - 1), min(row, array.shape[1] - 1), 0]


cdef dispatched sweep(GridIteration grid, double relaxation) noexcept nogil:
    """Take a primal and a dual step in one pass over the memory.

    A row's primal step reads the old flows of earlier rows, and its dual step the new values of
    later rows. So the pass runs backwards.
    """
    cdef Py_ssize_t row, channel, first_axis
    for row in range(grid.n_rows - 1, -1, -1):
        for channel in range(grid.n_channels):
            update_change(grid, channel, row, relaxation)
        for first_axis in range(grid.n_axes // grid.axes_per_norm):
            update_flow(grid, first_axis, row, relaxation)


cdef inline void update_change(
    GridIteration grid, Py_ssize_t channel, Py_ssize_t row, double relaxation
) noexcept nogil:
    cdef const double* outflow = find_outflow(grid, channel, row)
    cdef const double* y = &grid.y[channel, row, 0]
    cdef const double* keep = row_of(grid.keep, channel, row)
    cdef const double* step = row_of(grid.step, channel, row)
    cdef double* change = &grid.change_view[channel, row, 0]
    cdef double* extrapolated = &grid.extrapolated[channel, row, 0]
    cdef double low = grid.low[channel], high = grid.high[channel], old, new
    cdef Py_ssize_t i, length = grid.length
    for i in range(length):
        old = change[i]
        new = max(low - y[i], min(high - y[i], keep[i] * old - step[i] * outflow[i]))
        extrapolated[i] = 2 * new - old
        change[i] = new + (relaxation - 1) * (new - old)


cdef inline void update_flow(
    GridIteration grid, Py_ssize_t first_axis, Py_ssize_t row, double relaxation
) noexcept nogil:
    """Step the flows that share a norm, and project them on the ball of radius alpha."""
    cdef const double* sigma = row_of(grid.sigma, 0, row)
    cdef const double* alpha = row_of(grid.alpha, 0, row)
    cdef double* squares = &grid.squares[0]
    cdef double* shrinkage = squares  # Each entry is overwritten once it has been read.
    cdef double* flow
    cdef double* trial
    cdef double new, tiny = TINY_LENGTH
    cdef Py_ssize_t axis, channel, i, length = grid.length

    for i in range(length):
        squares[i] = 0
    for axis in range(first_axis, first_axis + grid.axes_per_norm):
        for channel in range(grid.n_channels):
            flow = &grid.flow_view[axis, channel, row, 0]
            trial = find_drops(grid, axis, channel, row, &grid.extrapolated[channel, row, 0])
            for i in range(length):
                new = flow[i] + sigma[i] * trial[i]
                trial[i] = new
                squares[i] += new * new

    for i in range(length):
        shrinkage[i] = min(1.0, alpha[i] / (sqrt(squares[i]) + tiny))
    for axis in range(first_axis, first_axis + grid.axes_per_norm):
        for channel in range(grid.n_channels):
            flow = &grid.flow_view[axis, channel, row, 0]
            trial = &grid.vectors[axis, channel, 0]
            for i in range(length):
                new = shrinkage[i] * trial[i]
                flow[i] = new + (relaxation - 1) * (new - flow[i])


cdef inline double* find_outflow(
    GridIteration grid, Py_ssize_t channel, Py_ssize_t row
) noexcept nogil:
    """What each pixel of a row sends less what it receives, each flow divided by its spacing."""
    cdef Py_ssize_t axis, i, length = grid.length, last_axis = grid.n_axes - 1
    cdef double* outflow = &grid.outflow[0]
    cdef const double* sent = &grid.flow_view[last_axis, channel, row, 0]
    cdef const double* received
    cdef double slope = grid.slopes[last_axis]
    outflow[0] = slope * sent[0]
    for i in range(1, length):
        outflow[i] = slope * (sent[i] - sent[i - 1])
    for axis in range(last_axis):
        slope = grid.slopes[axis]
        sent = &grid.flow_view[axis, channel, row, 0]
        if row < grid.row_strides[axis]:
            for i in range(length):
                outflow[i] += slope * sent[i]
        else:
            # For a first slice this is the last slice of the block before, which sends nothing.
            received = sent - grid.row_strides[axis] * length
            for i in range(length):
                outflow[i] += slope * (sent[i] - received[i])
    return outflow


cdef inline double* find_drops(
    GridIteration grid, Py_ssize_t axis, Py_ssize_t channel, Py_ssize_t row, const double* change
) noexcept nogil:
    """How steeply y + change falls from each pixel of a row to the next along an axis."""
    cdef const double* y = &grid.y[channel, row, 0]
    cdef double* drops = &grid.vectors[axis, channel, 0]
    cdef double slope = grid.slopes[axis]
    cdef Py_ssize_t i, ahead = 1, n_with_next = grid.length - 1
    if axis < grid.n_axes - 1:
        ahead = grid.row_strides[axis] * grid.length
        n_with_next = grid.length
        if row // grid.row_strides[axis] % grid.shape[axis] == grid.shape[axis] - 1:
            n_with_next = 0
    for i in range(n_with_next):
        drops[i] = slope * ((y[i] - y[i + ahead]) + (change[i] - change[i + ahead]))
    for i in range(n_with_next, grid.length):
        drops[i] = 0
    return drops


cdef inline void add_data_terms(
    GridIteration grid, Py_ssize_t channel, Py_ssize_t row, const double* change,
    const double* mass, double ceiling, Sums* sums
) noexcept nogil:
    """Add a row's misfit to the objective, and its `imbalance_cost` to the gap."""
    cdef const double* outflow = find_outflow(grid, channel, row)
    cdef const double* y = &grid.y[channel, row, 0]
    cdef double low = grid.low[channel], high = grid.high[channel]
    cdef double misfit = 0, cost = 0, imbalance, room, move
    cdef Py_ssize_t i
    for i in range(grid.length):
        misfit += mass[i] * change[i] * change[i]
        imbalance = mass[i] * change[i] + outflow[i]
        room = (y[i] - low) + change[i] if imbalance > 0 else (high - y[i]) - change[i]
        imbalance = abs(imbalance)
        move = min(room, ceiling)
        if mass[i] * move > imbalance:
            move = imbalance / mass[i]
        cost += move * (imbalance - mass[i] * move / 2)
    sums.objective += misfit / 2
    sums.imbalance += cost


cdef inline void add_variation(
    GridIteration grid, Py_ssize_t first_axis, Py_ssize_t row, const double[:, :, ::1] change,
    const double* alpha, double ceiling, Sums* sums
) noexcept nogil:
    """Add a row's variation to the objective, and to the gap what the flow leaves of it unused."""
    cdef double* squares = &grid.squares[0]
    cdef double* products = &grid.products[0]
    cdef const double* flow
    cdef const double* drops
    cdef double variation = 0, slackness = 0, norm, share
    cdef Py_ssize_t axis, channel, i, length = grid.length
    for i in range(length):
        squares[i] = 0
        products[i] = 0
    for axis in range(first_axis, first_axis + grid.axes_per_norm):
        for channel in range(grid.n_channels):
            flow = &grid.flow_view[axis, channel, row, 0]
            drops = find_drops(grid, axis, channel, row, &change[channel, row, 0])
            for i in range(length):
                squares[i] += drops[i] * drops[i]
                products[i] += drops[i] * flow[i]
    for i in range(length):
        norm = sqrt(squares[i])
        share = ceiling / norm if norm > ceiling else 1
        variation += share * alpha[i] * norm
        slackness += share * (alpha[i] * norm - products[i])
    sums.objective += variation
    sums.slackness += slackness
