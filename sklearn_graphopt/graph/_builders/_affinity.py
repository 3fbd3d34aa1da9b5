"""The graph on the rows of X, for the estimators that take `affinity`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sklearn_graphopt._utils._typing import Floats, Ints, Mask
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt.graph._builders._grid import check_spacing, grid_edges, grid_steps
from sklearn_graphopt.graph._builders._neighbours import nearest, neighbour_edges
from sklearn_graphopt.graph._edges import edge_list
from sklearn_graphopt.graph._edges_kernel import squared_distances
from sklearn_graphopt.graph._scaling import safe_unit
from sklearn_graphopt.graph._validation import check_graph

AFFINITIES = ("nearest_neighbors", "rbf", "precomputed", "grid")
# Neighbours stay joined by this weight at any beta, as in scikit-image.
WEAKEST_LINK = 1e-10

# These two are squared distances, in units of the bandwidth.
# Samples this far apart are not joined at all: with beta = 1 their weight is about to underflow.
_MAX_JOINED_SQUARE = 700
# From this far away, rounding hides which samples are the nearest.
_MAX_RESOLVED_SQUARE = 1e24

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
    features : ndarray of shape (n, n_features), or None
        The samples, or on a grid the channels of the pixels.
    coordinates : ndarray of intc of shape (n, grid_ndim), or None
        On a grid, the position of each pixel.
    squares : ndarray of shape (n_edges,), or None
        The squared difference of the features along each edge, in units of `bandwidth`. On a grid
        the difference is per unit of length.
    lengths : float or ndarray of shape (n_edges,)
        On a grid, the length of each edge, in units of the finest spacing.
    bandwidth : float
        The difference at which the weight is exp(-beta).
    """

    n: int
    ends: Ints
    weights: Floats
    features: Floats | None = None
    coordinates: Ints | None = None
    squares: Floats | None = None
    lengths: Floats | float = 1.0
    bandwidth: float = 1.0


@dataclass(frozen=True)
class Affinity:
    """How to build the graph. Each weight is exp(-beta * squared difference / bandwidth^2).

    The fields are the estimators' parameters of the same names. Fitted estimators store them by
    name, so a field cannot be renamed.
    """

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
        """The graph of X, which is a checked table, or for "precomputed" a graph in any form."""
        if self.affinity == "precomputed":
            graph = check_graph(X, "X")
            return SampleGraph(graph.shape[0], *edge_list(graph))
        if self.affinity == "grid":
            return self.build_grid(*self._split_pixel_table(X))
        return self._build_from_samples(X)

    def _build_from_samples(self, X: Floats) -> SampleGraph:
        all_pairs = self.affinity == "rbf"
        ends, squares, bandwidth = neighbour_edges(X, self.n_neighbors, self.n_jobs, all_pairs)
        floor = 0 if all_pairs else WEAKEST_LINK
        weights = np.maximum(np.exp(-self.beta * squares), floor)
        kept = (squares < _MAX_JOINED_SQUARE) & (weights > 0)
        if not kept.all():
            ends, weights, squares = ends[kept], weights[kept], squares[kept]
        return SampleGraph(len(X), ends, weights, features=X, squares=squares, bandwidth=bandwidth)

    def build_grid(self, coordinates: Ints, channels: Floats) -> SampleGraph:
        """The graph of adjacent pixels, from a row of coordinates and of channels for each.

        The squared bandwidth is twice the mean squared gradient, as in Rother, Kolmogorov and Blake
        (2004), "GrabCut: interactive foreground extraction using iterated graph cuts".
        """
        steps = grid_steps(self.grid_ndim, self.grid_neighbors)
        ends, edges_per_step = grid_edges(coordinates, steps)
        step_lengths = np.linalg.norm(steps * self._relative_spacing(), axis=1)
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
        self, X: Floats, features: Floats, coordinates: Ints | None, bandwidth: float
    ) -> csr_array:
        """The weights from each new row of X to its neighbours among the fitted rows.

        The other arguments are those of the fitted `SampleGraph`. Each row's largest weight is 1.
        A row that equals a fitted row is joined to its equals alone, and so gets their result.
        """
        n_fitted = len(features)
        k = n_fitted if self.affinity == "rbf" else min(self.n_neighbors, n_fitted)
        features = features / bandwidth
        if coordinates is None:
            pairs, weights, is_equal = self._weigh_samples(X / bandwidth, features, k)
        else:
            new_coordinates, channels = self._split_pixel_table(X)
            pairs, weights, is_equal = self._weigh_pixels(
                new_coordinates, channels / bandwidth, coordinates, features, k
            )
        has_equal = is_equal.any(axis=1, keepdims=True)
        weights = np.where(has_equal, is_equal, weights)
        indptr = k * np.arange(len(X) + 1, dtype=np.intp)
        return csr_array((weights.ravel(), pairs[:, 1], indptr), shape=(len(X), n_fitted))

    def _weigh_samples(self, new: Floats, fitted: Floats, k: int) -> tuple[Ints, Floats, Mask]:
        """Pair each new sample with its k nearest fitted ones, all in units of the bandwidth.

        Return the pairs, and in the shape (n_new, k) their weights and whether the two are equal.
        """
        pairs = nearest(fitted, new, k, self.n_jobs)
        squares = squared_distances(new, fitted, pairs).reshape(-1, k)
        weights = _relative_weights(-self.beta * np.minimum(squares, _MAX_RESOLVED_SQUARE))
        weights[squares > _MAX_RESOLVED_SQUARE] = 0
        return pairs, weights, squares == 0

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
        spacing = self._relative_spacing()
        new_positions, fitted_positions = new_coordinates * spacing, fitted_coordinates * spacing
        pairs = nearest(fitted_positions, new_positions, k, self.n_jobs)
        squared_lengths = squared_distances(new_positions, fitted_positions, pairs).reshape(-1, k)
        squares = squared_distances(new_channels, fitted_channels, pairs).reshape(-1, k)
        is_equal = (squared_lengths == 0) & (squares == 0)

        squared_lengths = np.maximum(squared_lengths, 1)
        exponents = -self.beta * np.minimum(squares, _MAX_RESOLVED_SQUARE) / squared_lengths
        return pairs, _relative_weights(exponents - np.log(squared_lengths)), is_equal

    def _relative_spacing(self) -> Floats:
        """The distance between pixels along each axis, in units of the smallest."""
        spacing = check_spacing(self.spacing, self.grid_ndim)
        return spacing / spacing.min()

    def _split_pixel_table(self, X: Floats) -> tuple[Ints, Floats]:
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
