"""Balanced cuts by total variation, as a clustering estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._memory import require_memory
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import check_integer, check_option, check_real
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.cluster._cut_starts import check_start_function, check_start_labels, k_means
from sklearn_graphopt.cluster._problem._balanced_cut import (
    MulticlassEnergy,
    Problem,
    Result,
    cut_value,
)
from sklearn_graphopt.cluster._problem._entropy_cut import clarity
from sklearn_graphopt.cluster._problem._graph import MassGraph, sum_by_group
from sklearn_graphopt.cluster._solvers._balanced_cut._multiclass import (
    multiclass_memory,
    solve_by_multiclass_descent,
)
from sklearn_graphopt.cluster._solvers._balanced_cut._options import InnerStopping, Search
from sklearn_graphopt.cluster._solvers._balanced_cut._pairwise import solve_by_pairwise_descent
from sklearn_graphopt.cluster._solvers._balanced_cut._recursive import solve_by_recursive_bisection
from sklearn_graphopt.cluster._solvers._balanced_cut._starts._best import (
    best_start,
    split_by_components,
)
from sklearn_graphopt.cluster._solvers._cut_bound._bound import prove_lower_bound
from sklearn_graphopt.cluster._solvers._entropy_cut._count import choose_n_clusters
from sklearn_graphopt.cluster._solvers._entropy_cut._solve import solve_entropy_cut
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

# The defaults of two parameters, of which `stopping` uses only one.
_THETA = 0.99
_INNER_TOL = 1e-5
# What `n_init="auto"` means. A start for the entropy cut is itself the best of five partitions, and
# the best starts are combined, so fewer do. On a huge graph chance averages out, and two do.
_N_INIT = 10
_N_INIT_FOR_ENTROPY = 4
_N_INIT_FOR_HUGE_GRAPH = 2
_HUGE_GRAPH_EDGES = 2_000_000
# What `max_inner_iter="auto"` means. The pairwise descent rounds every inner solve, and gains as
# much from short ones.
_MAX_INNER_ITER = 300
_MAX_INNER_ITER_FOR_PAIRS = 50


class AdaptiveTVBalancedCut(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BasePartitioner
):
    """Split a table or a graph into clusters that are weakly linked.

    It minimises the weight that is cut, over a measure of the balance of the clusters. A search
    makes starts, and a descent on total variation moves their boundaries. That relaxation is tight,
    unlike the spectral one, but not convex, so the result is a local minimum. `lower_bound_` says
    how much lower the `cut_` of any other partition could be.

    Parameters
    ----------
    n_clusters : int or "auto", default=2
        The number of clusters. None is left empty. "auto" takes the number whose entropy cut is
        the clearest, by the measure of `score`.
    theta : float, default=0.99
        The share, in (0, 1), of an exact step's guaranteed descent that an inner solve must reach,
        unless `stopping="fixed"`. It trades a little time, and has no steady effect on the cut.
    stopping : {"median_free", "energy", "fixed"}, default="median_free"
        When an inner solve stops: the paper's Algorithm 3, 2 or 1, or for "multiclass" its
        counterpart. The first two never raise the energy. "fixed" stops on `inner_tol`.
    balance : {"auto", "entropy", "cheeger", "normalized"}, default="auto"
        The objective. "entropy" allows clusters of very different sizes, and gives none to whiskers
        or stray nodes: see the notes. The others are the paper's: the cut over the smaller side,
        measured by its number of nodes or by the sum of their degrees. "auto" is "entropy", or
        "cheeger" if `method` is "recursive" or "multiclass".
    method : {"auto", "pairwise", "recursive", "multiclass"}, default="auto"
        Descend on two neighbouring clusters at a time; cut in two repeatedly; or descend on all
        clusters together. Only "pairwise" serves "entropy". "auto" is "pairwise", but for two
        clusters and one of the paper's objectives it is "recursive".
    min_cluster_size : int, default=1
        The fewest nodes in a cluster.
    init : {"auto", "spectral", "multilevel"} or array-like of shape (n_samples,), default="auto"
        The starts: from eigenvectors, or from clustering a coarsened graph. "auto" takes half of
        each for "recursive", and otherwise "multilevel", to which "entropy" adds one spectral start
        on a noisy graph. An array is the only start: labels from 0, or for two clusters any
        non-constant function. If every start has a cluster that is too small, a multilevel one
        replaces them.
    n_init : int or "auto", default="auto"
        The number of starts, unless `init` is an array. "recursive" descends from each, and the
        other methods from the best. "auto" is 10, but for "entropy" 4, or 2 above 2e6 edges.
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
        A descent ends when a step, or a sweep over the pairs, lowers the energy by less than this
        share of it. It does not bound the distance from the best cut.
    max_iter : int, default=300
        The most steps of a descent, and the most sweeps over the pairs.
    inner_tol : float, default=1e-5
        With `stopping="fixed"`, the change between inner iterates at which a solve stops. The
        function being improved has norm 1.
    max_inner_iter : int or "auto", default="auto"
        The most iterations of an inner solve. A descent ends if they do not lower the energy.
        "auto" is 300, or 50 for "pairwise".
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
    n_clusters_ : int
        The number of clusters.
    objective_ : float
        The entropy cut of `labels_`, or with the paper's objectives `cut_`.
    cut_ : float
        For two clusters, the cut over the smaller side. For more, the sum over clusters of
        cut / min(size, the size of the rest). A size is a number of nodes, or with "normalized" the
        sum of their degrees. "entropy" reports it, but does not minimise it.
    lower_bound_ : float
        No partition into `n_clusters_` clusters, of any sizes, has a lower `cut_`. It is the better
        of the spectral bound, where a factorisation to prove it is affordable, and a bound from
        flows. It can take longer than `fit`, so it is computed when first read, and then kept.
    descent_gain_ : float
        The share by which the descent lowered the energy of the best start; for "recursive", in the
        first split. It is 0 where the search left nothing to gain.
    energy_path_ : ndarray of shape (n_iter_,)
        The energy at the winning start, and after each step or sweep; for "recursive", those of the
        first split. It is that of the relaxation, but for "pairwise" that of the partition.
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
    sklearn_graphopt.metrics.balanced_cut : The value of `cut_` or `objective_` for any partition.
    sklearn.cluster.SpectralClustering : Clustering by the spectral relaxation of a cut.

    Notes
    -----
    On n nodes the entropy cut is::

        (x + floor + 0.05 * F) / (signal^4 * exp(2.25 * H) * M^0.75)
        signal = (1 - L + 1 / n) * (max(1 - F, 0) + 1 / n)

    x is the share of the weight that is cut. A node's ties are its number of edges that touch the
    2-core, and at least 1 / 30. H is the entropy of the clusters' shares of the ties, so exp(H) is
    the effective number of clusters, and M is the sum of min(share, 1 - share). A leak is a cut
    over the cut that chance would give, and at most 1. L is that of the partition. For R clusters,
    F is their mean of leak + 1 - min(1, 30 R share, nodes / sqrt(n / R)). The floor is the lightest
    weight over n times the mean weight.

    If the largest component has m nodes, those with fewer than sqrt(m / R) nodes or 1 / (30 R) of
    its edges are left out, and join the cluster with the greatest sum of 1 / ties.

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
        n_clusters: int | str = 2,
        theta: float = _THETA,
        *,
        stopping: str = "median_free",
        balance: str = "auto",
        method: str = "auto",
        min_cluster_size: int = 1,
        init: Any = "auto",
        n_init: int | str = "auto",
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
        inner_tol: float = _INNER_TOL,
        max_inner_iter: int | str = "auto",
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
        balance = self._check_balance()
        tol = check_real(self.tol, "tol")
        max_iter = check_integer(self.max_iter, "max_iter", 1)
        inner = self._check_inner_stopping()
        for name in ("lower_bound_", "_fitted_balance"):  # An earlier fit may have left these.
            self.__dict__.pop(name, None)
        sample_graph = self._build_graph(X)
        graph, unit = _to_mass_graph(sample_graph, balance)
        search = self._check_search(graph, balance)
        problem = self._check_problem(graph, search)

        result = self._solve(problem, balance, search, tol, max_iter, inner)
        if not result.converged:
            warn_unconverged("The descent", result.n_iter, "the cut may still fall")

        self.labels_ = _number_by_first_appearance(result.labels)
        self.n_clusters_ = self._n_features_out = problem.n_clusters
        cuts = graph.cuts(self.labels_, problem.n_clusters)
        self.cut_ = unit * cut_value(cuts, graph.mass, self.labels_)
        if balance == "entropy":  # It has no units.
            self.objective_, self.energy_path_ = result.energies[-1], np.array(result.energies)
        else:
            self.objective_, self.energy_path_ = self.cut_, unit * np.array(result.energies)
        self.descent_gain_: float | None = result.gain
        self.n_iter_ = len(result.energies)
        self.n_inner_iter_ = result.n_inner_iter

        # For `lower_bound_`. The other graphs can be built again, with no ties to break.
        keeps_edges = self.affinity == "nearest_neighbors" or sample_graph.features is None
        self._fitted_edges = (sample_graph.ends, sample_graph.weights) if keeps_edges else None
        self._fitted_balance = balance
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
        """Return the quality of the partition that `predict` makes in the graph of X.

        With "entropy" it is the clarity, Q sqrt(H) / (x + 0.3 / sqrt(n)), for the modularity Q, the
        entropy H of the clusters' volumes, the share x of the weight that is cut, and n rows. That
        is 0 for one cluster, and can choose their number. With the paper's objectives it is minus
        the balanced cut, in which a cluster that gets no row counts as if all edges were cut.

        With "precomputed" the edges are those from the rows of X to the fitted rows. Scores compare
        only on the same kind of graph, and with the same `balance`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows, held out or not.
        y : None
            Ignored.

        Returns
        -------
        score : float
            Higher is better. With the paper's objectives, on distinct fitted samples, it is
            `-cut_`, except with "precomputed".
        """
        weight_to_cluster = self._weight_to_clusters(X)
        labels = weight_to_cluster.argmax(axis=1)
        n_clusters = weight_to_cluster.shape[1]
        balance = self._fitted_balance
        is_precomputed = self._fitted_features is None
        if is_precomputed:
            unit = 1.0
            degree = weight_to_cluster.sum(axis=1)
            weight_to_other_clusters = degree - weight_to_cluster.max(axis=1)
            cuts = sum_by_group(labels, weight_to_other_clusters, n_clusters)
            mass = degree if balance == "normalized" else np.ones(len(labels))
        else:
            rows = self._check_rows(X, precomputed=False, reset=False)
            sample_graph = Affinity(**self._fitted_affinity).build(rows)
            graph, unit = _to_mass_graph(sample_graph, balance)
            degree, cuts, mass = graph.degrees, graph.cuts(labels, n_clusters), graph.mass
        if balance == "entropy":
            volumes = sum_by_group(labels, degree, n_clusters)
            other_volumes = weight_to_cluster.sum(axis=0) if is_precomputed else volumes
            return clarity(cuts.sum(), volumes, other_volumes, len(labels))
        ratio_if_all_cut = degree.sum() / (mass.sum() or 1)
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
        if hasattr(self, "labels_"):
            self.n_clusters_ = self._n_features_out
            self.objective_ = self.cut_
            self.descent_gain_ = None  # It was not recorded.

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

    def _solve(
        self,
        problem: Problem,
        balance: str,
        search: Search,
        tol: float,
        max_iter: int,
        inner: InnerStopping,
    ) -> Result:
        """Check an array `init`, and run the solver that `balance` and `method` name."""
        method = self._method(balance, problem.n_clusters)
        if self.max_inner_iter == "auto" and method == "pairwise":
            inner = replace(inner, max_iter=_MAX_INNER_ITER_FOR_PAIRS)
        options: dict[str, Any] = {"tol": tol, "max_iter": max_iter, "inner": inner}
        check_start = check_start_function if method == "recursive" else check_start_labels
        start: Any = None if isinstance(self.init, str) else check_start(self.init, problem)

        if problem.n_clusters == 1:
            return Result.without_cut(np.zeros(problem.graph.n_nodes, dtype=np.intp))
        if balance == "entropy":
            return solve_entropy_cut(
                problem, start=start, search=search, k_means=k_means, **options
            )
        if method == "recursive":
            return solve_by_recursive_bisection(problem, start=start, search=search, **options)
        if method == "multiclass":
            task = f"Multiclass descent on {problem.n_clusters} clusters"
            require_memory(multiclass_memory(problem), task, 'Use method="pairwise".')

        whole_components = split_by_components(problem)
        if whole_components is not None:
            return Result.without_cut(whole_components)
        if start is None:
            start = best_start(problem, search, k_means)
        if method == "multiclass":
            return solve_by_multiclass_descent(problem, start=start, **options)
        return solve_by_pairwise_descent(MulticlassEnergy.of(problem), start=start, **options)

    def _check_balance(self) -> str:
        """Check `balance` and `method`, and return the objective that they mean."""
        check_option(self.balance, "balance", ("auto", "entropy", "cheeger", "normalized"))
        check_option(self.method, "method", ("auto", "pairwise", "recursive", "multiclass"))
        serves_entropy = self.method in ("auto", "pairwise")
        if self.balance == "entropy" and not serves_entropy:
            raise ValueError(
                f'method="{self.method}" cannot minimise balance="entropy". Use method="pairwise", '
                'or balance="cheeger".'
            )
        if self.balance == "auto":
            return "entropy" if serves_entropy else "cheeger"
        return self.balance

    def _method(self, balance: str, n_clusters: int) -> str:
        if self.method != "auto":
            return self.method
        return "recursive" if balance != "entropy" and n_clusters <= 2 else "pairwise"

    def _check_inner_stopping(self) -> InnerStopping:
        check_option(self.stopping, "stopping", ("median_free", "energy", "fixed"))
        inner = InnerStopping(
            rule=self.stopping,
            theta=check_real(self.theta, "theta", 0, 1, closed="neither"),
            tol=check_real(self.inner_tol, "inner_tol"),
            max_iter=_check_count(self.max_inner_iter, "max_inner_iter") or _MAX_INNER_ITER,
        )
        if inner.rule == "fixed" and inner.theta != _THETA:
            warn('theta has no effect with stopping="fixed". Set inner_tol instead.')
        if inner.rule != "fixed" and inner.tol != _INNER_TOL:
            warn('inner_tol has an effect only with stopping="fixed". Set theta instead.')
        return inner

    def _check_problem(self, graph: MassGraph, search: Search) -> Problem:
        """Check the number and the size of the clusters, and choose the number if it is "auto"."""
        n_clusters = _check_count(self.n_clusters, "n_clusters")
        min_size = check_integer(self.min_cluster_size, "min_cluster_size", 1)
        n_needed = (n_clusters or 1) * min_size
        if n_needed > graph.n_nodes:
            raise ValueError(
                f"n_clusters={self.n_clusters} with min_cluster_size={min_size} needs "
                f"{n_needed} samples, but n_samples={graph.n_nodes}."
            )
        if n_clusters is None:
            if not isinstance(self.init, str):
                raise ValueError("An array init fixes the number of clusters, so give n_clusters.")
            n_clusters = choose_n_clusters(graph, min_size, search.rng)
        return Problem(graph, n_clusters, min_size)

    def _check_search(self, graph: MassGraph, balance: str) -> Search:
        usual_n_init = _N_INIT
        if balance == "entropy":
            is_huge = len(graph.ends) > _HUGE_GRAPH_EDGES
            usual_n_init = _N_INIT_FOR_HUGE_GRAPH if is_huge else _N_INIT_FOR_ENTROPY
        n_init = _check_count(self.n_init, "n_init") or usual_n_init
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        # With an array for `init`, a solver makes starts of its own only where that is of no use.
        init = self.init if isinstance(self.init, str) else "auto"
        check_option(init, "init", ("auto", "spectral", "multilevel"))
        return Search(init, n_init, self.n_jobs, np.random.default_rng(seed))


