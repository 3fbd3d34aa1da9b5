"""The Hessian of -log det in the edge weights, from the matrix R of effective resistances.

With b_e the incidence vector of edge e, entry (e, f) is (b_e' R b_f / 2)^2. Rows of R are always
subtracted before they are multiplied, which keeps the entries of very short edges accurate.
"""

import numpy as np

from sklearn_graphopt._utils._native._signals cimport hear_signals
from sklearn_graphopt._utils._native._simd cimport dispatched

ctypedef fused real:
    float
    double

cdef enum:
    # Matrices are held as strips of columns, this many bytes wide, so that one stays in cache.
    STRIP = 128


cdef extern from * nogil:
    """
    #ifdef GO_VECTORS
    #define GO_WIDE __attribute__((vector_size(32), aligned(4), may_alias))
    #else
    #define GO_WIDE
    #endif
    #define GO_PARTS(name) (128 / (int) sizeof(name##_part))
    #define GO_EACH(name) for (int k = 0; k < GO_PARTS(name); k++)

    /* Both loops keep the head's row in registers for as long as the edges share it. */
    #define GO_STRIP_LOOPS(T, name)                                                             \\
    typedef T name##_part GO_WIDE;                                                              \\
    typedef name##_part name##_row[GO_PARTS(name)];                                             \\
    /* product += L(v) strip */                                                                 \\
    static inline void name##_flow(ptrdiff_t m, const int *heads, const int *tails, const T *v, \\
                                   const T *strip, T *product) {                                \\
        const name##_row *R = (const name##_row *) strip;                                       \\
        name##_row *out = (name##_row *) product;                                               \\
        for (ptrdiff_t e = 0; e < m;) {                                                         \\
            const int i = heads[e];                                                             \\
            name##_row head, sum;                                                               \\
            GO_EACH(name) head[k] = R[i][k], sum[k] = out[i][k];                                \\
            for (; e < m && heads[e] == i; e++) {                                               \\
                const int j = tails[e];                                                         \\
                const T weight = v[e];                                                          \\
                if (weight != 0) GO_EACH(name) {                                                \\
                    const name##_part current = weight * (head[k] - R[j][k]);                   \\
                    sum[k] += current;                                                          \\
                    out[j][k] -= current;                                                       \\
                }                                                                               \\
            }                                                                                   \\
            GO_EACH(name) out[i][k] = sum[k];                                                   \\
        }                                                                                       \\
    }                                                                                           \\
    /* out[e] += (a[head] - a[tail]) . (b[head] - b[tail]) */                                   \\
    static inline void name##_cross(ptrdiff_t m, const int *heads, const int *tails,            \\
                                    const T *a, const T *b, T *out) {                           \\
        const name##_row *A = (const name##_row *) a, *B = (const name##_row *) b;              \\
        for (ptrdiff_t e = 0; e < m;) {                                                         \\
            const int i = heads[e];                                                             \\
            name##_row x, y;                                                                    \\
            GO_EACH(name) x[k] = A[i][k], y[k] = B[i][k];                                       \\
            for (; e < m && heads[e] == i; e++) {                                               \\
                const int j = tails[e];                                                         \\
                union { name##_part whole; T lane[sizeof(name##_part) / sizeof(T)]; } sum = {0};\\
                GO_EACH(name) sum.whole += (x[k] - A[j][k]) * (y[k] - B[j][k]);                 \\
                out[e] += GO_SUM_##name(sum);                                                   \\
            }                                                                                   \\
        }                                                                                       \\
    }
    #ifdef GO_VECTORS
    #define GO_FOUR(s, k) ((s.lane[k] + s.lane[k + 2]) + (s.lane[k + 1] + s.lane[k + 3]))
    #define GO_SUM_go_double(s) GO_FOUR(s, 0)
    #define GO_SUM_go_float(s) go_sum_of_eight(s.lane)
    static inline float go_sum_of_eight(const float *lane) {
        typedef float half __attribute__((vector_size(16), aligned(4), may_alias));
        half sum = *(const half *) lane + *(const half *) (lane + 4);
        sum += (half) {sum[2], sum[3], sum[2], sum[3]};
        return sum[0] + sum[1];
    }
    #else
    #define GO_SUM_go_double(s) s.whole
    #define GO_SUM_go_float(s) s.whole
    #endif
    GO_STRIP_LOOPS(float, go_float)
    GO_STRIP_LOOPS(double, go_double)
    """
    void go_float_flow(Py_ssize_t m, const int* heads, const int* tails, const float* v,
                       const float* strip, float* product)
    void go_double_flow(Py_ssize_t m, const int* heads, const int* tails, const double* v,
                        const double* strip, double* product)
    void go_float_cross(Py_ssize_t m, const int* heads, const int* tails, const float* a,
                        const float* b, float* out)
    void go_double_cross(Py_ssize_t m, const int* heads, const int* tails, const double* a,
                         const double* b, double* out)


