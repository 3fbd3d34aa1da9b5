"""Exact minimisation by eliminating one node at a time, for models that are small or thin."""

import heapq
from math import prod

import numpy as np

from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.mrf._search import Search

_MOST_ENTRIES = 2**23  # in all the tables together: about a tenth of a second
_MOST_TERMS = 20_000  # nodes and edges, each of which costs a few calls to NumPy


def eliminate(search: Search) -> bool:
    """Close the gap and return True, unless that would take too long."""
    if len(search.unary) + len(search.ends) > _MOST_TERMS:
        return False
    allowed = [np.flatnonzero(row < np.inf) for row in search.unary]
    scopes = _plan([len(labels) for labels in allowed], search.ends.tolist())
    if scopes is None:
        return False
    buckets = _edge_buckets(search, allowed, {node: k for k, node in enumerate(scopes)})
    best, minimum = {}, 0.0
    for node, scope in scopes.items():
        total = search.unary[node, allowed[node]].reshape(-1, *[1] * len(scope))
        for members, table in buckets.pop(node):
            shape = [len(allowed[v]) if v in members else 1 for v in (node, *scope)]
            total = total + table.reshape(shape)
        best[node] = total.argmin(axis=0)
        if scope:
            buckets[scope[0]].append((scope, total.min(axis=0)))
        else:
            minimum += float(total.min())
    choice: dict[int, int] = {}
    for node, scope in reversed(scopes.items()):
        choice[node] = best[node][tuple(choice[v] for v in scope)]
    search.offer(np.array([labels[choice[v]] for v, labels in enumerate(allowed)], dtype=np.intc))
    search.raise_bound(minimum)
    return True


def _plan(sizes: list[int], ends: list[list[int]]) -> dict[int, list[int]] | None:
    """The nodes, smallest table first, each with its neighbours at its turn in their own order."""
    neighbours: list[set[int]] = [set() for _ in sizes]
    for i, j in ends:
        neighbours[i].add(j)
        neighbours[j].add(i)

    def entries(v: int) -> int:
        too_wide = len(neighbours[v]) > 24  # for the axes of an array, even with one label each
        return _MOST_ENTRIES + 1 if too_wide else sizes[v] * prod(sizes[u] for u in neighbours[v])

    heap, total = sorted((entries(v), v) for v in range(len(sizes))), 0
    turn: dict[int, int] = {}
    while heap:
        size, node = heapq.heappop(heap)
        if node in turn or size != entries(node):
            continue
        if (total := total + size) > _MOST_ENTRIES:
            return None
        turn[node] = len(turn)
        for v in neighbours[node]:
            neighbours[v] |= neighbours[node]
            neighbours[v] -= {v, node}
            heapq.heappush(heap, (entries(v), v))
    return {node: sorted(neighbours[node], key=turn.__getitem__) for node in turn}


def _edge_buckets(
    search: Search, allowed: list[Indices], turn: dict[int, int]
) -> dict[int, list[tuple[list[int], Floats]]]:
    """Each edge's ends and table, filed under the end that goes first."""
    buckets: dict[int, list[tuple[list[int], Floats]]] = {node: [] for node in turn}
    for e, (i, j) in enumerate(search.ends.tolist()):
        table = search.weights[e] * search.tables[search.table_of[e]][allowed[i]][:, allowed[j]]
        if turn[j] < turn[i]:
            i, j, table = j, i, table.T
        buckets[i].append(([i, j], table))
    return buckets
