"""The smoothest functions on a graph, as starts for the descent."""

import numpy as np
from scipy.linalg import eigh

from sklearn_graphopt._utils._progress import within
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt.cluster._graph import MassGraph
from sklearn_graphopt.graph._solvers._linear._conjugate_gradients import PreconditionedLaplacian

_DENSE = 200
_ROUNDS = 4


def low_eigenvectors(graph: MassGraph, count: int, rng: np.random.Generator) -> Floats:
    """Roughly, up to `count` lowest solutions of L f = lambda mass f, after the constant."""
    mass, degree = graph.mass[:, None], graph.matrix.sum(axis=1)[:, None]
    if graph.n <= max(_DENSE, 4 * count):
        basis = _orthonormal(np.eye(graph.n)[:, 1:], mass)
    else:
        shift = 1e-9 * (degree.sum() / mass.sum() or 1.0)
        system = PreconditionedLaplacian(graph.ends, graph.weights, shift * graph.mass)
        basis = _orthonormal(rng.normal(size=(graph.n, count + 4)), mass)
        for _ in range(_ROUNDS):
            with within("eigenvectors"):
                basis = _orthonormal(system.solve(mass * basis, 0.1)[0], mass)
    return basis @ eigh(basis.T @ (degree * basis - graph.matrix @ basis))[1][:, :count]


def _orthonormal(vectors: Floats, mass: Floats) -> Floats:
    """A basis of their span, orthonormal and orthogonal to the constant, under the mass."""
    root = np.sqrt(mass)
    return np.linalg.qr(np.hstack([root, root * vectors]))[0][:, 1:] / root
