"""SciPy's BLAS and LAPACK, whether they take 32-bit or 64-bit integers.

A `cimport` of `scipy.linalg.cython_blas` would fix the width when the kernel is compiled, and a
wheel would then fail to import beside a SciPy of the other width. So the routines are looked up on
import, and the width is read from their signatures.
"""

from scipy import LowLevelCallable
from scipy.linalg import cython_blas, cython_lapack

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int64_t


cdef union Integer:
    int narrow
    int64_t wide

ctypedef void (*Gemm)(
    char*, char*, Integer*, Integer*, Integer*, double*, const double*, Integer*,
    const double*, Integer*, double*, double*, Integer*,
) noexcept nogil
ctypedef void (*Syrk)(
    char*, char*, Integer*, Integer*, double*, const double*, Integer*, double*, double*, Integer*,
) noexcept nogil
ctypedef void (*Trsm)(
    char*, char*, char*, char*, Integer*, Integer*, double*, const double*, Integer*, double*,
    Integer*,
) noexcept nogil
ctypedef void (*Cholesky)(char*, Integer*, double*, Integer*, Integer*) noexcept nogil


cdef void* look_up(module, str name) except NULL:
    capsule = LowLevelCallable.from_cython(module, name).function
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Gemm dgemm = <Gemm> look_up(cython_blas, "dgemm")
cdef Syrk dsyrk = <Syrk> look_up(cython_blas, "dsyrk")
cdef Trsm dtrsm = <Trsm> look_up(cython_blas, "dtrsm")
cdef Cholesky dpotrf = <Cholesky> look_up(cython_lapack, "dpotrf")
cdef Cholesky dpotri = <Cholesky> look_up(cython_lapack, "dpotri")
cdef bint is_narrow = ", int *" in LowLevelCallable.from_cython(cython_blas, "dgemm").signature


cdef inline Integer integer(Py_ssize_t value) noexcept nogil:
    cdef Integer result
    result.wide = value
    if is_narrow:
        result.narrow = <int> value
    return result


cdef void gemm(
    char* trans_a, char* trans_b, Py_ssize_t m, Py_ssize_t n, Py_ssize_t k,
    double alpha, const double* A, Py_ssize_t lda, const double* B, Py_ssize_t ldb,
    double beta, double* C, Py_ssize_t ldc,
) noexcept nogil:
    cdef Integer m_ = integer(m), n_ = integer(n), k_ = integer(k)
    cdef Integer lda_ = integer(lda), ldb_ = integer(ldb), ldc_ = integer(ldc)
    dgemm(trans_a, trans_b, &m_, &n_, &k_, &alpha, A, &lda_, B, &ldb_, &beta, C, &ldc_)


cdef void syrk(
    char* triangle, char* trans, Py_ssize_t n, Py_ssize_t k,
    double alpha, const double* A, Py_ssize_t lda, double beta, double* C, Py_ssize_t ldc,
) noexcept nogil:
    cdef Integer n_ = integer(n), k_ = integer(k), lda_ = integer(lda), ldc_ = integer(ldc)
    dsyrk(triangle, trans, &n_, &k_, &alpha, A, &lda_, &beta, C, &ldc_)


cdef void trsm(
    char* side, char* triangle, char* trans, Py_ssize_t m, Py_ssize_t n,
    double alpha, const double* A, Py_ssize_t lda, double* B, Py_ssize_t ldb,
) noexcept nogil:
    cdef Integer m_ = integer(m), n_ = integer(n), lda_ = integer(lda), ldb_ = integer(ldb)
    dtrsm(side, triangle, trans, "N", &m_, &n_, &alpha, A, &lda_, B, &ldb_)


cdef bint potrf(char* triangle, Py_ssize_t n, double* A, Py_ssize_t lda) noexcept nogil:
    cdef Integer n_ = integer(n), lda_ = integer(lda), info = integer(0)
    dpotrf(triangle, &n_, A, &lda_, &info)
    return info.wide == 0


cdef bint potri(char* triangle, Py_ssize_t n, double* A, Py_ssize_t lda) noexcept nogil:
    cdef Integer n_ = integer(n), lda_ = integer(lda), info = integer(0)
    dpotri(triangle, &n_, A, &lda_, &info)
    return info.wide == 0
