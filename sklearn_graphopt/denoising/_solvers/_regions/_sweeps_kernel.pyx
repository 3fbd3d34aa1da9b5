"""Successive over-relaxation of the flow on a grid. `_sweeps.py` describes the layout.

Several sweeps run together, each one layer behind the one before, while that is in the cache. Each
thread takes a band of layers, which narrows from sweep to sweep so as not to touch the next band.
That leaves a wedge at each seam, which is swept afterwards.
"""

from cython cimport floating

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt._utils._native._team_kernel cimport Team
from sklearn_graphopt.denoising._solvers._local_steps._grid._lattice cimport unaliased

cdef enum:
    # The most sweeps that run together. With more, the layers in use outgrow the nearer caches.
    MAX_DEPTH = 8
    # A band has this many layers for each of those sweeps, so that the wedges stay small.
    LAYERS_PER_DEPTH = 12


cdef struct Run:
    Py_ssize_t step, tail, head, length


cdef struct Sweeps:
    const Run* runs
    Py_ssize_t n_runs, n_layers, layer_size, n_bands, depth
    double relaxation
    bint is_single, weights_vary  # The arrays hold floats if `is_single`, and otherwise doubles.
    void* x
    void* flow
    const void* weights
    const void* inverse_mass  # NULL if all masses are 1.


def sweep(Team team, const Py_ssize_t[:, ::1] runs, const floating[:, ::1] weights,
          const floating[::1] inverse_mass, floating[:, ::1] flow, floating[::1] x,
          Py_ssize_t n_layers, double relaxation, Py_ssize_t n_sweeps):
    """Improve the flow in place, and keep x in step with it.

    `weights` has one column, or one for each pixel. `inverse_mass` is empty if all masses are 1.
    """
    cdef Sweeps sweeps = Sweeps(
        runs=<const Run*> &runs[0, 0], n_runs=runs.shape[0], n_layers=n_layers,
        layer_size=x.shape[0] // n_layers, n_bands=max(1, min(team.size, n_layers // 2)),
        depth=MAX_DEPTH, relaxation=relaxation, is_single=floating is float,
        weights_vary=weights.shape[1] > 1, x=&x[0], flow=&flow[0, 0], weights=&weights[0, 0],
        inverse_mass=NULL)
    if inverse_mass.shape[0] > 0:
        sweeps.inverse_mass = &inverse_mass[0]
    if sweeps.n_bands > 1:
        sweeps.depth = max(1, min(sweeps.depth, n_layers // (sweeps.n_bands * LAYERS_PER_DEPTH)))
    while n_sweeps > 0:
        sweeps.depth = min(sweeps.depth, n_sweeps)
        n_sweeps -= sweeps.depth
        with nogil:
            team.run(sweep_band, &sweeps)
            team.run(sweep_seam, &sweeps)
        hear_signals()


cdef void sweep_band(void* data, Py_ssize_t band) noexcept nogil:
    cdef const Sweeps* sweeps = <Sweeps*> data
    cdef bint has_next = band + 1 < sweeps.n_bands
    if band < sweeps.n_bands:
        sweep_layers(sweeps, band_start(sweeps, band), band_start(sweeps, band + 1) - has_next,
                     band > 0, -has_next)


cdef void sweep_seam(void* data, Py_ssize_t band) noexcept nogil:
    cdef const Sweeps* sweeps = <Sweeps*> data
    if 0 < band < sweeps.n_bands:
        sweep_layers(sweeps, band_start(sweeps, band) - 1, band_start(sweeps, band), -1, 1)


cdef inline Py_ssize_t band_start(const Sweeps* sweeps, Py_ssize_t band) noexcept nogil:
    return sweeps.n_layers * band // sweeps.n_bands


cdef dispatched sweep_layers(const Sweeps* sweeps, Py_ssize_t start, Py_ssize_t stop,
                             Py_ssize_t start_drift, Py_ssize_t stop_drift) noexcept nogil:
    """Sweep a range of layers, whose ends drift from one sweep to the next."""
    cdef Py_ssize_t front, k, layer
    for front in range(start, stop + 2 * sweeps.depth):
        for k in range(sweeps.depth):
            layer = front - k
            if not start + k * start_drift <= layer < stop + k * stop_drift:
                continue
            if sweeps.is_single:
                sweep_layer(sweeps, layer, <float*> sweeps.x)
            else:
                sweep_layer(sweeps, layer, <double*> sweeps.x)


cdef inline void sweep_layer(const Sweeps* sweeps, Py_ssize_t layer, floating* x) noexcept nogil:
    cdef Py_ssize_t r, tail, head, n = sweeps.n_layers * sweeps.layer_size
    cdef const floating* inverse_mass = <const floating*> sweeps.inverse_mass
    cdef const floating* weights
    cdef floating* flow
    cdef floating relaxation = <floating> sweeps.relaxation
    cdef Run run
    for r in range(sweeps.n_runs):
        run = sweeps.runs[r]
        tail, head = layer * sweeps.layer_size + run.tail, layer * sweeps.layer_size + run.head
        if head >= n:
            continue
        flow = <floating*> sweeps.flow + run.step * n + tail
        weights = <const floating*> sweeps.weights
        weights += run.step * n + tail if sweeps.weights_vary else run.step
        if inverse_mass == NULL:
            relax_run(run.length, flow, x + tail, x + head, weights, sweeps.weights_vary,
                      relaxation)
        else:
            relax_weighted_run(run.length, flow, x + tail, x + head, weights, sweeps.weights_vary,
                               relaxation, inverse_mass + tail, inverse_mass + head)


cdef inline void relax_run(
    Py_ssize_t length, unaliased flows, unaliased tails, unaliased heads, const floating* weights,
    bint weights_vary, floating relaxation
) noexcept nogil:
    cdef floating* flow = <floating*> flows
    cdef floating* tail = <floating*> tails
    cdef floating* head = <floating*> heads
    cdef floating new_flow, change, at_tail, at_head, weight = weights[0], half = relaxation / 2
    cdef Py_ssize_t i
    for i in range(length):
        if weights_vary:
            weight = weights[i]
        at_tail, at_head = tail[i], head[i]
        new_flow = max(-weight, min(weight, flow[i] + half * (at_tail - at_head)))
        change = new_flow - flow[i]
        flow[i], tail[i], head[i] = new_flow, at_tail - change, at_head + change


cdef inline void relax_weighted_run(
    Py_ssize_t length, unaliased flows, unaliased tails, unaliased heads, const floating* weights,
    bint weights_vary, floating relaxation, const floating* tail_inverse,
    const floating* head_inverse
) noexcept nogil:
    cdef floating* flow = <floating*> flows
    cdef floating* tail = <floating*> tails
    cdef floating* head = <floating*> heads
    cdef floating new_flow, change, levelling_flow, at_tail, at_head, weight = weights[0]
    cdef Py_ssize_t i
    for i in range(length):
        if weights_vary:
            weight = weights[i]
        levelling_flow = (tail[i] - head[i]) / (tail_inverse[i] + head_inverse[i])
        new_flow = max(-weight, min(weight, flow[i] + relaxation * levelling_flow))
        change = new_flow - flow[i]
        at_tail, at_head = tail[i] - change * tail_inverse[i], head[i] + change * head_inverse[i]
        flow[i], tail[i], head[i] = new_flow, at_tail, at_head