def _check_count(value: Any, name: str) -> int | None:
    """Return a positive integer, or None for "auto"."""
    if not isinstance(value, str):
        return check_integer(value, name, 1)
    if value != "auto":
        raise ValueError(f'{name} must be a positive integer or "auto"; got {value!r}.')
    return None


def _to_mass_graph(graph: SampleGraph, balance: str) -> tuple[MassGraph, float]:
    """Scale the weights to at most 1, and give the nodes their masses.

    Return that graph, and the factor that restores the units of its ratios of cut to mass.
    """
    weights = graph.weights / graph.lengths
    unit = float(weights.max(initial=0)) or 1.0
    weights = np.maximum(weights / unit, _MIN_RELATIVE_WEIGHT)
    if balance != "normalized":
        return MassGraph(graph.ends, weights, np.ones(graph.n)), unit
    degree = degrees(graph.n, graph.ends, weights)
    degree[degree == 0] = _ISOLATED_NODE_MASS * degree.min(where=degree > 0, initial=1)
    # These masses scale with the weights, so the ratios have no units.
    return MassGraph(graph.ends, weights, degree), 1.0


def _number_by_first_appearance(labels: Indices) -> Indices:
    """Renumber the clusters, so that the numbers do not depend on which start won."""
    _, first_node = np.unique(labels, return_index=True)
    new_number = np.argsort(np.argsort(first_node))
    return new_number[labels]
