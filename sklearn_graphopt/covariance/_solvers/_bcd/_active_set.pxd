# The active set of a lasso, and the Cholesky factor R of its block of the Gram matrix.
#
# Factorising costs the cube of the number of active coefficients. Adding one, removing one or
# solving a system then costs only the square. R is stored by rows, `width` apart. A "position" is
# a place in `active`, and so a row and column of R; an "index" is that of a coefficient.

from libc.math cimport copysign, sqrt
from libc.string cimport memmove, memset

from sklearn_graphopt._utils._native._blas_kernel cimport potrf
from sklearn_graphopt._utils._native._simd cimport axpy, block_product, dot
from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport PADDING, Lasso, padded

cdef enum:
    # Above this size LAPACK's blocked factorisation repays the overhead of calling it.
    LARGEST_OWN_FACTORISATION = 128


cdef inline bint activate_support(Lasso* lasso) noexcept nogil:
    """Make the nonzero and the unpenalised coefficients the active set, and factorise.

    Return False if their block of the Gram matrix is not positive definite.
    """
    cdef Py_ssize_t i
    lasso.n_active = 0
    for i in range(lasso.size):
        lasso.sign[i] = 0
        if lasso.beta[i] != 0 or lasso.penalty[i] == 0:
            lasso.sign[i] = copysign(1.0, lasso.beta[i])
            lasso.active[lasso.n_active] = <int> i
            lasso.n_active += 1
    return factorise(lasso)


cdef inline bint factorise(Lasso* lasso) noexcept nogil:
    """Compute R afresh, overwriting `step` and `product`. False if a pivot is not positive."""
    cdef Py_ssize_t n = lasso.n_active, stride = lasso.width
    cdef Py_ssize_t padded_n = padded(n)
    cdef Py_ssize_t i, k, first
    cdef double pivot, inverse_root
    cdef double* row
    for i in range(n):
        row = lasso.cholesky + i * stride
        memset(row, 0, padded_n * sizeof(double))
        for k in range(i, n):
            row[k] = lasso.gram[lasso.active[i] * stride + lasso.active[k]]
    if n > LARGEST_OWN_FACTORISATION:
        return potrf("L", n, lasso.cholesky, stride)

    # Row i of R is that of the Gram matrix less R[:i, i]' R[:i], over the root of the pivot.
    for i in range(n):
        row = lasso.cholesky + i * stride
        first = i & -PADDING  # column i, rounded down to where a vector operation can begin
        for k in range(i):
            lasso.step[k] = lasso.cholesky[k * stride + i]
        block_product(padded_n - first, lasso.cholesky + first, stride, i, lasso.step,
                      lasso.product + first)
        pivot = row[i] - lasso.product[i]
        if not pivot > 0:
            return False
        inverse_root = 1 / sqrt(pivot)
        for k in range(i, n):
            row[k] = (row[k] - lasso.product[k]) * inverse_root
    return True


cdef inline void substitute_forward(Lasso* lasso, double* x) noexcept nogil:
    """Overwrite x, which has an entry for each position, with inv(R') x."""
    cdef Py_ssize_t i
    cdef double* diagonal
    for i in range(lasso.n_active):
        diagonal = lasso.cholesky + i * (lasso.width + 1)
        x[i] /= diagonal[0]
        axpy(lasso.n_active - i - 1, -x[i], diagonal + 1, x + i + 1)


cdef inline void solve_active(Lasso* lasso, double* x) noexcept nogil:
    """Overwrite x, which has an entry for each position, with inv(gram[active, active]) x."""
    cdef Py_ssize_t i
    cdef double* diagonal
    substitute_forward(lasso, x)
    for i in range(lasso.n_active - 1, -1, -1):
        diagonal = lasso.cholesky + i * (lasso.width + 1)
        x[i] = (x[i] - dot(lasso.n_active - i - 1, diagonal + 1, x + i + 1)) / diagonal[0]


cdef inline bint activate(Lasso* lasso, Py_ssize_t index, double sign) noexcept nogil:
    """Append a coefficient to the active set, and a column to R. False if R would be singular."""
    cdef Py_ssize_t i, n = lasso.n_active
    cdef double* column = lasso.scratch
    for i in range(n):
        column[i] = lasso.gram[index * lasso.width + lasso.active[i]]
    substitute_forward(lasso, column)
    column[n] = 1 - dot(n, column, column)
    if not column[n] > 0:
        return False
    column[n] = sqrt(column[n])
    for i in range(n + 1):
        lasso.cholesky[i * lasso.width + n] = column[i]
    lasso.active[n] = <int> index
    lasso.sign[index] = sign
    lasso.n_active += 1
    return True


cdef inline void deactivate(Lasso* lasso, Py_ssize_t position) noexcept nogil:
    """Set the coefficient at this position to zero, and remove it from the active set and R."""
    cdef Py_ssize_t i, k, n = lasso.n_active - 1
    cdef double cosine, sine, norm, top
    cdef double* upper
    cdef double* lower
    lasso.beta[lasso.active[position]] = 0
    lasso.sign[lasso.active[position]] = 0
    memmove(lasso.active + position, lasso.active + position + 1, (n - position) * sizeof(int))

    # Shift the later columns of R to the left, which gives each an entry below the diagonal.
    for i in range(n + 1):
        k = max(position, i - 1)
        upper = lasso.cholesky + i * lasso.width + k
        memmove(upper, upper + 1, (n - k) * sizeof(double))

    # Remove those entries, by a Givens rotation of each row with the next.
    for i in range(position, n):
        upper = lasso.cholesky + i * lasso.width
        lower = upper + lasso.width
        norm = sqrt(upper[i] * upper[i] + lower[i] * lower[i])
        cosine = upper[i] / norm
        sine = lower[i] / norm
        for k in range(i, n):
            top = upper[k]
            upper[k] = cosine * top + sine * lower[k]
            lower[k] = cosine * lower[k] - sine * top
    lasso.n_active = n


cdef inline void advance(Lasso* lasso, double length) noexcept nogil:
    """Move the active coefficients by length * step, where step has an entry for each position."""
    cdef Py_ssize_t i
    for i in range(lasso.n_active):
        lasso.beta[lasso.active[i]] += length * lasso.step[i]
