from libc.stdint cimport int64_t

# One of the independent tasks of a step. They are numbered from zero.
ctypedef void (*Task)(void* data, Py_ssize_t number) noexcept nogil


cdef class Team:
    cdef readonly Py_ssize_t size
    cdef list helpers
    cdef Task task
    cdef void* data
    # Tasks are counted over all steps. Only atomic operations touch these.
    cdef int64_t n_offered, n_claimed, n_finished, is_dismissed

    cdef void run(self, Task task, void* data) noexcept nogil
    cdef bint try_task(self) noexcept nogil
