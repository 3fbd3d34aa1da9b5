from libc.stdint cimport uint64_t


cdef extern from "_simd.h" nogil:
    # The return type of a hot loop that gains from wide vectors. It stands for void, and gives the
    # kernel a second build for AVX2.
    ctypedef void dispatched "GO_DISPATCH void"

    int lowest_bit "go_lowest_bit" (uint64_t word)
    int count_bits "go_count_bits" (uint64_t word)
    void axpy "go_axpy" (Py_ssize_t n, double a, const double* x, double* y)
    void row_axpy "go_row_axpy" (
        Py_ssize_t width, double a, const double* x, const double* origin, double* y)
    double dot "go_dot" (Py_ssize_t n, const double* x, const double* y)
    void combine_rows "go_combine_rows" (
        Py_ssize_t n, const double* matrix, Py_ssize_t stride,
        Py_ssize_t count, const int* rows, const double* weight, double* y)
    void block_product "go_block_product" (
        Py_ssize_t n, const double* matrix, Py_ssize_t stride,
        Py_ssize_t count, const double* weight, double* y)
    void gather_block "go_gather_block" (
        const double* matrix, Py_ssize_t stride,
        Py_ssize_t count, const int* index, double* block, Py_ssize_t width)
    void mirror "go_mirror" (
        double* matrix, Py_ssize_t stride,
        Py_ssize_t first, Py_ssize_t last, Py_ssize_t start, Py_ssize_t stop)
