"""The minimum spanning forest rooted at the seeds, as a semi-supervised classifier."""

import sys
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Ints
from sklearn_graphopt._utils._validation import check_option, check_real
from sklearn_graphopt.segmentation._base import one_vote_each
from sklearn_graphopt.segmentation._image_energy._picture import Picture
from sklearn_graphopt.segmentation._image_energy._survey._blur import (
    blur_ordinary_pixels,
    blur_width,
)
from sklearn_graphopt.segmentation._image_energy._survey._calibration import Calibration, Survey
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._solvers._forest._prim import grow_on_graph, grow_on_grid
from sklearn_graphopt.segmentation._warm_start import WarmSegmenter

# A forest leaks through a single faint edge, so noise counts this many times as much as for a cut.
_NOISE_FACTOR = 1.25
# Texture makes faint edges too. This is the blur where colour does not tell the classes apart. On
# photographs 0.75 and 1.5 both do worse.
_TEXTURE_BLUR = 1.0


class SpanningForestSegmenter(WarmSegmenter):
    """Give each node the label of the seed at its root in a minimum spanning forest.

    Of all forests in which each tree holds one seed, this has the least total length. So each node
    joins a seed by a path whose longest edge is as short as can be. That is the watershed cut. It
    is exact, and its time and memory are about linear in the nodes, for any number of classes.

    On a table an edge is as long as the distance between its rows. On a grid it is as long as the
    Euclidean distance between the colours of its pixels, after `blur`, over the distance between
    the pixels in units of the finest spacing. With "precomputed" a heavier edge is the shorter, so
    the forest has the greatest total weight. Only the order of the edges matters, and so there is
    no `beta`. Equal edges are taken breadth first, which splits a plateau in the middle.

    Parameters
    ----------
    blur : float or "auto", default="auto"
        On a grid, the deviation of a Gaussian blur, in units of the finest spacing. 0 leaves the
        image as it is. "auto" is 0 to 2, as the noise and texture at the seeds require.
    affinity : str, default="nearest_neighbors"
        The graph on the rows of X. "nearest_neighbors" joins each row to its neighbours, and "rbf"
        all pairs. With "precomputed" X holds the weights, and with "precomputed_nearest_neighbors"
        the distances: all of them, or in a sparse matrix those to near rows. "grid" joins adjacent
        pixels, where the first `grid_ndim` columns are coordinates and the rest channels.
    metric : str or callable, default="euclidean"
        The distance between rows, for "nearest_neighbors" and "rbf": any that
        :class:`sklearn.neighbors.NearestNeighbors` takes. With "precomputed", X holds distances.
    neighbor_graph : {"auto", "adaptive", "plain"}, default="auto"
        "adaptive" counts equal rows as one neighbour, and joins islands by distance. "plain" has
        the edges of :func:`sklearn_graphopt.graph.knn_graph`. "auto" is "adaptive" for neighbours.
    n_neighbors : int, default=7
        The neighbours of each row in the graph, and of each new row in `predict`.
    grid_ndim : int, default=2
        With "grid", the number of spatial dimensions.
    grid_neighbors : int, default=None
        With "grid": 4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (grid_ndim,), default=None
        With "grid", the distance between pixels along each axis.
    warm_start : bool, default=False
        Keep the graph, or the blurred image, for the next fit on the same data. The forest is grown
        again, and the result is that of a fresh fit. What is kept is not pickled.
    n_jobs : int, default=None
        The number of threads for the neighbour search.
    verbose : bool or int, default=False
        Print the size of the graph, and a line for each batch of nodes that joins the forest.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels of the seeds.
    transduction_ : ndarray of shape (n_samples,)
        The label of each row, or -1 where no seed can be reached.
    reachable_ : ndarray of bool of shape (n_samples,)
        Whether each row has a path to a seed.
    forest_weight_ : float
        The total length of the forest's edges, or with "precomputed" their total weight. Rows that
        no seed can reach are not in the forest.
    blur_ : float
        The blur that was used. It is 0 except on a grid.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    GraphCutSegmenter : Label the nodes by a minimum cut, which closes gaps in a boundary.
    RandomWalkerSegmenter : Give each node a probability of each label.

    References
    ----------
    Meyer (1994), "Minimum spanning forests for morphological segmentation".

    Cousty, Bertrand, Najman and Couprie (2009), "Watershed cuts: minimum spanning forests and the
    drop of water principle".

    Examples
    --------
    >>> from sklearn_graphopt import SpanningForestSegmenter
    >>> model = SpanningForestSegmenter()
    >>> model.segment([[0, 0, 1, 9, 9]], [[1, 0, 0, 0, 2]]).tolist()
    [[1, 1, 1, 2, 2]]
    """

    beta = None  # It is no parameter: `predict` weighs a new row's neighbours with the default.

    def __init__(
        self,
        *,
        blur: float | str = "auto",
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
        self.blur = blur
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
    def fit(self, X: Any, y: Any) -> Self:
        """Spread the labels of the seeds over the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, dense or sparse; or as `affinity` says, weights, distances or pixels.
        y : array-like of shape (n_samples,)
            The label of each seed, and -1 for the other rows.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        seeded = self._read_pixel_table(X, y) if self.affinity == "grid" else None
        if seeded is None:
            self._grow_on_table(X, y)
        else:
            self._grow_on_picture(seeded)
        self.transduction_ = self._decode(self._codes, self.reachable_, "rows")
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
    ) -> NDArray[Any]:
        """Fit on the pixels of an image, whatever `affinity` is, and return their labels.

        Parameters
        ----------
        image : array-like
            A picture or a volume. The masked pixels of a masked array are left out.
        seeds : array-like of int, with an entry per pixel, default=None
            As in scikit-image: positive for a label, 0 for unknown, and negative for a pixel that
            is to be left out.
        channel_axis : int, default=None
            The axis of the channels. None means the last, if the image has one axis more than
            `seeds` or `box`.
        spacing : array-like of shape (ndim,), default=None
            The distance between pixels along each axis. None means the estimator's `spacing`.
        box : tuple of slices, default=None
            The object, with the label 1, lies inside it. All else is background, with the label 2.
            If no seed marks the object, a graph cut in the box finds seeds for it.

        Returns
        -------
        labels : ndarray of the shape and type of `seeds`
            Masked pixels keep their value, and those that a mask cuts off from all seeds get -1.
        """
        seeded, marks = self._read_picture(image, seeds, box, channel_axis, spacing)
        self._grow_on_picture(seeded)
        del seeded  # Free its arrays before the labels take their memory.
        self._narrow_features(image)
        self.transduction_ = self._decode(self._codes, self.reachable_, "pixels")
        return self._label_image(marks)

    def _grow_on_table(self, X: Any, y: Any) -> None:
        if self._given_blur():
            raise ValueError(
                'blur has an effect only on an image: use `segment`, or affinity="grid" with '
                "pixels that are not widely scattered."
            )
        graph, seeds = self._read_table(X, y)
        if graph.squares is None:
            forest = grow_on_graph(graph.ends, graph.weights, seeds, maximise=True)
        else:
            lengths = graph.bandwidth * np.sqrt(graph.squares)
            forest = grow_on_graph(graph.ends, lengths, seeds, maximise=False)
        self._store(forest.codes, forest.weight, blur=0.0)

    def _grow_on_picture(self, seeded: SeededPicture) -> None:
        """This overwrites the seeds."""
        picture, unit = seeded.picture.within_range()
        blur = given_blur = self._given_blur()
        survey = Survey(picture, seeded.seeds_by_class())
        calibration = survey.calibrate(picture)
        if blur is None:
            has_boundary = seeded.n_classes > 1
            blur = _needed_blur(picture, survey, calibration) if has_boundary else 0.0
        elif blur > (picture.shape * picture.spacing).max():
            raise ValueError(f"blur={blur:g} is wider than the image. It is counted in pixels.")
        bandwidth = min(unit * float(calibration.bandwidth), sys.float_info.max)
        self._remember_picture(seeded, self._default_beta("grid"), bandwidth)

        with self._work_on(seeded.picture) as cache:
            if given_blur is None:
                colours = blur_ordinary_pixels(picture, blur, survey, cache).colours
            else:
                colours = cache.get("given blur", blur, lambda: picture.blurred(blur).colours)
            forest = grow_on_grid(
                colours, picture.inside, picture.steps, picture.step_lengths, seeded.seeds
            )
        self._store(forest.codes[seeded.rows], unit * float(forest.weight), blur)

    def _given_blur(self) -> float | None:
        if isinstance(self.blur, str):
            check_option(self.blur, "blur, if not a number,", ("auto",))
            return None
        return check_real(self.blur, "blur")

    def _store(self, codes: Ints, weight: float, blur: float) -> None:
        # For few classes a byte will do, which matters on a large volume.
        self._codes = codes.astype(np.min_scalar_type(-len(self.classes_)))
        self.forest_weight_ = weight
        self.blur_ = blur

    def _narrow_features(self, image: Any) -> None:
        """Keep the pixels for `predict` in the image's own type, which is exact and smaller."""
        if isinstance(image, np.ndarray) and image.dtype.kind in "buif" and image.itemsize < 8:
            self._fitted_features = np.asarray(self._fitted_features, dtype=image.dtype)

    def _votes(self) -> csr_array:
        return one_vote_each(self._codes, len(self.classes_))


def _needed_blur(picture: Picture, survey: Survey, calibration: Calibration) -> float:
    """The larger of what the noise and the texture at the seeds call for."""
    if _is_mostly_flat(picture, survey):
        return 0.0
    for_texture = _TEXTURE_BLUR * (1 - calibration.decisiveness)
    return blur_width(_NOISE_FACTOR * survey.noise / calibration.contrast, least=for_texture)


def _is_mostly_flat(picture: Picture, survey: Survey) -> bool:
    """Whether most neighbours around the seeds are equal, as in a drawing or a binary mask.

    Such a picture has no noise, and a blur would spoil its plateaus.
    """
    before, middle, after = picture.colours[np.concatenate(survey.lines, axis=1)]
    is_flat = ((before == middle) & (middle == after)).all(axis=1)
    return 2 * int(is_flat.sum()) >= len(is_flat)
