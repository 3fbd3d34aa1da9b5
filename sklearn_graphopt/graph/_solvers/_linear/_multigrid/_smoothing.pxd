# Gauss-Seidel sweeps over one part of a level, whose edges are in bands or in a list.
#
# The part's matrix is D - L - U: the pivots, and the weights below and above the diagonal.
#
#   going down:  z = (D - L)^-1 r,  and the residual U z is summed over each aggregate
#   going up:    z += the coarse solution,  u = r + L z,  z = (D - U)^-1 u,  image = u - L z
#
# So the image of z under the matrix costs half a product. Weights are in float32, but pivots and
# vectors are not: in a group of nodes that hangs by weak edges, ten digits of a residual cancel.

from libc.string cimport memcpy, memset

cdef enum:
    # Bands are swept in runs of at most this many nodes, which stay in the nearest cache.
    MAX_RUN = 512


cdef struct Edge:
    int low, high
    float weight


cdef struct Part:
    Py_ssize_t start, stop
    const double* inverse_pivot
    const int* slot  # where each node's residual goes in the coarse vectors
    double* r
    double* z
    double* image
    double* coarse_r
    double* coarse_x
    # Either: band k begins at k * band_length. The offsets increase from 1.
    const float* bands
    const Py_ssize_t* offsets
    Py_ssize_t n_bands, band_length
    # Or: the edges within the part, in the order of their low ends.
    const Edge* edges
    Py_ssize_t n_edges


cdef inline void down_by_list(const Part* part) noexcept nogil:
    cdef Py_ssize_t i, e
    cdef Edge edge
    cdef double* z = part.z
    cdef double* residual = part.image
    memcpy(z + part.start, part.r + part.start, (part.stop - part.start) * sizeof(double))
    for e in range(part.n_edges):
        edge = part.edges[e]
        z[edge.high] += edge.weight * part.inverse_pivot[edge.low] * z[edge.low]
    for i in range(part.start, part.stop):
        z[i] *= part.inverse_pivot[i]
        residual[i] = 0
    for e in range(part.n_edges):
        edge = part.edges[e]
        residual[edge.low] += edge.weight * z[edge.high]
    for i in range(part.start, part.stop):
        part.coarse_r[part.slot[i]] += residual[i]


cdef inline void up_by_list(const Part* part) noexcept nogil:
    cdef Py_ssize_t i, e
    cdef Edge edge
    cdef double* z = part.z
    cdef double* image = part.image
    for i in range(part.start, part.stop):
        z[i] += part.coarse_x[part.slot[i]]
        image[i] = part.r[i]
    for e in range(part.n_edges):
        edge = part.edges[e]
        image[edge.high] += edge.weight * z[edge.low]
    for i in range(part.start, part.stop):
        z[i] = image[i] * part.inverse_pivot[i]
    for e in range(part.n_edges - 1, -1, -1):
        edge = part.edges[e]
        z[edge.low] += edge.weight * part.inverse_pivot[edge.low] * z[edge.high]
    for e in range(part.n_edges):
        edge = part.edges[e]
        image[edge.high] -= edge.weight * z[edge.low]


cdef inline Py_ssize_t run_length(const Part* part) noexcept nogil:
    """Within a run, only the first band joins nodes. The others can use vector instructions."""
    return min(<Py_ssize_t> MAX_RUN, part.offsets[1]) if part.n_bands > 1 else MAX_RUN


cdef inline void add_lower(const Part* part, Py_ssize_t first_band, Py_ssize_t start,
                           Py_ssize_t stop, double* total) noexcept nogil:
    """Add L z on a run to `total`, which begins at `start`."""
    cdef Py_ssize_t k, i, offset
    cdef const float* band
    cdef const double* z = part.z
    for k in range(first_band, part.n_bands):
        band, offset = part.bands + k * part.band_length, part.offsets[k]
        for i in range(max(start, part.start + offset), stop):
            total[i - start] += band[i - offset] * z[i - offset]


cdef inline void add_upper(const Part* part, Py_ssize_t first_band, Py_ssize_t start,
                           Py_ssize_t stop, double* total) noexcept nogil:
    """The same for U z."""
    cdef Py_ssize_t k, i, offset
    cdef const float* band
    cdef const double* z = part.z
    for k in range(first_band, part.n_bands):
        band, offset = part.bands + k * part.band_length, part.offsets[k]
        for i in range(start, min(stop, part.stop - offset)):
            total[i - start] += band[i] * z[i + offset]


cdef inline void down_by_bands(const Part* part) noexcept nogil:
    """The residual follows the sweep at the distance of the longest edge, while it is in cache."""
    cdef double[MAX_RUN] total
    cdef Py_ssize_t run = run_length(part), reach = part.offsets[part.n_bands - 1]
    cdef Py_ssize_t swept = part.start, summed = part.start, stop, i
    cdef double last = 0, link = 0
    while summed < part.stop:
        stop = min(swept + run, part.stop)
        memcpy(total, part.r + swept, (stop - swept) * sizeof(double))
        add_lower(part, 1, swept, stop, total)
        for i in range(swept, stop):
            total[i - swept] *= part.inverse_pivot[i]
        for i in range(swept, stop):
            last = total[i - swept] + link * part.inverse_pivot[i] * last
            part.z[i], link = last, part.bands[i]
        swept = stop

        stop = min(summed + run, part.stop)
        if swept >= min(stop + reach, part.stop):
            memset(total, 0, (stop - summed) * sizeof(double))
            add_upper(part, 0, summed, stop, total)
            for i in range(summed, stop):
                part.coarse_r[part.slot[i]] += total[i - summed]
            summed = stop


cdef inline void up_by_bands(const Part* part) noexcept nogil:
    """The coarse solution is added ahead of the sweep, and the image is finished behind it."""
    cdef double[MAX_RUN] total
    cdef Py_ssize_t run = run_length(part), reach = part.offsets[part.n_bands - 1]
    cdef Py_ssize_t corrected = part.stop, swept = part.stop, finished = part.stop, start, i
    cdef double last = 0
    while finished > part.start:
        start = max(swept - run, part.start)
        for i in range(max(start - reach, part.start), corrected):
            part.z[i] += part.coarse_x[part.slot[i]]
        corrected = max(start - reach, part.start)

        memcpy(total, part.r + start, (swept - start) * sizeof(double))
        add_lower(part, 0, start, swept, total)
        memcpy(part.image + start, total, (swept - start) * sizeof(double))
        add_upper(part, 1, start, swept, total)
        for i in range(start, swept):
            total[i - start] *= part.inverse_pivot[i]
        for i in range(swept - 1, start - 1, -1):
            last = total[i - start] + part.bands[i] * part.inverse_pivot[i] * last
            part.z[i] = last
        swept = start

        start = max(finished - run, part.start)
        if swept <= max(start - reach, part.start):
            memset(total, 0, (finished - start) * sizeof(double))
            add_lower(part, 0, start, finished, total)
            for i in range(start, finished):
                part.image[i] -= total[i - start]
            finished = start
