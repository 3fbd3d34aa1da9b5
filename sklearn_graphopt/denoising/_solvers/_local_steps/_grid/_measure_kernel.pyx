"""The objective and the duality gap on a grid, in one pass that threads share by rows.

Each thread keeps a sum for every column, so that the loops need no reordering to use vectors.
"""

import numpy as np

from libc.math cimport fabs, fabsf, sqrt, sqrtf

from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt._utils._native._team_kernel cimport Team
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice cimport (
    Lattice,
    Rows,
    flow_received,
    lattice_of,
    layer_at,
    next_row,
    real,
    row_at,
    rows_of,
    share_start,
    unaliased,
)

# The type of the iterates. `real` is that of the data, and of the arithmetic.
ctypedef fused stored:
    float
    double

# The rows of a thread's work space.
cdef enum:
    OBJECTIVE, SLACKNESS, IMBALANCE, ZEROS, OUTFLOW, SQUARES, PRODUCTS, N_WORK_ROWS


cdef struct Pass:
    Lattice grid
    Rows y, mass, alpha, base, change, flow, work
    const double* low
    const double* high
    double ceiling
    Py_ssize_t n_threads
    bint has_single_data, has_single_iterates


def measure(lattice, data, base, change, flow, double ceiling):
    """Return the fields of a `Measures`, for the values base + change and a feasible, padded flow.

    `base` has the type of the `Data`, and `change` that of the flow, which is no wider. A gradient
    longer than `ceiling` counts as if it had that length, and so does a distance to the edge of the
    range.
    """
    cdef Team team = lattice.team
    cdef const double[::1] low = data.low, high = data.high
    work = lattice.padded_zeros((team.size, N_WORK_ROWS), data.y.dtype)
    cdef Pass job
    job.grid = lattice_of(lattice)
    job.y = rows_of(data.y)
    job.mass = rows_of(data.mass)
    job.alpha = rows_of(data.alpha)
    job.base = rows_of(base)
    job.change = rows_of(change)
    job.flow = rows_of(flow)
    job.work = rows_of(work)
    job.low = &low[0]
    job.high = &high[0]
    job.ceiling = ceiling
    job.n_threads = team.size
    job.has_single_data = data.y.itemsize == sizeof(float)
    job.has_single_iterates = flow.itemsize == sizeof(float)
    with nogil:
        team.run(measure_share, &job)
    with np.errstate(over="ignore", invalid="ignore"):
        return work[:, :ZEROS].sum(axis=(0, 2), dtype=np.float64).tolist()


cdef dispatched measure_share(void* data, Py_ssize_t thread) noexcept nogil:
    cdef const Pass* job = <Pass*> data
    cdef void* zeros = row_at(&job.work, thread, ZEROS)
    cdef Py_ssize_t row, n_rows = job.grid.n_rows
    for row in range(share_start(n_rows, thread, job.n_threads),
                     share_start(n_rows, thread + 1, job.n_threads)):
        if job.has_single_data:
            measure_row(job, thread, row, <float> job.ceiling, <float*> zeros)
        elif job.has_single_iterates:
            measure_row(job, thread, row, job.ceiling, <float*> zeros)
        else:
            measure_row(job, thread, row, job.ceiling, <double*> zeros)


cdef inline void measure_row(
    const Pass* job, Py_ssize_t thread, Py_ssize_t row, real ceiling, stored* zeros
) noexcept nogil:
    cdef const Lattice* grid = &job.grid
    cdef void* objective = row_at(&job.work, thread, OBJECTIVE)
    cdef void* slackness = row_at(&job.work, thread, SLACKNESS)
    cdef void* imbalance = row_at(&job.work, thread, IMBALANCE)
    cdef real* outflow = <real*> row_at(&job.work, thread, OUTFLOW)
    cdef real* squares = <real*> row_at(&job.work, thread, SQUARES)
    cdef real* products = <real*> row_at(&job.work, thread, PRODUCTS)
    cdef bint shares_norm = grid.n_channels * grid.steps_per_norm > 1
    cdef Py_ssize_t channel, step

    for channel in range(grid.n_channels):
        find_outflow(job, channel, row, outflow, zeros)
        add_data_terms(job, channel, row, objective, imbalance, outflow, ceiling, zeros)
    for step in range(grid.n_steps):
        if not shares_norm:
            add_drops(job, step, 0, row, objective, slackness, ceiling, zeros, False)
            continue
        for channel in range(grid.n_channels):
            add_drops(job, step, channel, row, squares, products, ceiling, zeros, True)
        if (step + 1) % grid.steps_per_norm == 0:
            add_norms(job, row, objective, slackness, squares, products, ceiling)


cdef inline real size_of(real value) noexcept nogil:
    if real is float:
        return fabsf(value)
    else:
        return fabs(value)


