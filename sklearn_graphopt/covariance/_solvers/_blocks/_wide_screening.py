"""The connected components of |S| > alpha, from the samples, in memory that is linear in p.

Correlations are computed a tile at a time in float32, and each is rounded up by a bound on its
error. That can only join components, which is safe: they are split again when they are solved.

Only a maximum spanning forest of the edges is kept. It has the same components as the graph at
alpha and at every higher penalty, so it also tells which penalty would make them small enough.
"""

import math
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._tiles import Pairs, reported_tiles
from sklearn_graphopt.covariance._solvers._blocks._forest_kernel import grow_forest

# A component takes seven square arrays while it is solved and stored.
_BYTES_PER_ENTRY = 56
# However large the samples are, the components may take one part in this many of the memory.
_LEAST_MEMORY_DIVISOR = 10
# The forest is pruned when this many edges have gathered. Fewer take less memory, and more sorting.
_MAX_WAITING_EDGES = 2**20
# While the components are too large together, the limit on one falls to this share of the largest.
# Nearer to 1, the suggested alpha is tighter and takes more rounds to find.
_SIZE_REDUCTION = 0.97


def component_roots(Z: NDArray[np.float32], scale: Floats, alpha: float, reserved: int) -> Indices:
    """Label the components, for variables with unit rows Z and standard deviations `scale`.

    If they would not fit in memory beside `reserved` bytes, raise a ValueError with an alpha at
    which they would.
    """
    p, n = Z.shape
    limit = _memory.memory_limit()
    available = max(limit - reserved, limit / _LEAST_MEMORY_DIVISOR)
    max_entries = min(available / _BYTES_PER_ENTRY, float(p) ** 2)
    forest = _Forest(p, threshold=alpha, max_tree_size=math.isqrt(int(max_entries)))
    # A rounding for each term of a product, and a few for those of Z itself.
    error = (n + 4) * float(np.finfo(np.float32).eps)
    for rows, columns in reported_tiles(p):
        tile = Z[rows] @ Z[columns].T
        np.abs(tile, out=tile)
        if rows == columns:
            tile = np.triu(tile, 1)
        forest.add(_edges_above(forest.threshold, tile, error, scale, rows, columns))

    while True:
        roots = forest.prune()
        sizes = np.bincount(roots)
        if sizes @ sizes <= max(max_entries, p):
            break
        forest.max_tree_size = int(_SIZE_REDUCTION * sizes.max())

    if forest.threshold > alpha:
        enough = Context(prec=3, rounding=ROUND_CEILING).create_decimal_from_float(forest.threshold)
        raise ValueError(
            f"At alpha={alpha:g} a connected component has more than {forest.max_tree_size:,} "
            f"variables. Each takes {_BYTES_PER_ENTRY} bytes times the square of its size, and "
            f"together they need more than the {limit / 1e9:,.1f} GB of memory that this process "
            f"may use. alpha={float(enough):g} or more splits them enough. NeighborhoodSelection "
            "and ISEE have no such limit."
        )
    return roots


def _edges_above(
    threshold: float,
    tile: NDArray[np.float32],
    error: float,
    scale: Floats,
    rows: slice,
    columns: slice,
) -> Pairs:
    """The pairs whose |S| may exceed the threshold, each with an upper bound on it.

    The tile holds the absolute correlations of `rows` with `columns`, to within `error`.
    """
    # Most rows have no edge at all, and are ruled out by their largest correlation.
    strongest = (tile.max(axis=1).astype(np.float64) + error) * scale[columns].max()
    candidates = np.flatnonzero(strongest * scale[rows] > threshold)
    strength = (tile[candidates].astype(np.float64) + error) * scale[columns]
    strength *= scale[rows][candidates, None]
    i, k = np.divmod(np.flatnonzero(strength > threshold), tile.shape[1])
    edges = Pairs(candidates[i] + rows.start, k + columns.start, strength[i, k])
    return edges.take(edges.first < edges.second)


class _Forest:
    """The maximum spanning forest of the edges above `threshold`.

    The threshold rises as far as it must to keep every tree within `max_tree_size` nodes.
    """

    def __init__(self, n_nodes: int, threshold: float, max_tree_size: int) -> None:
        self.threshold = threshold
        self.max_tree_size = max_tree_size
        self._n_nodes = n_nodes
        self._edges: list[Pairs] = []
        self._n_waiting = 0

    def add(self, edges: Pairs) -> None:
        self._edges.append(edges)
        self._n_waiting += len(edges.values)
        if self._n_waiting > _MAX_WAITING_EDGES:
            self.prune()

    def prune(self) -> Indices:
        """Drop the edges that the forest does not need, and return the root of each node."""
        edges = Pairs.join(self._edges)
        edges = edges.take(np.argsort(-edges.values))
        used, first_refused, roots = grow_forest(
            edges.first, edges.second, self._n_nodes, self.max_tree_size
        )
        if first_refused >= 0:
            self.threshold = float(edges.values[first_refused])
        self._edges = [edges.take(used)]
        self._n_waiting = 0
        return roots
