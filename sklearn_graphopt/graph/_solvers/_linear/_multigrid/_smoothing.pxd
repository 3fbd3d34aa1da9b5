# Gauss-Seidel sweeps over one part of a level, whose edges are in bands or in bundles.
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
    # Most nodes of a picture's coarse levels have at most this many neighbours on either side.
    BUNDLE_SIZE = 4


cdef struct Bundle:
    # Some edges of one node, padded with weights of 0. A loop over rows of any length would
    # mispredict a branch at most nodes.
    int node
    int[4] neighbours
    float[4] weights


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
    # Or: the edges within the part to earlier nodes, and to later ones, in the order of the nodes.
    const Bundle* lower
    const Bundle* upper
    Py_ssize_t n_lower, n_upper


cdef inline double weighted_sum(const Bundle* bundle, const double* z) noexcept nogil:
    return ((bundle.weights[0] * z[bundle.neighbours[0]]
             + bundle.weights[1] * z[bundle.neighbours[1]])
            + (bundle.weights[2] * z[bundle.neighbours[2]]
               + bundle.weights[3] * z[bundle.neighbours[3]]))


cdef inline void down_by_bundles(const Part* part) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double* z = part.z
    for i in range(part.start, part.stop):
        z[i] = part.r[i] * part.inverse_pivot[i]
    for k in range(part.n_lower):
        i = part.lower[k].node
        z[i] += part.inverse_pivot[i] * weighted_sum(&part.lower[k], z)
    for k in range(part.n_upper):
        part.coarse_r[part.slot[part.upper[k].node]] += weighted_sum(&part.upper[k], z)


cdef inline void up_by_bundles(const Part* part) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef double* z = part.z
    cdef double* image = part.image
    for i in range(part.start, part.stop):
        z[i] += part.coarse_x[part.slot[i]]
        image[i] = part.r[i]
    for k in range(part.n_lower):
        image[part.lower[k].node] += weighted_sum(&part.lower[k], z)
    for i in range(part.start, part.stop):
        z[i] = image[i] * part.inverse_pivot[i]
    for k in range(part.n_upper - 1, -1, -1):
        i = part.upper[k].node
        z[i] += part.inverse_pivot[i] * weighted_sum(&part.upper[k], z)
    for k in range(part.n_lower):
        image[part.lower[k].node] -= weighted_sum(&part.lower[k], z)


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
