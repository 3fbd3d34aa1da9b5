# Invert a dense positive definite matrix in place, on a team of threads.
#
# Gauss-Jordan elimination by blocks does the arithmetic of Cholesky's factorisation and of LAPACK's
# inversion in one sweep, nearly all of it as updates of a whole triangle, which are easy to share:
# Bientinesi, Gunter and van de Geijn (2008), "Families of algorithms related to the inversion of a
# symmetric positive definite matrix". The sweep turns N = -A into inv(A). For each block K, with
# L L' = -N[K, K] and X = N[:, K] inv(L'),
#
#     N += X X',   then N[:, K] = -X inv(L),   and N[K, K] = inv(L L').
#
# The last follows from the second if X begins with -I in the rows K. Only the upper triangle of N
# is kept, which BLAS sees as the lower. Each thread keeps to one band of its rows.

from libc.math cimport log, sqrt
from libc.string cimport memcpy

from sklearn_graphopt._utils._native._blas_kernel cimport gemm, potrf, syrk, trsm
from sklearn_graphopt._utils._native._team_kernel cimport Team

cdef enum:
    # Wider blocks make fewer passes over N, but more of the work is then on the block itself.
    NARROWEST_BLOCK = 32
    WIDEST_BLOCK = 128
    SIZE_PER_WIDTH = 24
    # A row of a triangular solve takes as long as updating this many blocks of a row of N.
    SOLVE_COST = 2


cdef struct Elimination:
    double* N
    Py_ssize_t size, stride, n_bands
    Py_ssize_t first, width  # of the block
    double* L  # this and the next two are stored by columns
    double* X
    double* new_columns


cdef inline Py_ssize_t block_width(Py_ssize_t size) noexcept nogil:
    """A multiple of 16, which suits the kernels of BLAS."""
    cdef Py_ssize_t width = size // SIZE_PER_WIDTH // 16 * 16
    return max(<Py_ssize_t> NARROWEST_BLOCK, min(<Py_ssize_t> WIDEST_BLOCK, width))


cdef inline Py_ssize_t elimination_work_size(Py_ssize_t size) noexcept nogil:
    return block_width(size) * (block_width(size) + 2 * size)


cdef inline Py_ssize_t band_start(
    Py_ssize_t size, Py_ssize_t number, Py_ssize_t n_bands
) noexcept nogil:
    """Where a band of rows begins, if all have equal shares of the upper triangle."""
    return size - <Py_ssize_t> (size * sqrt(<double> (n_bands - number) / n_bands))


cdef inline bint invert_by_elimination(
    Team team, Py_ssize_t size, double* A, Py_ssize_t stride, double* work, double* log_det
) noexcept nogil:
    """Invert the upper triangle of A, and add to `log_det`. False unless A is positive definite."""
    cdef Py_ssize_t i, k, width = block_width(size)
    cdef Elimination e = Elimination(
        N=A, size=size, stride=stride, n_bands=team.size, first=0, width=width,
        L=work, X=work + width * width, new_columns=work + width * (width + size))
    team.run(negate_band, &e)
    while e.first < size:
        e.width = min(width, size - e.first)
        for i in range(e.width):
            for k in range(i, e.width):
                e.L[i * e.width + k] = -A[(e.first + i) * stride + e.first + k]
        if not potrf("L", e.width, e.L, e.width):
            return False
        for i in range(e.width):
            if not e.L[i * e.width + i] > 0:
                return False
            log_det[0] += 2 * log(e.L[i * e.width + i])
        team.run(solve_band, &e)
        team.run(update_band, &e)
        e.first += e.width
    return True


cdef inline Py_ssize_t top_row(Elimination* e, Py_ssize_t number) noexcept nogil:
    """Where a band begins. Finding its new columns costs as much as lengthening each row."""
    cdef Py_ssize_t length = e.size + SOLVE_COST * block_width(e.size)
    return min(e.size, band_start(length, number, e.n_bands))


cdef inline void negate_band(void* elimination, Py_ssize_t number) noexcept nogil:
    cdef Elimination e = (<Elimination*> elimination)[0]
    cdef Py_ssize_t i, k
    for i in range(top_row(&e, number), top_row(&e, number + 1)):
        for k in range(i, e.size):
            e.N[i * e.stride + k] = -e.N[i * e.stride + k]


cdef inline void solve_band(void* elimination, Py_ssize_t number) noexcept nogil:
    """A task: the rows of X in one band."""
    cdef Elimination e = (<Elimination*> elimination)[0]
    cdef Py_ssize_t top = top_row(&e, number), bottom = top_row(&e, number + 1), i, k
    cdef double* column
    for i in range(top, min(bottom, e.first)):
        for k in range(e.width):
            e.X[k * e.size + i] = e.N[i * e.stride + e.first + k]
    for k in range(e.width):
        column = e.X + k * e.size
        for i in range(max(top, e.first), min(bottom, e.first + e.width)):
            column[i] = -1 if i == e.first + k else 0
        for i in range(max(top, e.first + e.width), bottom):
            column[i] = e.N[(e.first + k) * e.stride + i]
    trsm("R", "L", "T", bottom - top, e.width, 1, e.L, e.width, e.X + top, e.size)


cdef inline void update_band(void* elimination, Py_ssize_t number) noexcept nogil:
    """A task: add X X' to one band, but for the block's rows, and write its part of N[:, K]."""
    cdef Elimination e = (<Elimination*> elimination)[0]
    cdef Py_ssize_t top = top_row(&e, number), bottom = top_row(&e, number + 1), i, k
    add_products(&e, top, min(bottom, e.first))
    add_products(&e, max(top, e.first + e.width), bottom)

    for k in range(e.width):
        memcpy(e.new_columns + k * e.size + top, e.X + k * e.size + top,
               (bottom - top) * sizeof(double))
    trsm("R", "L", "N", bottom - top, e.width, -1, e.L, e.width, e.new_columns + top, e.size)
    for i in range(top, min(bottom, e.first)):
        for k in range(e.width):
            e.N[i * e.stride + e.first + k] = e.new_columns[k * e.size + i]
    for k in range(e.width):
        for i in range(max(top, e.first + k), bottom):
            e.N[(e.first + k) * e.stride + i] = e.new_columns[k * e.size + i]


cdef inline void add_products(Elimination* e, Py_ssize_t top, Py_ssize_t bottom) noexcept nogil:
    """N += X X' in the rows top:bottom of the upper triangle."""
    cdef double* rows = e.N + top * e.stride
    if top < bottom:
        syrk("L", "N", bottom - top, e.width, 1, e.X + top, e.size, 1, rows + top, e.stride)
    if top < bottom < e.size:
        gemm("N", "T", e.size - bottom, bottom - top, e.width, 1, e.X + bottom, e.size,
             e.X + top, e.size, 1, rows + bottom, e.stride)