cdef dispatched multiply_strip(
    const real[:, :, ::1] R, const int[::1] heads, const int[::1] tails, const real[::1] v,
    Py_ssize_t strip, real[:, :, ::1] work
) noexcept nogil:
    """Compute a strip of L(v) R in the last strip of `work`, and transpose it into the others."""
    cdef Py_ssize_t n_strips = R.shape[0], width = STRIP // sizeof(real), i, k, block
    cdef real* product = &work[n_strips, 0, 0]
    cdef real* transposed
    for i in range(work.shape[1] * width):
        product[i] = 0
    if real is float:
        go_float_flow(v.shape[0], &heads[0], &tails[0], &v[0], &R[strip, 0, 0], product)
    else:
        go_double_flow(v.shape[0], &heads[0], &tails[0], &v[0], &R[strip, 0, 0], product)
    for block in range(n_strips):
        transposed = &work[block, strip * width, 0]
        for k in range(width):
            for i in range(width):
                transposed[k * width + i] = product[i * width + k]
        product += width * width


cdef dispatched contract_strip(
    const real* R, const int[::1] heads, const int[::1] tails, const real* other, real* out
) noexcept nogil:
    if real is float:
        go_float_cross(heads.shape[0], &heads[0], &tails[0], R, other, out)
    else:
        go_double_cross(heads.shape[0], &heads[0], &tails[0], R, other, out)


def to_strips(R, dtype):
    """R / 2 as strips, and scratch space, for `hessian_product`. Both start on a cache line."""
    n, size = len(R), np.dtype(dtype).itemsize
    width = STRIP // size
    n_strips = -(-n // width)
    length = (2 * n_strips + 1) * n_strips * width * width
    memory = np.zeros(length + width, dtype=dtype)
    offset = -memory.ctypes.data % STRIP // size
    strips = memory[offset:offset + length].reshape(-1, n_strips * width, width)
    for strip in range(n_strips):
        columns = R[:, strip * width:(strip + 1) * width]
        strips[strip, :n, :columns.shape[1]] = columns / 2
    return strips[:n_strips], strips[n_strips:]


def hessian_product(real[:, :, ::1] R, real[:, :, ::1] work, const int[::1] heads,
                    const int[::1] tails, real[::1] v):
    """The Hessian times v, in time proportional to the edges times the nodes."""
    product = np.zeros_like(v)
    cdef real[::1] out = product
    cdef Py_ssize_t strip
    for strip in range(R.shape[0]):
        with nogil:
            multiply_strip[real](R, heads, tails, v, strip, work)
        hear_signals()
    for strip in range(R.shape[0]):
        with nogil:
            contract_strip(&R[strip, 0, 0], heads, tails, &work[strip, 0, 0], &out[0])
        hear_signals()
    return product


def hessian_matrix(const double[:, ::1] R, const int[::1] heads, const int[::1] tails):
    """The Hessian itself."""
    cdef Py_ssize_t n = R.shape[0], m = heads.shape[0], e, f, k
    matrix = np.empty((m, m))
    cdef double[:, ::1] H = matrix
    cdef double[::1] potential = np.empty(n)
    cdef double drop
    with nogil:
        for e in range(m):
            for k in range(n):
                potential[k] = (R[heads[e], k] - R[tails[e], k]) / 2
            for f in range(m):
                drop = potential[heads[f]] - potential[tails[f]]
                H[e, f] = drop * drop
    return matrix
