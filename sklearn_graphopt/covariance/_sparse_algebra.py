"""The determinant, the inverse and the square root of a sparse positive definite matrix.

The matrix is block diagonal on its connected components, so each is treated on its own. Small
components of one size are stacked into a dense array, so that one call of NumPy serves them all.
"""

import mmap
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.fft import dct
from scipy.sparse import csr_array, eye_array, issparse, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sklearn_graphopt._utils._linalg._inverse_kernel import log_det_and_inverse
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices

# Up to this size, a dense factorisation of a component is affordable.
_LARGEST_DENSE = 1500
# The entries in one stack of components, which bounds its memory.
_ENTRIES_AT_ONCE = 2**22
# An eigendecomposition holds about four dense arrays: the matrix, the vectors and its work space.
_EIGH_BYTES_PER_ENTRY = 32.0
# A sparse inverse is copied twice while its rows are put in order, at 12 bytes an entry.
_SPARSE_INVERSE_BYTES = 36.0
# The interval of interpolation is widened by these factors, so that it surely holds the spectrum.
_LOWER_MARGIN = 0.9
_UPPER_MARGIN = 1.01
# The error of interpolating a square root falls like exp(-2 n / sqrt(condition number)) with the
# number of terms n, and exp(-28) is about 1e-12. The few more cover a condition number near 1.
_TERMS_PER_ROOT_CONDITION = 14
_EXTRA_TERMS = 4
# Up to this size the diagonal alone touches an eighth of the small pages, and huge ones are faster.
_LARGEST_IN_HUGE_PAGES = 4096


def to_dense(P: csr_array) -> Floats:
    """P as an array. If it is large, only the pages that hold an entry take memory and time."""
    if P.shape[0] > _LARGEST_IN_HUGE_PAGES and hasattr(mmap, "MADV_NOHUGEPAGE"):
        # On Linux NumPy asks for huge pages, and the diagonal alone would touch them all.
        pages = mmap.mmap(-1, 8 * P.shape[0] * P.shape[1], access=mmap.ACCESS_COPY)
        with suppress(OSError):  # the kernel has no huge pages
            pages.madvise(mmap.MADV_NOHUGEPAGE)
        dense = np.frombuffer(pages).reshape(P.shape)
    else:
        dense = np.zeros(P.shape)
    entries = P.tocoo()
    dense[entries.row, entries.col] = entries.data
    return dense


def is_same_matrix(P: csr_array, other: Floats | csr_array) -> bool:
    """Whether a dense or a sparse matrix equals P exactly."""
    if P.shape != other.shape:
        return False
    if issparse(other):
        return (other != P).nnz == 0
    entries = P.tocoo()
    has_entries = np.array_equal(other[entries.row, entries.col], entries.data)
    return has_entries and np.count_nonzero(other) == np.count_nonzero(entries.data)


