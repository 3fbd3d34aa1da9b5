"""Seeded graph cuts as a semi-supervised classifier."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import check_real, to_float_array
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.mrf._model import PairwiseMRF, check_shared_table
from sklearn_graphopt.mrf._solve import label_by_cuts
from sklearn_graphopt.segmentation._base import BaseSegmenter
from sklearn_graphopt.segmentation._data_costs import colour_costs, geodesic_costs
from sklearn_graphopt.segmentation._problem import require_memory_for_classes

# Data costs grow with a region's area and the cut with its outline, so the default smoothing on a
# grid is in proportion to the image's width. More of it removes specks, but erases thin structures.
_ALPHA_PER_WIDTH = 0.4
_MAX_DEFAULT_ALPHA = 100.0


class GraphCutSegmenter(BaseSegmenter):
    """Label the nodes by a minimum cut that respects the seeds.

    With D the data costs and w the contrast-sensitive weights, the labelling x minimises::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

    while every seed keeps its label. That is exact for two classes. For more it uses expansion
    moves, or swap moves if `pairwise` is not a metric.

    Parameters
    ----------
    alpha : float, default=None
        The weight of smoothness. None means 1, except on a grid with our data costs: there it is
        0.4 times the width in pixels, up to 100.
    beta : float, default=None
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. None means 1. Unused with
        "precomputed".
    color_weight : float, default=1.0
        On a grid, the weight in D of minus the log-probability of a class given the colour, under
        Gaussian mixtures fitted to the seeds.
    geodesic_weight : float, default=1.0
        The weight in D of the log of the distance to the class's seeds, along paths that avoid
        contrast. With both weights 0 this is the plain minimum cut between the seeds.
    pairwise : array-like of shape (n_classes, n_classes), default=None
        The cost of each pair of classes on an edge. None costs 1 for any change of class.
    affinity : str, default="nearest_neighbors"
        The graph on the rows of X. "nearest_neighbors" joins each row to its neighbours, and "rbf"
        all pairs. With "precomputed" X holds the weights, and with "precomputed_nearest_neighbors"
        the distances: all of them, or in a sparse matrix those to near rows. "grid" joins adjacent
        pixels, where the first `grid_ndim` columns are coordinates and the rest channels.
    metric : str or callable, default="euclidean"
        The distance between rows, for "nearest_neighbors" and "rbf": any that
        :class:`sklearn.neighbors.NearestNeighbors` takes. With "precomputed", X holds distances.
    neighbor_graph : {"auto", "adaptive", "plain"}, default="auto"
        "adaptive" widens the bandwidth of outlying rows, counts equal rows as one neighbour, and
        joins islands by distance. "plain" has one bandwidth, and the weights of
        :func:`sklearn_graphopt.graph.knn_graph`. "auto" is "adaptive" unless `beta` is given.
    n_neighbors : int, default=7
        The neighbours of each row in the graph, and of each new row in `predict`.
    grid_ndim : int, default=2
        With "grid", the number of spatial dimensions.
    grid_neighbors : int, default=None
        With "grid": 4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (grid_ndim,), default=None
        With "grid", the distance between pixels along each axis.
    n_jobs : int, default=None
        The number of threads for the neighbour search.
    verbose : bool or int, default=False
        Print the size of the graph, and a line for each move.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels of the seeds.
    transduction_ : ndarray of shape (n_samples,)
        The label of each row, or -1 where no seed can be reached.
    reachable_ : ndarray of bool of shape (n_samples,)
        Whether each row has a path to a seed.
    energy_ : float
        The energy of the labelling.
    lower_bound_ : float
        No labelling that respects the seeds has a lower energy.
    is_optimal_ : bool
        Whether the labelling is proven to be a minimiser.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    RandomWalkerSegmenter : Give each node a probability of each label.
    GraphCutMRF : Graph cuts on rows of data costs, without seeds.

    References
    ----------
    Boykov and Jolly (2001), "Interactive graph cuts for optimal boundary and region segmentation of
    objects in N-D images".

    Boykov, Veksler and Zabih (2001), "Fast approximate energy minimization via graph cuts".

    Examples
    --------
    >>> from sklearn_graphopt import GraphCutSegmenter
    >>> GraphCutSegmenter().segment([[0, 0, 0, 9, 9]], [[1, 0, 0, 0, 2]]).tolist()
    [[1, 1, 1, 2, 2]]
    """

    def __init__(
        self,
        alpha: float | None = None,
        *,
        beta: float | None = None,
        color_weight: float = 1.0,
        geodesic_weight: float = 1.0,
        pairwise: Any = None,
        affinity: str = "nearest_neighbors",
        metric: str | Callable[..., float] = "euclidean",
        neighbor_graph: str = "auto",
        n_neighbors: int = 7,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.color_weight = color_weight
        self.geodesic_weight = geodesic_weight
        self.pairwise = pairwise
        self.affinity = affinity
        self.metric = metric
        self.neighbor_graph = neighbor_graph
        self.n_neighbors = n_neighbors
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any, unary: Any = None) -> Self:
        """Spread the labels of the seeds over the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, dense or sparse; or as `affinity` says, weights, distances or pixels.
        y : array-like of shape (n_samples,)
            The label of each seed, and -1 for the other rows.
        unary : array-like of shape (n_samples, n_classes), default=None
            Data costs to use in place of ours, in the order of the sorted labels. With them, rows
            that no seed can reach are labelled too.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        graph, seeds = self._read_table(X, y)
        codes = self._cut(graph, seeds, unary)
        self.transduction_ = self._decode(codes, self._has_label(), "rows")
        return self

    @fit_with_progress
    def segment(
        self,
        image: Any,
        seeds: Any,
        channel_axis: int | None = None,
        spacing: Any = None,
        *,
        unary: Any = None,
    ) -> NDArray[Any]:
        """Fit on the pixels of an image, whatever `affinity` is, and return their labels.

        Parameters
        ----------
        image : array-like
            A picture or a volume.
        seeds : array-like of int, with an entry per pixel
            As in scikit-image: positive for a label, 0 for unknown, and negative for a pixel that
            is to be left out.
        channel_axis : int, default=None
            The axis of the channels. None means the last, if the image has one axis more than
            `seeds`.
        spacing : array-like of shape (ndim,), default=None
            The distance between pixels along each axis. None means the estimator's `spacing`.
        unary : array-like of shape (*seeds.shape, n_classes), default=None
            Data costs to use in place of ours, in the order of the sorted labels.

        Returns
        -------
        labels : ndarray of the shape and type of `seeds`
            Masked pixels keep their value, and those that a mask cuts off from all seeds get -1.
        """
        if unary is not None:
            unary = to_float_array(unary, "unary")
            if unary.shape[:-1] != np.shape(seeds):
                raise ValueError(
                    f"unary must have the shape of seeds, {np.shape(seeds)}, and a last axis of "
                    f"classes; got {unary.shape}."
                )
            unary = unary[np.asarray(seeds) >= 0]
        graph, node_seeds, marks = self._read_image(image, seeds, None, channel_axis, spacing)
        codes = self._cut(graph, node_seeds, unary)
        self.transduction_ = self._decode(codes, self._has_label(), "pixels")
        return self._label_image(marks)

    def _cut(self, graph: SampleGraph, seeds: Indices, unary: Any) -> Indices:
        """Minimise the energy, store how well that went, and return the code of each node."""
        n_classes = len(self.classes_)
        require_memory_for_classes(graph.n, n_classes)
        self._has_own_costs = unary is not None
        alpha = self._alpha(graph)
        table = check_shared_table(self.pairwise, n_classes)
        costs = self._data_costs(graph, seeds, unary)
        _hold_seeds(costs, seeds)
        model = PairwiseMRF(costs, graph.ends, table, alpha * graph.weights / graph.lengths)
        result = label_by_cuts(model)
        self.energy_ = result.energy
        self.lower_bound_ = result.lower_bound
        self.is_optimal_ = result.is_optimal
        self._codes = result.labels
        return result.labels

    def _alpha(self, graph: SampleGraph) -> float:
        if self.alpha is not None:
            return check_real(self.alpha, "alpha")
        if graph.coordinates is None or self._has_own_costs:
            return 1.0
        width = graph.n ** (1 / graph.coordinates.shape[1])
        return min(_MAX_DEFAULT_ALPHA, _ALPHA_PER_WIDTH * width)

    def _data_costs(self, graph: SampleGraph, seeds: Indices, unary: Any) -> Floats:
        """A new array with the cost of each class at each node: the user's, or else ours."""
        colour_weight = check_real(self.color_weight, "color_weight")
        geodesic_weight = check_real(self.geodesic_weight, "geodesic_weight")
        shape = (graph.n, len(self.classes_))
        if unary is not None:
            costs = np.array(to_float_array(unary, "unary"))
            if costs.shape != shape:
                raise ValueError(f"unary must have shape {shape}; got {costs.shape}.")
            return costs
        costs = np.zeros(shape)
        if colour_weight > 0 and graph.coordinates is not None and graph.features is not None:
            costs += colour_weight * colour_costs(graph.features, seeds)
        if geodesic_weight > 0:
            costs += geodesic_weight * geodesic_costs(graph, seeds)
        return costs

    def _has_label(self) -> Mask:
        """The user's own costs give a label even to a row that no seed can reach."""
        return self.reachable_ | self._has_own_costs

    def _votes(self) -> Floats:
        return np.eye(len(self.classes_))[self._codes]


def _hold_seeds(costs: Floats, seeds: Indices) -> None:
    """Forbid each seed every class but its own, in place."""
    seeded = np.flatnonzero(seeds >= 0)
    own_costs = costs[seeded, seeds[seeded]]
    conflicts = seeded[own_costs == np.inf]
    if len(conflicts) > 0:
        raise ValueError(f"unary forbids node {conflicts[0]} the label of its own seed.")
    costs[seeded] = np.inf
    costs[seeded, seeds[seeded]] = own_costs
