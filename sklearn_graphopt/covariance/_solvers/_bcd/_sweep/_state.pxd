# What the sweeps keep: one `Sweep` for all threads, and a `Lane` for each.

from libc.stdint cimport uint64_t

from sklearn_graphopt.covariance._solvers._bcd._lasso_kernel cimport Lasso, Method
from sklearn_graphopt.covariance._solvers._bcd._rows cimport real

cdef enum:
    # The most rows of a panel.
    LONGEST_PANEL = 64
    WORD_BITS = 64  # in a word of a bit set
    CACHE_LINE = 64  # in bytes

cdef enum Status:
    RUNNING
    INDEFINITE
    TOO_DENSE
    OUT_OF_MEMORY

cdef struct Regression:
    # The nonzero coefficients of one variable's lasso, kept from sweep to sweep.
    Py_ssize_t size
    Py_ssize_t capacity  # the largest size that fits in the allocation
    double* beta  # the start of the allocation, which holds `index` too
    int* index  # the variable that each coefficient belongs to

cdef struct Panel:
    # The new rows first:stop of W, as far apart as they are there.
    Py_ssize_t first, stop
    void* rows

cdef struct Lane:
    # What one thread works with. Each `void*` is to numbers of the type of W.
    Py_ssize_t first, next, stop  # the panel has the rows first:next, and next:stop are to come
    void* W  # its own copy
    void* panel  # its rows are as far apart as those of W
    void* spare_panel  # the two take turns, as other lanes read the last while it fills the next
    Status status
    double work  # that of the panel, in entries of W read
    double noise

    # The column under way.
    Lasso lasso
    Py_ssize_t n_working
    int* working  # the variables of the working set
    double* beta  # their coefficients
    const void** sources  # their rows, in the panel or else in W
    void* lower  # the box
    void* upper
    void* column  # W beta
    int* violators  # the variables whose entry of that is outside the box
    double* scratch

    void* memory  # the one allocation that holds these arrays
    char[CACHE_LINE] separation  # so that no two lanes write to one cache line

cdef struct Sweep:
    # The problem. A[i, k] is factor[i] * penalties[i * penalty_stride + k].
    Py_ssize_t p
    const double* S
    const double* penalties
    Py_ssize_t penalty_stride
    const double* factor

    # What lasts from sweep to sweep. Each array has an entry for each column.
    bint is_single  # whether the lanes have W in float32
    Py_ssize_t stride  # between its rows
    Regression* regressions
    double* schur
    double* misfits
    double* column_work  # in the last sweep
    uint64_t* candidates  # a bit set of `n_words`, of who joins the column's next working set
    Py_ssize_t n_words
    int* owner  # the one lane that may write to all these

    # The sweep under way.
    Method method
    double accuracy, relaxation, max_density
    Py_ssize_t n_lanes
    Lane* lanes
    Panel* filled  # what each lane made in the last step
    char[CACHE_LINE] separation  # the rest changes at every step
    Status status
    Py_ssize_t n_updated  # the columns done
    double work  # of those columns


cdef inline real clip(real value, real lower, real upper) noexcept nogil:
    return max(lower, min(upper, value))


cdef inline const double* penalty_row(Sweep* s, Py_ssize_t j) noexcept nogil:
    """Row j of A is factor[j] times this."""
    return s.penalties + j * s.penalty_stride


cdef inline double penalty_at(Sweep* s, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
    return s.factor[j] * penalty_row(s, j)[k]


cdef inline double nearest_in_box(
    Sweep* s, Py_ssize_t j, Py_ssize_t k, double value
) noexcept nogil:
    """For an entry off the diagonal."""
    cdef double centre = s.S[j * s.p + k], penalty = penalty_at(s, j, k)
    return clip(value, centre - penalty, centre + penalty)


cdef inline void add_candidate(Sweep* s, Py_ssize_t j, size_t k) noexcept nogil:
    """Put variable k in the next working set of column j."""
    s.candidates[j * s.n_words + k // WORD_BITS] |= (<uint64_t> 1) << (k % WORD_BITS)


cdef inline void append_to_working_set(Lane* lane, Py_ssize_t k, double beta) noexcept nogil:
    lane.working[lane.n_working] = <int> k
    lane.beta[lane.n_working] = beta
    lane.n_working += 1
