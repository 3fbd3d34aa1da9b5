"""Points for k-means from regularised eigenvectors.

The method is that of Qin and Rohe (2013), "Regularized spectral clustering under the
degree-corrected stochastic blockmodel". With every degree raised by the mean degree, whiskers and
small components no longer hold the leading eigenvectors.
"""

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse import csr_array

from sklearn_graphopt._utils._progress import report, within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.graph._edges import rows_of

# The effort of the subspace iteration. It resolves the wide gaps of noisy networks, on which this
# start is the best. On a graph of near samples it only smooths, and the other starts do better.
_N_ROUNDS = 3
_POLYNOMIAL_DEGREE = 6
# Extra vectors widen the gap to the first eigenvalue that is left out, which sets the rate.
_N_EXTRA_VECTORS = 2


def spectral_points(graph: MassGraph, n_vectors: int, rng: np.random.Generator) -> Floats:
    """Return the rows of the leading eigenvectors, roughly, each scaled to length 1."""
    scale = (graph.degrees + (graph.degrees.mean() or 1.0)) ** -0.5
    # The products are bound by memory, and rough vectors need no more than single precision.
    matrix = graph.matrix
    entries = (matrix.data * scale[matrix.indices] * scale[rows_of(matrix)]).astype(np.float32)
    A = csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)

    shape = graph.n_nodes, min(n_vectors + _N_EXTRA_VECTORS, graph.n_nodes)
    basis = rng.standard_normal(shape, dtype=np.float32)
    # No eigenvalue is larger than this, in absolute value.
    radius = float(np.max(graph.degrees * scale**2)) or 1.0
    cutoff = 0.0
    for _ in range(_N_ROUNDS):
        # Chebyshev's polynomial damps the eigenvalues from -radius to the cutoff.
        centre, half_width = (cutoff - radius) / 2, (cutoff + radius) / 2
        previous, basis = basis, (A @ basis - centre * basis) / half_width
        for _ in range(_POLYNOMIAL_DEGREE - 1):
            previous, basis = basis, 2 / half_width * (A @ basis - centre * basis) - previous
        basis, _ = qr(basis, mode="economic")
        values, coefficients = eigh(basis.T @ (A @ basis))
        basis = basis @ coefficients
        cutoff = max(float(values[0]), 0.0)
        with within("eigenvectors"):
            report("iteration")
    points = basis[:, -n_vectors:].astype(np.float64)
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(lengths > 0, lengths, 1)
