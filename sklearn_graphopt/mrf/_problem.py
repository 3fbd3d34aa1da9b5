"""The two problems that the solvers take, a pairwise energy and a sum of terms, and the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_graphopt._utils._solver import SolverResult
from sklearn_graphopt._utils._typing import Floats, Indices, Ints

# A gap of this share of the costs at stake is put down to rounding, and proves optimality.
OPTIMALITY_TOL = 1e-11
# The solvers measure the costs at stake from the least cost of each term, which may be far below
# anything that the answer pays. So a proof must also hold to this share of the answer's own costs.
PROOF_TOL = 1e-10

# Only solving can show these faults of a model, so it is the solvers that raise them.
INFEASIBLE = "No labelling has a finite energy: the infinite costs conflict."
TOO_LARGE = "The costs are too large to add up. Rescale them, or use inf to forbid."


@dataclass(frozen=True, kw_only=True)
class Energy(ABC):
    """Minimise sum_i unary[i, x_i] + sum_e weights[e] pairwise[x_i, x_j], for edges e = (i, j).

    The arrays are C-contiguous, and are those that `PairwiseMRF` describes and checks. A subclass
    says where the edges are. Cuts and moves take either kind, and the other solvers need a list.
    """

    unary: Floats
    pairwise: Floats
    weights: Floats

    @abstractmethod
    def edge_costs_of(self, labels: Indices) -> Floats:
        """What a labelling pays on each edge."""

    @abstractmethod
    def listed(self) -> "Problem":
        """The same energy, with a list of its edges."""

    @property
    def n_labels(self) -> int:
        return self.unary.shape[1]

    @property
    def has_table_per_edge(self) -> bool:
        return self.pairwise.ndim == 3

    @property
    def tables(self) -> Floats:
        """The pairwise costs with a first axis, of one table or of one per edge."""
        return self.pairwise if self.has_table_per_edge else self.pairwise[None]

    def costs_of(self, labels: Indices) -> tuple[Floats, Floats]:
        """What a labelling pays at each node, and on each edge."""
        return self.unary[np.arange(len(labels)), labels], self.edge_costs_of(labels)

    def energy(self, labels: Indices) -> float:
        node_costs, edge_costs = self.costs_of(labels)
        return float(node_costs.sum() + edge_costs.sum())

    def size_of(self, labels: Indices) -> float:
        """The energy with every cost counted as positive."""
        return float(sum(np.abs(costs).sum() for costs in self.costs_of(labels)))

    def cheapest_labels(self) -> Indices:
        """The labelling that would be best without the edges."""
        return self.unary.argmin(axis=1)

    def least_edge_costs(self) -> Floats:
        # Under a negative weight it is a table's greatest entry that costs least.
        return np.minimum(
            weighted(self.weights, self.tables.min(axis=(1, 2))),
            weighted(self.weights, self.tables.max(axis=(1, 2))),
        )

    def independent_bound(self) -> float:
        """A weak lower bound: the sum of the least cost of every node and every edge."""
        return float(self.unary.min(axis=1).sum() + self.least_edge_costs().sum())


@dataclass(frozen=True, kw_only=True)
class Problem(Energy):
    """An energy on any graph. Row e of `edges` holds the two nodes of edge e."""

    edges: Ints

    def edge_costs_of(self, labels: Indices) -> Floats:
        table_of = np.arange(len(self.edges)) if self.has_table_per_edge else 0
        costs = self.tables[table_of, labels[self.edges[:, 0]], labels[self.edges[:, 1]]]
        return weighted(self.weights, costs)

    def listed(self) -> "Problem":
        return self


def weighted(weights: Floats, costs: Floats) -> Floats:
    """The products, in which zero times infinity is zero."""
    with np.errstate(invalid="ignore"):
        products = weights * costs
    return np.where(np.isnan(products), 0.0, products)


@dataclass(frozen=True, kw_only=True)
class Result(SolverResult):
    """A labelling, and how good it is known to be.

    Attributes
    ----------
    labels : ndarray of shape (n_nodes,)
        The best labelling found.
    energy : float
        Its energy, which is infinite if every labelling that was tried is forbidden.
    lower_bound : float
        No labelling has a lower energy.
    is_optimal : bool
        Whether the energy meets the bound, to rounding.
    converged : bool
        Whether the method ended by its own rule, and not at `max_iter` or by a callback. A method
        that can get no further has converged, even if a gap remains.
    solver : str
        The name of the method.
    """

    labels: Indices
    energy: float
    lower_bound: float
    is_optimal: bool
    converged: bool
    solver: str


def exact_result(problem: Energy, labels: Indices, solver: str) -> Result:
    """The result of a method that finds a minimiser in one step."""
    energy = problem.energy(labels)
    return Result(
        labels=labels,
        energy=energy,
        lower_bound=energy,
        gap=0.0,
        is_optimal=True,
        converged=True,
        solver=solver,
        n_iter=1,
    )


@dataclass(frozen=True)
class SumProblem:
    """Minimise sum_k f_k(x), where each term can be minimised alone, with any linear term added.

    Each term has its own copy of its variables. The copies of all the terms are held end to end in
    one array, and so are their multipliers.

    Attributes
    ----------
    n_variables : int
        The length of x.
    scopes : list of ndarray
        The variables of each term. Every variable is in at least one scope.
    minimise_terms : callable
        Takes a list of each term's multipliers m_k, and minimises every f_k(x_k) + m_k @ x_k.
        Returns the copies x_k, end to end, and an array of the values f_k(x_k).
    objective : callable or None
        The whole sum at a point, or `inf` where that is not allowed.
    """

    n_variables: int
    scopes: list[Indices]
    minimise_terms: Callable[[list[Floats]], tuple[Floats, Floats]]
    objective: Callable[[Floats], float] | None


@dataclass(frozen=True, kw_only=True)
class SumResult(SolverResult):
    """The best point of a `SumProblem`, and how good it is known to be.

    Attributes
    ----------
    x : ndarray of shape (n_variables,)
        The best point. If no point could be valued, the mean of the last copies.
    value : float
        The sum at `x`, or `inf` if that is not known.
    lower_bound : float
        The best value of the dual. It can exceed `value` if the terms were not truly minimised.
    multipliers : list of ndarray
        For each term, the multipliers that gave the bound.
    bounds : ndarray of shape (n_iter,)
        The value of the dual at each iteration.
    scale : float
        The size against which the gap is judged: how far `value`, or without one the bound, is
        above the first bound.
    rounding : float
        The error that rounding may have left in the last value of the dual.
    safe_bound : float
        The best value of the dual, less all that rounding can have added to it.
    size : float
        The size of the terms that take part in `value`.
    converged : bool
        Whether the method ended by its own rule, and not at `max_iter`.
    """

    x: Floats
    value: float
    lower_bound: float
    multipliers: list[Floats]
    bounds: Floats
    scale: float
    rounding: float
    safe_bound: float
    size: float
    converged: bool

    @property
    def is_optimal(self) -> bool:
        is_closed = self.gap <= OPTIMALITY_TOL * self.scale + self.rounding
        # If the answer costs nothing at all, only the multipliers can say what is rounding.
        dual_rounding = self.lower_bound - self.safe_bound
        allowed = PROOF_TOL * self.size if self.size > 0 else 2 * dual_rounding
        return bool(is_closed and self.value - self.safe_bound <= allowed)

    @property
    def proven_bound(self) -> float:
        """`lower_bound`, unless its rounding matters beside the terms that take part."""
        is_sound = self.lower_bound - self.safe_bound <= PROOF_TOL * self.size
        return min(self.lower_bound if is_sound else self.safe_bound, self.value)
