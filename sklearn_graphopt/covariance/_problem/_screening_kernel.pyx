"""Single passes over a covariance matrix: split it, cut out a block, and put the block back."""

from functools import partial

import numpy as np

from libc.math cimport fabs

from sklearn_graphopt._utils._native._team_kernel import run_on_threads


def component_labels(const double[:, ::1] S, const double[:, ::1] alpha):
    """Label the connected components of |S| > alpha. If alpha has one row, it serves for all.

    The search compares a variable only with those that it has not yet reached, so it reads less of
    S the sooner it finds them.
    """
    cdef Py_ssize_t p = S.shape[0], i, k, a
    cdef Py_ssize_t n_unseen = p, n_still_unseen, n_stacked = 0, n_components = 0
    result = np.empty(p, dtype=np.intp)
    cdef Py_ssize_t[::1] labels = result
    cdef Py_ssize_t[::1] unseen = np.arange(p, dtype=np.intp)
    cdef Py_ssize_t[::1] stack = np.empty(p, dtype=np.intp)  # reached, but not yet visited
    cdef const double* penalties
    with nogil:
        while n_unseen > 0 or n_stacked > 0:
            # Visit the next variable of this component, or else begin a new component.
            if n_stacked > 0:
                n_stacked -= 1
                i = stack[n_stacked]
            else:
                n_unseen -= 1
                i = unseen[n_unseen]
                n_components += 1
            labels[i] = n_components - 1

            # Move its neighbours from the unseen variables to the stack.
            penalties = &alpha[i if alpha.shape[0] > 1 else 0, 0]
            n_still_unseen = 0
            for a in range(n_unseen):
                k = unseen[a]
                if fabs(S[i, k]) > penalties[k]:
                    stack[n_stacked] = k
                    n_stacked += 1
                else:
                    unseen[n_still_unseen] = k
                    n_still_unseen += 1
            n_unseen = n_still_unseen
    return result


def neighbour_tour(const double[:, ::1] S, const Py_ssize_t[::1] members,
                   const double[::1] inverse_scale):
    """Order `members` so that each is the most correlated with the one before, of those left.

    The tour begins at the first member. `inverse_scale` is one over each standard deviation.
    """
    cdef Py_ssize_t n = members.shape[0], i, a, n_remaining
    cdef Py_ssize_t best = 0  # the place in `remaining` of the next one to visit
    result = np.empty(n, dtype=np.intp)
    cdef Py_ssize_t[::1] tour = result
    cdef Py_ssize_t[::1] remaining = np.array(members, dtype=np.intp)
    cdef double strength, strongest
    cdef const double* row
    with nogil:
        for i in range(n):
            tour[i] = remaining[best]
            n_remaining = n - i - 1
            for a in range(best, n_remaining):
                remaining[a] = remaining[a + 1]

            # The scale of the present variable is common to its whole row, so it is left out.
            row = &S[tour[i], 0]
            strongest = -1
            for a in range(n_remaining):
                strength = fabs(row[remaining[a]]) * inverse_scale[remaining[a]]
                if strength > strongest:
                    strongest = strength
                    best = a
    return result


def gather(M, members, factor, n_threads=1):
    """Return the block of M on `members`, times outer(factor, factor).

    The two factors are multiplied first, so that a symmetric block stays exactly symmetric.
    """
    block = np.empty((len(members), len(members)))
    run_on_threads(partial(_gather_share, M, members, factor, block, n_threads), n_threads)
    return block


def _gather_share(const double[:, ::1] M, const Py_ssize_t[::1] members, const double[::1] factor,
                  double[:, ::1] block, Py_ssize_t n_shares, Py_ssize_t number):
    cdef Py_ssize_t n = members.shape[0], a, b
    cdef const double* row
    cdef double row_factor
    with nogil:
        for a in range(number * n // n_shares, (number + 1) * n // n_shares):
            row = &M[members[a], 0]
            row_factor = factor[a]
            for b in range(n):
                block[a, b] = row[members[b]] * (row_factor * factor[b])


def scatter(block, members, factor, out, n_threads=1):
    """Write block * outer(factor, factor) to the rows and columns `members` of `out`."""
    run_on_threads(partial(_scatter_share, block, members, factor, out, n_threads), n_threads)


def _scatter_share(const double[:, ::1] block, const Py_ssize_t[::1] members,
                   const double[::1] factor, double[:, ::1] out, Py_ssize_t n_shares,
                   Py_ssize_t number):
    cdef Py_ssize_t n = members.shape[0], a, b
    cdef double* row
    cdef double row_factor
    with nogil:
        for a in range(number * n // n_shares, (number + 1) * n // n_shares):
            row = &out[members[a], 0]
            row_factor = factor[a]
            for b in range(n):
                row[members[b]] = block[a, b] * (row_factor * factor[b])
