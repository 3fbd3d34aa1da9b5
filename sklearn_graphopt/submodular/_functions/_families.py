"""The families of submodular functions from which sums are built."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_graphopt._utils._typing import Indices, Mask
from sklearn_graphopt._utils._validation import check_flag, check_integer
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._validation import check_digraph, check_graph
from sklearn_graphopt.submodular._functions._base import SubmodularFunction
from sklearn_graphopt.submodular._functions._checks import (
    check_concave,
    check_group_weights,
    check_groups,
    check_vector,
)
from sklearn_graphopt.submodular._problem._terms import (
    BlackBox,
    Terms,
    group_starts,
    places_in_groups,
)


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
            # An arc of weight w costs the same as an edge of w / 2, together with a modular cost
            # of w / 2 at its tail and of -w / 2 at its head.
            halves = check_digraph(graph) / 2
            modular = halves.sum(axis=1) - halves.sum(axis=0)
            undirected = sparse.csr_array(halves + halves.T)
        else:
            undirected = check_graph(graph)
            modular = np.zeros(undirected.shape[0])
        check_integer(undirected.shape[0], "The number of nodes", 1)
        ends, weights = edge_list(undirected)
        self._terms = Terms(modular, ends=ends, weights=weights)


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
        costs = check_group_weights(weights, len(sizes))
        can_cost = (sizes > 1) & (costs > 0)
        members = members[np.repeat(can_cost, sizes)]
        sizes = sizes[can_cost]
        costs = costs[can_cost]
        # The first member to join S splits the hyperedge, and the last makes it whole again.
        starts = group_starts(sizes)
        increments = np.zeros(len(members))
        increments[starts[:-1]] = costs
        increments[starts[1:] - 1] = -costs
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
        n = check_integer(n, "n", 1)
        if groups is None:
            groups = [np.arange(n, dtype=np.intp)]
        sizes, members = check_groups(groups, n, "groups")
        factors = check_group_weights(weights, len(sizes))
        value_at_zero, steps = check_concave(concave, int(sizes.max(initial=0)))
        self._terms = Terms(
            modular=np.zeros(n),
            constant=value_at_zero * float(factors.sum()),
            sizes=sizes[sizes > 0],
            members=members,
            increments=steps[places_in_groups(sizes)] * np.repeat(factors, sizes),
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
        n = check_integer(n, "n", 1)
        own_elements: Indices
        if elements is None:
            own_elements = np.arange(n, dtype=np.intp)
        else:
            _, own_elements = check_groups([elements], n, "elements")
            if len(own_elements) == 0 or len(own_elements) != len(elements):
                raise ValueError("elements must list one or more distinct integers.")
        self._terms = Terms(np.zeros(n), boxes=(BlackBox(evaluate, own_elements),))
