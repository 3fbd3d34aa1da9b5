"""Build the levels of a multigrid, each from aggregates of about four nodes of the one before."""

import os
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._threads import even_starts, on_ranges
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._solvers._linear._multigrid._aggregation_kernel import Aggregates, Graph
from sklearn_graphopt.graph._solvers._linear._multigrid._bands_kernel import add_degrees
from sklearn_graphopt.graph._solvers._linear._multigrid._cycle_kernel import EDGE, Level, list_edges

P = lambda name, value: float(os.environ.get(name, value))
# Each round of merging about halves the nodes.
_N_ROUNDS = 2
# Groups merge up to this looseness for each neighbour that a node has on average. A pair in a grid
# of equal weights has half of one.
_LOOSENESS_PER_NEIGHBOUR = 1.0
# Smoothing alone settles a node whose ground is this share of its degree.
_GROUNDED_SHARE = 0.25
# A level takes two steps for each one on the level above, as long as its work in all is then at most
# this share of the finest level's. So a cycle takes linear time even if merging is slow.
_WORK_SHARE = 1.0
# If a level keeps more than this share of the nodes, there is no coarser one.
_STALLED_SHARE = 0.95
# A smaller part takes less time than to start a thread on it.
_MIN_PART_SIZE = 2000
# The slots of dropped nodes are a cache line apart, so that threads do not share one.
_SLOTS_PER_LINE = 8


class _Rows(NamedTuple):
    """A coarse system in compressed rows."""

    row_starts: Indices
    neighbours: Ints
    weights: NDArray[np.float32]
    ground: Floats


def build_levels(
    offsets: Indices, bands: NDArray[np.float32], ground: Floats, n_threads: int
) -> Level:
    """Return the finest level, for a system in bands whose offsets increase from 1."""
    starts = _part_starts(len(ground), n_threads)
    degrees = ground.copy()
    on_ranges(partial(add_degrees, offsets, bands, degrees), starts)
    across = _edges_across(offsets, bands, starts)
    finest = level = Level(starts, 1 / _with_edges(degrees, across), across, 0, 1)
    level.set_bands(offsets, bands)
    graph, n_entries = Graph.of_bands(offsets, bands), 2 * int(np.count_nonzero(bands))
    work_limit, n_visits = P("WORK", _WORK_SHARE) * (n_entries + len(ground)), 1
    n_neighbours = 2.0 * len(offsets)
    depth = 0
    while level.n_nodes > 0:
        groups = Aggregates(graph, degrees, ground >= P("GS", _GROUNDED_SHARE) * degrees)
        for round_number in range(1, int(P("R0" if depth == 0 else "R", _N_ROUNDS)) + 1):
            merge = partial(groups.merge, round_number, P("LOOSE", _LOOSENESS_PER_NEIGHBOUR) * n_neighbours)
            on_ranges(merge, starts)
            if len(starts) > 2:
                merge(0, level.n_nodes)
        labels, leaders = groups.number()
        if len(leaders) > _STALLED_SHARE * level.n_nodes and level.n_nodes == P("X", 0):
            labels, leaders = np.full_like(labels, -1), leaders[:0]
        depth += 1
        coarse_starts = np.searchsorted(leaders, starts)
        rows = _contract(groups, ground, n_entries, coarse_starts)
        stray_targets = _assign_slots(labels, starts, coarse_starts)
        n_spare = len(stray_targets) + _SLOTS_PER_LINE * len(starts)
        del groups

        ground, n_entries = rows.ground, len(rows.weights)
        n_steps = 2 if 2 * n_visits * (n_entries + len(ground)) <= work_limit and depth != P("V", 0) else 1
        n_visits *= n_steps
        if P("SHOW", 0): print((len(ground), round(n_entries / max(len(ground), 1), 1), n_steps), end="")
        starts = _part_starts(len(ground), n_threads)
        coarser, degrees = _level_of_rows(rows, starts, n_spare, n_steps if len(ground) else 0)
        level.set_coarser(coarser, labels, coarse_starts, stray_targets)
        level, graph = coarser, Graph.of_rows(*rows[:3])
        if depth > 30: raise RuntimeError
    return finest


def _part_starts(n_nodes: int, n_threads: int) -> Indices:
    """A level has a part for each thread, or is all one part."""
    return even_starts(n_nodes, n_threads if n_nodes >= _MIN_PART_SIZE * n_threads else 1)


def _edges_across(offsets: Indices, bands: NDArray[np.float32], starts: Indices) -> NDArray[np.void]:
    """The edges of the bands that lead from one part to a later one."""
    found = []
    for start, stop in pairwise(starts):
        for offset, band in zip(offsets, bands, strict=True):
            first = max(start, stop - offset)
            lows = first + np.flatnonzero(band[first:stop])
            edges = np.empty(len(lows), dtype=EDGE)
            edges["low"], edges["high"], edges["weight"] = lows, lows + offset, band[lows]
            found.append(edges)
    return np.concatenate(found)


def _with_edges(degrees: Floats, edges: NDArray[np.void]) -> Floats:
    """The degrees if these edges are added."""
    if len(edges) == 0:
        return degrees
    degrees, weights = degrees.copy(), edges["weight"].astype(np.float64)
    np.add.at(degrees, edges["low"], weights)
    np.add.at(degrees, edges["high"], weights)
    return degrees


def _contract(groups: Aggregates, ground: Floats, n_entries: int, starts: Indices) -> _Rows:
    pieces = on_ranges(partial(groups.contract, ground, n_entries), starts)
    lengths, neighbours, weights, ground = map(np.concatenate, zip(*pieces, strict=True))
    row_starts = np.zeros(len(lengths) + 1, dtype=np.intp)
    np.cumsum(lengths, out=row_starts[1:])
    return _Rows(row_starts, neighbours, weights, ground)


def _assign_slots(labels: Ints, starts: Indices, coarse_starts: Indices) -> Ints:
    """Turn the labels into slots that no two parts share, and return the strays' aggregates.

    A stray is a node whose aggregate has its leader in another part.
    """
    parts = [labels[start:stop] for start, stop in pairwise(starts)]
    next_slot, targets = coarse_starts[-1], []
    for own, (first, last) in zip(parts, pairwise(coarse_starts.tolist()), strict=True):
        strays = np.flatnonzero(((own < first) & (own >= 0)) | (own >= last))
        targets.append(own[strays])
        own[strays] = next_slot + np.arange(len(strays))
        next_slot += len(strays)
    for number, own in enumerate(parts):
        own[own < 0] = next_slot + _SLOTS_PER_LINE * number
    return np.concatenate(targets)


def _level_of_rows(rows: _Rows, starts: Indices, n_spare: int, n_steps: int) -> tuple[Level, Floats]:
    """The level, and its degrees."""
    # The two copies of an edge may be rounded differently, so the degrees come from the one kept.
    degrees = rows.ground.copy()
    lists = on_ranges(partial(list_edges, *rows[:3], degrees), starts)
    across = np.concatenate([edges for _, edges in lists])
    degrees = _with_edges(degrees, across)
    level = Level(starts, 1 / _with_edges(degrees, across), across, n_spare, n_steps)
    level.set_edges([edges for edges, _ in lists])
    return level, degrees
