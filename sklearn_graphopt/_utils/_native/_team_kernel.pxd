from libc.stdint cimport int64_t

# One of the independent tasks of a step. They are numbered from zero.
ctypedef void (*Task)(void* data, Py_ssize_t number) noexcept nogil


cdef class Team:
    cdef readonly Py_ssize_t size
    cdef list helpers
    cdef Task task
    cdef void* data
    # Only atomic operations touch these. `n_finished` counts the tasks but task 0, over all steps.
    cdef int64_t n_steps, n_finished, is_dismissed
    cdef int64_t* claims  # for each task, the last step in which a thread took it

    cdef void run(self, Task task, void* data) noexcept nogil
    cdef void try_others(self, int64_t step) noexcept nogil
    cdef void try_task(self, int64_t step, Py_ssize_t number) noexcept nogil
