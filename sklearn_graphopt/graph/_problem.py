"""The three problems that this package solves, and their results.

A solver that is exact up to rounding reports a `gap` of 0, and no iterations.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Ints, Mask


@dataclass(frozen=True)
class LaplacianProblem:
    """Solve (L + diag(ground)) X = B, where L is the Laplacian of a weighted graph.

    Attributes
    ----------
    ends : ndarray of intc of shape (n_edges, 2)
        The nodes of each edge.
    weights : ndarray of shape (n_edges,)
        The weight of each edge.
    ground : ndarray of shape (n_nodes,)
        The weight of each node's edge to the ground, an extra node whose value is held at zero.
        The system is singular unless every component touches the ground. All solvers but
        `solve_least_squares` need it to be regular.
    B : ndarray of shape (n_nodes, n_columns)
        The right-hand sides.
    coordinates : ndarray of intc of shape (n_nodes, n_axes), or None
        Positions that change by at most 1 along an edge. They help elimination to find separators.
    """

    ends: Ints
    weights: Floats
    ground: Floats
    B: Floats
    coordinates: Ints | None = None

    @property
    def n_nodes(self) -> int:
        return len(self.ground)


@dataclass(frozen=True)
class ErrorBound:
    """Entry (i, k) of a computed X is within relative * |X[i, k]| + absolute[k] of the truth."""

    relative: float
    absolute: Floats

    @classmethod
    def unknown(cls, n_columns: int) -> "ErrorBound":
        return cls(0.0, np.full(n_columns, np.inf))


@dataclass(frozen=True, kw_only=True)
class LaplacianResult(SolverResult):
    """The solution of a `LaplacianProblem`.

    If a proof was asked for, `gap` and `error` are both the caller's measure of `bound`. If not,
    conjugate gradients only estimate their error, and their `gap` is infinite.

    Attributes
    ----------
    X : ndarray of shape (n_nodes, n_columns)
        The solution.
    error : float
        What is held against `tol`. Without a proof, it is an estimate of the largest error in X,
        relative to the largest entry of its column, and 0 after elimination.
    n_loose : int
        The number of nodes whose values may be wrong, whatever an estimate says, because they reach
        the ground only by edges that are too weak to tell apart.
    bound : ErrorBound or None
        The proof, if one was asked for.
    """

    X: Floats
    error: float = 0.0
    n_loose: int = 0
    bound: ErrorBound | None = None


@dataclass(frozen=True)
class FlowProblem:
    """Send as much flow as possible from the source to the sink.

    Attributes
    ----------
    indptr, indices : ndarray of intc
        The arcs, as a CSR matrix with sorted indices and an empty diagonal.
    capacities : ndarray of shape (n_arcs,)
        The positive capacity of each arc, which may be infinite.
    source, sink : int
        Two different nodes.
    """

    indptr: Ints
    indices: Ints
    capacities: Floats
    source: int
    sink: int

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        return self.indptr, self.indices, self.capacities

    @property
    def n_nodes(self) -> int:
        return len(self.indptr) - 1

    @property
    def n_arcs(self) -> int:
        return len(self.indices)


@dataclass(frozen=True, kw_only=True)
class FlowResult(SolverResult):
    """A minimum cut of a `FlowProblem`, and a pseudoflow that saturates it.

    A pseudoflow obeys the capacities. A node on the source side may receive more than it sends, and
    one on the sink side less.

    Attributes
    ----------
    value : float
        The capacity of the cut.
    source_side : ndarray of bool of shape (n_nodes,)
        The smallest source side of a minimum cut.
    ends : ndarray of intc of shape (n_used, 2)
        The tail and the head of each arc that carries flow, sorted.
    pseudoflow : ndarray of shape (n_used,)
        The flow on each of them.
    solver : str
        The search that found the cut.
    """

    value: float
    source_side: Mask
    ends: Ints
    pseudoflow: Floats
    solver: str
    gap: float = 0.0
    n_iter: int = 0


@dataclass(frozen=True)
class LabellingProblem:
    """Label a grid with 0 and 1, at the least cost of labels and of changes between neighbours.

    Attributes
    ----------
    unary : ndarray of shape (*shape, 2)
        The cost of each label at each point. One of the two may be infinite.
    weights : list of ndarray
        For each axis, the non-negative costs of a change, in the shape of `np.diff` along it.
    """

    unary: Floats
    weights: list[Floats]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.unary.shape[:-1]

    def energy(self, is_one: Mask) -> float:
        """The cost of giving label 1 to these points, and label 0 to the others."""
        total = np.where(is_one, self.unary[..., 1], self.unary[..., 0]).sum()
        for axis, weight in enumerate(self.weights):
            label_changes = np.diff(is_one, axis=axis)
            total += weight[label_changes].sum()
        return float(total)


@dataclass(frozen=True, kw_only=True)
class LabellingResult(SolverResult):
    """The optimum of a `LabellingProblem`.

    Attributes
    ----------
    labels : ndarray of intc, of the grid's shape
        Of all optimal labellings, the one with the fewest ones.
    energy : float
        Its cost.
    """

    labels: Ints
    energy: float
