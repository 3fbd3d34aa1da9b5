"""The graph on the rows of X, for the estimators that take `affinity`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt.graph._builders._adaptive import Edges, adaptive_edges, adaptive_exponents
from sklearn_graphopt.graph._builders._grid import check_spacing, grid_edges, grid_steps
from sklearn_graphopt.graph._builders._metrics import Metric, Table, check_metric, distance_unit
from sklearn_graphopt.graph._builders._neighbours import neighbour_edges
from sklearn_graphopt.graph._builders._search import MatrixSearch, Neighbours, Search, TableSearch
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._edges_kernel import squared_distances
from sklearn_graphopt.graph._scaling import safe_unit
from sklearn_graphopt.graph._validation import check_graph

NEIGHBOUR_AFFINITIES = ("nearest_neighbors", "precomputed_nearest_neighbors")
_METRIC_AFFINITIES = ("nearest_neighbors", "rbf")
AFFINITIES = (*NEIGHBOUR_AFFINITIES, "rbf", "precomputed", "grid")
# In the plain graph and on a grid, neighbours stay joined by this weight at any beta, as in
# scikit-image.
WEAKEST_LINK = 1e-10

# These three are squared distances, in units of the bandwidth.
# The plain graph does not join samples this far apart, whose weight is about to underflow.
_MAX_JOINED_SQUARE = 700
# From this far away, rounding hides which samples are the nearest.
_MAX_RESOLVED_SQUARE = 1e24
# A distance that is not worked out here may put equal rows this far apart, by rounding.
_MAX_EQUAL_SQUARE = 1e-12

# The sum or the difference of two pixel coordinates must fit in a C int.
_COORDINATE_LIMIT = 2**30


class SampleGraph(NamedTuple):
    """Weighted edges, and what they were built from. A precomputed graph has only the edges.

    Attributes
    ----------
    n : int
        The number of nodes.
    ends : ndarray of intc of shape (n_edges, 2)
        The nodes of each edge.
    weights : ndarray of shape (n_edges,)
        The weight of each edge. On a grid it is not yet divided by the edge's length.
    features : ndarray or csr_array of shape (n, n_features), or None
        The samples, or on a grid the channels of the pixels. None if distances were given.
    coordinates : ndarray of intc of shape (n, grid_ndim), or None
        On a grid, the position of each pixel.
    squares : ndarray of shape (n_edges,), or None
        The squared distance along each edge, in units of `bandwidth`. On a grid
        it is the difference of the channels, per unit of length.
    lengths : float or ndarray of shape (n_edges,)
        On a grid, the length of each edge, in units of the finest spacing.
    bandwidth : float
        The distance at which the weight is exp(-beta). In the adaptive graph, the least bandwidth
        of a row.
    bridges : slice
        The edges that join the islands of an adaptive graph.
    copies : slice
        The edges of an adaptive graph that lead from a row to its copies. That row holds the ties
        of them all to other rows.
    """

    n: int
    ends: Ints
    weights: Floats
    features: Table | None = None
    coordinates: Ints | None = None
    squares: Floats | None = None
    lengths: Floats | float = 1.0
    bandwidth: float = 1.0
    bridges: slice = slice(0)
    copies: slice = slice(0)


@dataclass(frozen=True)
class Affinity:
    """How to build the graph, and how to join new rows to it.

    The fields are the estimators' parameters of the same names. Fitted estimators store them by
    name, so a field cannot be renamed, and the default of a new one must keep the earlier graph.
    """

    affinity: str = "nearest_neighbors"
    n_neighbors: int = 10
    beta: float = 1.0
    grid_ndim: int = 2
    grid_neighbors: int | None = None
    spacing: Any = None
    n_jobs: int | None = None
    metric: Metric = "euclidean"
    neighbor_graph: str = "plain"

    def __post_init__(self) -> None:
        check_option(self.affinity, "affinity", AFFINITIES)
        check_integer(self.n_neighbors, "n_neighbors", 1)
        check_real(self.beta, "beta")
        check_integer(self.grid_ndim, "grid_ndim", 1)
        check_option(self.neighbor_graph, "neighbor_graph", ("adaptive", "plain"))
        if self.neighbor_graph == "adaptive" and self.affinity not in NEIGHBOUR_AFFINITIES:
            raise ValueError(
                f'neighbor_graph="adaptive" needs nearest neighbours, but affinity is '
                f'{self.affinity!r}. Leave it at "auto".'
            )
        metric = check_metric(self.metric)
        if metric not in ("euclidean", self.distance):
            raise ValueError(
                f"metric={self.metric!r} has no effect with affinity={self.affinity!r}. Leave it "
                'out, or use affinity="nearest_neighbors".'
            )

    @property
    def distance(self) -> Metric:
        """The metric under its usual name, which is "precomputed" whenever X holds distances."""
        if self.affinity == "precomputed_nearest_neighbors":
            return "precomputed"
        return check_metric(self.metric) if self.affinity in _METRIC_AFFINITIES else "euclidean"

    def build(self, X: Any) -> SampleGraph:
        """The graph of a checked table or checked distances, or of a graph in any form."""
        if self.affinity == "precomputed":
            graph = check_graph(X, "X")
            return SampleGraph(graph.shape[0], *edge_list(graph))
        if self.affinity == "grid":
            return self.build_grid(*self.split_pixel_table(X))

        search = self._search(X, distance_unit(X, self.distance))
        if self.neighbor_graph == "adaptive":
            edges, bandwidth, bridges, copies = adaptive_edges(search, self.n_neighbors, self.beta)
        else:
            edges, bandwidth = self._plain_edges(search)
            bridges = copies = slice(0)
        return SampleGraph(
            X.shape[0],
            edges.ends,
            edges.weights,
            features=None if self.distance == "precomputed" else X,
            squares=edges.squares,
            bandwidth=bandwidth,
            bridges=bridges,
            copies=copies,
        )

    def _search(self, X: Table, unit: float) -> Search:
        if self.distance == "precomputed":
            return MatrixSearch(X, unit)
        return TableSearch(X, self.distance, unit, self.n_jobs)

    def _plain_edges(self, search: Search) -> tuple[Edges, float]:
        all_pairs = self.affinity == "rbf"
        if all_pairs and not search.knows_all_distances:
            raise ValueError(
                'affinity="rbf" needs all the distances, but X is sparse. Pass a dense matrix, or '
                'use affinity="precomputed_nearest_neighbors".'
            )
        ends, squares, bandwidth = neighbour_edges(search, self.n_neighbors, all_pairs)
        floor = 0 if all_pairs else WEAKEST_LINK
        weights = np.maximum(np.exp(-self.beta * squares), floor)
        kept = (squares < _MAX_JOINED_SQUARE) & (weights > 0)
        if not kept.all():
            ends, weights, squares = ends[kept], weights[kept], squares[kept]
        return Edges(ends, weights, squares), bandwidth

    def build_grid(self, coordinates: Ints, channels: Floats) -> SampleGraph:
        """The graph of adjacent pixels, from a row of coordinates and of channels for each.

        The squared bandwidth is twice the mean squared gradient, as in Rother, Kolmogorov and Blake
        (2004), "GrabCut: interactive foreground extraction using iterated graph cuts".
        """
        steps = grid_steps(self.grid_ndim, self.grid_neighbors)
        ends, edges_per_step = grid_edges(coordinates, steps)
        step_lengths = np.linalg.norm(steps * self.relative_spacing(), axis=1)
        lengths = 1.0 if (step_lengths == 1).all() else np.repeat(step_lengths, edges_per_step)

        unit = safe_unit(channels)
        scaled = channels if unit == 1 else channels / unit
        squares = squared_distances(scaled, scaled, ends)
        squares /= np.square(lengths)
        squared_bandwidth = 2 * float(squares.sum()) / max(len(ends), 1)
        if squared_bandwidth == 0:  # The image is flat, so any bandwidth will do.
            squared_bandwidth = 1.0
        squares /= squared_bandwidth

        weights = np.exp(-self.beta * squares)
        np.maximum(weights, WEAKEST_LINK, out=weights)
        return SampleGraph(
            len(channels),
            ends,
            weights,
            features=channels,
            coordinates=coordinates,
            squares=squares,
            lengths=lengths,
            bandwidth=unit * squared_bandwidth**0.5,
        )

    def weights_to_fitted(
        self, X: Table, features: Table | None, coordinates: Ints | None, bandwidth: float
    ) -> csr_array:
        """The weights from each new row of X to its neighbours among the fitted rows.

        The other arguments are those of the fitted `SampleGraph`. Each row's largest weight is 1.
        A row that equals a fitted row is joined to its equals alone, and so gets their result.
        """
        n_fitted = X.shape[1] if features is None else features.shape[0]
        k = n_fitted if self.affinity == "rbf" else min(self.n_neighbors, n_fitted)
        if features is None or coordinates is None:
            search = self._search(X if features is None else features, bandwidth)
            indices, weights, is_equal = self._weigh_samples(search.nearest(X, k))
        else:
            new_coordinates, channels = self.split_pixel_table(X)
            fitted_channels = np.divide(features, bandwidth, dtype=np.float64)  # of any type
            indices, weights, is_equal = self._weigh_pixels(
                new_coordinates, channels / bandwidth, coordinates, fitted_channels, k
            )
        has_equal = is_equal.any(axis=1, keepdims=True)
        weights = np.where(has_equal, is_equal, weights)
        indptr = k * np.arange(X.shape[0] + 1, dtype=np.intp)
        return csr_array((weights.ravel(), indices.ravel(), indptr), shape=(X.shape[0], n_fitted))

    def _weigh_samples(self, found: Neighbours) -> tuple[Ints, Floats, Mask]:
        """Weigh the neighbours of new samples, whose squares are in units of the bandwidth.

        Return, in the shape (n_new, k), their indices, their weights, and which equal the sample.
        """
        squares = np.minimum(found.squares, _MAX_RESOLVED_SQUARE)
        if self.neighbor_graph == "adaptive":
            reaches = np.minimum(found.last_squares(), _MAX_RESOLVED_SQUARE)
            weights = _relative_weights(adaptive_exponents(squares, reaches, self.beta))
        else:
            weights = _relative_weights(-self.beta * squares)
        weights[found.squares > _MAX_RESOLVED_SQUARE] = 0
        rounding = 0 if self.distance == "euclidean" else _MAX_EQUAL_SQUARE
        return found.indices, weights, squares <= rounding

    def _weigh_pixels(
        self,
        new_coordinates: Ints,
        new_channels: Floats,
        fitted_coordinates: Ints,
        fitted_channels: Floats,
        k: int,
    ) -> tuple[Ints, Floats, Mask]:
        """As `_weigh_samples`, but the neighbours are the nearest in position.

        At distance l, which counts as at least 1, a difference d has the weight
        exp(-beta d^2 / l^2) / l^2.
        """
        spacing = self.relative_spacing()
        new_positions, fitted_positions = new_coordinates * spacing, fitted_coordinates * spacing
        found = self._search(fitted_positions, 1.0).nearest(new_positions, k)
        squares = squared_distances(new_channels, fitted_channels, found.pairs()).reshape(-1, k)
        is_equal = (found.squares == 0) & (squares == 0)

        squared_lengths = np.maximum(found.squares, 1)
        exponents = -self.beta * np.minimum(squares, _MAX_RESOLVED_SQUARE) / squared_lengths
        return found.indices, _relative_weights(exponents - np.log(squared_lengths)), is_equal

    def relative_spacing(self) -> Floats:
        """The distance between pixels along each axis, in units of the smallest."""
        spacing = check_spacing(self.spacing, self.grid_ndim)
        return spacing / spacing.min()

    def split_pixel_table(self, X: Floats) -> tuple[Ints, Floats]:
        """The checked coordinates in the first `grid_ndim` columns, and the channels after them."""
        if X.shape[1] < self.grid_ndim:
            raise ValueError(
                f'With affinity="grid", X starts with grid_ndim={self.grid_ndim} columns of '
                f"coordinates, but it has {X.shape[1]} feature(s). See graph.image_to_samples."
            )
        coordinates = X[:, : self.grid_ndim]
        is_bad = (coordinates != np.round(coordinates)) | (np.abs(coordinates) >= _COORDINATE_LIMIT)
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            raise ValueError(
                f'With affinity="grid", column {column} of X is a pixel coordinate, but row {row} '
                f"has {X[row, column]}. Check grid_ndim, and do not scale the coordinates."
            )
        return coordinates.astype(np.intc, order="C"), np.array(X[:, self.grid_ndim :], order="C")


def _relative_weights(log_weights: Floats) -> Floats:
    """Each row's weights over its largest, so that those of a distant row do not all underflow."""
    return np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
