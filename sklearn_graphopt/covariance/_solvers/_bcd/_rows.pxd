# Loops over the rows of W, each in float32 and in float64.

from sklearn_graphopt._utils._native._simd cimport dot

ctypedef fused real:
    float
    double

cdef enum:
    # `gather` may read this many entries past a row of float32, and write as many past its block.
    OVERRUN = 8


cdef extern from "_rows.h" nogil:
    void go_sum_rows_float(Py_ssize_t, Py_ssize_t, const float**, const double*, float*)
    void go_sum_rows_double(Py_ssize_t, Py_ssize_t, const double**, const double*, double*)
    void go_gather_runs(Py_ssize_t, const float**, const int*, float*, Py_ssize_t, int*)
    void go_gather_double(Py_ssize_t, const double**, const int*, double*, Py_ssize_t)
    void go_transpose_float(Py_ssize_t, Py_ssize_t, const float*, float*, Py_ssize_t)
    void go_transpose_double(Py_ssize_t, Py_ssize_t, const double*, double*, Py_ssize_t)
    Py_ssize_t go_list_outside_float(
        Py_ssize_t, const float*, const float*, const float*, float, int*)
    Py_ssize_t go_list_outside_double(
        Py_ssize_t, const double*, const double*, const double*, double, int*)
    double go_dot_float(Py_ssize_t, const float*, const float*)

    # y = gram x, for a symmetric matrix. Its rows, x and y are padded with zeros to `width`, a
    # multiple of 8. The `width` entries after those of x are work space.
    void single_gram_product "go_gram_product" (
        Py_ssize_t size, Py_ssize_t width, const float* gram, float* x, double* y)


cdef inline void sum_rows(
    Py_ssize_t n, Py_ssize_t count, const void** rows, const double* weight, real* y
) noexcept nogil:
    """y = the sum over r < count of weight[r] * rows[r][:n]."""
    if real is float:
        go_sum_rows_float(n, count, <const float**> rows, weight, y)
    else:
        go_sum_rows_double(n, count, <const double**> rows, weight, y)


cdef inline void gather(
    Py_ssize_t count, const void** rows, const int* index, real* block, Py_ssize_t width, int* work
) noexcept nogil:
    """block[a, b] = rows[a][index[b]], and zero for b >= count.

    `work` needs 2 count + 1 + OVERRUN entries.
    """
    cdef Py_ssize_t a, b
    if real is float:
        go_gather_runs(count, <const float**> rows, index, block, width, work)
    else:
        go_gather_double(count, <const double**> rows, index, block, width)
    for b in range(count, width):
        for a in range(count):
            block[a * width + b] = 0


cdef inline void transpose(
    Py_ssize_t n_rows, Py_ssize_t n_columns, const real* source, real* target, Py_ssize_t stride
) noexcept nogil:
    """target[k, i] = source[i, k], where the rows of both are `stride` apart."""
    if real is float:
        go_transpose_float(n_rows, n_columns, source, target, stride)
    else:
        go_transpose_double(n_rows, n_columns, source, target, stride)


cdef inline Py_ssize_t list_outside(
    Py_ssize_t n, const real* x, const real* lower, const real* upper, double tol, int* found
) noexcept nogil:
    """List in order the entries of x that are more than `tol` outside their bounds. Count them."""
    if real is float:
        return go_list_outside_float(n, x, lower, upper, <float> tol, found)
    else:
        return go_list_outside_double(n, x, lower, upper, tol, found)


cdef inline double row_dot(Py_ssize_t n, const real* x, const real* y) noexcept nogil:
    if real is float:
        return go_dot_float(n, x, y)
    else:
        return dot(n, x, y)
