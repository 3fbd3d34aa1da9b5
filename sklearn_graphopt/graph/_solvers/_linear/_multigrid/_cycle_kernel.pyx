"""Flexible conjugate gradients on each level, preconditioned by a few such steps on the next.

This is the K-cycle of Notay and Vassilevski (2008), "Recursive Krylov-based multigrid cycles". With
A the level's matrix and r the residual, a step is::

    z = smooth r, correct from the coarser level, and smooth again
    p = z - (z . A p) / (p . A p) * p
    length = (z . r) / (p . A p)
    x += length * p
    r -= length * A p

Each thread smooths one part of a level. An edge between two parts is left out of the sweeps, and
counts twice in the pivots of its ends. The sweeps then lack weight * (z_low + z_high) at both ends,
which the calling thread makes up for.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from sklearn_graphopt._utils._native._simd cimport dispatched, dot
from sklearn_graphopt._utils._native._team_kernel cimport Task, Team
from sklearn_graphopt.graph._solvers._linear._multigrid._smoothing cimport (
    BUNDLE_SIZE,
    MAX_RUN,
    Bundle,
    Part,
    down_by_bands,
    down_by_bundles,
    up_by_bands,
    up_by_bundles,
)

EDGE = np.dtype([("low", np.intc), ("high", np.intc), ("weight", np.float32)])


cdef struct Edge:
    int low, high
    float weight


cdef enum:
    # What each part reports. A row fills a cache line, so that threads do not share one.
    Z_DOT_R, Z_DOT_IMAGE, Z_DOT_OLD_IMAGE, LARGEST_MOVE, LARGEST_RESIDUAL
    ROW_LENGTH = 8
    # Maxima are kept in this many lanes, so that they can use vector instructions.
    N_LANES = 64


cdef class Bundles:
    """The edges within a range of compressed rows, whose weights are added to `degrees`.

    The two copies of an edge may be rounded differently, so only that in the earlier row is read.

    Attributes
    ----------
    across : ndarray of EDGE
        The edges that lead from the range to later rows.
    """

    cdef readonly object across
    cdef unsigned char[::1] memory
    cdef Bundle* lower
    cdef Bundle* upper
    cdef Py_ssize_t n_lower, n_upper

    def __init__(self, const Py_ssize_t[::1] row_starts, const int[::1] neighbours,
                 const float[::1] weights, double[::1] degrees, Py_ssize_t start, Py_ssize_t stop):
        cdef Py_ssize_t size = row_starts[stop] - row_starts[start] + 1
        within_array, across_array = np.empty(size, dtype=EDGE), np.empty(size, dtype=EDGE)
        cdef Edge[::1] within = within_array, across = across_array
        cdef Py_ssize_t[:, ::1] places = np.zeros((2, stop - start + 1), dtype=np.intp)
        cdef Py_ssize_t* lower_places = &places[0, 0]
        cdef Py_ssize_t* upper_places = &places[1, 0]
        cdef Py_ssize_t i, k, n_within = 0, n_across = 0
        cdef Edge edge
        with nogil:
            for i in range(start, stop):
                for k in range(row_starts[i], row_starts[i + 1]):
                    edge.low, edge.high, edge.weight = <int> i, neighbours[k], weights[k]
                    if edge.high >= stop:
                        across[n_across] = edge
                        n_across += 1
                    else:
                        within[n_within] = edge
                        n_within += edge.high > i
            for k in range(n_within):
                upper_places[within[k].low - start] += 1
                lower_places[within[k].high - start] += 1
            self.n_lower = counts_to_places(lower_places, stop - start)
            self.n_upper = counts_to_places(upper_places, stop - start)
        self.across = across_array[:n_across].copy()
        self.memory = np.empty((self.n_lower + self.n_upper + 1) * sizeof(Bundle), dtype=np.uint8)
        self.lower = <Bundle*> &self.memory[0]
        self.upper = self.lower + self.n_lower
        with nogil:
            for k in range(n_within):
                edge = within[k]
                put(self.upper, &upper_places[edge.low - start], edge.low, edge.high, edge.weight)
                put(self.lower, &lower_places[edge.high - start], edge.high, edge.low, edge.weight)
                degrees[edge.low] += edge.weight
                degrees[edge.high] += edge.weight


cdef Py_ssize_t counts_to_places(Py_ssize_t* counts, Py_ssize_t n) noexcept nogil:
    """Replace each node's count of edges by the place of its first. Return the bundles in all."""
    cdef Py_ssize_t i, count, n_bundles = 0
    for i in range(n):
        count, counts[i] = counts[i], BUNDLE_SIZE * n_bundles
        n_bundles += (count + BUNDLE_SIZE - 1) // BUNDLE_SIZE
    return n_bundles


