"""The graph on the rows of X, for the estimators that take `affinity`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt.graph._edges_kernel import squared_distances, symmetric_rows
from sklearn_graphopt.graph._grid import check_spacing, grid_edges, grid_steps
from sklearn_graphopt.graph._neighbours import nearest, neighbour_spans, safe_unit
from sklearn_graphopt.graph._validation import check_graph, edge_list

AFFINITIES = ("nearest_neighbors", "rbf", "precomputed", "grid")
# Neighbours stay joined by this weight at any beta, as in scikit-image.
WEAKEST_LINK = 1e-10
# Samples whose squared distance is this many squared bandwidths are not neighbours at all.
_OUT_OF_SIGHT = 700
# From this far away, rounding hides which samples are the nearest.
_LOST = 1e24


class SampleGraph(NamedTuple):
    """Weighted edges on n nodes, and what they were built from.

    `squares` holds each edge's squared contrast in units of `bandwidth`. On a grid, `lengths`
    holds its length in units of the finest spacing, and the weights do not yet allow for that.
    """

    n: int
    ends: Ints
    weights: Floats
    features: Floats | None = None
    coordinates: Ints | None = None
    squares: Floats | None = None
    lengths: Floats | float = 1.0
    bandwidth: float = 1.0


def to_matrix(n: int, ends: Ints, weights: Floats) -> csr_array:
    """The symmetric matrix of distinct edges."""
    if 2 * len(ends) >= 2**31:
        raise ValueError(f"{len(ends):,} edges are too many for 32-bit indices.")
    matrix = csr_array(symmetric_rows(n, ends, weights), shape=(n, n))
    matrix.sort_indices()
    matrix.eliminate_zeros()
    return matrix


@dataclass(frozen=True)
class Affinity:
    """How to build the graph. Each weight is exp(-beta * squared difference / bandwidth^2)."""

    affinity: str = "nearest_neighbors"
    n_neighbors: int = 10
    beta: float = 1.0
    grid_ndim: int = 2
    grid_neighbors: int | None = None
    spacing: Any = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_option(self.affinity, "affinity", AFFINITIES)
        check_integer(self.n_neighbors, "n_neighbors", 1)
        check_real(self.beta, "beta")
        check_integer(self.grid_ndim, "grid_ndim", 1)

    def build(self, X: Any) -> SampleGraph:
        """X is a checked table, or for "precomputed" a graph in any form."""
        if self.affinity == "precomputed":
            graph = check_graph(X, "X")
            return SampleGraph(graph.shape[0], *edge_list(graph))
        if self.affinity == "grid":
            return self.build_grid(*self._split(X))
        rbf = self.affinity == "rbf"
        ends, squares, bandwidth = neighbour_spans(X, self.n_neighbors, self.n_jobs, rbf)
        weights = np.maximum(np.exp(-self.beta * squares), 0 if rbf else WEAKEST_LINK)
        kept = (squares < _OUT_OF_SIGHT) & (weights > 0)
        if not kept.all():
            ends, weights, squares = ends[kept], weights[kept], squares[kept]
        return SampleGraph(len(X), ends, weights, X, None, squares, 1.0, bandwidth)

    def build_grid(self, coordinates: Ints, channels: Floats) -> SampleGraph:
        """The squared bandwidth is twice the mean squared gradient, as in GrabCut."""
        steps = grid_steps(self.grid_ndim, self.grid_neighbors)
        ends, counts = grid_edges(coordinates, steps)
        step_lengths = np.linalg.norm(steps * self._spacing(), axis=1)
        lengths = 1.0 if (step_lengths == 1).all() else np.repeat(step_lengths, counts)
        unit = safe_unit(channels)
        scaled = channels if unit == 1 else channels / unit
        squares = squared_distances(scaled, scaled, ends)
        squares /= np.square(lengths)
        scale = 2 * float(squares.sum()) / max(len(ends), 1) or 1.0
        squares /= scale
        weights = np.exp(-self.beta * squares)
        np.maximum(weights, WEAKEST_LINK, out=weights)
        bandwidth = unit * scale**0.5
        return SampleGraph(
            len(channels), ends, weights, channels, coordinates, squares, lengths, bandwidth
        )

    def extension(
        self, X: Floats, features: Floats, coordinates: Ints | None, bandwidth: float
    ) -> csr_array:
        """Weights from new rows to their fitted neighbours; to itself alone for a fitted row."""
        n = len(features)
        k = n if self.affinity == "rbf" else min(self.n_neighbors, n)
        features = features / bandwidth
        if coordinates is None:
            X = X / bandwidth
            pairs = nearest(features, X, k, self.n_jobs)
            squares = squared_distances(X, features, pairs).reshape(-1, k)
            logs, same = -self.beta * np.minimum(squares, _LOST), squares == 0
        else:
            pixels, channels = self._split(X)
            places, known = pixels * self._spacing(), coordinates * self._spacing()
            pairs = nearest(known, places, k, self.n_jobs)
            apart = squared_distances(places, known, pairs).reshape(-1, k)
            squares = squared_distances(channels / bandwidth, features, pairs).reshape(-1, k)
            same = (apart == 0) & (squares == 0)
            apart = np.maximum(apart, 1)
            logs = -self.beta * np.minimum(squares, _LOST) / apart - np.log(apart)
        # Relative to the strongest, so that a far row keeps its weights.
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        if coordinates is None:
            weights[squares > _LOST] = 0
        weights = np.where(same.any(axis=1, keepdims=True), same, weights)
        return csr_array((weights.ravel(), pairs[:, 1], k * np.arange(len(X) + 1)), (len(X), n))

    def _spacing(self) -> Floats:
        spacing = check_spacing(self.spacing, self.grid_ndim)
        return spacing / spacing.min()

    def _split(self, X: Floats) -> tuple[Ints, Floats]:
        if X.shape[1] < self.grid_ndim:
            raise ValueError(
                f'With affinity="grid", X starts with grid_ndim={self.grid_ndim} columns of '
                f"coordinates, but it has {X.shape[1]} feature(s). See graph.image_to_samples."
            )
        places = X[:, : self.grid_ndim]
        for row, column in np.argwhere((places != np.round(places)) | (np.abs(places) >= 2**30))[
            :1
        ]:
            raise ValueError(
                f'With affinity="grid", column {column} of X is a pixel coordinate, but row {row} '
                f"has {X[row, column]}. Check grid_ndim, and do not scale the coordinates."
            )
        return places.astype(np.intc, order="C"), np.array(X[:, self.grid_ndim :], order="C")
