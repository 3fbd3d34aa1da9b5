"""A pairwise Markov random field, and the result of minimising its energy."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._grid import lattice_edges
from sklearn_graphopt.graph._grid_cut import check_axis_weights


@dataclass(frozen=True)
class MRFResult:
    """A labelling, and how good it is known to be.

    Attributes
    ----------
    labels : ndarray of int of shape (n_nodes,)
        The best labelling found.
    energy : float
        Its energy.
    lower_bound : float
        No labelling has a lower energy than this.
    is_optimal : bool
        Whether `labels` is proven to be a minimiser.
    solver : str
        The method that was used.
    n_iter : int
        Its iterations. For moves, one iteration tries every label or pair of labels.
    """

    labels: Indices
    energy: float
    lower_bound: float
    is_optimal: bool
    solver: str
    n_iter: int


class PairwiseMRF:
    """The energy sum_i unary[i, x_i] + sum_e weights[e] pairwise[x_i, x_j], for edges e = (i, j).

    Costs are real, and `inf` forbids a label or a pair. Zero times `inf` counts as zero.

    Parameters
    ----------
    unary : array-like of shape (n_nodes, n_labels), or list of arrays
        The cost of each label at each node. In a list, nodes may have different numbers of labels.
    edges : array-like of int of shape (n_edges, 2)
        Pairs of distinct nodes. A pair may repeat.
    pairwise : array-like of shape (n_labels, n_labels), or one table per edge
        Rows are the labels of an edge's first node, and columns those of its second.
    weights : float or array-like of shape (n_edges,), default=None
        A factor for each edge's table, of either sign. None means 1.

    Attributes
    ----------
    unary : ndarray of shape (n_nodes, n_labels)
        With `inf` for the labels that a node lacks. All four arrays are read-only copies.
    edges : ndarray of int of shape (n_edges, 2)
    pairwise : ndarray of shape (n_labels, n_labels) or (n_edges, n_labels, n_labels)
    weights : ndarray of shape (n_edges,)

    Examples
    --------
    >>> from sklearn_graphopt.mrf import PairwiseMRF
    >>> model = PairwiseMRF([[0, 2], [3, 0]], [[0, 1]], [[0, 1], [1, 0]])
    >>> model.energy([0, 1])
    1.0
    """

    def __init__(self, unary: Any, edges: Any, pairwise: Any, weights: Any = None) -> None:
        self.unary, counts = _check_unary(unary)
        self.edges = _check_edges(edges, len(self.unary))
        self.pairwise = _check_pairwise(pairwise, counts[self.edges], self.unary.shape[1])
        self.weights = _check_weights(weights, self.edges, self.pairwise)
        for array in (self.unary, self.edges, self.pairwise, self.weights):
            array.flags.writeable = False

    @classmethod
    def from_grid(cls, unary: Any, pairwise: Any, weights: Any = 1.0) -> Self:
        """Build the model on a grid, with its nodes in row-major order.

        Parameters
        ----------
        unary : array-like of shape (*shape, n_labels)
            The cost of each label at each point.
        pairwise : array-like of shape (n_labels, n_labels)
            The cost of each pair of labels at neighbours along an axis.
        weights : float, or sequence with an entry per axis, default=1.0
            As in :func:`sklearn_graphopt.graph.grid_min_cut`, but of either sign.

        Returns
        -------
        model : PairwiseMRF
            Reshape its labellings to `shape`.
        """
        costs = to_float_array(unary, "unary")
        if costs.ndim < 2:
            raise ValueError(f"unary must have shape (*shape, n_labels); got {costs.shape}.")
        shape = costs.shape[:-1]
        per_axis = check_axis_weights(weights, shape, signed=True)
        flat = np.concatenate([weight.ravel() for weight in per_axis])
        return cls(costs.reshape(-1, costs.shape[-1]), lattice_edges(shape), pairwise, flat)

    def energy(self, labels: Any) -> float:
        """Return the energy of a labelling.

        Parameters
        ----------
        labels : array-like of int, with an entry per node
            The labelling.

        Returns
        -------
        energy : float
            Infinite if the labelling is forbidden.
        """
        x = check_labelling(self, labels, "labels")
        table = np.arange(len(self.edges)) if self.pairwise.ndim == 3 else 0
        costs = tables_of(self)[table, x[self.edges[:, 0]], x[self.edges[:, 1]]]
        return float(self.unary[np.arange(len(x)), x].sum() + weighted(self.weights, costs).sum())


def tables_of(model: PairwiseMRF) -> Floats:
    """The pairwise costs with a first axis, of one table or of one per edge."""
    return model.pairwise if model.pairwise.ndim == 3 else model.pairwise[None]


def weighted(weights: Floats, costs: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        products = weights * costs
    return np.where(np.isnan(products), 0.0, products)


def check_labelling(model: PairwiseMRF, labels: Any, name: str) -> Indices:
    x, (n, n_labels) = np.ravel(labels), model.unary.shape
    if x.size != n or (n and (x.dtype.kind not in "biu" or x.min() < 0 or x.max() >= n_labels)):
        raise ValueError(f"{name} must be {n} integers from 0 to {n_labels - 1}.")
    return x.astype(np.intp)


def _is_ragged(items: Any) -> bool:
    listed = isinstance(items, list | tuple) or getattr(items, "dtype", None) == np.dtype(object)
    return listed and len({np.shape(item) for item in items}) > 1


def check_costs(costs: Floats, name: str) -> None:
    if not costs.min(initial=0) > -np.inf:
        place = tuple(np.argwhere(~(costs > -np.inf))[0].tolist())
        raise ValueError(f"{name} is {costs[place]} at {place}. Costs must be real, or +inf.")


def _check_unary(unary: Any) -> tuple[Floats, Indices]:
    """The padded costs, and the number of labels of each node."""
    if _is_ragged(unary):
        rows = [to_float_array(row, "unary").ravel() for row in unary]
        counts = np.array([len(row) for row in rows])
        costs = np.full((len(rows), counts.max()), np.inf)
        costs[np.arange(counts.max()) < counts[:, None]] = np.concatenate(rows)
    else:
        costs = np.array(to_float_array(unary, "unary"), order="C")
        if costs.ndim != 2 or costs.shape[1] == 0:
            raise ValueError(
                f"unary must have shape (n_nodes, n_labels); got {costs.shape}. For a grid, use "
                "PairwiseMRF.from_grid."
            )
        counts = np.full(len(costs), costs.shape[1])
    check_costs(costs, "unary")
    if costs.max(initial=0) == np.inf:
        for node in np.flatnonzero(np.isinf(costs).all(axis=1))[:1]:
            raise ValueError(f"Node {node} has no label of finite cost. Allow it at least one.")
    return costs, counts


def _check_edges(edges: Any, n: int) -> Ints:
    ends = np.asarray(edges)
    if ends.dtype == object:  # as from a table of nullable integers
        ends = to_float_array(edges, "edges")
    if ends.size == 0:
        return np.empty((0, 2), dtype=np.intc)
    if ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind not in "iuf":
        raise ValueError(f"edges must be integers of shape (n_edges, 2); got shape {ends.shape}.")
    valid = (ends >= 0) & (ends < n) & (ends == np.round(ends))
    if not valid.all():
        e = np.argwhere(~valid)[0, 0]
        raise ValueError(f"Edge {e} is {tuple(ends[e].tolist())}, but the nodes are 0 to {n - 1}.")
    for e in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
        raise ValueError(f"Edge {e} joins node {ends[e, 0]} to itself. Put that cost in unary.")
    return ends.astype(np.intc, order="C")


def _check_pairwise(pairwise: Any, counts: Indices, n_labels: int) -> Floats:
    """`counts` holds the numbers of labels at the ends of each edge."""
    m, square = len(counts), (n_labels, n_labels)
    if _is_ragged(pairwise):
        tables = [to_float_array(table, "pairwise") for table in pairwise]
    else:
        costs = np.array(to_float_array(pairwise, "pairwise"), order="C")
        if costs.shape in (square, (m, *square)):
            check_costs(costs, "pairwise")
            return costs
        tables = list(costs) if costs.ndim == 3 or costs.size == 0 else [costs] * (m + 1)
    if len(tables) != m:
        raise ValueError(f"pairwise must have shape {square}, or a table for each of {m} edges.")
    require_memory(8.0 * m * n_labels**2, f"{m:,} tables of {n_labels} labels", "Use fewer labels.")
    costs = np.zeros((m, *square))
    for e, (table, shape) in enumerate(zip(tables, map(tuple, counts.tolist()), strict=True)):
        if table.shape not in (shape, square):
            raise ValueError(f"The table of edge {e} must have shape {shape}; got {table.shape}.")
        costs[e, : table.shape[0], : table.shape[1]] = table
    check_costs(costs, "pairwise")
    return costs


def _check_weights(weights: Any, edges: Ints, pairwise: Floats) -> Floats:
    factors = to_float_array(1.0 if weights is None else weights, "weights")
    if factors.shape not in ((), (len(edges),)):
        raise ValueError(f"weights must have shape ({len(edges)},); got {factors.shape}.")
    factors = np.array(np.broadcast_to(factors, len(edges)))
    extremes = pairwise.min(axis=(-2, -1)), pairwise.max(axis=(-2, -1))
    with np.errstate(invalid="ignore", over="ignore"):
        bad = np.isnan(factors) | (np.fmin(*(factors * cost for cost in extremes)) == -np.inf)
    for e in np.flatnonzero(bad)[:1]:
        raise ValueError(
            f"Edge {e}, {tuple(edges[e].tolist())}, has weight {factors[e]}, which gives it a cost "
            "of NaN or -inf."
        )
    return factors
