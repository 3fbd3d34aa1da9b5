"""The single passes over a grid that come before and after its iterations, shared between threads.

A quick solve is a few dozen iterations. Beside those, passes by NumPy on one thread would count.
"""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt._utils._native._team_kernel cimport Task, Team
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice cimport (
    Lattice,
    Rows,
    lattice_of,
    layer_at,
    next_row,
    real,
    row_at,
    rows_of,
    share_start,
    unaliased,
)

# The rows of sums that `summarise` keeps for each thread and channel, with an entry for each column.
cdef enum:
    LOW, HIGH, SUM, SUM_OF_SIZES, SUM_OF_SQUARES, N_SUMS

ctypedef void (*RowTask)(const Pass* job, Py_ssize_t thread, Py_ssize_t row) noexcept nogil

# Two arrays to read and one to write, and two lists of numbers. Each pass says what they are.
cdef struct Pass:
    Lattice grid
    Rows first, second, out
    const double* a
    const double* b
    Py_ssize_t n_threads
    bint is_single
    RowTask task


cdef run(RowTask task, lattice, first, second, out, const double[::1] a, const double[::1] b):
    cdef Team team = lattice.team
    cdef Pass job
    job.grid = lattice_of(lattice)
    job.first = rows_of(first)
    job.second = rows_of(second)
    job.out = rows_of(out)
    job.a = &a[0]
    job.b = &b[0]
    job.n_threads = team.size
    job.is_single = min(second.itemsize, out.itemsize) == sizeof(float)
    job.task = task
    with nogil:
        team.run(<Task> run_share, &job)


cdef void run_share(const Pass* job, Py_ssize_t thread) noexcept nogil:
    cdef Py_ssize_t row, n_rows = job.grid.n_rows
    for row in range(share_start(n_rows, thread, job.n_threads),
                     share_start(n_rows, thread + 1, job.n_threads)):
        job.task(job, thread, row)


cdef struct Memory:
    unsigned char* start
    Py_ssize_t size, n_threads


def clear(Team team, unsigned char[::1] memory):
    """Write zeros. New pages that are read before they are written cost the system twice as much."""
    cdef Memory job = Memory(&memory[0], len(memory), team.size)
    with nogil:
        team.run(<Task> clear_share, &job)


cdef void clear_share(const Memory* job, Py_ssize_t thread) noexcept nogil:
    cdef Py_ssize_t first = share_start(job.size, thread, job.n_threads)
    memset(job.start + first, 0, share_start(job.size, thread + 1, job.n_threads) - first)


def summarise(lattice, y, mass, origins):
    """For each channel: the least and greatest y, and the sums of m d, m |d| and m d^2.

    Here d is y less the channel's origin.
    """
    sums = lattice.padded_zeros((lattice.team.size, lattice.n_channels, N_SUMS), np.float64)
    sums[:, :, LOW], sums[:, :, HIGH] = INFINITY, -INFINITY
    run(summarise_row, lattice, y, mass, sums, origins, origins)
    with np.errstate(over="ignore", invalid="ignore"):
        totals = sums[:, :, SUM:].sum(axis=(0, 3)).T
    return sums[:, :, LOW].min(axis=(0, 2)), sums[:, :, HIGH].max(axis=(0, 2)), *totals


