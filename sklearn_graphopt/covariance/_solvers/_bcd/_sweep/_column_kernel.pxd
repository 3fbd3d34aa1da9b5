from sklearn_graphopt.covariance._solvers._bcd._sweep._state cimport Lane, Sweep


cdef void update_column(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil
cdef void store_regression(Sweep* s, Lane* lane, Py_ssize_t j) noexcept nogil
