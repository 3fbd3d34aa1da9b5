"""The determinant and the square root of a sparse positive definite matrix, block by block."""

from collections.abc import Iterator

import numpy as np
from scipy.fft import dct
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices

_LARGEST_DENSE = 1500
_ENTRIES_AT_ONCE = 2**22


def _components(P: csr_array) -> Iterator[Indices]:
    """Batches of connected components of equal size, one in each row."""
    labels = connected_components(P, directed=False)[1]
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    for nodes in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        size = int(sizes[nodes[0]])
        members, step = nodes.reshape(-1, size), max(1, _ENTRIES_AT_ONCE // size**2)
        for first in range(0, len(members), step):
            yield members[first : first + step]


def _submatrix(P: csr_array, members: Indices) -> csr_array:
    return P[members.ravel()][:, members.ravel()]


def _stack(P: csr_array, members: Indices) -> Floats:
    count, size = members.shape
    entries = _submatrix(P, members).tocoo()
    stack = np.zeros((count * size, size))
    stack[entries.row, entries.col % size] = entries.data
    return stack.reshape(count, size, size)


def sparse_log_det(P: csr_array) -> float:
    total = 0.0
    for members in _components(P):
        if members.shape[1] <= _LARGEST_DENSE:
            total += np.linalg.slogdet(_stack(P, members))[1].sum()
        else:
            block, options = _submatrix(P, members).tocsc(), {"SymmetricMode": True}
            factors = splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
            total += np.log(np.abs(factors.U.diagonal())).sum()
    return float(total)


def times_square_root(X: Floats, P: csr_array, floor: float | None) -> Floats:
    """X times the symmetric square root of P. A floor under its eigenvalues saves memory."""
    result = np.empty_like(X)
    for members in _components(P):
        size = members.shape[1]
        if size > _LARGEST_DENSE and floor is not None:
            result[:, members[0]] = _by_polynomial(_submatrix(P, members), X.T[members[0]], floor).T
            continue
        require_memory(32.0 * size**2, f"Whitening {size:,} connected variables", "Increase alpha.")
        values, vectors = np.linalg.eigh(_stack(P, members))
        rotated = vectors.transpose(0, 2, 1) @ X.T[members]
        result.T[members] = vectors @ (np.sqrt(np.maximum(values, 0))[..., None] * rotated)
    return result


def _by_polynomial(P: csr_array, B: Floats, floor: float) -> Floats:
    """sqrt(P) B, by Chebyshev interpolation to about 1e-12."""
    low, high = 0.9 * floor, 1.01 * float(abs(P).sum(axis=1).max())
    degree = int(14 * (high / low) ** 0.5) + 4
    nodes = np.cos(np.pi * (np.arange(degree) + 0.5) / degree)
    coefficients = dct(np.sqrt(low + (high - low) * (nodes + 1) / 2)) / degree
    M = csr_array((2 * P - (high + low) * eye_array(P.shape[0])) / (high - low))
    before, now = B, M @ B
    total = coefficients[0] / 2 * B + coefficients[1] * now
    for coefficient in coefficients[2:]:
        before, now = now, 2 * (M @ now) - before
        total += coefficient * now
    return total