def sparse_log_det(P: csr_array) -> float:
    """The log-determinant of P."""
    total = 0.0
    for members in _component_batches(P):
        if members.shape[1] <= _LARGEST_DENSE:
            _, log_dets = np.linalg.slogdet(_dense_stack(P, members))
            total += log_dets.sum()
        else:
            # A symmetric order without pivoting makes this a Cholesky factorisation in effect.
            factors = splu(
                _submatrix(P, members).tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
            total += np.log(np.abs(factors.U.diagonal())).sum()
    return float(total)


def exact_inverse(P: csr_array, *, as_sparse: bool) -> Floats | csr_array:
    """The inverse of P, which is dense on each component. It is refused if it does not fit."""
    batches = list(_component_batches(P))
    n_entries = sum(members.size * members.shape[1] for members in batches)
    largest = max(members.shape[1] for members in batches)
    require_memory(
        _SPARSE_INVERSE_BYTES * n_entries if as_sparse else 8.0 * (P.shape[0] ** 2 + largest**2),
        f"The covariance, which is dense on a component of {largest:,} variables,",
        "For some of its columns, solve with the precision, as by scipy.sparse.linalg.cg. score, "
        "mahalanobis, transform and predict do not need it.",
    )
    if not as_sparse:
        if largest == P.shape[0]:
            return _inverse_stack(P, batches[0])[0]
        inverse = np.zeros(P.shape)
        for members in batches:
            inverse[members[:, :, None], members[:, None, :]] = _inverse_stack(P, members)
        return inverse

    strips = []
    for members in batches:
        size, index_type = members.shape[1], np.intc if n_entries < 2**31 else np.intp
        columns = members.astype(index_type).repeat(size, axis=0).ravel()
        indptr = size * np.arange(members.size + 1, dtype=index_type)
        arrays = _inverse_stack(P, members).ravel(), columns, indptr
        strips.append(csr_array(arrays, shape=(members.size, P.shape[0])))
    order = np.concatenate([members.ravel() for members in batches])
    return csr_array(vstack(strips, format="csr"))[np.argsort(order)]


def _inverse_stack(P: csr_array, members: Indices) -> Floats:
    """The exactly symmetric inverses of a batch of components."""
    if len(members) > 1:
        inverses = np.linalg.inv(_dense_stack(P, members))
        return (inverses + inverses.transpose(0, 2, 1)) / 2
    block = _submatrix(P, members)
    indptr, indices = block.indptr.astype(np.intp), block.indices.astype(np.intp)
    _, inverse = log_det_and_inverse(indptr, indices, block.data, True)
    assert inverse is not None
    return inverse[None]


def times_square_root(X: Floats, P: csr_array, floor: float | None) -> Floats:
    """X times the symmetric square root of P.

    Given a positive `floor` under the eigenvalues of P, a large component is never made dense.
    """
    result = np.empty_like(X)
    for members in _component_batches(P):
        size = members.shape[1]
        if size > _LARGEST_DENSE and floor is not None:
            nodes = members.ravel()
            result[:, nodes] = _root_by_chebyshev(_submatrix(P, members), X.T[nodes], floor).T
        else:
            require_memory(
                _EIGH_BYTES_PER_ENTRY * size**2,
                f"Whitening {size:,} connected variables",
                "Increase alpha.",
            )
            result.T[members] = _root_by_eigenvectors(_dense_stack(P, members), X.T[members])
    return result


def _root_by_eigenvectors(stack: Floats, B: Floats) -> Floats:
    """sqrt(stack[c]) B[c], for each component c."""
    values, vectors = np.linalg.eigh(stack)
    rotated = vectors.transpose(0, 2, 1) @ B
    return vectors @ (np.sqrt(np.maximum(values, 0))[..., None] * rotated)


def _root_by_chebyshev(P: csr_array, B: Floats, floor: float) -> Floats:
    """sqrt(P) B, from a polynomial that matches the square root on P's spectrum to about 1e-12."""
    low = _LOWER_MARGIN * floor
    high = _UPPER_MARGIN * float(abs(P).sum(axis=1).max())  # Gershgorin's bound
    n_terms = int(_TERMS_PER_ROOT_CONDITION * (high / low) ** 0.5) + _EXTRA_TERMS
    # The coefficients are the cosine transform of the values at the Chebyshev nodes.
    nodes = np.cos(np.pi * (np.arange(n_terms) + 0.5) / n_terms)
    coefficients = dct(np.sqrt(low + (high - low) * (nodes + 1) / 2)) / n_terms

    # M is P with [low, high] mapped to [-1, 1]. The terms follow T[k + 1] = 2 M T[k] - T[k - 1].
    M = csr_array((2 * P - (high + low) * eye_array(P.shape[0])) / (high - low))
    last_term = B
    term = M @ B
    total = coefficients[0] / 2 * B + coefficients[1] * term
    for coefficient in coefficients[2:]:
        last_term, term = term, 2 * (M @ term) - last_term
        total += coefficient * term
    return total


def _component_batches(P: csr_array) -> Iterator[Indices]:
    """Batches of connected components of equal size. Each row lists the members of one."""
    _, labels = connected_components(P, directed=False)
    component_size = np.bincount(labels)[labels]  # for each node
    order = np.lexsort((labels, component_size))  # by size, and then by component
    size_changes = np.flatnonzero(np.diff(component_size[order])) + 1
    for nodes in np.split(order, size_changes):
        size = int(component_size[nodes[0]])
        members = nodes.reshape(-1, size)
        batch_size = max(1, _ENTRIES_AT_ONCE // size**2)
        for first in range(0, len(members), batch_size):
            yield members[first : first + batch_size]


def _submatrix(P: csr_array, members: Indices) -> csr_array:
    """The block diagonal matrix of a batch of components."""
    return P[members.ravel()][:, members.ravel()]


def _dense_stack(P: csr_array, members: Indices) -> Floats:
    """The blocks of a batch of components, as an array of shape (n_components, size, size)."""
    n_components, size = members.shape
    entries = _submatrix(P, members).tocoo()
    stack = np.zeros((n_components * size, size))
    stack[entries.row, entries.col % size] = entries.data
    return stack.reshape(n_components, size, size)
