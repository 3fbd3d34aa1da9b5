"""Build the levels of a multigrid, each from aggregates of about four nodes of the one before."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._threads import even_starts, on_ranges
from sklearn_graphopt._utils._typing import Floats, Indices, Ints
from sklearn_graphopt.graph._solvers._linear._multigrid._aggregation_kernel import Aggregates, Graph
from sklearn_graphopt.graph._solvers._linear._multigrid._bands_kernel import find_degrees
from sklearn_graphopt.graph._solvers._linear._multigrid._cycle_kernel import EDGE, Bundles, Level

# Each round of merging about halves the nodes.
_N_ROUNDS = 2
# Groups merge up to this looseness, or to so much for each neighbour of a node. A pair in a grid of
# equal weights is just within that. Twice as much takes half as many steps again on noisy weights.
_MAX_LOOSENESS = 4.0
_LOOSENESS_PER_NEIGHBOUR = 0.5
# After a level that keeps more than this share of the nodes, groups may be twice as loose.
_SLOW_SHARE = 0.5
# Smoothing alone settles a node whose ground is this share of its degree.
_GROUNDED_SHARE = 0.25
# A level takes two steps for each one on the level above, unless that would be more work than the
# finest level's. So no level takes long, even if merging is slow.
_N_STEPS = 2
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
    degrees = np.empty(len(ground))
    on_ranges(partial(find_degrees, offsets, bands, ground, degrees), starts)
    across = _edges_across(offsets, bands, starts)
    finest = level = Level(starts, _inverse_pivots(degrees, across), across, 0, 1)
    level.set_bands(offsets, bands)
    graph, n_entries = Graph.of_bands(offsets, bands), 2 * int(np.count_nonzero(bands))
    finest_work, n_visits = n_entries + len(ground), 1
    looseness = max(_MAX_LOOSENESS, _LOOSENESS_PER_NEIGHBOUR * 2 * len(offsets))
    # This ends with an empty level: at the latest, a component's last node has only its ground.
    while level.n_nodes > 0:
        groups = Aggregates(graph, degrees, ground >= _GROUNDED_SHARE * degrees)
        _merge(groups, looseness, starts)
        labels, leaders = groups.number()
        if len(leaders) > _SLOW_SHARE * level.n_nodes:
            looseness *= 2
        coarse_starts = np.searchsorted(leaders, starts)
        rows = _contract(groups, ground, n_entries, coarse_starts)
        stray_targets = _assign_slots(labels, starts, coarse_starts)
        n_spare = len(stray_targets) + _SLOTS_PER_LINE * len(starts)
        del groups

        ground, n_entries = rows.ground, len(rows.weights)
        is_cheap = _N_STEPS * n_visits * (n_entries + len(ground)) <= finest_work
        n_steps = _N_STEPS if is_cheap else 1
        n_visits *= n_steps
        starts = _part_starts(len(ground), n_threads)
        coarser, degrees = _level_of_rows(rows, starts, n_spare, n_steps if len(ground) else 0)
        level.set_coarser(coarser, labels, coarse_starts, stray_targets)
        level, graph = coarser, Graph.of_rows(*rows[:3])
    return finest


def _merge(groups: Aggregates, looseness: float, starts: Indices) -> None:
    for round_number in range(1, _N_ROUNDS + 1):
        on_ranges(partial(groups.merge, round_number, looseness), starts)
        if len(starts) > 2:
            # The groups at the borders between the parts have waited.
            groups.merge(round_number, looseness, 0, starts[-1])


def _part_starts(n_nodes: int, n_threads: int) -> Indices:
    """A level has a part for each thread, or is all one part."""
    return even_starts(n_nodes, n_threads if n_nodes >= _MIN_PART_SIZE * n_threads else 1)


def _edges_across(
    offsets: Indices, bands: NDArray[np.float32], starts: Indices
) -> NDArray[np.void]:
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


def _add_edges(degrees: Floats, edges: NDArray[np.void]) -> None:
    weights = edges["weight"].astype(np.float64)
    np.add.at(degrees, edges["low"], weights)
    np.add.at(degrees, edges["high"], weights)


def _inverse_pivots(degrees: Floats, across: NDArray[np.void]) -> Floats:
    """In a pivot, an edge between two parts counts twice."""
    pivots = degrees.copy()
    _add_edges(pivots, across)
    return np.reciprocal(pivots, out=pivots)


def _contract(groups: Aggregates, ground: Floats, n_entries: int, starts: Indices) -> _Rows:
    pieces = on_ranges(partial(groups.contract, ground, n_entries), starts)
    lengths, neighbours, weights, ground = (
        pieces[0] if len(pieces) == 1 else map(np.concatenate, zip(*pieces, strict=True))
    )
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


def _level_of_rows(
    rows: _Rows, starts: Indices, n_spare: int, n_steps: int
) -> tuple[Level, Floats]:
    """The level, and its degrees."""
    degrees = rows.ground.copy()
    parts = on_ranges(partial(Bundles, *rows[:3], degrees), starts)
    across = np.concatenate([part.across for part in parts])
    _add_edges(degrees, across)
    level = Level(starts, _inverse_pivots(degrees, across), across, n_spare, n_steps)
    level.set_bundles(parts)
    return level, degrees
