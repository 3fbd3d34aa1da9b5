# BLAS and LAPACK, with sizes passed by value. Matrices are in Fortran order, as they are there: a
# C-ordered matrix is its transpose, and "L" then means its upper triangle.

# C = alpha op(A) op(B) + beta C, where C is m by n and the inner size is k.
cdef void gemm(
    char* trans_a, char* trans_b, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
    double alpha, const double* A, Py_ssize_t lda, const double* B, Py_ssize_t ldb,
    double beta, double* C, Py_ssize_t ldc,
) noexcept nogil

# One triangle of C = alpha op(A) op(A)' + beta C, where op(A) is n by k.
cdef void syrk(
    char* triangle, char* trans, Py_ssize_t n, Py_ssize_t k,
    double alpha, const double* A, Py_ssize_t lda, double beta, double* C, Py_ssize_t ldc,
) noexcept nogil

# B = alpha inv(op(A)) B, or alpha B inv(op(A)) on the side "R". A is triangular, and B is m by n.
cdef void trsm(
    char* side, char* triangle, char* trans, Py_ssize_t m, Py_ssize_t n,
    double alpha, const double* A, Py_ssize_t lda, double* B, Py_ssize_t ldb,
) noexcept nogil

# Overwrite one triangle of A with its Cholesky factor. False unless A is positive definite.
cdef bint potrf(char* triangle, Py_ssize_t n, double* A, Py_ssize_t lda) noexcept nogil

# Overwrite that factor with the same triangle of the inverse. False if the factor is singular.
cdef bint potri(char* triangle, Py_ssize_t n, double* A, Py_ssize_t lda) noexcept nogil
