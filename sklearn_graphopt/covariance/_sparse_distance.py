"""Norms of the difference between any matrix and a sparse one, which is never made dense."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, norm
from scipy.sparse import csr_array, issparse

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats

# A dense difference is formed in strips of this many entries, which bounds its memory.
_ENTRIES_PER_STRIP = 2**18
# Lanczos iteration stops once doubling its steps raises the estimate by less than this share.
_LANCZOS_TOL = 1e-12
_FIRST_LANCZOS_STEPS = 16
# Even with no gap below the highest eigenvalue, the relative error falls like 1 / steps^2. So it is
# about 1e-8 at this limit, which bounds the time.
_MAX_LANCZOS_STEPS = 2**14


class Difference:
    """The matrix E = A - B, where A is dense or sparse and B is sparse."""

    def __init__(self, A: Floats | csr_array, B: csr_array) -> None:
        self._A = A
        self._B = B
        self._whole = A - B if issparse(A) else None

    def squared_frobenius_norm(self) -> float:
        """The sum of the squares of the entries."""
        return float(sum((strip**2).sum() for strip in self._strips()))

    def squared_spectral_norm(self) -> float:
        """The highest eigenvalue of E' E. A ValueError is raised unless E is finite."""
        if not np.isfinite(self.squared_frobenius_norm()):
            raise ValueError("The difference contains NaN or infinity, so it has no spectral norm.")
        return _highest_eigenvalue(self._multiply_by_gram, self._B.shape[1])

    def _multiply_by_gram(self, vector: Floats) -> Floats:
        """E' E times the vector."""
        product = np.zeros_like(vector)
        for strip in self._strips():
            product += (strip @ vector) @ strip
        return product

    def _strips(self) -> Iterator[Floats | csr_array]:
        """The rows of E: all at once if it is sparse, and otherwise a few at a time.

        Multiplying by A and by B separately would need no strips, but rounding would then drown a
        small difference between large matrices.
        """
        if self._whole is not None:
            yield self._whole
            return
        n_rows, n_columns = self._B.shape
        height = max(1, _ENTRIES_PER_STRIP // n_columns)
        for top in range(0, n_rows, height):
            yield self._A[top : top + height] - self._B[top : top + height]


def _highest_eigenvalue(multiply: Callable[[Floats], Floats], size: int) -> float:
    """The highest eigenvalue of a semidefinite matrix, given its product with a vector.

    ARPACK would also wait for the eigenvector. That takes far longer if the highest eigenvalues lie
    close together, as those of a large banded matrix do.
    """
    steps = _lanczos_steps(multiply, size)
    entries = list(islice(steps, _FIRST_LANCZOS_STEPS))
    estimate = _highest_ritz_value(entries)
    while len(entries) < _MAX_LANCZOS_STEPS:
        entries += islice(steps, len(entries))
        last_estimate = estimate
        estimate = _highest_ritz_value(entries)
        if estimate - last_estimate <= _LANCZOS_TOL * estimate:
            break
    return estimate


def _lanczos_steps(
    multiply: Callable[[Floats], Floats], size: int
) -> Iterator[tuple[float, float]]:
    """The diagonal and subdiagonal entry of each column of Lanczos's tridiagonal matrix.

    Only two vectors are kept. Rounding then repeats eigenvalues that have converged, which does not
    harm the highest. The start is fixed, so that the result repeats.
    """
    vector = np.random.default_rng(0).normal(size=size)
    vector /= norm(vector)
    last_vector = np.zeros(size)
    subdiagonal = 0.0
    while True:
        residual = multiply(vector) - subdiagonal * last_vector
        diagonal = float(vector @ residual)
        residual -= diagonal * vector
        subdiagonal = norm(residual)  # SciPy's norm cannot overflow in the squares
        yield diagonal, subdiagonal
        if subdiagonal <= EPS * abs(diagonal):  # the vectors span an invariant subspace
            return
        last_vector, vector = vector, residual / subdiagonal


def _highest_ritz_value(entries: list[tuple[float, float]]) -> float:
    """The highest eigenvalue of the tridiagonal matrix that these steps have built."""
    diagonal, subdiagonal = np.transpose(entries)
    scale = diagonal.max()
    if len(entries) == 1:
        return float(scale)
    # LAPACK squares the entries, so they are first brought near 1.
    last = len(entries) - 1
    values = eigvalsh_tridiagonal(
        diagonal / scale, subdiagonal[:-1] / scale, select="i", select_range=(last, last)
    )
    return float(scale * values[0])
