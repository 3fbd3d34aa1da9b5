# Write the panels that the lanes have filled to one lane's copy of W.
#
# All lanes do the same arithmetic here, so their copies stay equal.

from libc.string cimport memcpy

from sklearn_graphopt.covariance._solvers._bcd._rows cimport real, sum_rows, transpose
from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport (
    Lane, Panel, Regression, Sweep, add_candidate, nearest_in_box)


cdef inline void commit_panels(Sweep* s, Lane* lane, real* W) noexcept nogil:
    """Write each panel to its rows and its columns, in the order of the lanes."""
    cdef Py_ssize_t number, earlier, j, start, n_rows
    cdef real* crossings = <real*> lane.column
    cdef real* top
    cdef Panel* panel
    for number in range(s.n_lanes):
        panel = &s.filled[number]
        n_rows = panel.stop - panel.first
        if n_rows == 0:
            continue
        for j in range(panel.first, panel.stop):
            for earlier in range(number):
                find_crossing(s, lane, panel, j, &s.filled[earlier], W, crossings)
            memcpy(W + j * s.stride, <real*> panel.rows + (j - panel.first) * s.stride,
                   s.p * sizeof(real))
            for earlier in range(number):
                start = s.filled[earlier].first
                memcpy(W + j * s.stride + start, crossings + start,
                       (s.filled[earlier].stop - start) * sizeof(real))
        top = W + panel.first * s.stride
        transpose(n_rows, panel.first, top, W + panel.first, s.stride)
        transpose(n_rows, s.p - panel.stop, top + panel.stop,
                  W + panel.stop * s.stride + panel.first, s.stride)
        propose_to_neighbours(s, lane - s.lanes, panel)


cdef inline void find_crossing(
    Sweep* s, Lane* lane, Panel* panel, Py_ssize_t j, Panel* earlier, real* W, real* row
) noexcept nogil:
    """Set row j of the panel at the columns of an earlier one, as if its lane had seen that."""
    cdef Py_ssize_t i, k
    cdef Regression* regression = &s.regressions[j]
    cdef const real* old = W + j * s.stride
    for i in range(regression.size):
        lane.sources[i] = W + regression.index[i] * s.stride + earlier.first
    sum_rows(earlier.stop - earlier.first, regression.size, lane.sources, regression.beta,
             row + earlier.first)
    for k in range(earlier.first, earlier.stop):
        row[k] = <real> nearest_in_box(s, j, k, row[k] + s.relaxation * (row[k] - old[k]))
    for i in range(regression.size):  # the support stays on the faces of the box
        k = regression.index[i]
        if earlier.first <= k < earlier.stop:
            row[k] = (<real*> panel.rows)[(j - panel.first) * s.stride + k]


cdef inline void propose_to_neighbours(Sweep* s, Py_ssize_t owner, Panel* panel) noexcept nogil:
    """P is symmetric, so if column j of the panel needs variable k, column k will probably need j.

    This covers the columns of one owner. Later ones in the panel heard of it from `store_column`.
    """
    cdef Py_ssize_t j, i, k
    for j in range(panel.first, panel.stop):
        for i in range(s.regressions[j].size):
            k = s.regressions[j].index[i]
            if s.owner[k] == owner and not j < k < panel.stop:
                add_candidate(s, k, j)
