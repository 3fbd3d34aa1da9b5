"""Grow the minimum spanning forest from the seeds, on a list of edges or on an implicit grid.

With the seeds merged into one node, this is the minimum spanning tree, and the method is that of
Prim (1957), "Shortest connection networks and some generalizations". It is exact, so there is no
gap, and no partial answer to stop at.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_graphopt._utils._progress import report, series
from sklearn_graphopt._utils._typing import Floats, Indices, Ints, Mask
from sklearn_graphopt.graph._edges_kernel import symmetric_rows
from sklearn_graphopt.segmentation._solvers._forest._prim_kernel import (
    BLOCKED,
    Forest,
    GraphForest,
    GridForest,
)

# Progress is reported, and Ctrl-C heard, after this many nodes: a tenth of a second or so.
_NODES_PER_BATCH = 2**18


class Result(NamedTuple):
    """A spanning forest.

    Attributes
    ----------
    codes : ndarray of shape (n_nodes,)
        The code of the seed at the root of each node's tree, or -1 if no seed reaches the node.
    weight : float
        The sum of the values on the forest's edges.
    """

    codes: Ints
    weight: float


def grow_on_graph(ends: Ints, values: Floats, seeds: Indices, *, maximise: bool) -> Result:
    """The forest with the least sum of `values`, none of which is negative, or the greatest."""
    codes = seeds.astype(np.intc)
    values, indices, indptr = symmetric_rows(len(codes), ends, values)
    rows = np.repeat(np.arange(len(codes), dtype=np.intc), np.diff(indptr))
    links = np.full(len(codes), -1, dtype=np.intc)
    lengths = _in_reverse_order(values) if maximise else values
    forest = GraphForest(codes, indptr, indices, rows, lengths, links)
    _grow(forest, np.flatnonzero(codes >= 0), codes)
    return Result(codes, float(values[links[links >= 0]].sum()))


def grow_on_grid(
    colours: Floats, inside: Mask, steps: Indices, step_lengths: Floats, codes: Ints
) -> Result:
    """The forest in which an edge is as long as the change of colour per unit of distance.

    The arguments are as in a `Picture`. `codes` holds the seeds, and to save memory it is
    overwritten with the result.
    """
    # An axis with one pixel has no edges. Without such axes there are at most 31, as `exits` needs.
    shape = np.array(inside.shape)
    is_possible = ~steps[:, shape == 1].any(axis=1)
    steps = np.concatenate([steps[is_possible], -steps[is_possible]])[:, shape > 1]
    step_lengths = np.tile(step_lengths[is_possible], 2)
    # The kernel counts axes from the last.
    steps, shape = steps[:, ::-1], shape[shape > 1][::-1]
    offsets = (steps @ (np.cumprod(shape) // shape)).astype(np.intp)
    exits = ((steps < 0) + 2 * (steps > 0)) @ 4 ** np.arange(len(shape), dtype=np.int64)

    roots = np.flatnonzero(codes >= 0)
    codes[~inside.ravel()] = BLOCKED
    forest = GridForest(
        codes, colours, shape.astype(np.uintc), offsets, exits.astype(np.uint64), step_lengths
    )
    _grow(forest, roots, codes)
    codes[~inside.ravel()] = -1
    return Result(codes, forest.total_length)


def _grow(forest: Forest, roots: Indices, codes: Ints) -> None:
    for start in range(0, len(roots), _NODES_PER_BATCH):
        forest.plant(roots[start : start + _NODES_PER_BATCH])
    n_left = int(np.count_nonzero(codes < 0))
    n_batches = max(math.ceil(n_left / _NODES_PER_BATCH), 1)
    with series("batch", n_batches):
        for _ in range(n_batches):
            n_left -= forest.grow(_NODES_PER_BATCH)
            report("batch", n_batches, nodes_left=n_left)


def _in_reverse_order(values: Floats) -> Floats:
    """Lengths that fall as the values rise. Unlike 1 / values, they keep distinct values apart.

    Floats that are not negative are in the order of their bits, read as integers.
    """
    largest = np.array(np.finfo(np.float64).max)
    return (largest.view(np.int64) - values.view(np.int64)).view(np.float64)
