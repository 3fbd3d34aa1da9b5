"""The spectral bound on balanced cuts, from eigenvalues that are proven and not just estimated.

Let A be the Laplacian, divided on both sides by the roots of the masses. The sum of cut / mass over
R clusters is the trace of A on R orthonormal vectors. By Ky Fan's theorem that is at least the sum
of the R lowest eigenvalues. For two clusters this is the easy half of Cheeger's inequality.

An eigensolver errs upwards, and may miss an eigenvalue. So a factorisation first proves that at
most p eigenvalues lie below a level s, just under the estimate of the R-th. Let B = A - s I. If p
vectors X have -X' B X >= diag(g) > 0, they account for all of B's negative eigenvalues, and so
B + B X diag(1 / g) X' B is positive semidefinite. Hence, as in the bounds of Temple and Lehmann,

    the sum of the R lowest eigenvalues >= R s - sum_i |B x_i|^2 / g_i,

with equality for exact eigenvectors and s at the R-th eigenvalue.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array

from sklearn_graphopt._utils._linalg._rounding import EPS
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._cut_bound._eigenpairs import estimate_eigenpairs
from sklearn_graphopt.cluster._solvers._cut_bound._inertia import affordable_order, count_below
from sklearn_graphopt.graph._edges import degrees, to_matrix

# The shares by which the level is put below the estimate, in turn, until a proof succeeds. The
# first is what the bound usually loses. Each costs a factorisation, so they are few.
_MARGINS = (1e-4, 1e-2, 0.1, 0.5)


def bound_by_eigenvalues(graph: MassGraph, n_clusters: int) -> float:
    """Bound the sum of the clusters' ratios. Return 0 if a factorisation would cost too much."""
    order = affordable_order(graph.matrix)
    if order is None:
        return 0.0
    A, error_of_A = _scaled_laplacian(graph)
    values, vectors = estimate_eigenpairs(graph, A, n_clusters)

    best = 0.0
    for margin in _MARGINS:
        shift = _choose_shift(values, margin)
        count = count_below(A, shift, order) if shift > 0 else None
        if count is None:
            continue
        if count.n_below < len(values):
            deficit = _deficit(A, count.level, vectors[:, : count.n_below])
            best = max(best, n_clusters * (count.level - error_of_A) * (1 - 4 * EPS) - deficit)
        # A later try has a lower level. It can gain only if this one fell well short of its aim.
        if best >= (1 - _MARGINS[1]) * np.minimum(values, shift).sum():
            break
    return best


def _scaled_laplacian(graph: MassGraph) -> tuple[csr_array, float]:
    """Return A, exactly symmetric, and the most that its rounding has moved an eigenvalue."""
    n, ends = graph.n_nodes, graph.ends
    diagonal = degrees(n, ends, graph.weights) / graph.mass
    root_mass = np.sqrt(graph.mass)
    links = graph.weights / (root_mass[ends[:, 0]] * root_mass[ends[:, 1]])
    A = (diags_array(diagonal) - to_matrix(n, ends, links)).tocsr()
    # A degree is a sum along a row. The links have a norm of at most the greatest diagonal entry.
    return A, float((np.diff(A.indptr).max() + 8) * EPS * diagonal.max())


def _choose_shift(values: Floats, margin: float) -> float:
    """Return a level below the last of the rising values, with the margin to those on each side."""
    shift = (1 - margin) * values[-1]
    for value in values[-2::-1]:
        if value > (1 - margin) * shift:
            shift = min(shift, (1 - margin) * value)
    return float(shift)


def _deficit(A: csr_array, level: float, X: Floats) -> float:
    """Return at least sum |B x_i|^2 / g_i, or infinity if the columns of X prove no g > 0."""
    n, n_vectors = X.shape
    size = np.abs(X)
    BX = A @ X - level * X
    error_of_BX = (np.diff(A.indptr).max() + 4) * EPS * (abs(A) @ size + abs(level) * size)
    sum_error = (n + n_vectors + 4) * EPS

    # A symmetric matrix is at least its diagonal less the rest of each row, in absolute value.
    G = -X.T @ BX
    error_of_G = size.T @ (error_of_BX + 2 * sum_error * np.abs(BX))
    diagonal = G.diagonal()
    g = diagonal - (np.abs(G - np.diag(diagonal)) + error_of_G).sum(axis=1) * (1 + sum_error)
    if not (g > 0).all():
        return np.inf
    squared_lengths = ((np.abs(BX) + error_of_BX) ** 2).sum(axis=0)
    return float((squared_lengths / g).sum() * (1 + 2 * sum_error))
