"""The primal-dual iteration on a grid whose edges are implicit. `_steps.py` has the formulas.

An iteration is so cheap that fetching its arrays would take longer. So several run in one sweep
over the slabs, each one slab behind the one before, while those are still in the cache.

Each thread sweeps a band of slabs. Every iteration of a sweep must keep one slab further from the
other bands, whose values it cannot wait for. That leaves a wedge at each seam, which a second sweep
fills in. The iterates are the same, bit for bit, for any number of threads.
"""

from libc.math cimport sqrt, sqrtf

from sklearn_graphopt._utils._native._signals cimport hear_signals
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

cdef enum:
    # The most iterations in a sweep. With more, the slabs in use outgrow the nearer caches.
    MAX_DEPTH = 8
    # A band has at least this many slabs for each iteration of a sweep. Two would keep the wedges
    # apart. Fewer threads work on the wedges, and this keeps them to a small share of the work.
    SLABS_PER_DEPTH = 12
    # The most steps whose flows one loop takes at once. That covers 4, 6 and 8 neighbours.
    MAX_FUSED_STEPS = 4

# The rows of a thread's work space. The flows that share a norm have one each, from TRIALS on.
cdef enum:
    ZEROS, OUTFLOW, SHRINKAGE, TRIALS


cdef struct Sweep:
    Lattice grid
    # The primal variable is the change x - y, which keeps its digits however large y is.
    Rows y, change, extrapolated, flow, alpha, mass, force, sigma, work
    const double* low
    const double* high
    double per_mass, per_force
    double[MAX_DEPTH] relaxations
    Py_ssize_t depth, n_bands
    bint is_single, is_uniform


