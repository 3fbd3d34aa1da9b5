"""A pairwise Markov random field, and the checks of its parts."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt._utils._validation import to_float_array
from sklearn_graphopt.graph._builders._grid_weights import check_step_weights
from sklearn_graphopt.graph._builders._images import check_pixel_map
from sklearn_graphopt.mrf._grid_problem import Grid, GridProblem
from sklearn_graphopt.mrf._problem import Energy, Problem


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
        The two nodes of each edge.
    pairwise : ndarray of shape (n_labels, n_labels) or (n_edges, n_labels, n_labels)
        The shared table, or one for each edge. Smaller tables are padded with zeros.
    weights : ndarray of shape (n_edges,)
        The factor for each edge's table.

    See Also
    --------
    solve_mrf : Minimise the energy.

    Examples
    --------
    >>> from sklearn_graphopt.mrf import PairwiseMRF
    >>> model = PairwiseMRF([[0, 2], [3, 0]], [[0, 1]], [[0, 1], [1, 0]])
    >>> model.energy([0, 1])
    1.0
    """

    # A model from `from_grid` has this in place of `edges` and `weights`, until one is asked for.
    _grid: Grid

    def __init__(self, unary: Any, edges: Any, pairwise: Any, weights: Any = None) -> None:
        self.unary, label_counts = _check_unary(unary)
        self.edges = _check_edges(edges, len(self.unary))
        self.pairwise = _check_pairwise(pairwise, label_counts[self.edges], self.unary.shape[1])
        self.weights = _check_weights(weights, self.edges, self.pairwise)
        for array in (self.unary, self.edges, self.pairwise, self.weights):
            array.flags.writeable = False

    @classmethod
    def from_grid(
        cls,
        unary: Any,
        pairwise: Any,
        weights: Any = 1.0,
        *,
        grid_neighbors: int | None = None,
        mask: Any = None,
    ) -> Self:
        """Build the model on a grid, with its nodes in row-major order.

        Cuts and moves then need no list of edges. One is made if `edges` or `weights` is read.

        Parameters
        ----------
        unary : array-like of shape (*shape, n_labels)
            The cost of each label at each point.
        pairwise : array-like of shape (n_labels, n_labels)
            The cost of each pair of labels at neighbours. Rows are the labels of the earlier one.
        weights : float, sequence with an entry per axis, or dict, default=1.0
            As in :func:`sklearn_graphopt.graph.grid_min_cut`, but of either sign.
        grid_neighbors : int, default=None
            As in :func:`sklearn_graphopt.graph.grid_min_cut`.
        mask : array-like of bool, of the grid's shape, default=None
            The points to label. The others stay nodes, with no edges and no cost, and get label 0.

        Returns
        -------
        model : PairwiseMRF
            Reshape its labellings to `shape`.
        """
        costs = to_float_array(unary, "unary")
        if costs.ndim < 2:
            raise ValueError(f"unary must have shape (*shape, n_labels); got {costs.shape}.")
        shape = costs.shape[:-1]
        inside = np.ones(shape, dtype=bool)
        if mask is not None:
            inside = check_pixel_map(mask, shape, "mask") != 0
            only_label_0 = np.where(np.arange(costs.shape[-1]) == 0, 0, np.inf)
            costs = np.where(inside[..., None], costs, only_label_0)
        step_weights = check_step_weights(weights, shape, grid_neighbors, None, signed=True)
        grid = Grid.of(inside, step_weights)
        costs = costs.reshape(-1, costs.shape[-1])

        # All else needs the list: a subclass's constructor, a table for each edge, or an error.
        if cls is PairwiseMRF and grid.steps and not _is_ragged(pairwise):
            table = to_float_array(pairwise, "pairwise")
            is_shared = table.shape == (costs.shape[1],) * 2 and table.size > 0
            if is_shared and not _is_bad_weight(grid.weights, table).any():
                model = cls(costs, [], table)
                del model.edges, model.weights
                model._grid = grid
                return model
        edges, edge_weights = grid.listed()
        return cls(costs, edges, pairwise, edge_weights)

    @cached_property
    def edges(self) -> Ints:
        """The two nodes of each edge."""
        return self._list_edges()["edges"]

    @cached_property
    def weights(self) -> Floats:
        """The factor for each edge's table."""
        return self._list_edges()["weights"]

    def _list_edges(self) -> dict[str, Any]:
        """Give a model on a grid whichever of `edges` and `weights` it lacks, and return both."""
        state = vars(self)
        edges, weights = self._grid.listed()
        edges.flags.writeable = weights.flags.writeable = False
        state.setdefault("edges", edges)
        state.setdefault("weights", weights)
        return state

    def __getstate__(self) -> dict[str, Any]:
        """A stored model holds only its four arrays."""
        state = {name: value for name, value in vars(self).items() if name != "_grid"}
        return state | {"edges": self.edges, "weights": self.weights}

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
        return as_problem(self).energy(check_labelling(self, labels, "labels"))


