"""The families of submodular functions from which sums are built."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import check_flag, check_integer
from sklearn_graphopt.graph._edges import edge_list, rows_of
from sklearn_graphopt.graph._validation import check_digraph
from sklearn_graphopt.submodular._functions._base import SubmodularFunction
from sklearn_graphopt.submodular._functions._checks import (
    check_concave,
    check_graph_with_ties,
    check_group_weights,
    check_groups,
    check_vector,
)
from sklearn_graphopt.submodular._problem._terms import (
    BlackBox,
    Terms,
    add_terms,
    group_starts,
    hyperedge_terms,
    places_in_groups,
)

# If a concave function's last value is less than this share of its steps, their sum is corrected.
_SMALL_TOTAL = 1e-3


class Modular(SubmodularFunction):
    """F(S) is the sum of the weights of the elements of S.

    Parameters
    ----------
    weights : array-like of shape (n,)
        Of either sign. inf forbids an element, and -inf requires it: F is inf on a set that breaks
        either rule, and a required element adds nothing to F.
    """

    def __init__(self, weights: Any) -> None:
        self._terms = Terms(check_vector(weights, "weights", allow_infinite=True).copy())


class GraphCut(SubmodularFunction):
    """F(S) is the weight of the edges that leave S.

    Parameters
    ----------
    graph : matrix of shape (n, n) or networkx graph
        Non-negative weights, dense or sparse. An edge of weight inf may not be cut: if it is
        directed from i to j, a set that holds i must hold j.
    directed : bool, default=False
        Whether `graph[i, j]` counts only when i is in S and j is not. If not, it must be symmetric.
    """

    def __init__(self, graph: Any, *, directed: bool = False) -> None:
        if check_flag(directed, "directed"):
            matrix = check_digraph(graph, allow_infinite=True)
            arcs = np.column_stack([rows_of(matrix), matrix.indices]).astype(np.intc)
            self._terms = Terms(np.zeros(matrix.shape[0]), arcs=arcs, arc_weights=matrix.data)
        else:
            matrix = check_graph_with_ties(graph)
            ends, weights = edge_list(matrix)
            self._terms = Terms(np.zeros(matrix.shape[0]), ends=ends, weights=weights)
        check_integer(self.n, "The number of nodes", 1)


class HypergraphCut(SubmodularFunction):
    """F(S) is the weight of the hyperedges that have elements both in S and outside it.

    Parameters
    ----------
    hyperedges : sequence of collections of int, or sparse matrix of shape (n_hyperedges, n)
        The elements of each hyperedge. They may overlap.
    n : int
        The number of elements.
    weights : float or array-like of shape (n_hyperedges,), default=1.0
        The non-negative cost of splitting each. One of weight inf may not be split.
    """

    def __init__(self, hyperedges: Any, n: int, weights: Any = 1.0) -> None:
        sizes, members = check_groups(hyperedges, check_integer(n, "n", 1), "hyperedges")
        self._terms = hyperedge_terms(n, sizes, members, check_group_weights(weights, len(sizes)))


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
        A non-negative factor for each group. inf allows only the counts at which g is zero, and g
        must then not be negative.
    """

    def __init__(self, concave: Any, n: int, groups: Any = None, weights: Any = 1.0) -> None:
        n = check_integer(n, "n", 1)
        if groups is None:
            groups = [np.arange(n, dtype=np.intp)]
        sizes, members = check_groups(groups, n, "groups")
        factors = check_group_weights(weights, len(sizes))
        values, steps = check_concave(concave, int(sizes.max(initial=0)))
        is_infinite = factors == np.inf
        self._terms = _concave_terms(
            n, sizes, members, np.where(is_infinite, 0, factors), values, steps
        )
        if is_infinite.any():
            tied = members[np.repeat(is_infinite, sizes)]
            constraints = _concave_constraints(n, sizes[is_infinite], tied, values)
            self._terms = add_terms([self._terms, constraints])


def _concave_terms(
    n: int, sizes: Indices, members: Indices, factors: Floats, values: Floats, steps: Floats
) -> Terms:
    """The groups with finite factors, for a concave function with these values and steps."""
    increments = steps[places_in_groups(sizes)] * np.repeat(factors, sizes)
    # Huge steps up and down round away a small value of the whole group. Give it to one member.
    starts = group_starts(sizes)
    totals = values[sizes] - values[0]
    rounded = np.flatnonzero((sizes > 0) & (np.abs(totals) < _SMALL_TOTAL * steps.max(initial=0)))
    sums = [math.fsum(increments[starts[k] : starts[k + 1]]) for k in rounded]
    errors = factors[rounded] * totals[rounded] - sums
    return Terms(
        modular=np.zeros(n),
        constant=float(values[0] * factors.sum()),
        sizes=sizes[(sizes > 0) & (factors > 0)],
        members=members[np.repeat(factors > 0, sizes)],
        increments=increments[np.repeat(factors > 0, sizes)],
        extra_elements=members[starts[rounded[errors != 0]]],
        extra_costs=errors[errors != 0],
    )


def _concave_constraints(n: int, sizes: Indices, members: Indices, values: Floats) -> Terms:
    """The groups with infinite factors.

    A concave function that is not negative is zero everywhere, or at most at its two ends.
    """
    if (values[: sizes.max() + 1] < 0).any():
        raise ValueError("concave must not be negative in a group whose weight is infinite.")
    may_be_empty, may_be_full = values[0] == 0, values[sizes] == 0
    if not (may_be_empty | may_be_full).all():
        raise ValueError(
            "The infinite constraints conflict: a group has an infinite weight, and concave is "
            "zero at none of its counts. Make that weight finite."
        )
    is_tied = values[sizes // 2] > 0
    ties = hyperedge_terms(n, sizes, members, np.where(is_tied, np.inf, 0))
    costs = np.zeros(n)
    costs[members[np.repeat(~may_be_full, sizes)]] = np.inf
    if not may_be_empty:
        costs[members] = -np.inf
    return ties.plus_modular(costs)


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
        n = check_integer(n, "n", 1)
        own_elements: Indices
        if elements is None:
            own_elements = np.arange(n, dtype=np.intp)
        else:
            _, own_elements = check_groups([elements], n, "elements")
            if len(own_elements) == 0 or len(own_elements) != len(elements):
                raise ValueError("elements must list one or more distinct integers.")
        self._terms = Terms(np.zeros(n), boxes=(BlackBox(evaluate, own_elements),))
