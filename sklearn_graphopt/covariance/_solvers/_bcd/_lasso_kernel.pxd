cdef struct Lasso:
    # Minimise 0.5 beta' gram beta - target' beta + sum bound |beta| over `size` coefficients.
    # Vectors and the rows of gram are padded with zeros to `width`, a multiple of 8.
    Py_ssize_t size, width, capacity
    double* gram
    double* target
    double* bound
    double* beta
    double* pull  # target - gram beta; at the optimum, bound * sign(beta) on the support
    double misfit  # set by solve: the errors in those conditions at the start, weighted by |beta|
    # Scratch.
    double* factor
    double* sign
    double* step
    double* image
    double* residual
    int* order
    Py_ssize_t rank
    void* memory


cpdef enum Method:
    DESCENT = 0  # coordinate descent and conjugate gradients, to a tolerance
    ACTIVE_SET = 1  # exact, from the given start
    LARS = 2  # exact, along the path from zero
    BOX = 3  # exact, as the box-constrained quadratic programme whose multipliers are beta


cdef bint resize(Lasso* lasso, Py_ssize_t size) noexcept nogil
cdef bint solve(Lasso* lasso, Method method, double reduction, double* tol) noexcept nogil
