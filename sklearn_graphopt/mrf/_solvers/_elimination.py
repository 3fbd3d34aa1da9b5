"""Exact minimisation by eliminating one node at a time, for models that are small or thin.

See Dechter (1999), "Bucket elimination: a unifying framework for reasoning".
"""

import heapq
from math import prod
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.mrf._problem import Result
from sklearn_graphopt.mrf._solvers._field._incumbent import Incumbent
from sklearn_graphopt.mrf._solvers._field._shifted import ShiftedProblem

# The most entries in all the tables together. They take about a tenth of a second.
_MAX_ENTRIES = 2**23
# The most nodes and edges, each of which costs a few calls to NumPy however small its table is.
_MAX_TERMS = 20_000
# A table has an axis for each neighbour, even one with a single label, and NumPy limits the axes.
_MAX_NEIGHBOURS = 24


class EliminationPlan(NamedTuple):
    """The order in which to eliminate the nodes.

    `scopes` has the nodes as its keys, in that order. Each has the neighbours that are left at its
    turn, in that order too. `allowed[i]` lists the labels of node i that have a finite cost, and
    the tables have entries only for those.
    """

    scopes: dict[int, list[int]]
    allowed: list[Indices]


class _Factor(NamedTuple):
    """A term of the energy. Its table has an axis for each node, in the order of elimination."""

    nodes: list[int]
    table: Floats


def solve_by_elimination(
    problem: ShiftedProblem, *, start: Result, plan: EliminationPlan
) -> Result:
    """Find a minimiser. The labelling of `start` is kept if it is one.

    To eliminate node i is to replace all the terms that contain it, its bucket, by one term on its
    neighbours::

        new_term(x_neighbours) = min over x_i of the sum of the terms in the bucket
    """
    buckets = _edge_buckets(problem, plan)
    best_choices: dict[int, Indices] = {}
    minimum = 0.0
    for node, scope in plan.scopes.items():
        total = _sum_of_bucket(problem, plan, node, buckets.pop(node))
        best_choices[node] = total.argmin(axis=0)
        if scope:
            buckets[scope[0]].append(_Factor(scope, total.min(axis=0)))
        else:
            # This was the last node of a connected component.
            minimum += float(total.min())

    best = Incumbent.from_result(problem, start)
    best.offer(_trace_back(plan, best_choices))
    best.raise_bound(minimum)
    return best.result("elimination", 1, converged=True)


def _edge_buckets(problem: ShiftedProblem, plan: EliminationPlan) -> dict[int, list[_Factor]]:
    """The term of each edge, in the bucket of the end that is eliminated first."""
    turn_of = {node: turn for turn, node in enumerate(plan.scopes)}
    buckets: dict[int, list[_Factor]] = {node: [] for node in plan.scopes}
    for edge, (i, j) in enumerate(problem.ends.tolist()):
        table = problem.tables[problem.table_of[edge]]
        costs = problem.weights[edge] * table[plan.allowed[i]][:, plan.allowed[j]]
        if turn_of[i] < turn_of[j]:
            buckets[i].append(_Factor([i, j], costs))
        else:
            buckets[j].append(_Factor([j, i], costs.T))
    return buckets


def _sum_of_bucket(
    problem: ShiftedProblem, plan: EliminationPlan, node: int, bucket: list[_Factor]
) -> Floats:
    """The node's costs plus its bucket, with an axis for the node and then for each neighbour."""
    scope = plan.scopes[node]
    total = problem.unary[node, plan.allowed[node]].reshape([-1] + [1] * len(scope))
    for factor in bucket:
        shape = [len(plan.allowed[v]) if v in factor.nodes else 1 for v in (node, *scope)]
        total = total + factor.table.reshape(shape)
    return total


def _trace_back(plan: EliminationPlan, best_choices: dict[int, Indices]) -> Ints:
    """Label the nodes in reverse order, each given the nodes in its scope.

    A choice is a place in a node's list of allowed labels. `best_choices[i]` is a table of the best
    choice at node i, for all the choices in its scope.
    """
    choices: dict[int, int] = {}
    for node, scope in reversed(plan.scopes.items()):
        choices[node] = best_choices[node][tuple(choices[v] for v in scope)]
    labels = [allowed[choices[node]] for node, allowed in enumerate(plan.allowed)]
    return np.array(labels, dtype=np.intc)


def plan_elimination(problem: ShiftedProblem) -> EliminationPlan | None:
    """Order the nodes greedily, smallest table first. Return None if it would take too long."""
    if len(problem.unary) + len(problem.ends) > _MAX_TERMS:
        return None
    allowed = [np.flatnonzero(costs < np.inf) for costs in problem.unary]
    n_allowed = [len(labels) for labels in allowed]
    neighbours: list[set[int]] = [set() for _ in allowed]
    for i, j in problem.ends.tolist():
        neighbours[i].add(j)
        neighbours[j].add(i)

    def table_size(node: int) -> int:
        if len(neighbours[node]) > _MAX_NEIGHBOURS:
            return _MAX_ENTRIES + 1
        return n_allowed[node] * prod(n_allowed[v] for v in neighbours[node])

    # A sorted list is a heap. A node is pushed again whenever the size of its table may change.
    heap = sorted((table_size(node), node) for node in range(len(allowed)))
    turn_of: dict[int, int] = {}
    n_entries = 0
    while heap:
        size, node = heapq.heappop(heap)
        is_outdated = node in turn_of or size != table_size(node)
        if is_outdated:
            continue
        n_entries += size
        if n_entries > _MAX_ENTRIES:
            return None
        turn_of[node] = len(turn_of)
        # The new term joins all the node's neighbours to one another.
        for v in neighbours[node]:
            neighbours[v] |= neighbours[node]
            neighbours[v] -= {v, node}
            heapq.heappush(heap, (table_size(v), v))
    scopes = {node: sorted(neighbours[node], key=turn_of.__getitem__) for node in turn_of}
    return EliminationPlan(scopes, allowed)
