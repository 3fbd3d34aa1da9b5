"""The smoothest functions on a graph, as starts for the descent.

They only have to be near the lowest eigenvectors, so a few rounds of inexact inverse iteration do.
"""

import numpy as np
from scipy.linalg import eigh

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._problem._graph import MassGraph
from sklearn_graphopt.graph._problem import LaplacianProblem
from sklearn_graphopt.graph._solvers._linear._iterative._conjugate_gradients import (
    solve_by_conjugate_gradients,
)
from sklearn_graphopt.graph._solvers._linear._iterative._preconditioner import (
    PreconditionedLaplacian,
)

# The dense eigenproblem is exact, and takes cubic time. It is used on small graphs, and on those
# with so few nodes for each wanted vector that iterating would save little.
_MAX_DENSE_NODES = 200
_MAX_DENSE_NODES_PER_VECTOR = 4
# These three trade the accuracy of inverse iteration against its time. Extra vectors widen the gap
# between the eigenvalues that are wanted and the first that is left out, which sets the rate.
_N_ROUNDS = 4
_N_EXTRA_VECTORS = 4
_LINEAR_SOLVE_TOL = 0.1
# The Laplacian is singular, so it is shifted by this share of its typical eigenvalue. That leaves
# the eigenvectors as they are, and is too little to slow the iteration.
_RELATIVE_SHIFT = 1e-9


def low_eigenvectors(graph: MassGraph, n_vectors: int, rng: np.random.Generator) -> Floats:
    """Approximate the lowest solutions of L f = lambda mass f, leaving out the constant one.

    They are the columns of the result, lowest first. A tiny graph may have fewer than `n_vectors`.
    """
    if graph.n_nodes <= max(_MAX_DENSE_NODES, _MAX_DENSE_NODES_PER_VECTOR * n_vectors):
        basis = _orthonormalise(np.eye(graph.n_nodes)[:, 1:], graph.mass)
    else:
        basis = _inverse_iteration(graph, n_vectors + _N_EXTRA_VECTORS, rng)

    # The Rayleigh-Ritz method: solve the eigenproblem within the span of the basis.
    degree = graph.matrix.sum(axis=1)
    laplacian_times_basis = degree[:, None] * basis - graph.matrix @ basis
    _, coefficients = eigh(basis.T @ laplacian_times_basis)
    return basis @ coefficients[:, :n_vectors]


def _inverse_iteration(graph: MassGraph, n_vectors: int, rng: np.random.Generator) -> Floats:
    """Return a basis whose span is near that of the lowest eigenvectors."""
    typical_eigenvalue = graph.matrix.sum(axis=1).sum() / graph.mass.sum()
    shift = _RELATIVE_SHIFT * (typical_eigenvalue or 1.0)
    ground = shift * graph.mass
    laplacian = PreconditionedLaplacian(graph.ends, graph.weights, ground)
    basis = _orthonormalise(rng.normal(size=(graph.n_nodes, n_vectors)), graph.mass)
    for _ in range(_N_ROUNDS):
        system = LaplacianProblem(graph.ends, graph.weights, ground, graph.mass[:, None] * basis)
        with within("eigenvectors"):
            basis = solve_by_conjugate_gradients(system, tol=_LINEAR_SOLVE_TOL, matrix=laplacian).X
        basis = _orthonormalise(basis, graph.mass)
    return basis


def _orthonormalise(vectors: Floats, mass: Floats) -> Floats:
    """Make the columns orthonormal, and orthogonal to the constant, in the product under `mass`."""
    root_mass = np.sqrt(mass)[:, None]
    # The constant goes first, so that the factorisation takes it out of the other columns.
    Q, _ = np.linalg.qr(np.hstack([root_mass, root_mass * vectors]))
    return Q[:, 1:] / root_mass
