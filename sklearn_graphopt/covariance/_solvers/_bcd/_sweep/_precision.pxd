# Read the sparse precision off the regressions.
#
# Each coefficient gives half its value to entry (j, k) and half to entry (k, j). So a row first
# lists a column up to twice, and then those two halves are added.

from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport Regression, Sweep


cdef inline void find_row_starts(Sweep* s, Py_ssize_t* starts) noexcept nogil:
    """Turn p + 1 zeros into the place where each row of halves begins, and the number of all."""
    cdef Py_ssize_t j, i
    for j in range(s.p):
        starts[j + 1] += s.regressions[j].size + 1
        for i in range(s.regressions[j].size):
            starts[s.regressions[j].index[i] + 1] += 1
    for j in range(s.p):
        starts[j + 1] += starts[j]


cdef inline void list_half_entries(
    Sweep* s, Py_ssize_t* cursor, Py_ssize_t* indices, double* data
) noexcept nogil:
    """Write the diagonal and the halves. cursor[j] moves from the start of row j to its end."""
    cdef Py_ssize_t j, i, k
    cdef Regression* regression
    for j in range(s.p):
        regression = &s.regressions[j]
        indices[cursor[j]] = j
        data[cursor[j]] = 1 / s.schur[j]
        cursor[j] += 1
        for i in range(regression.size):
            k = regression.index[i]
            indices[cursor[j]] = k
            indices[cursor[k]] = j
            data[cursor[j]] = data[cursor[k]] = -0.5 * regression.beta[i] / s.schur[j]
            cursor[j] += 1
            cursor[k] += 1


cdef inline void sum_duplicates(
    Py_ssize_t p, const Py_ssize_t* ends, Py_ssize_t* indptr, Py_ssize_t* indices, double* data,
    double* totals,
) noexcept nogil:
    """Add up each row's entries by column, in place, and drop zeros. `totals` holds p zeros."""
    cdef Py_ssize_t j, e, k, start = 0, n_stored = 0
    for j in range(p):
        for e in range(start, ends[j]):
            totals[indices[e]] += data[e]
        for e in range(start, ends[j]):
            k = indices[e]
            if totals[k] != 0:
                indices[n_stored] = k
                data[n_stored] = totals[k]
                totals[k] = 0
                n_stored += 1
        start = ends[j]
        indptr[j + 1] = n_stored