cdef dispatched summarise_row(const Pass* job, Py_ssize_t thread, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t channel, k
    cdef void* sums[N_SUMS]
    for channel in range(job.grid.n_channels):
        for k in range(N_SUMS):
            sums[k] = layer_at(&job.out, thread, channel, k)
        add_to_sums(job, channel, row, sums[LOW], sums[HIGH], sums[SUM], sums[SUM_OF_SIZES],
                    sums[SUM_OF_SQUARES])


cdef inline void add_to_sums(
    const Pass* job, Py_ssize_t channel, Py_ssize_t row, unaliased low, unaliased high,
    unaliased total, unaliased sizes, unaliased squares
) noexcept nogil:
    cdef const double* y = <double*> row_at(&job.first, channel, row)
    cdef const double* mass = <double*> row_at(&job.second, channel, row)
    cdef double origin = job.a[channel], pull
    cdef Py_ssize_t i
    for i in range(job.grid.length):
        (<double*> low)[i] = min((<double*> low)[i], y[i])
        (<double*> high)[i] = max((<double*> high)[i], y[i])
        pull = mass[i] * (y[i] - origin)
        (<double*> total)[i] += pull
        (<double*> sizes)[i] += fabs(pull)
        (<double*> squares)[i] += pull * (y[i] - origin)


def centred(lattice, y, centres, dtype):
    """Return y less each channel's centre, in padded rows that each repeat their last entry."""
    out = lattice.padded_zeros((lattice.n_channels, lattice.n_rows), dtype)
    run(centre_row, lattice, y, y, out, centres, centres)
    return out


cdef dispatched centre_row(const Pass* job, Py_ssize_t _, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t channel
    for channel in range(job.grid.n_channels):
        if job.is_single:
            subtract_centre(job, channel, row, <float*> row_at(&job.out, channel, row))
        else:
            subtract_centre(job, channel, row, <double*> row_at(&job.out, channel, row))


cdef inline void subtract_centre(
    const Pass* job, Py_ssize_t channel, Py_ssize_t row, real* out
) noexcept nogil:
    cdef const double* y = <double*> row_at(&job.first, channel, row)
    cdef double centre = job.a[channel]
    cdef Py_ssize_t i, length = job.grid.length
    for i in range(length):
        out[i] = <real> (y[i] - centre)
    out[length] = out[length - 1]


def changed(lattice, y, change, low, high):
    """Return y + change in float64, clipped to each channel's range."""
    out = np.empty(y.shape)
    run(change_row, lattice, y, change, out, low, high)
    return out


cdef dispatched change_row(const Pass* job, Py_ssize_t _, Py_ssize_t row) noexcept nogil:
    cdef Py_ssize_t channel
    for channel in range(job.grid.n_channels):
        if job.is_single:
            add_change(job, channel, row, <float*> row_at(&job.second, channel, row))
        else:
            add_change(job, channel, row, <double*> row_at(&job.second, channel, row))


cdef inline void add_change(
    const Pass* job, Py_ssize_t channel, Py_ssize_t row, real* change
) noexcept nogil:
    cdef const double* y = <double*> row_at(&job.first, channel, row)
    cdef double* out = <double*> row_at(&job.out, channel, row)
    cdef double low = job.a[channel], high = job.b[channel]
    cdef Py_ssize_t i
    for i in range(job.grid.length):
        out[i] = max(low, min(high, y[i] + change[i]))


def set_dual_steps(lattice, state):
    """Set each pixel's sigma from its stiffness and that of its next neighbours.

    The flows that leave a pixel may share a norm, and then must share a step. So they take the
    least that any of them is allowed.
    """
    rates = np.array([state.per_mass, state.per_force])
    degree = np.array([2 * np.sum(lattice.slopes**2)])
    run(dual_step_row, lattice, state.mass, state.force, state.sigma, rates, degree)


cdef dispatched dual_step_row(const Pass* job, Py_ssize_t _, Py_ssize_t row) noexcept nogil:
    if job.is_single:
        find_dual_steps(job, row, <float*> row_at(&job.out, 0, row))
    else:
        find_dual_steps(job, row, <double*> row_at(&job.out, 0, row))


cdef inline void find_dual_steps(const Pass* job, Py_ssize_t row, real* sigma) noexcept nogil:
    cdef const Lattice* grid = &job.grid
    cdef const real* mass
    cdef const real* force
    cdef real per_mass = <real> job.a[0], per_force = <real> job.a[1], degree = <real> job.b[0]
    cdef real* least = sigma  # The least stiffness nearby, until the last loop turns it to sigma.
    cdef real own
    cdef Py_ssize_t channel, step, other, shift, i
    for i in range(grid.length):
        least[i] = <real> INFINITY
    for channel in range(grid.n_channels):
        for step in range(-1, grid.n_steps):  # The first is the pixel itself.
            other = row if step < 0 else next_row(grid, step, row)
            shift = 0 if step < 0 else grid.shifts[step]
            if other < 0:
                continue
            mass = <real*> row_at(&job.first, channel, other)
            force = <real*> row_at(&job.second, channel, other)
            for i in range(max(0, -shift), grid.length - max(0, shift)):
                least[i] = min(least[i], per_mass * mass[i + shift] + per_force * force[i + shift])

    mass = <real*> row_at(&job.first, 0, row)
    force = <real*> row_at(&job.second, 0, row)
    for i in range(grid.length):
        # With several channels, the least nearby stands in for the least of the pixel's own.
        own = per_mass * mass[i] + per_force * force[i] if grid.n_channels == 1 else least[i]
        sigma[i] = <real> 1 / (degree / own + degree / least[i])
