"""Submodular functions, and their sums."""

from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_flag,
    check_integer,
    check_real,
    to_float_array,
)
from sklearn_graphopt.graph._validation import check_digraph, check_graph, edge_list
from sklearn_graphopt.submodular._groups import check_groups, check_subset
from sklearn_graphopt.submodular._oracle import Oracle
from sklearn_graphopt.submodular._terms import BlackBox, Terms, add_terms


class SubmodularFunction:
    """A function F of the subsets of {0, ..., n - 1} with diminishing returns.

    Build one from its subclasses, then add, and multiply by non-negative numbers. Call it on a
    boolean mask or on a collection of elements.

    Attributes
    ----------
    n : int
        The number of elements.

    Examples
    --------
    >>> from sklearn_graphopt.submodular import HypergraphCut, Modular
    >>> F = 2 * HypergraphCut([[0, 1, 2]], n=3) + Modular([-3, 0, 1])
    >>> F([0, 1]), F([True, True, True])
    (-1.0, -2.0)
    >>> F.greedy_vertex([0.9, 0.5, 0.1]).tolist()
    [-1.0, 0.0, -1.0]
    """

    _terms: Terms
    __array_ufunc__ = None  # so that a NumPy number on the left defers to __rmul__

    @property
    def n(self) -> int:
        return self._terms.n

    def __call__(self, subset: Any) -> float:
        return self._terms.value(check_subset(subset, self.n))

    def greedy_vertex(self, x: Any) -> Floats:
        """Return a vertex y of the base polytope that maximises y @ x.

        Parameters
        ----------
        x : array-like of shape (n,)
            The direction.

        Returns
        -------
        y : ndarray of shape (n,)
            What each element adds to F, when they join in order of decreasing x, then of index.
        """
        order = np.argsort(-check_vector(x, "x", self.n), kind="stable")
        return Oracle(self._terms, probe=False).gains(order) + self._terms.modular

    def lovasz_extension(self, x: Any) -> float:
        """Return the convex extension of F - F(empty set) to real vectors.

        Parameters
        ----------
        x : array-like of shape (n,)
            The point.

        Returns
        -------
        value : float
            The greatest y @ x over the base polytope. For a cut, this is the total variation.
        """
        return float(self.greedy_vertex(x) @ check_vector(x, "x", self.n))

    def __add__(self, other: Any) -> "SubmodularFunction":
        if isinstance(other, SubmodularFunction):
            return Sum([self, other])
        if isinstance(other, Real):
            constant = check_real(other, "A constant", -np.inf, closed="neither")
            return Sum([self, _wrap(Terms(np.zeros(self.n), constant))])
        return NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> "SubmodularFunction":
        return self + (-other) if isinstance(other, Real | SubmodularFunction) else NotImplemented

    def __mul__(self, factor: Any) -> "SubmodularFunction":
        if not isinstance(factor, Real):
            return NotImplemented
        terms = self._terms
        number = check_real(factor, "A factor", -np.inf, closed="neither")
        if number < 0 and (len(terms.weights) or len(terms.sizes) or terms.boxes):
            raise ValueError("Only a modular function stays submodular when it is negated.")
        return _wrap(terms.times(number))

    __rmul__ = __mul__

    def __neg__(self) -> "SubmodularFunction":
        return self * -1

    def __getstate__(self) -> dict[str, Any]:
        """Plain data, so that no pickle names a private class."""
        state = dict(vars(self))
        if terms := state.get("_terms"):
            state["_terms"] = vars(terms) | {"boxes": [tuple(box) for box in terms.boxes]}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if fields := state.get("_terms"):
            boxes = tuple(BlackBox(*box) for box in fields["boxes"])
            self._terms = Terms(**fields | {"boxes": boxes})

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.n} elements>"


def _wrap(terms: Terms) -> SubmodularFunction:
    function = SubmodularFunction()
    function._terms = terms
    return function


class Sum(SubmodularFunction):
    """The sum of functions on the same elements; for many, this is quicker than repeating `+`.

    Parameters
    ----------
    functions : iterable of SubmodularFunction
        At least one.
    """

    def __init__(self, functions: Iterable[SubmodularFunction]) -> None:
        parts = [terms_of(function) for function in functions]
        if len(sizes := sorted({part.n for part in parts})) != 1:
            raise ValueError(f"A sum needs functions on one number of elements; got {sizes}.")
        self._terms = add_terms(parts)


class Modular(SubmodularFunction):
    """F(S) is the sum of the weights of the elements of S.

    Parameters
    ----------
    weights : array-like of shape (n,)
        Of either sign.
    """

    def __init__(self, weights: Any) -> None:
        self._terms = Terms(check_vector(weights, "weights").copy())


class GraphCut(SubmodularFunction):
    """F(S) is the weight of the edges that leave S.

    Parameters
    ----------
    graph : matrix of shape (n, n) or networkx graph
        Non-negative weights, dense or sparse.
    directed : bool, default=False
        Whether `graph[i, j]` counts only when i is in S and j is not. If not, it must be symmetric.
    """

    def __init__(self, graph: Any, *, directed: bool = False) -> None:
        if check_flag(directed, "directed"):
            halves = check_digraph(graph) / 2
            surplus = halves.sum(axis=1) - halves.sum(axis=0)
            weights = sparse.csr_array(halves + halves.T)
        else:
            weights = check_graph(graph)
            surplus = np.zeros(weights.shape[0])
        check_integer(weights.shape[0], "The number of nodes", 1)
        self._terms = Terms(surplus, 0.0, *edge_list(weights))