def advance(lattice, state, Py_ssize_t n_iter, double relaxation):
    """Iterate on a `State`. The last iteration is not over-relaxed, so its flow is feasible."""
    cdef Team team = lattice.team
    cdef const double[::1] low = state.low, high = state.high
    n_work_rows = TRIALS + lattice.steps_per_norm * lattice.n_channels
    work = lattice.padded_zeros((team.size, n_work_rows), state.y.dtype)
    cdef Sweep sweep
    sweep.grid = lattice_of(lattice)
    sweep.y = rows_of(state.y)
    sweep.change = rows_of(state.change)
    sweep.extrapolated = rows_of(state.extrapolated)
    sweep.flow = rows_of(state.flow)
    sweep.alpha = rows_of(state.alpha)
    sweep.mass = rows_of(state.mass)
    sweep.force = rows_of(state.force)
    sweep.sigma = rows_of(state.sigma)
    sweep.work = rows_of(work)
    sweep.low, sweep.high = &low[0], &high[0]
    sweep.per_mass, sweep.per_force = state.per_mass, state.per_force
    sweep.is_single = state.y.itemsize == sizeof(float)
    sweep.is_uniform = state.is_uniform

    cdef Py_ssize_t n_slabs = sweep.grid.n_rows // sweep.grid.rows_per_slab
    cdef Py_ssize_t k, n_sweeps, max_depth = MAX_DEPTH
    sweep.n_bands = max(1, min(team.size, n_slabs // 2))
    if sweep.n_bands > 1:
        max_depth = max(1, min(max_depth, n_slabs // (sweep.n_bands * SLABS_PER_DEPTH)))
    while n_iter > 0:
        n_sweeps = (n_iter + max_depth - 1) // max_depth
        sweep.depth = n_iter // n_sweeps
        for k in range(sweep.depth):
            n_iter -= 1
            sweep.relaxations[k] = relaxation if n_iter > 0 else 1
        with nogil:
            team.run(sweep_band, &sweep)
            team.run(sweep_seam, &sweep)
        hear_signals()


cdef void sweep_band(void* data, Py_ssize_t band) noexcept nogil:
    cdef const Sweep* sweep = <Sweep*> data
    cdef Py_ssize_t n_slabs = sweep.grid.n_rows // sweep.grid.rows_per_slab
    cdef Py_ssize_t start = share_start(n_slabs, band, sweep.n_bands)
    cdef Py_ssize_t stop = share_start(n_slabs, band + 1, sweep.n_bands)
    if band < sweep.n_bands:
        sweep_slabs(sweep, band, start, stop, start > 0, -(stop < n_slabs))


cdef void sweep_seam(void* data, Py_ssize_t band) noexcept nogil:
    cdef const Sweep* sweep = <Sweep*> data
    cdef Py_ssize_t n_slabs = sweep.grid.n_rows // sweep.grid.rows_per_slab
    cdef Py_ssize_t seam = share_start(n_slabs, band, sweep.n_bands)
    if 0 < band < sweep.n_bands:
        sweep_slabs(sweep, band, seam, seam, -1, 1)


cdef dispatched sweep_slabs(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t start, Py_ssize_t stop,
    Py_ssize_t start_drift, Py_ssize_t stop_drift
) noexcept nogil:
    """Run each iteration on a range of slabs, whose ends drift from one iteration to the next.

    A pixel's primal step reads the old flows of earlier pixels, and its dual step the new values of
    later ones. So the sweep runs backwards; and a band leaves the dual step of its last slab to the
    wedge beside it.
    """
    cdef Py_ssize_t n_rows = sweep.grid.rows_per_slab, front, k, slab, row, first, last
    cdef bint has_primal, has_dual
    for front in range(stop - 1, start - 2 * sweep.depth, -1):
        for k in range(sweep.depth):
            slab = front + k
            first, last = start + k * start_drift, stop - 1 + k * stop_drift
            has_primal = first <= slab <= last
            has_dual = first - (start_drift < 0) <= slab <= last - (stop_drift < 0)
            if not (has_primal or has_dual):
                continue
            for row in range((slab + 1) * n_rows - 1, slab * n_rows - 1, -1):
                if sweep.is_single:
                    update_row(sweep, thread, row, has_primal, has_dual,
                               <float> sweep.relaxations[k])
                else:
                    update_row(sweep, thread, row, has_primal, has_dual, sweep.relaxations[k])


cdef inline void update_row(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t row, bint has_primal, bint has_dual,
    real relaxation
) noexcept nogil:
    # Here and below, a constant argument has the compiler make a loop for that case alone.
    if has_primal and sweep.is_uniform:
        primal_step(sweep, thread, row, relaxation, True)
    elif has_primal:
        primal_step(sweep, thread, row, relaxation, False)
    if has_dual and sweep.is_uniform:
        dual_step(sweep, thread, row, relaxation, True)
    elif has_dual:
        dual_step(sweep, thread, row, relaxation, False)


cdef inline void primal_step(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t row, real relaxation, bint is_uniform
) noexcept nogil:
    cdef Py_ssize_t channel, n_steps = sweep.grid.n_steps
    cdef void* change
    cdef void* ahead
    for channel in range(sweep.grid.n_channels):
        change = row_at(&sweep.change, channel, row)
        ahead = row_at(&sweep.extrapolated, channel, row)
        if n_steps == 2:
            move_values(sweep, thread, channel, row, change, ahead, relaxation, is_uniform, 2)
        elif n_steps == 3:
            move_values(sweep, thread, channel, row, change, ahead, relaxation, is_uniform, 3)
        elif n_steps == 4:
            move_values(sweep, thread, channel, row, change, ahead, relaxation, is_uniform, 4)
        else:
            gather_outflow(sweep, channel, row, <real*> row_at(&sweep.work, thread, OUTFLOW),
                           <real*> row_at(&sweep.work, thread, ZEROS))
            move_values(sweep, thread, channel, row, change, ahead, relaxation, is_uniform, 0)


cdef inline void gather_outflow(
    const Sweep* sweep, Py_ssize_t channel, Py_ssize_t row, real* outflow, real* zeros
) noexcept nogil:
    """What each pixel of a row sends less what it receives, each flow divided by its length."""
    cdef Py_ssize_t step, i, length = sweep.grid.length
    cdef const real* sent
    cdef const real* received
    cdef real slope
    for i in range(length):
        outflow[i] = 0
    for step in range(sweep.grid.n_steps):
        slope = <real> sweep.grid.slopes[step]
        sent = <real*> layer_at(&sweep.flow, step, channel, row)
        received = flow_received(&sweep.grid, &sweep.flow, step, channel, row, zeros)
        for i in range(length):
            outflow[i] += slope * (sent[i] - received[i])


cdef inline void move_values(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t channel, Py_ssize_t row,
    unaliased change_row, unaliased extrapolated_row, real relaxation, bint is_uniform, int n_fused
) noexcept nogil:
    """Add up the outflow over `n_fused` steps, or with none take it as gathered; and step."""
    cdef real* change = <real*> change_row
    cdef real* extrapolated = <real*> extrapolated_row
    cdef const real* y = <real*> row_at(&sweep.y, channel, row)
    cdef const real* mass = <real*> row_at(&sweep.mass, channel, row)
    cdef const real* force = <real*> row_at(&sweep.force, channel, row)
    cdef const real* gathered = <real*> row_at(&sweep.work, thread, OUTFLOW)
    cdef real* zeros = <real*> row_at(&sweep.work, thread, ZEROS)
    cdef (const real*)[MAX_FUSED_STEPS] sent, received
    cdef real[MAX_FUSED_STEPS] slopes
    cdef Py_ssize_t k, i, length = sweep.grid.length
    for k in range(n_fused):
        sent[k] = <real*> layer_at(&sweep.flow, k, channel, row)
        received[k] = flow_received(&sweep.grid, &sweep.flow, k, channel, row, zeros)
        slopes[k] = <real> sweep.grid.slopes[k]

    cdef real low = <real> sweep.low[channel], high = <real> sweep.high[channel]
    cdef real per_mass = <real> sweep.per_mass, per_force = <real> sweep.per_force
    cdef real stiffness = per_mass * mass[0] + per_force * force[0]
    cdef real one = 1, step = one / (stiffness + mass[0]), overshoot = relaxation - one
    cdef real old, new, outflow
    for i in range(length):
        if not is_uniform:
            stiffness = per_mass * mass[i] + per_force * force[i]
            step = one / (stiffness + mass[i])
        outflow = gathered[i] if n_fused == 0 else slopes[0] * (sent[0][i] - received[0][i])
        for k in range(1, n_fused):
            outflow += slopes[k] * (sent[k][i] - received[k][i])
        old = change[i]
        new = step * (stiffness * old - outflow)
        if real is double or not is_uniform:  # The range only helps with gaps and extreme values.
            new = clipped(new, low - y[i], high - y[i])
        change[i] = new + overshoot * (new - old)
        extrapolated[i] = new + (new - old)
        if real is float:  # It is used only where adding y loses few digits. That saves loads.
            extrapolated[i] += y[i]
    extrapolated[length] = extrapolated[length - 1]  # so that the last pixel of a row has no drop


cdef inline void dual_step(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t row, real relaxation, bint is_uniform
) noexcept nogil:
    cdef const Lattice* grid = &sweep.grid
    cdef const Rows* flow = &sweep.flow
    cdef Py_ssize_t step, channel
    cdef real* flows
    if grid.n_channels == 1 and grid.steps_per_norm == 2:
        project_axes(sweep, row, layer_at(flow, 0, 0, row), layer_at(flow, 1, 0, row), NULL,
                     relaxation, is_uniform, 2)
    elif grid.n_channels == 1 and grid.steps_per_norm == 3:
        project_axes(sweep, row, layer_at(flow, 0, 0, row), layer_at(flow, 1, 0, row),
                     layer_at(flow, 2, 0, row), relaxation, is_uniform, 3)
    elif grid.steps_per_norm > 1:
        project_group(sweep, thread, 0, row, relaxation)
    else:
        for step in range(grid.n_steps):
            if next_row(grid, step, row) < 0:
                continue
            if grid.n_channels == 1:
                clip_flows(sweep, step, row, layer_at(flow, step, 0, row), relaxation, is_uniform)
            else:
                project_group(sweep, thread, step, row, relaxation)
            # The loops take whole rows, so they send a flow off one end. Take it back.
            if grid.shifts[step] != 0:
                for channel in range(grid.n_channels):
                    flows = <real*> layer_at(flow, step, channel, row)
                    flows[grid.length - 1 if grid.shifts[step] > 0 else 0] = 0


# The two ends of the edges that leave a row along one step.
cdef struct Edges:
    const void* here
    const void* there
    const void* y_here
    const void* y_there


cdef inline Edges edges_of(
    const Sweep* sweep, Py_ssize_t step, Py_ssize_t channel, Py_ssize_t row, size_t itemsize
) noexcept nogil:
    """A row without a next is joined to itself, so that it has no drops."""
    cdef Py_ssize_t other = next_row(&sweep.grid, step, row)
    cdef Py_ssize_t offset = sweep.grid.shifts[step] * <Py_ssize_t> itemsize
    if other < 0:
        other, offset = row, 0
    return Edges(
        here=row_at(&sweep.extrapolated, channel, row),
        there=<char*> row_at(&sweep.extrapolated, channel, other) + offset,
        y_here=row_at(&sweep.y, channel, row),
        y_there=<char*> row_at(&sweep.y, channel, other) + offset,
    )


cdef inline real pushed(real flow, real rate, const Edges* edges, Py_ssize_t i) noexcept nogil:
    """A flow, plus `rate` times the drop of the extrapolated values along its edge."""
    cdef real drop = (<real*> edges.here)[i] - (<real*> edges.there)[i]
    if real is double:
        drop += (<real*> edges.y_here)[i] - (<real*> edges.y_there)[i]
    return flow + rate * drop


cdef inline real clipped(real value, real low, real high) noexcept nogil:
    value = value if value < high else high
    return value if value > low else low


cdef inline real shrinkage_to(real radius, real square) noexcept nogil:
    """The factor that brings a vector into a ball. The constants allow for underflow."""
    cdef real one = 1, factor
    if real is float:
        factor = radius / (sqrtf(square) + <float> 1e-18)
    else:
        factor = radius / (sqrt(square) + 1e-150)
    return factor if factor < one else one


cdef inline void clip_flows(
    const Sweep* sweep, Py_ssize_t step, Py_ssize_t row, unaliased flow_row, real relaxation,
    bint is_uniform
) noexcept nogil:
    """Step flows that share no norm, and clip them to alpha."""
    cdef real* flow = <real*> flow_row
    cdef const real* sigmas = <real*> row_at(&sweep.sigma, 0, row)
    cdef const real* alphas = <real*> row_at(&sweep.alpha, 0, row)
    cdef Edges edges = edges_of(sweep, step, 0, row, sizeof(real))
    cdef real sigma = sigmas[0], alpha = alphas[0], slope = <real> sweep.grid.slopes[step]
    cdef real one = 1, overshoot = relaxation - one, new
    cdef Py_ssize_t i
    for i in range(sweep.grid.length):
        if not is_uniform:
            sigma, alpha = sigmas[i], alphas[i]
        new = clipped(pushed(flow[i], sigma * slope, &edges, i), -alpha, alpha)
        flow[i] = new + overshoot * (new - flow[i])


cdef inline void project_axes(
    const Sweep* sweep, Py_ssize_t row, unaliased first_row, unaliased second_row,
    unaliased third_row, real relaxation, bint is_uniform, int n_axes
) noexcept nogil:
    """`project_group` in one loop, for one channel of an isotropic picture or volume."""
    cdef real* first = <real*> first_row
    cdef real* second = <real*> second_row
    cdef real* third = <real*> third_row
    cdef const real* sigmas = <real*> row_at(&sweep.sigma, 0, row)
    cdef const real* alphas = <real*> row_at(&sweep.alpha, 0, row)
    cdef Edges[3] edges
    cdef real[3] slopes
    cdef Py_ssize_t axis, i
    for axis in range(n_axes):
        edges[axis] = edges_of(sweep, axis, 0, row, sizeof(real))
        slopes[axis] = <real> sweep.grid.slopes[axis]

    cdef real sigma = sigmas[0], alpha = alphas[0], one = 1, overshoot = relaxation - one
    cdef real a, b, c = 0, square, shrinkage
    for i in range(sweep.grid.length):
        if not is_uniform:
            sigma, alpha = sigmas[i], alphas[i]
        a = pushed(first[i], sigma * slopes[0], &edges[0], i)
        b = pushed(second[i], sigma * slopes[1], &edges[1], i)
        square = a * a + b * b
        if n_axes == 3:
            c = pushed(third[i], sigma * slopes[2], &edges[2], i)
            square += c * c
        shrinkage = shrinkage_to(alpha, square)
        a, b, c = shrinkage * a, shrinkage * b, shrinkage * c
        first[i] = a + overshoot * (a - first[i])
        second[i] = b + overshoot * (b - second[i])
        if n_axes == 3:
            third[i] = c + overshoot * (c - third[i])


cdef inline void project_group(
    const Sweep* sweep, Py_ssize_t thread, Py_ssize_t first_step, Py_ssize_t row, real relaxation
) noexcept nogil:
    """Step the flows that share a norm, and project them on the ball of radius alpha."""
    cdef const Lattice* grid = &sweep.grid
    cdef const real* alpha = <real*> row_at(&sweep.alpha, 0, row)
    cdef real* squares = <real*> row_at(&sweep.work, thread, SHRINKAGE)
    cdef real* shrinkage = squares  # Each entry is overwritten once it has been read.
    cdef real* flow
    cdef real* trial
    cdef real one = 1, overshoot = relaxation - one, new
    cdef Py_ssize_t k, step, channel, i, length = grid.length

    for i in range(length):
        squares[i] = 0
    for k in range(grid.steps_per_norm * grid.n_channels):
        step, channel = first_step + k // grid.n_channels, k % grid.n_channels
        add_trial(sweep, step, channel, row, row_at(&sweep.work, thread, TRIALS + k), squares,
                  <real> grid.slopes[step])
    for i in range(length):
        shrinkage[i] = shrinkage_to(alpha[i], squares[i])
    for k in range(grid.steps_per_norm * grid.n_channels):
        step, channel = first_step + k // grid.n_channels, k % grid.n_channels
        flow = <real*> layer_at(&sweep.flow, step, channel, row)
        trial = <real*> row_at(&sweep.work, thread, TRIALS + k)
        for i in range(length):
            new = shrinkage[i] * trial[i]
            flow[i] = new + overshoot * (new - flow[i])


cdef inline void add_trial(
    const Sweep* sweep, Py_ssize_t step, Py_ssize_t channel, Py_ssize_t row, unaliased trial_row,
    unaliased squares_row, real slope
) noexcept nogil:
    cdef real* trial = <real*> trial_row
    cdef real* squares = <real*> squares_row
    cdef const real* flow = <real*> layer_at(&sweep.flow, step, channel, row)
    cdef const real* sigma = <real*> row_at(&sweep.sigma, 0, row)
    cdef Edges edges = edges_of(sweep, step, channel, row, sizeof(real))
    cdef Py_ssize_t i
    for i in range(sweep.grid.length):
        trial[i] = pushed(flow[i], sigma[i] * slope, &edges, i)
        squares[i] += trial[i] * trial[i]
