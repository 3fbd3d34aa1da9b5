"""Find the pairs of unit rows of Z whose product exceeds level[i] level[k] in size.

A cheap product with a proven error rules out nearly all pairs. The rest are computed in float64,
and that value alone decides. The cheap product is in float32 or in bytes.

For bytes, z = step q + e with integers q. As |z| is at most 1,

    |z_i'z_k| <= step_i step_k |q_i'q_k| + (1 + |e_i|) (1 + |e_k|) - 1.

Samples come in groups of four, and groups in chunks. Within a chunk, the first two samples of each
group are summed in one 16-bit lane, and the last two in another. The step keeps the squared norm of
q over each lane below 2^15, so by Cauchy-Schwarz the lane's true sum fits, and it does not matter
that partial sums wrap around. A row holds q + LARGEST. A panel holds q for sixteen variables, a
line for each group, and before each chunk a line of the sums that cancel the rows' offset.

The samples may come in folds of equally many groups, each of which begins a new chunk. The bound
holds for the product over any of the samples, so one trip serves all sets that lack one fold.
"""

import numpy as np

from libc.math cimport fabs, fabsf, sqrt
from libc.stdint cimport int8_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._simd cimport dispatched, dot, lowest_bit


cdef extern from "_byte_products.h" nogil:
    enum:
        QUAD "GO_QUAD"
        PANEL_WIDTH "GO_PANEL_WIDTH"
        LINE "GO_LINE"
        CHUNK_GROUPS "GO_CHUNK_GROUPS"
        LARGEST "GO_LARGEST"
        BYTES_ARE_FAST "GO_BYTES_ARE_FAST"
    uint64_t suspects_of "go_suspects" (
        const uint8_t* rows, const int8_t* panel, Py_ssize_t n_groups, Py_ssize_t n_folds,
        const float* row_terms, const float* column_terms, Py_ssize_t stride)
    Py_ssize_t fold_bytes "GO_FOLD_BYTES" (Py_ssize_t n_groups)

cdef enum:
    # The norm of a lane before rounding. Rounding its 128 values adds at most sqrt(128) / 2, and
    # the sum is below sqrt(2^15).
    LANE_NORM = 175
    # This many rows stay in the second-level cache while the panels pass by.
    CACHED_ROWS = 256

# The length of a fold is a multiple of this. A word has a bit for each fold and one for the whole.
GROUP_SIZE = QUAD
MAX_FOLDS = 63


cdef struct Found:
    Py_ssize_t* first
    Py_ssize_t* second
    double* values
    Py_ssize_t count


def bytes_are_fast():
    """Whether this build multiplies bytes faster than BLAS multiplies float32."""
    return bool(BYTES_ARE_FAST)


