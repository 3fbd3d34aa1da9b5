"""The three problems that this package solves, and their results.

A solver that is exact up to rounding reports a `gap` of 0, and no iterations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask

Reals: TypeAlias = NDArray[np.floating[Any]]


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


@dataclass(frozen=True, kw_only=True)
class GridEdges:
    """What a grid's labelling pays for a change between neighbours. Nodes are in row-major order.

    With a cost for the labels 0 and 1 at each node, this is the problem of a cut on a grid.

    Attributes
    ----------
    offsets : ndarray of intc of shape (n_steps,)
        Step k joins the node v to v + offsets[k]. There is at least one, and all are positive.
    weights : ndarray of float32 or float64 of shape (n_nodes, n_steps)
        The weight of each such edge, which may be infinite, or 0 where there is none.
    joined : ndarray of uint32 of shape (n_nodes,), or None
        If given, all rows of `weights` are equal, and bit k says whether step k is an edge.
    alpha : float
        A factor of all weights.
    """

    offsets: Ints
    weights: Reals
    joined: NDArray[np.uint32] | None = None
    alpha: float = 1.0

    @cached_property
    def largest_finite_weight(self) -> float:
        """With `alpha`."""
        weights = self.weights if self.joined is None else self.weights[0]
        largest = weights.max()
        if largest == np.inf:
            largest = weights.max(where=weights < np.inf, initial=0)
        return self.alpha * float(largest)

    def weights_along(self, step: int) -> Floats:
        """With `alpha`, for all nodes but the last `offsets[step]`."""
        nodes = slice(-int(self.offsets[step]))
        weights = np.multiply(self.weights[nodes, step], self.alpha, dtype=np.float64)
        if self.joined is not None:
            weights[self.joined[nodes] & np.uint32(1 << step) == 0] = 0
        return weights


@dataclass(frozen=True, kw_only=True)
class LabellingResult(SolverResult):
    """The best labelling of a grid with 0 and 1.

    Attributes
    ----------
    labels : ndarray of intc of shape (n_nodes,)
        Of all optimal labellings, the one with the fewest ones.
    energy : float
        Its cost.
    """

    labels: Ints
    energy: float
