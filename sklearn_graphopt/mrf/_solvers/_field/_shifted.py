"""A pairwise energy in the form that the dual solvers, annealing and elimination work on."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt.mrf._problem import (
    INFEASIBLE,
    OPTIMALITY_TOL,
    TOO_LARGE,
    Problem,
    Result,
    weighted,
)
from sklearn_graphopt.mrf._solvers._field._field_kernel import Field

# The error of a sum of the edges' costs, as a share of that sum.
_SUM_ROUNDING = 1e-14
# The solvers work with large multiples of the energy, which must not overflow at 1.8e308.
_MAX_ENERGY = 1e280
# The kernel numbers the two ends of every edge with a 32-bit integer.
_MAX_EDGES = 2**30


@dataclass(frozen=True, kw_only=True)
class ShiftedProblem:
    """A `Problem` in which each node's least cost is 0, and no weight is 0 or infinite.

    Its energies, and those in the results of its solvers, leave out `constant`. It is built once by
    `shift`, and serves every solver in a chain of hand-overs.

    Attributes
    ----------
    original : Problem
        The problem before the shift.
    constant : float
        What was subtracted: the sum of the least cost of every node.
    unary : ndarray of shape (n_nodes, n_labels)
        The shifted costs.
    label_counts : ndarray of shape (n_nodes,)
        A node's labels from this one on are all forbidden, and the kernels skip them.
    ends, weights : ndarray of shape (n_edges, 2) and (n_edges,)
        The edges of non-zero weight.
    tables, table_of : ndarray of shape (n_tables, n_labels, n_labels) and (n_edges,)
        Edge e has the costs `weights[e] * tables[table_of[e]]`.
    field : Field
        The same arrays, laid out for the kernels.
    floor : float
        The sum of the least cost of every edge. No energy is lower.
    span : float
        No finite energy is further than this above `floor`. It is positive.
    """

    original: Problem
    constant: float
    unary: Floats
    label_counts: Ints
    ends: Ints
    weights: Floats
    tables: Floats
    table_of: Ints
    field: Field
    floor: float
    span: float

    @property
    def forbidden_cost(self) -> float:
        """A finite stand-in for an infinite cost, which outweighs all the finite ones together."""
        return 2 * self.span

    def scale(self, energy: float) -> float:
        """The size of the costs at stake, given the best energy so far.

        It is finite, has the units of the costs, and ignores constants that are added to them.
        """
        return min(max(energy - self.floor, 0), self.span)

    def is_within(self, tol: float, energy: float, bound: float) -> bool:
        """Whether the gap is at most the share `tol` of the scale. With `tol` 0 that is a proof."""
        allowed = max(tol, OPTIMALITY_TOL) * self.scale(energy) + _SUM_ROUNDING * abs(self.floor)
        return energy - bound <= allowed

    def unshift(self, result: Result) -> Result:
        """The result, with the energy and the bound of the original problem."""
        energy = self.original.energy(result.labels)
        bound = min(result.lower_bound + self.constant, energy)
        return replace(result, energy=energy, lower_bound=bound)


def shift(problem: Problem) -> ShiftedProblem:
    """Prepare a problem that has at least one edge of non-zero weight."""
    _require_room(problem)
    node_minima = problem.unary.min(axis=1, keepdims=True)
    unary = problem.unary - node_minima
    ends, tables, table_of, weights = _edges_of_finite_weight(problem)
    is_allowed = np.isfinite(unary)
    label_counts = np.full(len(unary), problem.n_labels, dtype=np.intc)
    # Edges that share a table also share what the kernel learns about it, so their nodes must all
    # have the same number of labels.
    if problem.has_table_per_edge:
        n_forbidden_at_end = is_allowed[:, ::-1].argmax(axis=1)
        label_counts -= n_forbidden_at_end.astype(np.intc)
    field = Field(unary, label_counts, ends, tables, table_of, weights)

    edge_minima, edge_maxima = field.edge_ranges()
    if (edge_minima > edge_maxima).any():
        # Some edge has no finite cost.
        raise ValueError(INFEASIBLE)
    with np.errstate(over="ignore", invalid="ignore"):
        floor = float(edge_minima.sum())
        span = float((edge_maxima - edge_minima).sum() + unary.sum(where=is_allowed))
    if span == 0:
        # All finite energies are equal, so any unit will do.
        span = 1.0
    if not span + abs(floor) < _MAX_ENERGY:
        raise ValueError(TOO_LARGE)
    return ShiftedProblem(
        original=problem,
        constant=float(node_minima.sum()),
        unary=unary,
        label_counts=label_counts,
        ends=ends,
        weights=weights,
        tables=tables,
        table_of=table_of,
        field=field,
        floor=floor,
        span=span,
    )


def _require_room(problem: Problem) -> None:
    n_nodes, n_labels = problem.unary.shape
    n_edges = len(problem.edges)
    # There are two rows of costs for each node, and a message and some indices for each edge.
    require_memory(
        8.0 * (2 * n_nodes + n_edges) * n_labels + 60.0 * n_edges,
        f"Passing messages on {n_edges:,} edges with {n_labels} labels",
        'Use solver="expansion".',
    )
    if n_edges >= _MAX_EDGES:
        raise ValueError(f"{n_edges:,} edges are too many for 32-bit indices.")


def _edges_of_finite_weight(problem: Problem) -> tuple[Ints, Floats, Ints, Floats]:
    """Return `ends`, `tables`, `table_of` and `weights`, with no weight that is 0 or infinite.

    An edge of weight 0 is dropped. One of infinite weight gets the weight 1 and a new table, which
    is its own multiplied by infinity.
    """
    kept = np.flatnonzero(problem.weights)
    ends = problem.edges[kept]
    weights = problem.weights[kept]
    tables = problem.tables
    table_of = kept if problem.has_table_per_edge else np.zeros(len(kept), dtype=np.intp)
    for infinity in (np.inf, -np.inf):
        is_hard = weights == infinity
        if is_hard.any():
            used_tables, place_among_used = np.unique(table_of[is_hard], return_inverse=True)
            table_of[is_hard] = len(tables) + place_among_used
            weights[is_hard] = 1.0
            tables = np.concatenate([tables, weighted(np.array(infinity), tables[used_tables])])
    return ends, tables, table_of.astype(np.intc), weights