def as_problem(model: PairwiseMRF) -> Energy:
    """The model's arrays, as the solvers take them. Nothing is copied."""
    unary, pairwise = model.unary, model.pairwise
    if vars(model).keys().isdisjoint({"edges", "weights"}):
        grid = model._grid
        return GridProblem(unary=unary, pairwise=pairwise, weights=grid.weights.ravel(), grid=grid)
    return Problem(unary=unary, edges=model.edges, pairwise=pairwise, weights=model.weights)


def check_labelling(model: PairwiseMRF, labels: Any, name: str) -> Indices:
    """A flat array with a label for each node."""
    n_nodes, n_labels = model.unary.shape
    flat = np.ravel(labels)
    is_valid = flat.size == n_nodes
    # An empty list has neither an integer type nor a minimum.
    if is_valid and n_nodes > 0:
        is_valid = flat.dtype.kind in "biu" and flat.min() >= 0 and flat.max() < n_labels
    if not is_valid:
        raise ValueError(f"{name} must be {n_nodes} integers from 0 to {n_labels - 1}.")
    return flat.astype(np.intp)


def check_costs(costs: Floats, name: str) -> None:
    """Raise if a cost is NaN or -inf. Both fail the test of being above -inf."""
    if not costs.min(initial=0) > -np.inf:
        place = tuple(np.argwhere(~(costs > -np.inf))[0].tolist())
        raise ValueError(f"{name} is {costs[place]} at {place}. Costs must be real, or +inf.")


def check_shared_table(pairwise: Any, n_labels: int) -> Floats:
    """An estimator's `pairwise`, which is one table for all edges. None is the Potts model."""
    table = 1 - np.eye(n_labels) if pairwise is None else to_float_array(pairwise, "pairwise")
    if table.shape != (n_labels, n_labels):
        raise ValueError(
            f"pairwise must have shape ({n_labels}, {n_labels}), for {n_labels} labels; got "
            f"{table.shape}."
        )
    return table


def _is_ragged(items: Any) -> bool:
    """Whether this is a list of arrays that differ in shape."""
    is_object_array = getattr(items, "dtype", None) == np.dtype(object)
    if not (isinstance(items, list | tuple) or is_object_array):
        return False
    return len({np.shape(item) for item in items}) > 1


def _check_unary(unary: Any) -> tuple[Floats, Indices]:
    """The costs, padded with `inf`, and the number of labels of each node."""
    if _is_ragged(unary):
        rows = [to_float_array(row, "unary").ravel() for row in unary]
        label_counts = np.array([len(row) for row in rows], dtype=np.intp)
        n_labels = label_counts.max()
        costs = np.full((len(rows), n_labels), np.inf)
        has_label = np.arange(n_labels) < label_counts[:, None]
        costs[has_label] = np.concatenate(rows)
    else:
        costs = np.array(to_float_array(unary, "unary"), order="C")
        if costs.ndim != 2 or costs.shape[1] == 0:
            raise ValueError(
                f"unary must have shape (n_nodes, n_labels); got {costs.shape}. For a grid, use "
                "PairwiseMRF.from_grid."
            )
        label_counts = np.full(len(costs), costs.shape[1], dtype=np.intp)
    check_costs(costs, "unary")
    # The maximum is quicker to find than a test of every row, and usually settles the matter.
    if costs.max(initial=0) == np.inf:
        has_no_label = np.isinf(costs).all(axis=1)
        if has_no_label.any():
            node = has_no_label.argmax()
            raise ValueError(f"Node {node} has no label of finite cost. Allow it at least one.")
    return costs, label_counts