cdef inline void find_outflow(
    const Pass* job, Py_ssize_t channel, Py_ssize_t row, real* outflow, stored* zeros
) noexcept nogil:
    cdef Py_ssize_t step, i, length = job.grid.length
    cdef const stored* sent
    cdef const stored* received
    cdef real slope
    for i in range(length):
        outflow[i] = 0
    for step in range(job.grid.n_steps):
        slope = <real> job.grid.slopes[step]
        sent = <stored*> layer_at(&job.flow, step, channel, row)
        received = flow_received(&job.grid, &job.flow, step, channel, row, zeros)
        for i in range(length):
            outflow[i] += slope * (<real> sent[i] - <real> received[i])


cdef inline void add_data_terms(
    const Pass* job, Py_ssize_t channel, Py_ssize_t row, unaliased objective_row,
    unaliased imbalance_row, real* outflow, real ceiling, stored* _
) noexcept nogil:
    """Add a row's misfit to the objective, and its `imbalance_cost` to the gap."""
    cdef real* objective = <real*> objective_row
    cdef real* cost = <real*> imbalance_row
    cdef const real* y = <real*> row_at(&job.y, channel, row)
    cdef const real* mass = <real*> row_at(&job.mass, channel, row)
    cdef const real* base = <real*> row_at(&job.base, channel, row)
    cdef const stored* change = <stored*> row_at(&job.change, channel, row)
    cdef real low = <real> job.low[channel], high = <real> job.high[channel], half = 0.5
    cdef real misfit, imbalance, room_below, room_above, room, free_move, move
    cdef Py_ssize_t i
    for i in range(job.grid.length):
        misfit = (base[i] - y[i]) + <real> change[i]
        objective[i] += half * mass[i] * misfit * misfit
        imbalance = mass[i] * misfit + outflow[i]
        room_below = (base[i] - low) + <real> change[i]
        room_above = (high - base[i]) - <real> change[i]
        room = room_below if imbalance > 0 else room_above
        room = room if room < ceiling else ceiling
        imbalance = size_of(imbalance)
        free_move = imbalance / mass[i]  # In a gap this is infinite or NaN, and is passed over.
        move = free_move if free_move < room else room
        cost[i] += move * (imbalance - half * mass[i] * move)


cdef inline void add_drops(
    const Pass* job, Py_ssize_t step, Py_ssize_t channel, Py_ssize_t row, unaliased first_row,
    unaliased second_row, real ceiling, stored* _, bint shares_norm
) noexcept nogil:
    """Add to two sums: the variation along a step, and what the flow leaves of it unused.

    If the step shares its norm, add the squares of its drops and their products with the flow.
    """
    cdef Py_ssize_t other = next_row(&job.grid, step, row), shift = job.grid.shifts[step], i
    if other < 0:
        return
    cdef real* first_sum = <real*> first_row
    cdef real* second_sum = <real*> second_row
    cdef const real* alpha = <real*> row_at(&job.alpha, 0, row)
    cdef const real* base = <real*> row_at(&job.base, channel, row)
    cdef const real* next_base = <real*> row_at(&job.base, channel, other)
    cdef const stored* change = <stored*> row_at(&job.change, channel, row)
    cdef const stored* next_change = <stored*> row_at(&job.change, channel, other)
    cdef const stored* flow = <stored*> layer_at(&job.flow, step, channel, row)
    cdef real slope = <real> job.grid.slopes[step], floor = -ceiling, drop, penalty
    for i in range(max(0, -shift), job.grid.length - max(0, shift)):
        drop = (base[i] - next_base[i + shift]) + (<real> change[i] - <real> next_change[i + shift])
        drop *= slope
        if shares_norm:
            first_sum[i] += drop * drop
            second_sum[i] += drop * <real> flow[i]
        else:
            drop = drop if drop < ceiling else ceiling
            drop = drop if drop > floor else floor
            penalty = alpha[i] * size_of(drop)
            first_sum[i] += penalty
            second_sum[i] += penalty - drop * <real> flow[i]


cdef inline void add_norms(
    const Pass* job, Py_ssize_t row, unaliased objective_row, unaliased slackness_row,
    unaliased squares_row, unaliased products_row, real ceiling
) noexcept nogil:
    """Finish what `add_drops` began for a shared norm, and clear its sums."""
    cdef real* objective = <real*> objective_row
    cdef real* slackness = <real*> slackness_row
    cdef real* squares = <real*> squares_row
    cdef real* products = <real*> products_row
    cdef const real* alpha = <real*> row_at(&job.alpha, 0, row)
    cdef real one = 1, norm, share
    cdef Py_ssize_t i
    for i in range(job.grid.length):
        if real is float:
            norm = sqrtf(squares[i])
        else:
            norm = sqrt(squares[i])
        share = ceiling / norm
        share = share if share < one else one
        objective[i] += share * alpha[i] * norm
        slackness[i] += share * (alpha[i] * norm - products[i])
        squares[i] = 0
        products[i] = 0
