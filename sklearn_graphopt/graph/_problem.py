"""The three problems that this package solves, and their results.

A solver that is exact up to rounding reports a `gap` of 0, and no iterations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask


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
    capacity : csr_array of shape (n_nodes, n_nodes)
        The capacity of each arc, which may be infinite. The indices are sorted C ints, and the
        diagonal is empty.
    source, sink : int
        Two different nodes.
    """

    capacity: csr_array
    source: int
    sink: int


@dataclass(frozen=True, kw_only=True)
class FlowResult(SolverResult):
    """A minimum cut of a `FlowProblem`, and a pseudoflow that saturates it.

    A pseudoflow obeys the capacities, but need not be conserved at the nodes.

    Attributes
    ----------
    value : float
        The capacity of the cut.
    source_side : ndarray of bool of shape (n_nodes,)
        The smallest source side of a minimum cut.
    ends : ndarray of intc of shape (n_edges, 2)
        The arcs as edges. Opposite arcs mostly share one.
    pseudoflow : ndarray of shape (n_edges,)
        The net flow from the first end of each edge to the second.
    cut_edges : ndarray of int
        The edges that cross the cut.
    excess : ndarray of shape (n_nodes,)
        What each node receives less what it sends. It is infinite at the source and the sink.
    """

    value: float
    source_side: Mask
    ends: Ints
    pseudoflow: Floats
    cut_edges: Indices
    excess: Floats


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