class HypergraphCut(SubmodularFunction):
    """F(S) is the weight of the hyperedges that have elements both in S and outside it.

    Parameters
    ----------
    hyperedges : sequence of collections of int, or sparse matrix of shape (n_hyperedges, n)
        The elements of each hyperedge. They may overlap.
    n : int
        The number of elements.
    weights : float or array-like of shape (n_hyperedges,), default=1.0
        The non-negative cost of splitting each.
    """

    def __init__(self, hyperedges: Any, n: int, weights: Any = 1.0) -> None:
        sizes, members = check_groups(hyperedges, check_integer(n, "n", 1), "hyperedges")
        costs = _check_group_weights(weights, len(sizes))
        kept = (sizes > 1) & (costs > 0)
        members, sizes, costs = members[np.repeat(kept, sizes)], sizes[kept], costs[kept]
        increments, stops = np.zeros(len(members)), np.cumsum(sizes)
        increments[stops - sizes], increments[stops - 1] = costs, -costs
        self._terms = Terms(np.zeros(n), sizes=sizes, members=members, increments=increments)


class ConcaveCardinality(SubmodularFunction):
    """F(S) is a concave function g of the size of S; or the sum of g(|S & group|) over groups.

    Parameters
    ----------
    concave : callable or array-like
        g, as a function of one integer or as its values from 0 up to the largest size.
    n : int
        The number of elements.
    groups : sequence of collections of int, or sparse matrix, default=None
        The elements of each group. They may overlap. None is one group of all the elements.
    weights : float or array-like of shape (n_groups,), default=1.0
        A non-negative factor for each group.
    """

    def __init__(self, concave: Any, n: int, groups: Any = None, weights: Any = 1.0) -> None:
        everything = [np.arange(check_integer(n, "n", 1))]
        sizes, members = check_groups(everything if groups is None else groups, n, "groups")
        factors = _check_group_weights(weights, len(sizes))
        start, steps = _check_concave(concave, int(sizes.max(initial=0)))
        places = np.arange(len(members)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self._terms = Terms(
            np.zeros(n),
            start * float(factors.sum()),
            sizes=sizes[sizes > 0],
            members=members,
            increments=steps[places] * np.repeat(factors, sizes),
        )


class SetFunction(SubmodularFunction):
    """Any submodular function, given as a Python callable.

    Solvers compare the values that they see, and raise `NotSubmodularError` if those contradict
    submodularity. They cannot see every set: their bounds are proofs only if F is submodular.

    Parameters
    ----------
    evaluate : callable
        Takes a boolean mask of shape (n,), and returns a finite number.
    n : int
        The number of elements.
    elements : array-like of int, default=None
        The only elements on which F depends. `evaluate` then takes a mask of these, in this order.
    """

    def __init__(self, evaluate: Callable[[Mask], float], n: int, elements: Any = None) -> None:
        if not callable(evaluate):
            raise TypeError(f"evaluate must be callable; got {type(evaluate).__name__}.")
        own: Indices = np.arange(check_integer(n, "n", 1))
        if elements is not None:
            own = check_groups([elements], n, "elements")[1]
            if not 0 < len(own) == len(elements):
                raise ValueError("elements must list one or more distinct integers.")
        self._terms = Terms(np.zeros(n), boxes=(BlackBox(evaluate, own),))


def terms_of(function: Any) -> Terms:
    if not isinstance(function, SubmodularFunction) or not hasattr(function, "_terms"):
        raise TypeError(
            f"Expected a submodular function such as GraphCut; got {type(function).__name__}. "
            "Wrap a callable as SetFunction(evaluate, n)."
        )
    return function._terms


def check_vector(values: Any, name: str, n: int | None = None) -> Floats:
    vector = to_float_array(values, name)
    if vector.ndim != 1 or not vector.size or n not in (None, vector.size):
        raise ValueError(
            f"{name} must have shape ({n or 'n'},), with an entry per element; got {vector.shape}."
        )
    check_finite(vector, name)
    return vector


def _check_group_weights(weights: Any, count: int) -> Floats:
    factors = to_float_array(weights, "weights")
    if factors.shape not in ((), (count,)):
        raise ValueError(f"weights must be a number or have shape ({count},); got {factors.shape}.")
    factors = np.broadcast_to(factors, count)
    for k in np.flatnonzero(~((factors >= 0) & (factors < np.inf)))[:1]:
        raise ValueError(f"weights[{k}] is {factors[k]}. Weights must be non-negative and finite.")
    return factors


def _check_concave(concave: Any, size: int) -> tuple[float, Floats]:
    """g(0), and the steps of g up to `size`."""
    table = [concave(k) for k in range(size + 1)] if callable(concave) else concave
    values = to_float_array(table, "concave")
    if values.ndim != 1 or len(values) <= size:
        raise ValueError(f"concave must give a number for each size from 0 to {size}.")
    values = values[: size + 1]
    check_finite(values, "concave")
    steps = np.diff(values)
    rounding = 1e-6 if np.asarray(table).dtype == np.float32 else 1e-13
    for k in np.flatnonzero(np.diff(steps) > rounding * np.abs(values).max())[:1]:
        raise ValueError(
            f"concave is not concave: it changes by {steps[k]:g} from size {k} to {k + 1}, and by "
            f"{steps[k + 1]:g} from {k + 1} to {k + 2}. Its steps must not increase."
        )
    return float(values[0]), -np.sort(-steps)
