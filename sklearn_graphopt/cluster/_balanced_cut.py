"""Balanced cuts by total variation, as a clustering estimator."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.cluster import KMeans
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_integer,
    check_option,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.cluster._problem._balanced_cut import Problem, Result, cut_value
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group
from sklearn_graphopt.cluster._solvers._balanced_cut._multiclass import (
    multiclass_memory,
    solve_by_multiclass_descent,
)
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping, Search
from sklearn_graphopt.cluster._solvers._balanced_cut._recursive import solve_by_recursive_bisection
from sklearn_graphopt.cluster._solvers._cut_bound._bound import prove_lower_bound
from sklearn_graphopt.graph._base._partitioner import BasePartitioner
from sklearn_graphopt.graph._builders._affinity import Affinity, SampleGraph
from sklearn_graphopt.graph._edges import degrees

# No weight counts as less than this share of the largest, so that squares and ratios stay in range.
_MIN_RELATIVE_WEIGHT = 1e-100
# A mass must be positive. So where masses are degrees, an isolated node gets this share of the
# least degree, which is too little to tip a balance.
_ISOLATED_NODE_MASS = 1e-12
# A graph that is built again counts as the fitted one if it gives `cut_` to within this share.
_REBUILT_CUT_TOL = 1e-9


class AdaptiveTVBalancedCut(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BasePartitioner
):
    """Split a graph into clusters of comparable size that are weakly linked.

    For two clusters it minimises cut / min(|S|, n - |S|), by descent on the ratio of total
    variation to the l1 distance from the median. That relaxation is tight, unlike the spectral
    one, but not convex: the result is a local minimum, and the best of several starts.
    `lower_bound_` says how far from the best it can be.

    Parameters
    ----------
    n_clusters : int, default=2
        The number of clusters. None is left empty.
    theta : float, default=0.99
        The share, in (0, 1), of an exact step's guaranteed descent that an inner solve must reach.
    stopping : {"median_free", "energy", "fixed"}, default="median_free"
        When an inner solve of a cut in two stops: the paper's Algorithm 3, 2 or 1. The first two
        never raise the energy. "fixed" stops on `inner_tol`.
    balance : {"cheeger", "normalized"}, default="cheeger"
        Measure a cluster by its number of nodes, or by the sum of their degrees.
    method : {"auto", "recursive", "multiclass"}, default="auto"
        Cut in two repeatedly, or descend on all clusters together. "auto" cuts once for two
        clusters, and is "multiclass" for more.
    min_cluster_size : int, default=1
        The fewest nodes in a cluster. Raise it if a few outliers take one.
    init : {"auto", "spectral", "multilevel"} or array-like of shape (n_samples,), default="auto"
        The starts: from the lowest eigenvectors, or from annealing a coarsened graph. "auto" takes
        half of each for a cut in two, and "multilevel" for "multiclass". An array is the only
        start: labels from 0, or for a cut in two any non-constant function. If every spectral start
        of "multiclass" has a cluster that is too small, one multilevel start replaces them.
    n_init : int, default=10
        The number of starts. A cut in two descends from each, and "multiclass" from the best.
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
    n_neighbors : int, default=10
        The neighbours of each row in the graph, and of each new row in `predict`.
    beta : float, default=None
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. None means 1. Unused with
        "precomputed".
    grid_ndim : int, default=2
        With "grid", the number of spatial dimensions.
    grid_neighbors : int, default=None
        With "grid": 4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (grid_ndim,), default=None
        With "grid", the distance between pixels along each axis.
    tol : float, default=1e-4
        A descent ends when a step lowers the energy by less than this share of it. It does not
        bound the distance from the best cut.
    max_iter : int, default=300
        The most steps of a descent.
    inner_tol : float, default=1e-5
        With `stopping="fixed"`, the change between inner iterates at which a solve stops. The
        function being improved has norm 1.
    max_inner_iter : int, default=300
        The most iterations of an inner solve. A descent ends at a solve that needs more.
    n_jobs : int, default=None
        The number of starts to run at once, on threads unless joblib is configured otherwise.
    random_state : int, RandomState instance or None, default=None
        The source of the starts.
    verbose : bool or int, default=False
        Print a line for each start, and from 2 the energy at each of its steps.

    Attributes
    ----------
    labels_ : ndarray of int of shape (n_samples,)
        The cluster of each row, numbered in order of first appearance.
    cut_ : float
        For two clusters, the cut over the smaller side. For more, the sum over clusters of
        cut / min(size, the size of the rest).
    lower_bound_ : float
        No partition into `n_clusters` clusters, of any sizes, has a lower `cut_`. It is the better
        of the spectral bound, where a factorisation to prove it is affordable, and a bound from
        flows. It can take longer than `fit`, so it is computed when first read, and then kept.
    energy_path_ : ndarray of shape (n_iter_,)
        The relaxed energy at the winning start and after each step; for "recursive", those of the
        first split.
    n_iter_ : int
        Its length.
    n_inner_iter_ : int
        The inner iterations of all descents together, including those whose cuts were not used.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    DensestSubgraph : Find the one set of nodes that is most strongly linked within itself.
    sklearn_graphopt.metrics.balanced_cut : The value of `cut_` for any partition.
    sklearn.cluster.SpectralClustering : Clustering by the spectral relaxation of a cut.

    References
    ----------
    Bresson, Laurent, Uminsky and von Brecht (2013), "An adaptive total variation algorithm for
    computing the balanced cut of a graph". Its algorithms are those that `stopping` chooses from.

    Bresson, Laurent, Uminsky and von Brecht (2013), "Multiclass total variation clustering".

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from sklearn_graphopt import AdaptiveTVBalancedCut
    >>> X, y = make_moons(400, noise=0.08, shuffle=False, random_state=0)
    >>> bool((AdaptiveTVBalancedCut(random_state=0).fit_predict(X) == y).all())
    True
    """

    def __init__(
        self,
        n_clusters: int = 2,
        theta: float = 0.99,
        *,
        stopping: str = "median_free",
        balance: str = "cheeger",
        method: str = "auto",
        min_cluster_size: int = 1,
        init: Any = "auto",
        n_init: int = 10,
        affinity: str = "nearest_neighbors",
        metric: str | Callable[..., float] = "euclidean",
        neighbor_graph: str = "auto",
        n_neighbors: int = 10,
        beta: float | None = None,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        tol: float = 1e-4,
        max_iter: int = 300,
        inner_tol: float = 1e-5,
        max_inner_iter: int = 300,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.theta = theta
        self.stopping = stopping
        self.balance = balance
        self.method = method
        self.min_cluster_size = min_cluster_size
        self.init = init
        self.n_init = n_init
        self.affinity = affinity
        self.metric = metric
        self.neighbor_graph = neighbor_graph
        self.n_neighbors = n_neighbors
        self.beta = beta
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.tol = tol
        self.max_iter = max_iter
        self.inner_tol = inner_tol
        self.max_inner_iter = max_inner_iter
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The samples, dense or sparse; or as `affinity` says, weights, distances or pixels.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        check_option(self.stopping, "stopping", ("median_free", "energy", "fixed"))
        check_option(self.balance, "balance", ("cheeger", "normalized"))
        check_option(self.method, "method", ("auto", "recursive", "multiclass"))
        inner = self._check_inner_stopping()
        tol = check_real(self.tol, "tol")
        max_iter = check_integer(self.max_iter, "max_iter", 1)
        for name in ("lower_bound_", "_fitted_balance"):  # An earlier fit may have left these.
            self.__dict__.pop(name, None)
        sample_graph = self._build_graph(X)
        graph, unit = _to_mass_graph(sample_graph, self.balance)
        problem = self._check_problem(graph)

        result = self._solve(problem, tol, max_iter, inner)
        if not result.converged:
            warn_unconverged("The descent", result.n_iter, "the cut may still fall")

        self.labels_ = _number_by_first_appearance(result.labels)
        self._n_features_out = problem.n_clusters
        cuts = graph.cuts(self.labels_, problem.n_clusters)
        self.cut_ = unit * cut_value(cuts, graph.mass, self.labels_)
        self.energy_path_ = unit * np.array(result.energies)
        self.n_iter_ = len(result.energies)
        self.n_inner_iter_ = result.n_inner_iter

        # For `lower_bound_`. The other graphs can be built again, with no ties to break.
        keeps_edges = self.affinity == "nearest_neighbors" or sample_graph.features is None
        self._fitted_edges = (sample_graph.ends, sample_graph.weights) if keeps_edges else None
        self._fitted_balance = self.balance
        return self

    if not TYPE_CHECKING:  # A type checker would take any misspelt attribute for a real one.

        def __getattr__(self, name: str) -> Any:
            """Compute `lower_bound_`. As a property, `dir` and the HTML display would do so too."""
            if name == "lower_bound_" and "_fitted_balance" in self.__dict__:
                self.lower_bound_ = self._prove_lower_bound()
            return object.__getattribute__(self, name)

    def transform(self, X: Any) -> Floats:
        """Return the share of each cluster among each row's fitted neighbours, by weight.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        shares : ndarray of shape (n_samples, n_clusters)
            Rows sum to one. They are uniform for a row with no neighbour.
        """
        return self._shares(X)

    def predict(self, X: Any) -> Indices:
        """Give each row the cluster with the largest share among its fitted neighbours.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        labels : ndarray of int of shape (n_samples,)
            A fitted sample keeps its cluster, unless a duplicate has another. With "precomputed"
            every row counts as new: `labels_` has the clusters of the fitted ones.
        """
        return self._shares(X).argmax(axis=1)

    def score(self, X: Any, y: Any = None) -> float:
        """Return minus the balanced cut that `predict` makes in the graph of X.

        With "precomputed" the edges are those from the rows of X to the fitted rows. A cluster that
        gets no row counts as if all edges were cut. Scores compare only on the same kind of graph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, held out or not.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Higher is better. On distinct fitted samples it is `-cut_`, except with "precomputed".
        """
        weight_to_cluster = self._weight_to_clusters(X)
        labels = weight_to_cluster.argmax(axis=1)
        n_clusters = weight_to_cluster.shape[1]
        is_precomputed = self._fitted_features is None
        if is_precomputed:
            unit = 1.0
            degree = weight_to_cluster.sum(axis=1)
            weight_to_other_clusters = degree - weight_to_cluster.max(axis=1)
            cuts = sum_by_group(labels, weight_to_other_clusters, n_clusters)
            mass = degree if self.balance == "normalized" else np.ones(len(labels))
            total_degree = degree.sum()
        else:
            rows = self._check_rows(X, precomputed=False, reset=False)
            sample_graph = Affinity(**self._fitted_affinity).build(rows)
            graph, unit = _to_mass_graph(sample_graph, self.balance)
            cuts = graph.cuts(labels, n_clusters)
            mass = graph.mass
            total_degree = 2 * graph.weights.sum()
        ratio_if_all_cut = total_degree / (mass.sum() or 1)
        return -unit * cut_value(cuts, mass, labels, if_empty=ratio_if_all_cut)

    def _prove_lower_bound(self) -> float:
        """Return `lower_bound_`. Without the fitted graph, only 0 is certain."""
        sample_graph = self._fitted_graph()
        if sample_graph is None:
            return 0.0
        graph, unit = _to_mass_graph(sample_graph, self._fitted_balance)
        n_clusters = self._n_features_out
        value = cut_value(graph.cuts(self.labels_, n_clusters), graph.mass, self.labels_)
        was_rebuilt = self._fitted_edges is None
        if was_rebuilt and abs(unit * value - self.cut_) > _REBUILT_CUT_TOL * self.cut_:
            return 0.0

        # The weights that were raised to the floor would overstate a cut.
        is_true = graph.weights > _MIN_RELATIVE_WEIGHT
        graph = MassGraph(graph.ends[is_true], graph.weights[is_true], graph.mass)
        return float(np.nextafter(unit * prove_lower_bound(graph, n_clusters, value), 0))

    def _fitted_graph(self) -> SampleGraph | None:
        """Return the graph of the fit, or None for a precomputed one that format 1 did not keep."""
        if self._fitted_edges is not None:
            return SampleGraph(len(self.labels_), *self._fitted_edges)
        if self._fitted_features is None:
            return None
        affinity = Affinity(**self._fitted_affinity)
        if self._fitted_coordinates is None:
            return affinity.build(self._fitted_features)
        return affinity.build_grid(self._fitted_coordinates, self._fitted_features)

    def _upgrade_from_format_1(self) -> None:
        super()._upgrade_from_format_1()
        if hasattr(self, "labels_"):
            self._fitted_edges = None
            self._fitted_balance = self.balance

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        self.neighbor_graph = "plain"

    def _weight_to_clusters(self, X: Any) -> Floats:
        """Return the weight of the edges from each row of X to each fitted cluster."""
        check_is_fitted(self, "labels_")
        indicators = np.eye(self._n_features_out)[self.labels_]
        return self._extend(X, indicators)

    def _shares(self, X: Any) -> Floats:
        """The work of `transform`, whose own output `set_output` may turn into a table."""
        weight_to_cluster = self._weight_to_clusters(X)
        is_isolated = weight_to_cluster.sum(axis=1) == 0
        if is_isolated.any():
            warn(
                f"{np.count_nonzero(is_isolated)} rows have no edge to a fitted row, so no cluster "
                "suits them better than another."
            )
            weight_to_cluster[is_isolated] = 1
        return weight_to_cluster / weight_to_cluster.sum(axis=1, keepdims=True)

    def _solve(self, problem: Problem, tol: float, max_iter: int, inner: InnerStopping) -> Result:
        """Check the parameters of the starts, and run the solver that `method` names."""
        n_clusters = problem.n_clusters
        is_multiclass = self.method == "multiclass" or (self.method == "auto" and n_clusters > 2)
        search = self._check_search()
        start_labels = start_function = None
        if not isinstance(self.init, str):
            if is_multiclass:
                start_labels = _check_start_labels(self.init, problem)
            else:
                start_function = _check_start_function(self.init, problem)

        if n_clusters == 1:
            return Result.without_cut(np.zeros(problem.graph.n_nodes, dtype=np.intp))
        if not is_multiclass:
            return solve_by_recursive_bisection(
                problem,
                tol=tol,
                max_iter=max_iter,
                start=start_function,
                inner=inner,
                search=search,
            )
        require_memory(
            multiclass_memory(problem),
            f"Multiclass descent on {n_clusters} clusters",
            'Use method="recursive".',
        )
        return solve_by_multiclass_descent(
            problem,
            tol=tol,
            max_iter=max_iter,
            start=start_labels,
            inner=inner,
            search=search,
            k_means=_k_means,
        )

    def _check_inner_stopping(self) -> InnerStopping:
        return InnerStopping(
            rule=self.stopping,
            theta=check_real(self.theta, "theta", 0, 1, closed="neither"),
            tol=check_real(self.inner_tol, "inner_tol"),
            max_iter=check_integer(self.max_inner_iter, "max_inner_iter", 1),
        )

    def _check_problem(self, graph: MassGraph) -> Problem:
        n_clusters = check_integer(self.n_clusters, "n_clusters", 1)
        min_size = check_integer(self.min_cluster_size, "min_cluster_size", 1)
        if n_clusters * min_size > graph.n_nodes:
            raise ValueError(
                f"n_clusters={n_clusters} with min_cluster_size={min_size} needs "
                f"{n_clusters * min_size} samples, but n_samples={graph.n_nodes}."
            )
        return Problem(graph, n_clusters, min_size)

    def _check_search(self) -> Search:
        n_init = check_integer(self.n_init, "n_init", 1)
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        # With an array for `init`, a solver makes starts of its own only where that is of no use.
        init = self.init if isinstance(self.init, str) else "auto"
        check_option(init, "init", ("auto", "spectral", "multilevel"))
        return Search(init, n_init, self.n_jobs, np.random.default_rng(seed))


def _to_mass_graph(graph: SampleGraph, balance: str) -> tuple[MassGraph, float]:
    """Scale the weights to at most 1, and give the nodes their masses.

    Return that graph, and the factor that restores the units of its ratios of cut to mass.
    """
    weights = graph.weights / graph.lengths
    unit = float(weights.max(initial=0)) or 1.0
    weights = np.maximum(weights / unit, _MIN_RELATIVE_WEIGHT)
    if balance == "cheeger":
        return MassGraph(graph.ends, weights, np.ones(graph.n)), unit
    degree = degrees(graph.n, graph.ends, weights)
    degree[degree == 0] = _ISOLATED_NODE_MASS * degree.min(where=degree > 0, initial=1)
    # These masses scale with the weights, so the ratios have no units.
    return MassGraph(graph.ends, weights, degree), 1.0


def _check_start_array(init: Any, n_nodes: int) -> Floats:
    start = to_float_array(init, "init")
    if start.shape != (n_nodes,):
        raise ValueError(f"init must have an entry for each of {n_nodes} rows; got {start.shape}.")
    check_finite(start, "init")
    return start


def _check_start_labels(init: Any, problem: Problem) -> Indices:
    """Return an array `init` as a start for the multiclass descent."""
    start = _check_start_array(init, problem.graph.n_nodes)
    labels, sizes = np.unique(start, return_counts=True)
    if labels.tolist() != list(range(problem.n_clusters)) or sizes.min() < problem.min_size:
        raise ValueError(
            f"init must give each label from 0 to {problem.n_clusters - 1} to at least "
            "min_cluster_size rows."
        )
    return start.astype(np.intp)


def _check_start_function(init: Any, problem: Problem) -> Floats:
    """Return an array `init` as a start for a cut in two, scaled so that it can be squared."""
    start = _check_start_array(init, problem.graph.n_nodes)
    if problem.n_clusters > 2:
        raise ValueError('For more than two clusters an array init needs method="multiclass".')
    if start.min() == start.max():
        raise ValueError("init must not be constant.")
    return start / np.abs(start).max()


def _k_means(points: Floats, n_clusters: int, seed: int) -> Indices:
    """One run of k-means, for the solver, which does not import scikit-learn itself."""
    return KMeans(n_clusters, n_init=1, random_state=seed).fit_predict(points).astype(np.intp)


def _number_by_first_appearance(labels: Indices) -> Indices:
    """Renumber the clusters, so that the numbers do not depend on which start won."""
    _, first_node = np.unique(labels, return_index=True)
    new_number = np.argsort(np.argsort(first_node))
    return new_number[labels]
