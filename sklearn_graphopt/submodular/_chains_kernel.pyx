"""Repeated projections on the base polytope of the cuts of many chains.

The projection of z is the net outflow of the flow that denoises it. From one round to the next,
nearly the same links are full. Given which are, the denoised values are means, and checking the
guess takes no branch. So a primal-dual active-set method corrects the last guess on several chains
side by side, and dynamic programming takes over where that does not settle.
"""

import numpy as np

from sklearn_graphopt._utils._native._simd cimport dispatched
from sklearn_graphopt.denoising._solvers._chain_kernel cimport denoise_span

cdef extern from * nogil:
    """
    #define LANES 8
    /* One place of each chain. `side` is +1 or -1 where the link to the next place is full. */
    typedef struct { double z[LANES], link[LANES], side[LANES], sum[LANES], count[LANES]; } Rung;

    static inline void correct_sides(ptrdiff_t n, Rung *__restrict rungs,
                                     double *__restrict changes) {
        double sum[LANES] = {0}, count[LANES] = {0}, next[LANES] = {0};
        for (Rung *r = rungs; r < rungs + n; r++)
    #pragma GCC unroll 1 /* or it is unrolled before it can be vectorised */
            for (int i = 0; i < LANES; i++) {
                const double slack = 1 - r->side[i] * r->side[i];
                r->sum[i] = sum[i] + r->z[i], r->count[i] = count[i] + 1;
                sum[i] = slack * r->sum[i] + r->side[i] * r->link[i];
                count[i] = slack * r->count[i];
            }
        for (int i = 0; i < LANES; i++) changes[i] = 0;
        for (ptrdiff_t k = n - 1; k >= 0; k--)
            for (int i = 0; i < LANES; i++) {
                Rung *r = rungs + k;
                const double side = r->side[i], link = r->link[i], full = side * side;
                const double mean = (r->sum[i] - side * link) / r->count[i];
                const double x = full * mean + (1 - full) * next[i];
                const double flow = (1 - full) * (r->sum[i] - r->count[i] * x) + side * link;
                const double over = (flow > link ? 1. : 0.) - (flow < -link ? 1. : 0.);
                const double uphill = side * (x - next[i]) * link < 0 ? 1. : 0.;
                const double change = over - uphill * side;
                r->side[i] = side + change, r->sum[i] = flow;
                changes[i] += change * change, next[i] = x;
            }
    }
    """
    enum: LANES
    ctypedef struct Rung:
        double z[LANES]
        double link[LANES]
        double side[LANES]
        double sum[LANES]

    # Leaves the flows of the guess in `sum`. They are optimal in a lane that has no changes.
    void correct_sides(Py_ssize_t n, Rung* rungs, double* changes)

cdef enum:
    SHORTEST = 64  # shorter chains share a lane
    LONGEST = 8192
    MOST_PASSES = 12


cdef class ChainProjection:
    """Projects z in place. links[k] joins k to k + 1, and is 0 where a chain ends."""

    cdef:
        const double[::1] links
        Py_ssize_t[::1] starts
        signed char[::1] sides
        double[::1] memory
        bint has_guess

    def __cinit__(self, links):
        stops = np.flatnonzero(links == 0) + 1
        stops = stops[np.append(np.diff(stops // SHORTEST) > 0, True)]
        self.links, self.starts = links, np.append(0, stops)
        self.sides = np.zeros(len(links), dtype=np.int8)
        longest = np.diff(self.starts).max()
        self.memory = np.empty(max(8 * longest + 3, min(longest, LONGEST) * sizeof(Rung) // 8))

    def __call__(self, double[::1] z):
        cdef Py_ssize_t first = 0, n_spans = self.starts.shape[0] - 1
        with nogil:
            while first < n_spans:
                project_spans(self, &z[0], first, min(<Py_ssize_t> LANES, n_spans - first))
                first += LANES
        self.has_guess = True


cdef dispatched project_spans(ChainProjection p, double* z, Py_ssize_t first,
                              Py_ssize_t count) noexcept nogil:
    cdef const Py_ssize_t* starts = &p.starts[first]
    cdef Rung* rungs = <Rung*> &p.memory[0]
    cdef Py_ssize_t i, longest = 0, n_unsettled, _
    cdef double changes[LANES]
    for i in range(count):
        longest, changes[i] = max(longest, starts[i + 1] - starts[i]), 1
    if p.has_guess and longest <= LONGEST:
        for i in range(LANES):
            load(p, z, starts[min(i, count)], starts[min(i + 1, count)], rungs, i, longest)
        for _ in range(MOST_PASSES):
            correct_sides(longest, rungs, changes)
            n_unsettled = 0
            for i in range(count):
                n_unsettled += changes[i] != 0
            if n_unsettled == 0:
                break
        for i in range(count):
            if changes[i] == 0:
                store(p, z, starts[i], starts[i + 1], rungs, i)
    for i in range(count):
        if changes[i] != 0:
            project_afresh(p, z, starts[i], starts[i + 1])


cdef inline void load(ChainProjection p, const double* z, Py_ssize_t start, Py_ssize_t stop,
                      Rung* rungs, Py_ssize_t lane, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(stop - start):
        rungs[k].z[lane] = z[start + k] - z[start]
        rungs[k].link[lane], rungs[k].side[lane] = p.links[start + k], p.sides[start + k]
    for k in range(stop - start, length):
        rungs[k].z[lane], rungs[k].link[lane], rungs[k].side[lane] = 0, 0, 1


cdef inline void store(ChainProjection p, double* z, Py_ssize_t start, Py_ssize_t stop,
                       const Rung* rungs, Py_ssize_t lane) noexcept nogil:
    cdef Py_ssize_t k
    cdef double before = 0
    cdef signed char* sides = &p.sides[start]
    for k in range(stop - start):
        z[start + k], before = rungs[k].sum[lane] - before, rungs[k].sum[lane]
        sides[k] = <signed char> rungs[k].side[lane]


cdef inline void project_afresh(ChainProjection p, double* z, Py_ssize_t start,
                                Py_ssize_t stop) noexcept nogil:
    """A full link gets exactly its weight, however large z is beside it."""
    cdef Py_ssize_t k, n = stop - start
    cdef const double* links = &p.links[start]
    cdef signed char* sides = &p.sides[start]
    cdef double* x = &p.memory[0]
    cdef double flow, before = 0
    cdef int up, down
    z += start
    denoise_span(n, z, links, x, x + n)
    for k in range(n - 1):
        up, down = x[k] < x[k + 1], x[k] > x[k + 1]
        flow = min((1 - 2 * up) * links[k], before + (z[k] - x[k]))
        flow = max((2 * down - 1) * links[k], flow)
        z[k], before = flow - before, flow
        sides[k] = down - up if links[k] else 1
    z[n - 1], sides[n - 1] = -before, 1
