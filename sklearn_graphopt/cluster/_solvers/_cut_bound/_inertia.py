"""Count the eigenvalues of a sparse symmetric matrix below a number, with proof.

By Sylvester's law of inertia, L D L' has as many negative eigenvalues as the diagonal matrix D.
Elimination on the diagonal gives such factors of a matrix that is near the one in question, and
the factors themselves show how near.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._memory import memory_limit
from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt.graph._solvers._linear._direct._dissection_kernel import Dissection
from sklearn_graphopt.graph._solvers._linear._direct._frontal_kernel import storage

# The most multiply-adds of one factorisation, during which Ctrl-C is not heard. They take up to
# about half a minute, and admit any graph of 6,000 nodes.
_MAX_FLOPS = 4e10
# For each entry of a triangular factor: SuperLU's two factors, their copies and their difference.
_BYTES_PER_ENTRY = 80.0
_MAX_MEMORY_SHARE = 1 / 3
# SuperLU has 32-bit indices, and asks for several times the room that it comes to use.
_MAX_ENTRIES = 1e8


class Count(NamedTuple):
    """At most `n_below` eigenvalues are less than `level`."""

    n_below: int
    level: float


def affordable_order(adjacency: csr_array) -> Ints | None:
    """Return an order of elimination, or None if it would take too much time or memory."""
    indptr, indices = (np.asarray(a, dtype=np.intc) for a in (adjacency.indptr, adjacency.indices))
    tree = Dissection(indptr, indices, None, _MAX_FLOPS)
    if tree.flops > _MAX_FLOPS:
        return None
    n_entries, _, _ = storage(tree, 0)
    max_entries = min(_MAX_ENTRIES, _MAX_MEMORY_SHARE * memory_limit() / _BYTES_PER_ENTRY)
    return tree.order if n_entries <= max_entries else None


def count_below(A: csr_array, shift: float, order: Ints) -> Count | None:
    """Count at a level that is `shift` less the rounding errors. Return None at a zero pivot."""
    n = A.shape[0]
    shifted = (A - diags_array(np.full(n, shift))).tocsr()[order][:, order].tocsc()
    options = {"SymmetricMode": True, "Equil": False}
    try:
        factors = splu(shifted, permc_spec="NATURAL", diag_pivot_thresh=0, options=options)
    except RuntimeError:  # The matrix is singular, or SuperLU found no memory.
        return None
    if not np.array_equal(factors.perm_r, factors.perm_c):
        return None
    L, U = factors.L, factors.U
    del factors
    pivots = U.diagonal()

    # With D the pivots, shifted - L D L' = (shifted - L U) + L (U - D L'). The first term is within
    # (terms in a sum) EPS |L| |U|, by Theorem 9.3 of Higham (2002), "Accuracy and stability of
    # numerical algorithms". The whole is symmetric, so its greatest row sum bounds its norm.
    n_terms = np.bincount(L.indices).max() + 4
    ones = np.ones(n)
    asymmetry = abs(U - diags_array(pivots) @ L.T) @ ones
    row_errors = abs(L) @ (asymmetry + n_terms * EPS * (abs(U) @ ones))
    # Doubling more than allows for the rounding of this bound itself.
    level = shift - 2 * (row_errors.max() + EPS * shift)
    return Count(int((pivots < 0).sum()), float(level)) if np.isfinite(level) else None
