"""The random walker as a semi-supervised classifier."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from sklearn_graphopt._utils._estimator import HandoverEstimator, fit_with_progress
from sklearn_graphopt._utils._progress import is_stopped
from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_flag, check_option, check_real, to_float_array
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.graph._builders._grid import separating_coordinates
from sklearn_graphopt.graph._laplacian import SOLVERS, warn_of_loose_nodes
from sklearn_graphopt.segmentation._base import BaseSegmenter, warn_of_unreachable
from sklearn_graphopt.segmentation._problem import Problem, Result
from sklearn_graphopt.segmentation._solvers._harmonic import solve_with_error_bound
from sklearn_graphopt.segmentation._solvers._normalisation import (
    LevelNormalisation,
    MassNormalisation,
    Normalisation,
)

# The defaults of beta. A higher one stops more walks at boundaries, but also more at noise.
# A grid needs the higher one, because it joins pixels however much they differ.
_GRID_BETA = 8.0
_TABLE_BETA = 1.0


class RandomWalkerSegmenter(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseSegmenter, HandoverEstimator
):
    """Give each node the label of the seeds that a random walk from it most likely meets first.

    The probability x of a class minimises sum over edges w_ij (x_i - x_j)^2, with x = 1 on that
    class's seeds and 0 on the others. K classes take K - 1 Laplacian systems. With few
    seeds on a table or a network one class would take over, so there the classes are then rescaled:
    see `mass_normalization`.

    It has one hand-over: if `solver="auto"` chooses conjugate gradients and they cannot prove
    `tol`, "elimination" takes over, where that is affordable.

    Parameters
    ----------
    beta : float, default=None
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. None means 8 on a grid, and
        otherwise 1. Unused with "precomputed".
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
    mass_normalization : {"auto", "level"} or bool, default="auto"
        How the classes are rescaled, so that none takes over. False leaves the walk's own
        probabilities. True makes their totals follow `class_prior`. "level" needs no prior: it
        divides each class by its typical level, as far as all nodes have nearly the same
        probabilities. "auto" is False on a grid, and otherwise "level".
    class_prior : array-like of shape (n_classes,), default=None
        The positive shares for `mass_normalization=True`. None counts the seeds, plus one for each
        class.
    solver : {"auto", "direct", "iterative"}, default="auto"
        As in :func:`sklearn_graphopt.graph.solve_laplacian`.
    tol : float, default=1e-5
        The largest error allowed in a probability. It warns if `error_bound_` is above this.
    n_jobs : int, default=None
        The number of threads for the neighbour search.
    verbose : bool or int, default=False
        Print the size of the graph, and the estimated error at each step of an iterative solve.
    handover : bool, default=True
        Let another algorithm take over where this one is slow or stuck. If False, only the one
        that was chosen runs.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels of the seeds.
    transduction_ : ndarray of shape (n_samples,)
        The label of each row, or -1 where no seed can be reached.
    reachable_ : ndarray of bool of shape (n_samples,)
        Whether each row has a path to a seed.
    label_distributions_ : ndarray of shape (n_samples, n_classes)
        The probabilities. They are uniform where no seed can be reached.
    error_bound_ : float
        No entry of `label_distributions_` is further than this from its exact value for the
        graph's weights. Rounding and `mass_normalization` are allowed for. 1 means no proof.
    n_iter_ : int
        The steps of the iterative solver, or 0 after elimination.
    handovers_ : dict of str to int
        Each algorithm that took over, with the most iterations that it took on any part of the
        problem. It is empty if none did.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    GraphCutSegmenter : Label the nodes by a minimum cut, with data costs.
    sklearn_graphopt.segmentation.random_walker : The same method, with scikit-image's arguments.

    References
    ----------
    Grady (2006), "Random walks for image segmentation".

    Zhu, Ghahramani and Lafferty (2003), "Semi-supervised learning using Gaussian fields and
    harmonic functions".

    Calder, Cook, Thorpe and Slepcev (2020), "Poisson learning: graph based semi-supervised learning
    at very low label rates". It explains why one class takes over.

    Examples
    --------
    >>> from sklearn_graphopt import RandomWalkerSegmenter
    >>> RandomWalkerSegmenter().segment([[0, 0, 0, 9, 9]], [[1, 0, 0, 0, 2]]).tolist()
    [[1, 1, 1, 2, 2]]
    """

    def __init__(
        self,
        beta: float | None = None,
        *,
        affinity: str = "nearest_neighbors",
        metric: str | Callable[..., float] = "euclidean",
        neighbor_graph: str = "auto",
        n_neighbors: int = 7,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        mass_normalization: bool | str = "auto",
        class_prior: Any = None,
        solver: str = "auto",
        tol: float = 1e-5,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        handover: bool = True,
    ) -> None:
        self.beta = beta
        self.affinity = affinity
        self.metric = metric
        self.neighbor_graph = neighbor_graph
        self.n_neighbors = n_neighbors
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.mass_normalization = mass_normalization
        self.class_prior = class_prior
        self.solver = solver
        self.tol = tol
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.handover = handover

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
        graph, seeds = self._read_table(X, y)
        codes = self._walk(graph, seeds)
        self.transduction_ = self._decode(codes, self._has_label(), "rows")
        return self

    @fit_with_progress
    def segment(
        self, image: Any, seeds: Any, channel_axis: int | None = None, spacing: Any = None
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

        Returns
        -------
        labels : ndarray of the shape and type of `seeds`
            Masked pixels keep their value, and those that a mask cuts off from all seeds get -1.
        """
        graph, node_seeds, marks = self._read_image(image, seeds, None, channel_axis, spacing)
        codes = self._walk(graph, node_seeds)
        self.transduction_ = self._decode(codes, self._has_label(), "pixels")
        return self._label_image(marks)

    def predict_proba(self, X: Any) -> Floats:
        """Average the probabilities of each new row's fitted neighbours.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            Uniform, with a warning, for a row that has no labelled neighbour.
        """
        shares, has_votes = self._neighbour_shares(X)
        warn_of_unreachable(has_votes, "new rows", -1)
        return shares

    def transform(self, X: Any) -> Floats:
        """Return the probabilities of `predict_proba` as features, with a column for each class.

        `fit_transform(X, y)` equals `fit(X, y).transform(X)`. So a seed gets 1 for its own class,
        and a later step that learns from the seeds sees their labels in these features.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        return self.predict_proba(X)

    @property
    def _n_features_out(self) -> int:
        return len(self.classes_)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "label_distributions_"):
            self.error_bound_ = 1.0  # Format 1 proved nothing, and this holds for any probability.

    def _default_beta(self, affinity: str) -> float:
        return _GRID_BETA if affinity == "grid" else _TABLE_BETA

    def _walk(self, graph: SampleGraph, seeds: Indices) -> Indices:
        """Find and store the probabilities, and return the likeliest code of each node."""
        check_option(self.solver, "solver", SOLVERS)
        tol = check_real(self.tol, "tol", closed="neither")
        handover = check_flag(self.handover, "handover")
        coordinates = graph.coordinates
        if coordinates is not None:
            coordinates = separating_coordinates(coordinates, self.grid_neighbors)
        problem = Problem(
            ends=graph.ends,
            # The energy is a sum of squared slopes, and a slope is a difference over a length.
            weights=graph.weights / np.square(graph.lengths),
            seeds=seeds,
            reachable=self.reachable_,
            coordinates=coordinates,
        )
        normalisation = self._normalisation(problem)
        result = solve_with_error_bound(
            problem, tol=tol, method=self.solver, handover=handover, normalisation=normalisation
        )
        _warn_unless_proven(result, tol)
        probabilities = result.probabilities
        probabilities[~self.reachable_] = 1 / len(self.classes_)
        self.label_distributions_ = probabilities
        self.error_bound_ = result.gap
        self.n_iter_ = 0 if result.handovers else result.n_iter
        self.handovers_ = count_handovers([result])
        return probabilities.argmax(axis=1)

    def _normalisation(self, problem: Problem) -> Normalisation | None:
        """What `mass_normalization` and `class_prior` ask for on this graph."""
        if isinstance(self.mass_normalization, str):
            options = ("auto", "level")
            check_option(self.mass_normalization, "mass_normalization, if not a bool,", options)
        elif check_flag(self.mass_normalization, "mass_normalization"):
            return MassNormalisation(self._prior(problem.seeds))
        if self.class_prior is not None:
            raise ValueError("class_prior has an effect only with mass_normalization=True.")
        is_grid = problem.coordinates is not None
        if not self.mass_normalization or (self.mass_normalization == "auto" and is_grid):
            return None
        return LevelNormalisation.of(problem)

    def _prior(self, seeds: Indices) -> Floats:
        """The shares of the classes, up to a factor."""
        if self.class_prior is None:
            return np.bincount(seeds[seeds >= 0]).astype(np.float64) + 1
        prior = to_float_array(self.class_prior, "class_prior")
        if prior.shape != self.classes_.shape or not ((prior > 0) & (prior < np.inf)).all():
            raise ValueError(f"class_prior must be {len(self.classes_)} positive numbers.")
        return prior

    def _votes(self) -> Floats:
        return self.label_distributions_


def _warn_unless_proven(result: Result, tol: float) -> None:
    if result.gap <= tol:
        return
    state = f"the error in a probability is at most {result.gap:.1e}, and tol is {tol:.1e}"
    is_iterative = result.n_iter > 0 and not result.handovers
    if result.linear.n_loose > 0 and not is_stopped():
        warn_of_loose_nodes(result.linear.n_loose)
    elif is_iterative or is_stopped():
        cure = 'Rounding prevents a better proof: use solver="direct", lower beta, or increase tol.'
        warn_unconverged("Conjugate gradients", result.n_iter, state, cure)
    else:
        warn(
            f"After elimination {state}. Rounding prevents a better proof: increase tol.",
            ConvergenceWarning,
        )
