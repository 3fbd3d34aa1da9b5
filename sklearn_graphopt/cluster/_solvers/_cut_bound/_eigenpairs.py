"""Estimate the lowest eigenpairs of a graph. No proof rests on their accuracy.

On a large graph the method is that of Knyazev (2001), "Toward the optimal preconditioned
eigensolver: locally optimal block preconditioned conjugate gradient method".
"""

import numpy as np
from scipy.linalg import eigh, qr
from scipy.sparse import csr_array

from sklearn_graphopt._utils._memory import memory_limit
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.cluster._solvers._cut_bound._room import check_room
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    solve_by_conjugate_gradients,
)
from sklearn_graphopt.graph._solvers._linear._iterative._preconditioner import (
    PreconditionedLaplacian,
)

# Up to this size the dense eigenproblem takes less than a second.
_MAX_DENSE_NODES = 1500
_BYTES_PER_DENSE_ENTRY = 40.0  # The matrix, its vectors and the work space.
# Extra vectors widen the gap to the first eigenvalue that is left out, which sets the rate.
_N_EXTRA_VECTORS = 6
# The nodes times the square of the vectors is the work of a round. This keeps it near a second.
_MAX_WORK_PER_ROUND = 3e8
# A round holds about fifteen arrays like the vectors, which may take this share of the memory.
_BYTES_PER_ENTRY = 120.0
_MAX_MEMORY_SHARE = 1 / 6
_MAX_ROUNDS = 60
# The residuals to reach, as a share of the highest wanted eigenvalue. The bound loses their square.
_RESIDUAL_TOL = 1e-4
# A rough solve does as a preconditioner.
_LINEAR_SOLVE_TOL = 0.5


def estimate_eigenpairs(graph: MassGraph, A: csr_array, n_pairs: int) -> tuple[Floats, Floats]:
    """Return the lowest eigenvalues of A, rising, and their vectors as columns.

    A is the graph's Laplacian, divided on both sides by the roots of the masses. There are fewer
    than `n_pairs` if so many would take too much time or memory.
    """
    n = graph.n_nodes
    if n <= _MAX_DENSE_NODES:
        check_room(_BYTES_PER_DENSE_ENTRY * n * n)
        values, vectors = eigh(A.toarray(), driver="evd")
        return values[:n_pairs], vectors[:, :n_pairs]

    most_in_time = (_MAX_WORK_PER_ROUND / n) ** 0.5
    most_in_memory = _MAX_MEMORY_SHARE * memory_limit() / (_BYTES_PER_ENTRY * n) - _N_EXTRA_VECTORS
    n_pairs = max(int(min(n_pairs, most_in_time, most_in_memory)), 2)
    n_vectors = n_pairs + _N_EXTRA_VECTORS
    root_mass = np.sqrt(graph.mass)[:, None]
    # The Laplacian is singular. Where a good cut has the value 1, this is a small shift.
    ground = graph.mass / n
    laplacian = PreconditionedLaplacian(graph.ends, graph.weights, ground)

    check_room(_BYTES_PER_ENTRY * n * n_vectors)
    # The seed makes the bound repeat.
    start = np.random.default_rng(0).normal(size=(n, n_vectors))
    values, vectors = _rayleigh_ritz(A, [root_mass, start], n_vectors)
    previous = start
    for _ in range(_MAX_ROUNDS):
        residuals = A @ vectors - values * vectors
        worst_residual = np.linalg.norm(residuals[:, :n_pairs], axis=0).max()
        if worst_residual <= _RESIDUAL_TOL * values[n_pairs - 1]:
            break
        system = LaplacianProblem(graph.ends, graph.weights, ground, root_mass * residuals)
        steps = solve_by_conjugate_gradients(system, tol=_LINEAR_SOLVE_TOL, matrix=laplacian).X
        blocks = [vectors, root_mass * steps, previous]
        previous = vectors
        values, vectors = _rayleigh_ritz(A, blocks, n_vectors)
    return values[:n_pairs], vectors[:, :n_pairs]


def _rayleigh_ritz(A: csr_array, blocks: list[Floats], n_pairs: int) -> tuple[Floats, Floats]:
    """Solve the eigenproblem within the span of the blocks' columns."""
    basis, _ = qr(np.hstack(blocks), mode="economic")
    values, coefficients = eigh(basis.T @ (A @ basis), driver="evd")
    return values[:n_pairs], basis @ coefficients[:, :n_pairs]
