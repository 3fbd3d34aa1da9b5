"""Repeated projections on the base polytope of the cuts of many chains.

The projection of z is the net outflow of the flow that denoises it. From one round to the next,
nearly the same links are full. Given which are, the denoised values are means, and checking the
guess takes no branch. So a primal-dual active-set method, in `_chains.h`, corrects the last guess
on several chains side by side. Dynamic programming takes over where that does not settle.

The chains lie end to end. A span is one chain, or several short ones that are treated as one.
"""

import numpy as np

from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt.denoising._solvers._chain_kernel cimport denoise_span

cdef extern from "_chains.h" nogil:
    enum: LANES "GO_LANES"
    ctypedef struct Position "go_position":
        double z[LANES]
        double weight[LANES]
        double side[LANES]
        double sum[LANES]

    void correct_sides "go_correct_sides" (Py_ssize_t n, Position* positions, double* n_changes)

cdef enum:
    # Chains that end in the same stretch of this many positions share a span, so that very short
    # ones do not each pay for a lane.
    SHORT_CHAIN = 64
    # Longer spans go straight to dynamic programming. This bounds the memory of the lanes.
    MAX_LANE_LENGTH = 8192
    # The active-set method can cycle on ties. More passes spare more spans the dynamic programme,
    # but each pass works on all the lanes, settled or not.
    MAX_PASSES = 12


cdef class ChainProjection:
    """Projects z in place. weights[k] links k to k + 1, and is 0 where a chain ends."""

    cdef:
        const double[::1] weights
        Py_ssize_t[::1] starts  # where each span begins, and where the last ends
        signed char[::1] sides  # which way each link was full in the last projection, or 0
        bint has_guess  # whether there was a last projection
        double[::1] memory  # used by each of the two methods in turn

    def __cinit__(self, weights):
        chain_stops = np.flatnonzero(weights == 0) + 1
        ends_a_span = np.append(np.diff(chain_stops // SHORT_CHAIN) > 0, True)
        self.weights = weights
        self.starts = np.append(np.intp(0), chain_stops[ends_a_span])
        self.sides = np.zeros(len(weights), dtype=np.int8)

        longest = np.diff(self.starts).max()
        for_lanes = min(longest, MAX_LANE_LENGTH) * sizeof(Position) // sizeof(double)
        # `denoise_span` needs n numbers for its answer, and 7 n + 3 to work in.
        for_dynamic_programming = 8 * longest + 3
        self.memory = np.empty(max(for_dynamic_programming, for_lanes))

    def __call__(self, double[::1] z):
        cdef Py_ssize_t first = 0, n_spans = self.starts.shape[0] - 1
        with nogil:
            while first < n_spans:
                project_spans(self, &z[0], first, min(<Py_ssize_t> LANES, n_spans - first))
                first += LANES
        self.has_guess = True


cdef dispatched project_spans(ChainProjection chains, double* z, Py_ssize_t first,
                              Py_ssize_t n_spans) noexcept nogil:
    """Project z on at most LANES spans, from the span `first` on."""
    cdef const Py_ssize_t* starts = &chains.starts[first]
    cdef Position* positions = <Position*> &chains.memory[0]
    cdef Py_ssize_t lane, start, stop, longest = 0, _
    cdef double n_changes[LANES]  # zero for a lane that has settled
    for lane in range(n_spans):
        longest = max(longest, starts[lane + 1] - starts[lane])
        n_changes[lane] = 1

    if chains.has_guess and longest <= MAX_LANE_LENGTH:
        for lane in range(LANES):
            # The lanes that are left over get an empty span.
            start = starts[min(lane, n_spans)]
            stop = starts[min(lane + 1, n_spans)]
            load_lane(chains, z, start, stop, positions, lane, longest)
        for _ in range(MAX_PASSES):
            correct_sides(longest, positions, n_changes)
            if all_settled(n_changes, n_spans):
                break
        for lane in range(n_spans):
            if n_changes[lane] == 0:
                store_lane(chains, z, starts[lane], starts[lane + 1], positions, lane)

    # This overwrites the lanes, so it must come after all of them are stored.
    for lane in range(n_spans):
        if n_changes[lane] != 0:
            project_by_dynamic_programming(chains, z, starts[lane], starts[lane + 1])


cdef inline bint all_settled(const double* n_changes, Py_ssize_t n_lanes) noexcept nogil:
    cdef Py_ssize_t lane
    for lane in range(n_lanes):
        if n_changes[lane] != 0:
            return False
    return True


cdef inline void load_lane(ChainProjection chains, const double* z, Py_ssize_t start,
                           Py_ssize_t stop, Position* positions, Py_ssize_t lane,
                           Py_ssize_t length) noexcept nogil:
    """Copy a span and its last guess into a lane, and pad it to `length` with unlinked zeros."""
    cdef Py_ssize_t k
    for k in range(stop - start):
        # A constant in z does not change the flows, and would only cost digits.
        positions[k].z[lane] = z[start + k] - z[start]
        positions[k].weight[lane] = chains.weights[start + k]
        positions[k].side[lane] = chains.sides[start + k]
    for k in range(stop - start, length):
        positions[k].z[lane] = 0
        positions[k].weight[lane] = 0
        positions[k].side[lane] = 1


cdef inline void store_lane(ChainProjection chains, double* z, Py_ssize_t start, Py_ssize_t stop,
                            const Position* positions, Py_ssize_t lane) noexcept nogil:
    """Write a settled lane's net outflows into z, and keep its sides as the next guess."""
    cdef Py_ssize_t k
    cdef double inflow = 0, outflow
    cdef signed char* sides = &chains.sides[start]
    for k in range(stop - start):
        outflow = positions[k].sum[lane]
        z[start + k] = outflow - inflow
        sides[k] = <signed char> positions[k].side[lane]
        inflow = outflow


cdef inline void project_by_dynamic_programming(ChainProjection chains, double* z, Py_ssize_t start,
                                                Py_ssize_t stop) noexcept nogil:
    """Denoise a span without a guess, write its net outflows into z, and keep its sides.

    A full link gets exactly its weight, however large z is beside it.
    """
    cdef Py_ssize_t k, n = stop - start
    cdef const double* weights = &chains.weights[start]
    cdef signed char* sides = &chains.sides[start]
    cdef double* x = &chains.memory[0]
    cdef double inflow = 0, outflow, lower, upper
    cdef int rises, falls
    z += start
    denoise_span(n, z, weights, x, x + n)
    for k in range(n - 1):
        # The flow lies between -weight and weight. Both limits are -weight where x rises, and
        # both are weight where it falls. Arithmetic picks them, as a branch would be mispredicted.
        rises = x[k] < x[k + 1]
        falls = x[k] > x[k + 1]
        upper = (1 - 2 * rises) * weights[k]
        lower = (2 * falls - 1) * weights[k]
        outflow = max(lower, min(upper, inflow + (z[k] - x[k])))
        z[k] = outflow - inflow
        inflow = outflow
        # The end of a chain always counts as full, so that no run reaches across it.
        sides[k] = (falls - rises) if weights[k] != 0 else 1
    z[n - 1] = -inflow
    sides[n - 1] = 1
