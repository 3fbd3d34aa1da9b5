"""Seeded graph cuts as a semi-supervised classifier."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Floats, Mask
from sklearn_graphopt._utils._validation import check_option, check_real, to_float_array
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._builders._affinity import Affinity
from sklearn_graphopt.mrf._model import check_shared_table
from sklearn_graphopt.segmentation._base import one_vote_each
from sklearn_graphopt.segmentation._box import with_object_seeds
from sklearn_graphopt.segmentation._marks import MarkedImage
from sklearn_graphopt.segmentation._seeded_cut._channels import with_like_channels
from sklearn_graphopt.segmentation._seeded_cut._in_box import cut_box
from sklearn_graphopt.segmentation._seeded_cut._on_graph import cut_graph
from sklearn_graphopt.segmentation._seeded_cut._on_picture import PictureCut
from sklearn_graphopt.segmentation._seeded_cut._settings import Labelling, Settings
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._warm_start import WarmSegmenter


class GraphCutSegmenter(WarmSegmenter):
    """Label the nodes by a minimum cut that respects the seeds.

    With D the data costs and w the contrast-sensitive weights, the labelling x minimises::

        sum_i D_i(x_i) + alpha * sum over edges w_ij pairwise[x_i, x_j]

    while every seed keeps its label. That is exact for two classes. For more it uses expansion
    moves, or swap moves if `pairwise` is not a metric.

    Parameters
    ----------
    alpha : float, default=None
        The weight of smoothness. None means 1, except on a grid with our data costs: there it
        is large where the seeds' colours overlap, and small where they tell the classes apart.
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
    connected : bool or "auto", default="auto"
        Whether every region must touch a seed of its class. A region of the cut that does not is
        given to the neighbour to which its edges are strongest. "auto" does that on a grid with
        our data costs and local scales. But where colour alone tells the classes apart, it keeps
        the regions that have the colour of one class's seeds.
    image_scale : {"auto", "local", "global"}, default="auto"
        On a grid, where noise and contrast are measured. "local" measures at the seeds and around
        them, and blurs a noisy image. "global" takes means over the whole image, and an `alpha` of
        0.4 times the width in pixels, up to 100. "auto" is "local", but a given `beta` or `unary`
        keeps the weights of :func:`sklearn_graphopt.graph.grid_graph`.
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
    warm_start : bool, default=False
        Keep the graph for the next fit on the same data. On a grid with local scales, keep the
        distances too, and for two classes the flow. The result is that of a fresh fit. What is
        kept is not pickled.
    n_jobs : int, default=None
        The number of threads for the neighbour search, and for a cut between two classes on a large
        grid with our data costs. The result does not depend on it.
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
        The energy of the labelling that is returned.
    lower_bound_ : float
        No labelling that respects the seeds has a lower energy.
    is_optimal_ : bool
        Whether the labelling is proven to be a minimiser. It is not if `connected` raised its
        energy.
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

    Rother, Kolmogorov and Blake (2004), "GrabCut: interactive foreground extraction using iterated
    graph cuts".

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
        connected: bool | str = "auto",
        image_scale: str = "auto",
        affinity: str = "nearest_neighbors",
        metric: str | Callable[..., float] = "euclidean",
        neighbor_graph: str = "auto",
        n_neighbors: int = 7,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.alpha = alpha
        self.beta = beta
        self.color_weight = color_weight
        self.geodesic_weight = geodesic_weight
        self.pairwise = pairwise
        self.connected = connected
        self.image_scale = image_scale
        self.affinity = affinity
        self.metric = metric
        self.neighbor_graph = neighbor_graph
        self.n_neighbors = n_neighbors
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.warm_start = warm_start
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
        seeded = None
        if self._uses_picture(unary) and self.affinity == "grid":
            seeded = self._read_pixel_table(X, y, is_required=self.image_scale == "local")
        if seeded is None:
            graph, seeds = self._read_table(X, y)
            labelling = cut_graph(graph, seeds, self._settings(unary))
        else:
            labelling = self._cut_picture(seeded, unary)
        self._store(labelling, unary is not None, "rows")
        return self

    @fit_with_progress
    def segment(
        self,
        image: Any,
        seeds: Any = None,
        channel_axis: int | None = None,
        spacing: Any = None,
        *,
        box: Any = None,
        unary: Any = None,
    ) -> NDArray[Any]:
        """Fit on the pixels of an image, whatever `affinity` is, and return their labels.

        Parameters
        ----------
        image : array-like
            A picture or a volume.
        seeds : array-like of int, with an entry per pixel, default=None
            As in scikit-image: positive for a label, 0 for unknown, and negative for a pixel that
            is to be left out.
        channel_axis : int, default=None
            The axis of the channels. None means the last, if the image has one axis more than
            `seeds`.
        spacing : array-like of shape (ndim,), default=None
            The distance between pixels along each axis. None means the estimator's `spacing`.
        box : tuple of slices, default=None
            The object, labelled 1, lies inside this box, and all outside is background, labelled 2.
            No seeds are needed then. The colour models are estimated again after each cut, as in
            GrabCut, and a picture has 8 neighbours unless `grid_neighbors` is given.
        unary : array-like of shape (*seeds.shape, n_classes), default=None
            Data costs to use in place of ours, in the order of the sorted labels.

        Returns
        -------
        labels : ndarray of the shape and type of `seeds`
            Masked pixels keep their value, and those that a mask cuts off from all seeds get -1.
        """
        marked, affinity = self._read_marks(image, seeds, box, channel_axis, spacing)
        uses_picture = self._uses_picture(unary)
        if box is not None and unary is None:
            if len(marked.classes) == 2:
                return self._segment_box(marked, affinity)
            marked = with_object_seeds(marked, affinity)
        if uses_picture:
            if marked.lacks_object_seeds:
                raise ValueError(
                    'With unary, image_scale="local" needs a seed of the object in the box. Mark '
                    'one with the label 1, or leave image_scale at "auto".'
                )
            seeded, marks = self._picture_of_marks(marked, affinity)
            del marked  # It may hold a second copy of the image.
            labelling = self._cut_picture(seeded, _unary_of_pixels(unary, marks))
        else:
            graph, node_seeds, marks = self._graph_of_marks(marked, affinity)
            labelling = cut_graph(graph, node_seeds, self._settings(_unary_of_pixels(unary, marks)))
        self._store(labelling, unary is not None, "pixels")
        return self._label_image(marks)

    def _segment_box(self, marked: MarkedImage, affinity: Affinity) -> NDArray[Any]:
        if affinity.grid_ndim == 2 and affinity.grid_neighbors is None:
            affinity = replace(affinity, grid_neighbors=8)
        seeded, marks = self._picture_of_marks(marked, affinity)
        self._take_kept()  # Each box starts afresh, since its colour models depend on their start.
        settings = self._settings(None)
        if self.image_scale == "global":
            settings = replace(settings, has_global_weights=True)
        if not settings.has_global_weights:
            seeded = with_like_channels(seeded)
        labelling, bandwidth = cut_box(seeded, settings)
        self._remember_picture(seeded, settings.beta, bandwidth)
        # Colour labels even a pixel that a mask cuts off from the seeds.
        self._store(labelling, True, "pixels")
        return self._label_image(marks)

    def _uses_picture(self, unary: Any) -> bool:
        """Whether any term of the energy on a grid has its scale from the seeds."""
        check_option(self.image_scale, "image_scale", ("auto", "local", "global"))
        return self.image_scale == "local" or (self.image_scale == "auto" and unary is None)

    def _settings(self, unary: Any) -> Settings:
        """Check the parameters and `unary`, once the classes and the rows are known."""
        if unary is not None:
            unary = to_float_array(unary, "unary")
            shape = (len(self.reachable_), len(self.classes_))
            if unary.shape != shape:
                raise ValueError(f"unary must have shape {shape}; got {unary.shape}.")
        is_auto = isinstance(self.connected, str) and self.connected == "auto"
        if not (is_auto or isinstance(self.connected, bool | np.bool_)):
            raise ValueError(f"connected must be True, False or 'auto'; got {self.connected!r}.")
        table = self.pairwise
        return Settings(
            alpha=None if self.alpha is None else check_real(self.alpha, "alpha"),
            beta=float(self._fitted_affinity["beta"]),
            colour_weight=check_real(self.color_weight, "color_weight"),
            geodesic_weight=check_real(self.geodesic_weight, "geodesic_weight"),
            connected=None if is_auto else bool(self.connected),
            table=None if table is None else check_shared_table(table, len(self.classes_)),
            unary=unary,
            has_global_weights=self.image_scale == "auto" and self.beta is not None,
            n_threads=Workers(None, self.n_jobs).count(),
        )

    def _cut_picture(self, seeded: SeededPicture, unary: Any) -> Labelling:
        settings = self._settings(unary)
        if not settings.has_global_weights:
            seeded = with_like_channels(seeded)
        with self._work_on(seeded.picture) as cache:
            cut = PictureCut(seeded, settings, cache)
            self._remember_picture(seeded, settings.beta, cut.bandwidth)
            return cut.solve()

    def _store(self, labelling: Labelling, labels_all: bool, kind: str) -> None:
        """`kind` is what the user calls the nodes."""
        self._codes, self.energy_, self.lower_bound_, self.is_optimal_ = labelling
        self._has_own_costs = labels_all
        self.transduction_ = self._decode(self._codes, self._has_label(), kind)

    def _has_label(self) -> Mask:
        """The user's own costs, and a box's, give a label even to a row that no seed can reach."""
        return self.reachable_ | self._has_own_costs

    def _votes(self) -> csr_array:
        return one_vote_each(self._codes, len(self.classes_))

    def _upgrade_from_format_3(self) -> None:
        super()._upgrade_from_format_3()
        self.image_scale = "global"
        self.connected = False
        self.warm_start = False


def _unary_of_pixels(unary: Any, marks: NDArray[Any]) -> Floats | None:
    """A row for each pixel that is not masked."""
    if unary is None:
        return None
    costs = to_float_array(unary, "unary")
    if costs.shape[:-1] != marks.shape:
        raise ValueError(
            f"unary must have the shape of seeds, {marks.shape}, and a last axis of classes; got "
            f"{costs.shape}."
        )
    return costs[marks >= 0]
