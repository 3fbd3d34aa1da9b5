# The lasso on a small dense Gram matrix, for the kernels that solve one for each variable.
#
# Call `resize`, fill in the problem and the start, and call `solve`. `memory` must be NULL before
# the first `resize`, and is the only pointer to free.

cdef enum:
    # Vectors and the rows of matrices are padded to a multiple of this, as `block_product` needs.
    PADDING = 8


cdef struct Lasso:
    # Minimise beta' gram beta / 2 - target' beta + sum penalty |beta|.
    Py_ssize_t size  # the number of coefficients
    Py_ssize_t width  # `size` with its padding, and the distance between the rows of a matrix
    double* gram  # symmetric, with a unit diagonal. The caller must zero the padding of its rows.
    # For DESCENT, the caller may fill this in place of `gram`, and set `is_single` after `resize`.
    float* single_gram
    bint is_single
    double* target
    double* penalty
    double* beta  # the start, and then the solution

    # `solve` sets these two. At the optimum the correlation is penalty * sign(beta) where beta is
    # nonzero, and no larger than the penalty in absolute value elsewhere.
    double* correlation  # target - gram beta
    double misfit  # how far the start was from meeting those conditions

    # The active set of the exact methods: the coefficients that are free to be nonzero.
    Py_ssize_t n_active
    int* active  # their indices, in the order of the factor
    double* sign  # for each coefficient, the sign that it must keep, or 0 if it is not active
    double* cholesky  # the upper triangular R with R' R = gram[active, active]

    # Work vectors.
    double* step  # a direction in which beta moves
    double* product  # usually gram times that direction
    double* scratch
    float* single_vector  # what `single_gram` multiplies, and as much work space

    void* memory  # the one allocation that holds all the arrays
    Py_ssize_t capacity  # the largest width that fits in it


cpdef enum Method:
    DESCENT = 0  # coordinate descent and conjugate gradients, to a tolerance
    ACTIVE_SET = 1  # exact, from the given start
    LARS = 2  # exact, along the path from zero
    BOX = 3  # exact, as the box-constrained quadratic programme whose multipliers are beta


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    """Round up to a multiple of PADDING, which is a power of two."""
    return (size + PADDING - 1) & -PADDING


cdef bint resize(Lasso* lasso, Py_ssize_t size) noexcept nogil
cdef bint solve(Lasso* lasso, Method method, double reduction, double* tol) noexcept nogil
