"""The connected components of |S| > alpha, from the samples, in memory that is linear in p.

Correlations are computed a tile at a time in float32, and each is rounded up by a bound on its
error. That can only join components, which is safe: they are split again when they are solved.
"""

import math
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils import _memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt.covariance._moments._tiles import Pairs, reported_tiles
from sklearn_graphopt.covariance._pairwise._forest_kernel import grow_forest

_BYTES_PER_ENTRY = 56  # of a component: seven arrays while it is solved and stored
_MOST_WAITING = 2**20


class _Forest:
    """The strongest spanning forest of the edges above `level`, which rises to limit its trees."""

    def __init__(self, n_nodes: int, level: float, largest: int) -> None:
        self.n_nodes, self.level, self.largest = n_nodes, level, largest
        self._edges: list[Pairs] = []
        self._n_waiting = 0

    def add(self, edges: Pairs) -> None:
        self._edges.append(edges)
        self._n_waiting += len(edges.values)
        if self._n_waiting > _MOST_WAITING:
            self.prune()

    def prune(self) -> Indices:
        """Drop the edges that the forest does not need, and return the root of each node."""
        edges = Pairs.join(self._edges)
        edges = edges.take(np.argsort(-edges.values))
        used, stop, roots = grow_forest(edges.first, edges.second, self.n_nodes, self.largest)
        if stop >= 0:
            self.level = float(edges.values[stop])
        self._edges, self._n_waiting = [edges.take(used)], 0
        return roots


def component_roots(Z: NDArray[np.float32], scale: Floats, alpha: float, reserved: int) -> Indices:
    """Label the components, for variables with unit rows Z and standard deviations `scale`.

    If they would not fit in memory beside `reserved` bytes, raise a ValueError with an alpha at
    which they would.
    """
    p, n = Z.shape
    limit = _memory.memory_limit()
    entries = min(max(limit - reserved, limit / 10) / _BYTES_PER_ENTRY, float(p) ** 2)
    forest = _Forest(p, alpha, math.isqrt(int(entries)))
    error = (n + 4) * float(np.finfo(np.float32).eps)
    for rows, columns in reported_tiles(p):
        tile = Z[rows] @ Z[columns].T
        np.abs(tile, out=tile)
        if rows == columns:
            tile = np.triu(tile, 1)
        strongest = (tile.max(axis=1).astype(np.float64) + error) * scale[columns].max()
        live = np.flatnonzero(strongest * scale[rows] > forest.level)
        strength = (tile[live].astype(np.float64) + error) * scale[columns]
        strength *= scale[rows][live, None]
        i, k = np.divmod(np.flatnonzero(strength > forest.level), tile.shape[1])
        edges = Pairs(live[i] + rows.start, k + columns.start, strength[i, k])
        forest.add(edges.take(edges.first < edges.second))
    while (sizes := np.bincount(roots := forest.prune())) @ sizes > max(entries, p):
        forest.largest = int(0.97 * sizes.max())
    if forest.level > alpha:
        enough = Context(3, ROUND_CEILING).create_decimal_from_float(forest.level)
        raise ValueError(
            f"At alpha={alpha:g} a connected component has more than {forest.largest:,} variables. "
            f"Each takes {_BYTES_PER_ENTRY} bytes times the square of its size, and together they "
            f"need more than the {limit / 1e9:,.1f} GB of memory that this process may use. "
            f"alpha={float(enough):g} or more splits them enough. NeighborhoodSelection and ISEE "
            "have no such limit."
        )
    return roots