def round_to_bytes(const double[:, ::1] Z, Py_ssize_t n_folds=1):
    """Return the rows, the panels, the steps and the norms |e|, padded to whole panels."""
    cdef Py_ssize_t p = Z.shape[0], n_groups = (Z.shape[1] // n_folds + QUAD - 1) // QUAD, i, fold
    cdef Py_ssize_t n_panels = (p + PANEL_WIDTH - 1) // PANEL_WIDTH, length = QUAD * n_groups
    arrays = (
        np.full((n_panels * PANEL_WIDTH, n_folds * length), LARGEST, dtype=np.uint8),
        np.zeros((n_panels, n_folds * fold_bytes(n_groups)), dtype=np.int8),
        np.zeros(n_panels * PANEL_WIDTH),
        np.zeros(n_panels * PANEL_WIDTH),
    )
    cdef uint8_t[:, ::1] rows = arrays[0]
    cdef int8_t[:, ::1] panels = arrays[1]
    cdef double[::1] steps = arrays[2], errors = arrays[3]
    cdef double[::1] padded = np.zeros(n_folds * length)
    cdef int8_t* place
    with nogil:
        for i in range(p):
            memcpy(&padded[0], &Z[i, 0], Z.shape[1] * sizeof(double))
            for fold in range(n_folds):
                steps[i] = max(steps[i], step_of(&padded[fold * length], n_groups))
            if steps[i] > 0:
                errors[i] = round_row(&padded[0], n_folds * length, steps[i], &rows[i, 0])
                place = &panels[i // PANEL_WIDTH, QUAD * (i % PANEL_WIDTH)]
                for fold in range(n_folds):
                    pack(&rows[i, fold * length], n_groups, place + fold * fold_bytes(n_groups))
    return arrays


cdef inline double step_of(const double* z, Py_ssize_t n_groups) noexcept nogil:
    """The least step that keeps each value and each lane within its limit."""
    cdef Py_ssize_t chunk, group, s
    cdef double[QUAD] squares, largest
    cdef double lane = 0
    for s in range(QUAD):
        largest[s] = 0
    for chunk in range((n_groups + CHUNK_GROUPS - 1) // CHUNK_GROUPS):
        for s in range(QUAD):
            squares[s] = 0
        for group in range(chunk * CHUNK_GROUPS, min((chunk + 1) * CHUNK_GROUPS, n_groups)):
            for s in range(QUAD):
                squares[s] += z[QUAD * group + s] * z[QUAD * group + s]
                largest[s] = max(largest[s], fabs(z[QUAD * group + s]))
        lane = max(lane, squares[0] + squares[1], squares[2] + squares[3])
    return max(
        sqrt(lane) / <double> LANE_NORM,
        max(largest[0], largest[1], largest[2], largest[3]) / <double> LARGEST)


cdef inline double round_row(double* z, Py_ssize_t n, double step, uint8_t* row) noexcept nogil:
    """Write q + LARGEST into the row and e over z. Return |e|."""
    cdef Py_ssize_t s
    cdef double per_step = 1 / step
    cdef int shifted
    for s in range(n):
        shifted = <int> (z[s] * per_step + (<double> LARGEST + 0.5))
        row[s] = <uint8_t> shifted
        z[s] -= step * (shifted - <int> LARGEST)
    return sqrt(dot(n, z, z))


cdef inline void pack(const uint8_t* row, Py_ssize_t n_groups, int8_t* place) noexcept nogil:
    """Copy one variable into its place in each line of a panel."""
    cdef Py_ssize_t chunk, group, s
    cdef int[QUAD] sums
    cdef uint16_t[2] cancelling
    cdef int8_t* first_line
    cdef int q
    for chunk in range((n_groups + CHUNK_GROUPS - 1) // CHUNK_GROUPS):
        first_line = place
        place += LINE
        for s in range(QUAD):
            sums[s] = 0
        for group in range(chunk * CHUNK_GROUPS, min((chunk + 1) * CHUNK_GROUPS, n_groups)):
            for s in range(QUAD):
                q = row[QUAD * group + s] - <int> LARGEST
                place[s] = <int8_t> q
                sums[s] += q
            place += LINE
        cancelling[0] = <uint16_t> (-<int> LARGEST * (sums[0] + sums[1]))
        cancelling[1] = <uint16_t> (-<int> LARGEST * (sums[2] + sums[3]))
        memcpy(first_line, cancelling, QUAD)


def pairs_by_bytes(const double[:, ::1] Z, const double[::1] level,
                   const uint8_t[:, ::1] rows, const int8_t[:, ::1] panels,
                   const float[:, ::1] terms, Py_ssize_t top, Py_ssize_t bottom,
                   Py_ssize_t left, Py_ssize_t right,
                   Py_ssize_t[::1] first, Py_ssize_t[::1] second, double[::1] values):
    """Write a tile's pairs above the diagonal into the last three arrays, and return their number.

    `top` and `left` are multiples of 16. The rows of `terms` are the steps, upper bounds on
    1 + |e|, and lower bounds on the levels.
    """
    cdef Found found = Found(&first[0], &second[0], &values[0], 0)
    with nogil:
        scan_bytes(Z, level, rows, panels, terms, 1, top, bottom, left, right, &found)
    return found.count


def suspects_by_bytes(const uint8_t[:, ::1] rows, const int8_t[:, ::1] panels,
                      const float[:, ::1] terms, Py_ssize_t n_folds, Py_ssize_t top,
                      Py_ssize_t bottom, Py_ssize_t left, Py_ssize_t right,
                      Py_ssize_t[::1] first, Py_ssize_t[::1] second):
    """The same for two or more folds, but it writes every pair that the bytes cannot rule out."""
    cdef Found found = Found(&first[0], &second[0], NULL, 0)
    cdef const double[:, ::1] Z = None
    cdef const double[::1] level = None
    with nogil:
        scan_bytes(Z, level, rows, panels, terms, n_folds, top, bottom, left, right, &found)
    return found.count


cdef dispatched scan_bytes(
    const double[:, ::1] Z, const double[::1] level, const uint8_t[:, ::1] rows,
    const int8_t[:, ::1] panels, const float[:, ::1] terms, Py_ssize_t n_folds, Py_ssize_t top,
    Py_ssize_t bottom, Py_ssize_t left, Py_ssize_t right, Found* found,
) noexcept nogil:
    cdef Py_ssize_t i, k, row, column, bit, n_groups = rows.shape[1] // (QUAD * n_folds)
    cdef uint64_t suspects
    while top < bottom:
        k = max(left, top)
        while k < right:
            i = top
            while i < min(top + CACHED_ROWS, bottom, k + PANEL_WIDTH):
                suspects = suspects_of(
                    &rows[i, 0], &panels[k // PANEL_WIDTH, 0], n_groups, n_folds,
                    &terms[0, i], &terms[0, k], terms.shape[1])
                while suspects:
                    bit = lowest_bit(suspects)
                    suspects &= suspects - 1
                    row, column = i + bit // PANEL_WIDTH, k + bit % PANEL_WIDTH
                    if row >= min(bottom, column) or column >= right:
                        continue
                    if n_folds == 1:
                        check_pair(Z, level, row, column, found)
                    else:
                        found.first[found.count], found.second[found.count] = row, column
                        found.count += 1
                i += QUAD
            k += PANEL_WIDTH
        top += CACHED_ROWS


def pairs_by_floats(const double[:, ::1] Z, const double[::1] level, const float[:, ::1] tile,
                    const float[::1] low_level, float error, Py_ssize_t top, Py_ssize_t left,
                    Py_ssize_t[::1] first, Py_ssize_t[::1] second, double[::1] values):
    """The same, given the tile's products to within `error`, and lower bounds on the levels."""
    cdef Found found = Found(&first[0], &second[0], &values[0], 0)
    with nogil:
        scan_floats(Z, level, tile, low_level, error, top, left, &found)
    return found.count


cdef dispatched scan_floats(
    const double[:, ::1] Z, const double[::1] level, const float[:, ::1] tile,
    const float[::1] low_level, float error, Py_ssize_t top, Py_ssize_t left, Found* found
) noexcept nogil:
    cdef Py_ssize_t i, k
    cdef const float* column_level = &low_level[left]
    cdef const float* products
    cdef float row_level
    cdef int n_suspects
    for i in range(tile.shape[0]):
        products, row_level = &tile[i, 0], low_level[top + i]
        n_suspects = 0  # most rows have none, and a count runs on vectors
        for k in range(tile.shape[1]):
            n_suspects += fabsf(products[k]) + error >= row_level * column_level[k]
        if n_suspects:
            for k in range(tile.shape[1]):
                if fabsf(products[k]) + error >= row_level * column_level[k]:
                    check_pair(Z, level, top + i, left + k, found)


cdef inline void check_pair(
    const double[:, ::1] Z, const double[::1] level, Py_ssize_t i, Py_ssize_t k, Found* found
) noexcept nogil:
    cdef double product
    if i < k:
        product = dot(Z.shape[1], &Z[i, 0], &Z[k, 0])
        if fabs(product) > level[i] * level[k]:
            found.first[found.count] = i
            found.second[found.count] = k
            found.values[found.count] = product
            found.count += 1


def products_at(const double[:, ::1] Z, const Py_ssize_t[::1] first, const Py_ssize_t[::1] second):
    """The products of these pairs of rows, as a pass computes them."""
    products = np.empty(first.shape[0])
    cdef double[::1] values = products
    with nogil:
        multiply_pairs(Z, first, second, values)
    return products


cdef dispatched multiply_pairs(
    const double[:, ::1] Z, const Py_ssize_t[::1] first, const Py_ssize_t[::1] second,
    double[::1] values
) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(first.shape[0]):
        values[e] = dot(Z.shape[1], &Z[first[e], 0], &Z[second[e], 0])


def sets_above_levels(const double[:, ::1] Z, const double[:, ::1] centres,
                      const double[:, ::1] levels, double slack,
                      const Py_ssize_t[::1] first, const Py_ssize_t[::1] second):
    """For each pair, a bit for each set of samples in which it is within `slack` of its level.

    Set f lacks fold f, and the last set is the whole. `centres` and `levels` have a column for
    each. The product of a pair in a set is that of its rows less that of its centres.
    """
    sets = np.zeros(first.shape[0], dtype=np.uint64)
    cdef uint64_t[::1] bits = sets
    cdef double[::1] own = np.zeros(levels.shape[1])
    with nogil:
        mark_sets(Z, centres, levels, slack, first, second, own, bits)
    return sets


cdef dispatched mark_sets(
    const double[:, ::1] Z, const double[:, ::1] centres, const double[:, ::1] levels, double slack,
    const Py_ssize_t[::1] first, const Py_ssize_t[::1] second, double[::1] own, uint64_t[::1] bits
) noexcept nogil:
    cdef Py_ssize_t n_folds = levels.shape[1] - 1, length = Z.shape[1] // n_folds, e, i, k, f
    cdef double total, product
    for e in range(first.shape[0]):
        i, k, total = first[e], second[e], 0
        for f in range(n_folds):
            own[f] = dot(length, &Z[i, f * length], &Z[k, f * length])
            total += own[f]
        for f in range(n_folds + 1):
            product = total - own[f] - centres[i, f] * centres[k, f]
            bits[e] |= <uint64_t> (fabs(product) + slack >= levels[i, f] * levels[k, f]) << f