def _check_edges(edges: Any, n_nodes: int) -> Ints:
    ends = np.asarray(edges)
    if ends.dtype == object:
        # A table of nullable integers arrives like this.
        ends = to_float_array(edges, "edges")
    if ends.size == 0:
        return np.empty((0, 2), dtype=np.intc)
    if ends.ndim != 2 or ends.shape[1] != 2 or ends.dtype.kind not in "iuf":
        raise ValueError(f"edges must be integers of shape (n_edges, 2); got shape {ends.shape}.")
    is_node = (ends >= 0) & (ends < n_nodes) & (ends == np.round(ends))
    if not is_node.all():
        edge = np.argwhere(~is_node)[0, 0]
        raise ValueError(
            f"Edge {edge} is {tuple(ends[edge].tolist())}, but the nodes are 0 to {n_nodes - 1}."
        )
    is_loop = ends[:, 0] == ends[:, 1]
    if is_loop.any():
        edge = is_loop.argmax()
        raise ValueError(
            f"Edge {edge} joins node {ends[edge, 0]} to itself. Put that cost in unary."
        )
    return ends.astype(np.intc, order="C")


def _check_pairwise(pairwise: Any, shapes: Indices, n_labels: int) -> Floats:
    """One square table, or one per edge. `shapes` holds the label counts at each edge's ends."""
    n_edges = len(shapes)
    square = (n_labels, n_labels)
    wrong_shape = f"pairwise must have shape {square}, or a table for each of {n_edges} edges."
    if _is_ragged(pairwise):
        tables = [to_float_array(table, "pairwise") for table in pairwise]
    else:
        costs = np.array(to_float_array(pairwise, "pairwise"), order="C")
        if costs.shape in (square, (n_edges, *square)):
            check_costs(costs, "pairwise")
            return costs
        # The tables may still be right, if they are all of one smaller shape, or there are none.
        if costs.ndim != 3 and costs.size > 0:
            raise ValueError(wrong_shape)
        tables = list(costs)
    if len(tables) != n_edges:
        raise ValueError(wrong_shape)
    costs = _pad_tables(tables, shapes, n_labels)
    check_costs(costs, "pairwise")
    return costs


def _pad_tables(tables: list[Floats], shapes: Indices, n_labels: int) -> Floats:
    """Stack the tables, padded with zeros. It is `unary` that forbids the labels a node lacks."""
    n_edges = len(tables)
    square = (n_labels, n_labels)
    task = f"{n_edges:,} tables of {n_labels} labels"
    require_memory(8.0 * n_edges * n_labels**2, task, "Use fewer labels.")
    padded = np.zeros((n_edges, *square))
    for edge, (table, shape) in enumerate(zip(tables, map(tuple, shapes.tolist()), strict=True)):
        if table.shape not in (shape, square):
            raise ValueError(
                f"The table of edge {edge} must have shape {shape}; got {table.shape}."
            )
        padded[edge, : table.shape[0], : table.shape[1]] = table
    return padded


def _check_weights(weights: Any, edges: Ints, pairwise: Floats) -> Floats:
    """A weight for each edge, such that no weighted cost is -inf."""
    factors = to_float_array(1.0 if weights is None else weights, "weights")
    if factors.shape not in ((), (len(edges),)):
        raise ValueError(f"weights must have shape ({len(edges)},); got {factors.shape}.")
    factors = np.array(np.broadcast_to(factors, len(edges)))
    is_bad = _is_bad_weight(factors, pairwise)
    if is_bad.any():
        edge = is_bad.argmax()
        raise ValueError(
            f"Edge {edge}, {tuple(edges[edge].tolist())}, has weight {factors[edge]}, which gives "
            "it a cost of NaN or -inf."
        )
    return factors


def _is_bad_weight(factors: Floats, pairwise: Floats) -> Mask:
    """Whether each weight gives its edge a cost of NaN or -inf."""
    # Zero times infinity is allowed. It gives NaN here, which fmin passes over.
    with np.errstate(invalid="ignore", over="ignore"):
        least_costs = np.fmin(
            factors * pairwise.min(axis=(-2, -1)), factors * pairwise.max(axis=(-2, -1))
        )
    return np.isnan(factors) | (least_costs == -np.inf)
