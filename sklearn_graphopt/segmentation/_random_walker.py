"""The random walker as a semi-supervised classifier."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import HandoverEstimator, fit_with_progress
from sklearn_graphopt._utils._solver import count_handovers
from sklearn_graphopt._utils._typing import Floats, Indices, Mask
from sklearn_graphopt._utils._validation import check_flag, check_option, check_real, to_float_array
from sklearn_graphopt._utils._workers import Workers
from sklearn_graphopt.graph._builders._affinity import SampleGraph
from sklearn_graphopt.graph._builders._grid import separating_coordinates
from sklearn_graphopt.graph._laplacian import SOLVERS
from sklearn_graphopt.graph._solvers._linear._direct._factor import KeptFactor
from sklearn_graphopt.segmentation._base import warn_of_unreachable
from sklearn_graphopt.segmentation._problem import GridProblem, LabelResult, Problem, Result
from sklearn_graphopt.segmentation._seeded_picture import SeededPicture
from sklearn_graphopt.segmentation._seeded_walk._on_picture import plain_problem, problem_on_picture
from sklearn_graphopt.segmentation._seeded_walk._shortfall import count_steps, warn_unless_proven
from sklearn_graphopt.segmentation._solvers._walk._by_multigrid import (
    prefers_multigrid,
    solve_by_multigrid,
)
from sklearn_graphopt.segmentation._solvers._walk._harmonic import solve_with_error_bound
from sklearn_graphopt.segmentation._solvers._walk._kept import plan_factor, solve_by_kept_factor
from sklearn_graphopt.segmentation._solvers._walk._many_classes import (
    has_many_classes,
    solve_many_classes,
)
from sklearn_graphopt.segmentation._solvers._walk._normalisation import (
    LevelNormalisation,
    MassNormalisation,
    Normalisation,
)
from sklearn_graphopt.segmentation._solvers._walk._probabilities import likeliest
from sklearn_graphopt.segmentation._warm_start import WarmSegmenter

# The defaults of beta. A higher one stops more walks at boundaries, but also more at noise.
# A grid needs the higher one, because it joins pixels however much they differ.
_GRID_BETA = 8.0
_TABLE_BETA = 1.0
_IMAGE_SCALES = ("auto", "local", "global")
# With global scales, pixels that fill less of their box than this are quicker as an edge list.
_LEAST_FILL = 0.2


class RandomWalkerSegmenter(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, WarmSegmenter, HandoverEstimator
):
    """Give each node the label of the seeds that a random walk from it most likely meets first.

    The probability x of a class minimises sum over edges w_ij (x_i - x_j)^2, with x = 1 on that
    class's seeds and 0 on the others. K classes take K - 1 Laplacian systems. With few
    seeds on a table or a network one class would take over, so there the classes are then rescaled:
    see `mass_normalization`. On an image with up to 8 classes, a walk may by default also stop on
    its way, and then takes a class by the colour there: see `image_scale`.

    If multigrid cannot prove `tol`, it hands over to "elimination" or "conjugate gradients". With
    `solver="auto"`, those in turn hand over to "elimination", where that is affordable.

    Parameters
    ----------
    beta : float, default=None
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. None means 8 on a grid, and
        otherwise 1. Unused with "precomputed".
    image_scale : {"auto", "local", "global"}, default="auto"
        On a grid, where noise and contrast are measured. "local" measures at the seeds and around
        them, blurs a noisy image, weighs each difference against those near it, and adds a weak
        prior from the seeds' colours. "global" is the plain walk on the weights of
        :func:`sklearn_graphopt.graph.grid_graph`. "auto" is "local" unless `beta` is given.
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
        As in :func:`sklearn_graphopt.graph.solve_laplacian`. On a large grid with few classes,
        "auto" and "iterative" precondition conjugate gradients by multigrid.
    tol : float, default=1e-5
        The largest error allowed in a probability. It warns if `error_bound_` is above this.
    warm_start : bool, default=False
        Keep the graph for the next fit on the same data, and on a grid its elimination too. The
        result is that of a fresh fit, within `tol`. What is kept is not pickled.
    n_jobs : int, default=None
        The number of threads for the neighbour search, and on a grid for weights and multigrid.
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
        The probabilities. They are uniform where no seed can be reached. On a large grid with many
        classes they are worked out when this is first read, and `predict` goes by the labels.
    error_bound_ : float
        No entry of `label_distributions_` is further than this from its exact value for the
        weights and the prior. Rounding and `mass_normalization` are allowed for. 1 means no proof.
    n_iter_ : int
        The steps of the iterative solver for the slowest class, or 0 after elimination.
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

    Grady (2005), "Multilabel random walker image segmentation using prior models".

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

    # Where the probabilities are not held: the problem and the solver's settings, as plain data.
    _postponed: dict[str, Any] | None = None

    def __init__(
        self,
        beta: float | None = None,
        *,
        image_scale: str = "auto",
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
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: bool | int = False,
        handover: bool = True,
    ) -> None:
        self.beta = beta
        self.image_scale = image_scale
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
        self.warm_start = warm_start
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
        seeded = None
        check_option(self.image_scale, "image_scale", _IMAGE_SCALES)
        if self.affinity == "grid":
            least_fill = 0.0 if self._has_local_scales() else _LEAST_FILL
            seeded = self._read_pixel_table(X, y, self.image_scale == "local", least_fill)
        if seeded is None:
            codes = self._walk(self._problem_on_graph(*self._read_table(X, y)))
        else:
            codes = self._walk(self._problem_on_picture(seeded))
        self.transduction_ = self._decode(codes, self._has_label(), "rows")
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
            `seeds`.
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
        check_option(self.image_scale, "image_scale", _IMAGE_SCALES)
        seeded, marks = self._read_picture(image, seeds, box, channel_axis, spacing)
        codes = self._walk(self._problem_on_picture(seeded))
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

    @cached_property
    def label_distributions_(self) -> Floats:
        """The probabilities of each fitted row. A fit that holds them stores them in its place."""
        if self._postponed is None:
            raise AttributeError("label_distributions_ is there only after a fit.")
        probabilities = self._probabilities_at(np.arange(len(self.reachable_), dtype=np.intp))
        probabilities[~self.reachable_] = 1 / len(self.classes_)
        return probabilities

    def __dir__(self) -> Iterable[str]:
        """scikit-learn reads every attribute to list them, and to show a model in a notebook."""
        if self._postponed is None or "label_distributions_" in vars(self):
            return super().__dir__()
        names = set(object.__dir__(self)) - {"label_distributions_"}
        return [name for name in names if hasattr(self, name)]

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_kept_factor", None)
        if self._postponed is not None:
            state.pop("label_distributions_", None)
        return state

    @property
    def _n_features_out(self) -> int:
        return len(self.classes_)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "label_distributions_"):
            self.error_bound_ = 1.0  # Format 1 proved nothing, and this holds for any probability.

    def _upgrade_from_format_3(self) -> None:
        super()._upgrade_from_format_3()
        self.image_scale = "global"
        self.warm_start = False

    def _default_beta(self, affinity: str) -> float:
        return _GRID_BETA if affinity == "grid" else _TABLE_BETA

    def _has_local_scales(self) -> bool:
        return self.image_scale == "local" or (self.image_scale == "auto" and self.beta is None)

    def _problem_on_graph(self, graph: SampleGraph, seeds: Indices) -> Problem:
        coordinates = graph.coordinates
        if coordinates is not None:
            coordinates = separating_coordinates(coordinates, self.grid_neighbors)
        return Problem(
            ends=graph.ends,
            # The energy is a sum of squared slopes, and a slope is a difference over a length.
            weights=graph.weights / np.square(graph.lengths),
            seeds=seeds,
            reachable=self.reachable_,
            coordinates=coordinates,
        )

    def _problem_on_picture(self, seeded: SeededPicture) -> GridProblem:
        beta = float(self._fitted_affinity["beta"])
        with self._work_on(seeded.picture) as cache:
            if self._has_local_scales():
                problem, bandwidth = problem_on_picture(seeded, beta, cache, self._n_threads())
            else:
                problem, bandwidth = plain_problem(seeded, beta, cache)
        self._remember_picture(seeded, beta, bandwidth)
        return problem

    def _n_threads(self) -> int:
        return Workers(None, self.n_jobs).count()

    def _walk(self, problem: Problem | GridProblem) -> Indices:
        """Solve, store all but the labels, and return the likeliest code of each node."""
        check_option(self.solver, "solver", SOLVERS)
        tol = check_real(self.tol, "tol", closed="neither")
        settings: dict[str, Any] = {"tol": tol, "method": self.solver}
        settings["handover"] = check_flag(self.handover, "handover")

        if not self.warm_start:
            self.__dict__.pop("_kept_factor", None)

        result: Result | LabelResult
        if isinstance(problem, GridProblem) and self._takes_multigrid(problem):
            result = solve_by_multigrid(
                problem, is_proven=True, n_threads=self._n_threads(), **settings
            )
        else:
            # A rebinding of `problem` frees the implicit weights, unless they are kept.
            problem = problem.with_edge_list() if isinstance(problem, GridProblem) else problem
            result = self._solve_on_edge_list(problem, settings)

        if isinstance(result, LabelResult):
            self.__dict__.pop("label_distributions_", None)
            self._postponed = {"problem": dict(vars(problem)), "settings": settings}
            self._codes = codes = result.codes
        else:
            result.probabilities[~self.reachable_] = 1 / len(self.classes_)
            self.label_distributions_ = result.probabilities
            self._postponed = None
            self.__dict__.pop("_codes", None)
            codes = likeliest(result.probabilities)
        warn_unless_proven(result, tol)
        self.error_bound_ = result.gap
        self.handovers_ = count_handovers([result])
        self.n_iter_ = count_steps(result)
        return codes

    def _takes_multigrid(self, problem: GridProblem) -> bool:
        """A kept elimination is quicker for one more stroke, and rescaling needs the edges."""
        is_plain = self.mass_normalization is False or self.mass_normalization == "auto"
        if not (is_plain and self.class_prior is None and prefers_multigrid(problem, self.solver)):
            return False
        return not self.warm_start or self._factor_for(problem.with_edge_list()) is None

    def _solve_on_edge_list(
        self, problem: Problem, settings: dict[str, Any]
    ) -> Result | LabelResult:
        normalisation = self._normalisation(problem)
        if normalisation is None and has_many_classes(problem):
            self.__dict__.pop("_kept_factor", None)
            return _solve_many_classes(problem, None, **settings)
        result = None
        if self.warm_start and (factor := self._factor_for(problem)) is not None:
            result = solve_by_kept_factor(
                problem, factor, tol=settings["tol"], normalisation=normalisation
            )
        return result or solve_with_error_bound(problem, normalisation=normalisation, **settings)

    def _factor_for(self, problem: Problem) -> KeptFactor | None:
        """The elimination to keep for a warm start, or None where that does not serve."""
        factor: KeptFactor | None
        ends, weights, solver, factor = self.__dict__.pop("_kept_factor", 4 * (None,))
        # The edges of a graph that was kept are the very same array, and any others a new one.
        is_same = ends is problem.ends and (
            weights is problem.weights or np.array_equal(weights, problem.weights)
        )
        if not is_same or solver != self.solver:
            del factor
            factor = plan_factor(problem, self.solver)
        self._kept_factor = problem.ends, problem.weights, self.solver, factor
        return factor

    def _probabilities_at(self, nodes: Indices) -> Floats:
        """Solve the postponed problem again. A node that is not reachable gets zeros."""
        assert self._postponed is not None
        problem = Problem(**self._postponed["problem"])
        return _solve_many_classes(problem, nodes, **self._postponed["settings"]).probabilities

    def _neighbour_shares(self, X: Any) -> tuple[Floats, Mask]:
        check_is_fitted(self, "transduction_")
        if self._postponed is None:
            return super()._neighbour_shares(X)
        return self._postponed_shares(self._all_new_weights(X))

    def _neighbour_codes(self, X: Any) -> tuple[Indices, Mask]:
        check_is_fitted(self, "transduction_")
        if self._postponed is None:
            return super()._neighbour_codes(X)
        # A row with one neighbour, such as a fitted pixel, needs only that neighbour's label.
        weights = self._all_new_weights(X)
        first = weights.indices[weights.indptr[:-1]]
        codes, has_votes = self._codes[first].astype(np.intp), self.reachable_[first]
        mixed = np.flatnonzero(np.diff(weights.indptr) > 1)
        if len(mixed) > 0:
            shares, has_votes[mixed] = self._postponed_shares(weights[mixed])
            codes[mixed] = shares.argmax(axis=1)
        return codes, has_votes

    def _all_new_weights(self, X: Any) -> csr_array:
        """On a grid, each row has at least one weight that is not zero."""
        weights = csr_array(vstack(list(self._new_weights(X, len(self.reachable_)))))
        weights.eliminate_zeros()
        return weights

    def _postponed_shares(self, weights: csr_array) -> tuple[Floats, Mask]:
        nodes = np.unique(weights.indices).astype(np.intp)
        votes = weights[:, nodes] @ self._probabilities_at(nodes)
        has_votes = votes.any(axis=1)
        votes[~has_votes] = 1
        return votes / votes.sum(axis=1, keepdims=True), has_votes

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


def _solve_many_classes(
    problem: Problem, wanted: Indices | None, *, tol: float, method: str, handover: bool
) -> LabelResult:
    solve_batch = partial(
        solve_with_error_bound, tol=tol, method=method, handover=handover, normalisation=None
    )
    return solve_many_classes(problem, solve_batch, tol=tol, method=method, wanted=wanted)