cdef inline void put(Bundle* bundles, Py_ssize_t* place, int node, int neighbour,
                     float weight) noexcept nogil:
    """Fill the next place of a node's bundles."""
    cdef Bundle* bundle = &bundles[place[0] // BUNDLE_SIZE]
    cdef Py_ssize_t k, own = place[0] % BUNDLE_SIZE
    if own == 0:
        bundle.node = node
        for k in range(BUNDLE_SIZE):
            bundle.neighbours[k], bundle.weights[k] = neighbour, 0
    bundle.neighbours[own], bundle.weights[own] = neighbour, weight
    place[0] += 1


cdef class Level:
    """A level's matrix and vectors. It needs `set_bands` or `set_bundles`, then `set_coarser`.

    Its parts begin at `starts`, and `across` has the edges between them. It takes `n_steps`
    whenever a finer level calls on it.

    Attributes
    ----------
    r, x : ndarray
        The residual and the solution. Spare slots may follow the nodes.
    """

    cdef readonly object r, x
    cdef readonly Py_ssize_t n_nodes, n_parts
    cdef Py_ssize_t n_steps
    cdef Level coarser
    cdef list owned
    cdef unsigned char[::1] part_memory
    cdef Part* parts
    cdef const Edge[::1] across
    cdef const int[::1] stray_targets
    cdef const Py_ssize_t[::1] coarse_starts
    cdef const float[::1] importance
    cdef double[::1] residual, solution, direction, direction_image, saved
    cdef double[:, ::1] reports
    # The step in hand: the share of the old direction in the new, its length, and its p . A p.
    cdef double momentum, length, energy
    cdef bint is_first

    def __init__(self, starts, const double[::1] inverse_pivots, across, Py_ssize_t n_spare,
                 Py_ssize_t n_steps):
        cdef Py_ssize_t p, n = starts[len(starts) - 1]
        self.n_nodes, self.n_parts, self.n_steps = n, len(starts) - 1, n_steps
        self.residual = self.r = np.zeros(n + n_spare)
        self.solution = self.x = np.zeros(n + n_spare)
        self.direction, self.direction_image = np.zeros(n), np.zeros(n)
        cdef double[::1] z = np.zeros(n), image = np.zeros(n)
        self.across, self.saved = across, np.empty(2 * len(across))
        self.reports = np.zeros((self.n_parts, ROW_LENGTH))
        self.owned = [inverse_pivots, z, image]
        self.part_memory = np.zeros(self.n_parts * sizeof(Part), dtype=np.uint8)
        self.parts = <Part*> &self.part_memory[0]
        for p in range(self.n_parts if n > 0 else 0):
            self.parts[p].start, self.parts[p].stop = starts[p], starts[p + 1]
            self.parts[p].inverse_pivot, self.parts[p].r = &inverse_pivots[0], &self.residual[0]
            self.parts[p].z, self.parts[p].image = &z[0], &image[0]

    def set_bands(self, const Py_ssize_t[::1] offsets, const float[:, ::1] bands):
        cdef Py_ssize_t p
        self.owned += [offsets, bands]
        for p in range(self.n_parts):
            self.parts[p].offsets, self.parts[p].n_bands = &offsets[0], offsets.shape[0]
            self.parts[p].bands, self.parts[p].band_length = &bands[0, 0], bands.shape[1]

    def set_bundles(self, list of_parts):
        cdef Bundles bundles
        cdef Py_ssize_t p
        self.owned += of_parts
        for p, bundles in enumerate(of_parts):
            self.parts[p].lower, self.parts[p].n_lower = bundles.lower, bundles.n_lower
            self.parts[p].upper, self.parts[p].n_upper = bundles.upper, bundles.n_upper

    def set_coarser(self, Level coarser, const int[::1] slots, coarse_starts, stray_targets):
        """Each part writes only to its range of `coarse_starts`, and to spare slots of its own.

        The first spare slots stand in for the aggregates `stray_targets`. The others are ignored.
        """
        cdef Py_ssize_t p
        self.coarser, self.coarse_starts, self.stray_targets = coarser, coarse_starts, stray_targets
        self.owned.append(slots)
        for p in range(self.n_parts):
            self.parts[p].slot = &slots[0]
            self.parts[p].coarse_r = &coarser.residual[0]
            self.parts[p].coarse_x = &coarser.solution[0]

    def step(self, Team team, bint is_first, const float[::1] importance):
        """Take one step on the finest level. The first begins from x = 0.

        Return the largest change in x, and the largest entry of importance * |r|.
        """
        self.importance = importance
        with nogil:
            take_step(self, team, is_first)
        return np.asarray(self.reports)[:, LARGEST_MOVE:LARGEST_RESIDUAL + 1].max(axis=0).tolist()


cdef void take_step(Level level, Team team, bint is_first) noexcept nogil:
    cdef double overlap
    level.is_first = is_first
    precondition(level, team)
    on_parts(level, team, find_products)
    overlap = total(level, Z_DOT_OLD_IMAGE)
    level.momentum = -overlap / level.energy if not is_first and level.energy > 0 else 0
    level.energy = total(level, Z_DOT_IMAGE) + level.momentum * overlap
    level.length = total(level, Z_DOT_R) / level.energy if level.energy > 0 else 0
    on_parts(level, team, advance)


cdef void precondition(Level level, Team team) noexcept nogil:
    """Find z and its image from r."""
    cdef const Part* whole = level.parts  # The vectors are the same for all parts.
    cdef Py_ssize_t n_coarse = level.coarser.n_nodes, k
    memset(whole.coarse_r + n_coarse, 0,
           (level.coarser.residual.shape[0] - n_coarse) * sizeof(double))
    on_parts(level, team, go_down)
    restrict_across(level)
    for k in range(level.stray_targets.shape[0]):
        whole.coarse_r[level.stray_targets[k]] += whole.coarse_r[n_coarse + k]

    for k in range(level.coarser.n_steps):
        take_step(level.coarser, team, k == 0)

    for k in range(level.stray_targets.shape[0]):
        whole.coarse_x[n_coarse + k] = whole.coarse_x[level.stray_targets[k]]
    lend_across(level)
    on_parts(level, team, go_up)
    take_back_across(level)


cdef void restrict_across(Level level) noexcept nogil:
    """Add to the coarse residual what the edges between parts leave."""
    cdef const Part* whole = level.parts
    cdef Py_ssize_t e
    cdef Edge edge
    cdef double lack
    for e in range(level.across.shape[0]):
        edge = level.across[e]
        lack = edge.weight * (whole.z[edge.low] + whole.z[edge.high])
        whole.coarse_r[whole.slot[edge.low]] += lack
        whole.coarse_r[whole.slot[edge.high]] += lack


cdef void lend_across(Level level) noexcept nogil:
    """Add to r, for the time of the sweep up, what the edges between parts give."""
    cdef const Part* whole = level.parts
    cdef Py_ssize_t e
    cdef Edge edge
    cdef double lack
    for e in range(level.across.shape[0]):
        edge = level.across[e]
        lack = whole.z[edge.low] + whole.coarse_x[whole.slot[edge.low]]
        lack += whole.z[edge.high] + whole.coarse_x[whole.slot[edge.high]]
        level.saved[2 * e], level.saved[2 * e + 1] = whole.r[edge.low], whole.r[edge.high]
        whole.r[edge.low] += edge.weight * lack
        whole.r[edge.high] += edge.weight * lack


cdef void take_back_across(Level level) noexcept nogil:
    """Restore r, and finish the image of z."""
    cdef const Part* whole = level.parts
    cdef Py_ssize_t e
    cdef Edge edge
    cdef double lack
    for e in range(level.across.shape[0] - 1, -1, -1):
        edge = level.across[e]
        whole.r[edge.low], whole.r[edge.high] = level.saved[2 * e], level.saved[2 * e + 1]
        lack = edge.weight * (whole.z[edge.low] + whole.z[edge.high])
        whole.image[edge.low] -= lack
        whole.image[edge.high] -= lack


cdef inline void on_parts(Level level, Team team, Task task) noexcept nogil:
    if level.n_parts == 1:
        task(<void*> level, 0)
    else:
        team.run(task, <void*> level)


cdef inline double total(Level level, Py_ssize_t column) noexcept nogil:
    cdef double result = 0
    cdef Py_ssize_t p
    for p in range(level.n_parts):
        result += level.reports[p, column]
    return result


cdef dispatched go_down(void* level, Py_ssize_t p) noexcept nogil:
    cdef Part part = (<Level> level).parts[p]
    cdef const Py_ssize_t* own = &(<Level> level).coarse_starts[p]
    memset(part.coarse_r + own[0], 0, (own[1] - own[0]) * sizeof(double))
    if part.n_bands > 0:
        down_by_bands(&part)
    else:
        down_by_bundles(&part)


cdef dispatched go_up(void* level, Py_ssize_t p) noexcept nogil:
    cdef Part part = (<Level> level).parts[p]
    if part.n_bands > 0:
        up_by_bands(&part)
    else:
        up_by_bundles(&part)


cdef dispatched find_products(void* level, Py_ssize_t p) noexcept nogil:
    cdef Part part = (<Level> level).parts[p]
    cdef double* report = &(<Level> level).reports[p, 0]
    cdef const double* old_image = &(<Level> level).direction_image[0]
    cdef Py_ssize_t start = part.start, size
    report[<int> Z_DOT_R] = report[<int> Z_DOT_IMAGE] = report[<int> Z_DOT_OLD_IMAGE] = 0
    while start < part.stop:
        size = min(<Py_ssize_t> MAX_RUN, part.stop - start)
        report[<int> Z_DOT_R] += dot(size, part.z + start, part.r + start)
        report[<int> Z_DOT_IMAGE] += dot(size, part.z + start, part.image + start)
        if not (<Level> level).is_first:
            report[<int> Z_DOT_OLD_IMAGE] += dot(size, part.z + start, old_image + start)
        start += size


cdef dispatched advance(void* level, Py_ssize_t p) noexcept nogil:
    cdef Part part = (<Level> level).parts[p]
    cdef double* x = &(<Level> level).solution[0]
    cdef double* direction = &(<Level> level).direction[0]
    cdef double* image = &(<Level> level).direction_image[0]
    cdef double momentum = (<Level> level).momentum, length = (<Level> level).length
    cdef Py_ssize_t i
    if (<Level> level).is_first:
        for i in range(part.start, part.stop):
            direction[i] = part.z[i]
            x[i] = length * part.z[i]
    else:
        for i in range(part.start, part.stop):
            direction[i] = part.z[i] + momentum * direction[i]
            x[i] += length * direction[i]
    for i in range(part.start, part.stop):
        image[i] = part.image[i] + momentum * image[i]
        part.r[i] -= length * image[i]
    if part.n_bands > 0:
        measure(<Level> level, p)


cdef inline void measure(Level level, Py_ssize_t p) noexcept nogil:
    cdef double[N_LANES] moves, residuals
    cdef Py_ssize_t start = level.parts[p].start, stop = level.parts[p].stop, k
    cdef const double* direction = &level.direction[0]
    cdef const double* r = &level.residual[0]
    cdef const float* importance = &level.importance[0]
    memset(moves, 0, sizeof(moves))
    memset(residuals, 0, sizeof(residuals))
    while start < stop:
        for k in range(min(<Py_ssize_t> N_LANES, stop - start)):
            moves[k] = max(moves[k], fabs(direction[start + k]))
            residuals[k] = max(residuals[k], importance[start + k] * fabs(r[start + k]))
        start += N_LANES
    for k in range(N_LANES):
        moves[0], residuals[0] = max(moves[0], moves[k]), max(residuals[0], residuals[k])
    level.reports[p, <int> LARGEST_MOVE] = fabs(level.length) * moves[0]
    level.reports[p, <int> LARGEST_RESIDUAL] = residuals[0]
