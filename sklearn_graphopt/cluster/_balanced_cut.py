"""Balanced cuts by total variation, as a clustering estimator."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Floats, Indices
from sklearn_graphopt._utils._validation import (
    check_finite,
    check_integer,
    check_option,
    check_real,
    to_float_array,
)
from sklearn_graphopt._utils._warnings import warn, warn_unconverged
from sklearn_graphopt.cluster._bisection import Partition, Search, split_recursively
from sklearn_graphopt.cluster._descent import Settings
from sklearn_graphopt.cluster._graph import MassGraph, cut_value, totals
from sklearn_graphopt.cluster._multiclass import split_together
from sklearn_graphopt.graph._affinity import Affinity, SampleGraph
from sklearn_graphopt.graph._partitioner import BasePartitioner
from sklearn_graphopt.graph._solvers._flow._network import degrees

_WEAKEST = 1e-100  # relative to the strongest weight, so that squares and ratios stay in range


class AdaptiveTVBalancedCut(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, BasePartitioner
):
    """Split a graph into clusters of comparable size that are weakly linked.

    For two clusters it minimises cut / min(|S|, n - |S|), by descent on the ratio of total
    variation to the l1 distance from the median. That relaxation is tight, unlike the spectral
    one, but not convex: the result is a local minimum, and the best of several starts.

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
        start: labels from 0, or for a cut in two any non-constant function.
    n_init : int, default=10
        The number of starts. A cut in two descends from each, and "multiclass" from the best.
    affinity : {"nearest_neighbors", "rbf", "precomputed", "grid"}, default="nearest_neighbors"
        The graph on the rows of X: each row's neighbours; all pairs; X itself, dense or sparse; or
        adjacent pixels, where the first `grid_ndim` columns are coordinates and the rest channels.
    n_neighbors : int, default=10
        The neighbours of each row in the graph, and of each new row in `predict`.
    beta : float, default=1.0
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. Unused with "precomputed".
    grid_ndim : int, default=2
        With "grid", the number of spatial dimensions.
    grid_neighbors : int, default=None
        With "grid": 4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (grid_ndim,), default=None
        With "grid", the distance between pixels along each axis.
    tol : float, default=1e-4
        A descent ends when a step lowers the energy by less than this share of it.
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
    energy_path_ : ndarray of shape (n_iter_,)
        The relaxed energy at the winning start and after each step; for "recursive", those of the
        first split.
    n_iter_ : int
        Its length.
    n_inner_iter_ : int
        The inner iterations of all starts together.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    References
    ----------
    Bresson, Laurent, Uminsky and von Brecht, "An adaptive total variation algorithm for computing
    the balanced cut of a graph", and "Multiclass total variation clustering".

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
        n_neighbors: int = 10,
        beta: float = 1.0,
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
            The samples; the graph, with `affinity="precomputed"`; or the pixels, with "grid".
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings = self._settings()
        graph, unit = self._with_mass(self._build_graph(X))
        found = self._partition(graph, self._search(settings, graph.n))
        if not found.converged:
            warn_unconverged("The descent", len(found.energies) - 1, "the cut may still fall")
        first = np.unique(found.labels, return_index=True)[1]
        self.labels_ = np.argsort(np.argsort(first))[found.labels]
        self._n_features_out = len(first)
        self.cut_ = unit * cut_value(graph.cuts(self.labels_, len(first)), graph.mass, self.labels_)
        self.energy_path_ = unit * np.array(found.energies)
        self.n_iter_, self.n_inner_iter_ = len(found.energies), found.n_inner
        return self

    def transform(self, X: Any) -> Floats:
        """Return the share of each cluster among each row's fitted neighbours, by weight.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New rows. With "precomputed", their weights to the fitted rows.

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
            New rows. With "precomputed", their weights to the fitted rows.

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
        pull = self._pull(X)
        labels, n_clusters = pull.argmax(axis=1), pull.shape[1]
        if self._fitted_features is None:
            degree, unit = pull.sum(axis=1), 1.0
            cuts = totals(labels, degree - pull.max(axis=1), n_clusters)
            mass = degree if self.balance == "normalized" else np.ones(len(labels))
        else:
            rows = self._check_rows(X, precomputed=False, reset=False)
            graph, unit = self._with_mass(Affinity(**self._fitted_affinity).build(rows))
            cuts, mass, degree = graph.cuts(labels, n_clusters), graph.mass, 2 * graph.weights
        return -unit * cut_value(cuts, mass, labels, worst=degree.sum() / (mass.sum() or 1))

    def _pull(self, X: Any) -> Floats:
        check_is_fitted(self, "labels_")
        return self._extend(X, np.eye(self._n_features_out)[self.labels_])

    def _shares(self, X: Any) -> Floats:
        pull = self._pull(X)
        if (alone := pull.sum(axis=1) == 0).any():
            warn(
                f"{np.count_nonzero(alone)} rows have no edge to a fitted row, so no cluster suits "
                "them better than another."
            )
            pull[alone] = 1
        return pull / pull.sum(axis=1, keepdims=True)

    def _with_mass(self, graph: SampleGraph) -> tuple[MassGraph, float]:
        """The graph with weights and masses near 1, and the factor that restores its cut ratios."""
        weights = graph.weights / graph.lengths
        unit = float(weights.max(initial=0)) or 1.0
        weights = np.maximum(weights / unit, _WEAKEST)
        if self.balance == "cheeger":
            return MassGraph(graph.ends, weights, np.ones(graph.n)), unit
        degree = degrees(graph.n, graph.ends, weights)
        degree[degree == 0] = 1e-12 * degree.min(where=degree > 0, initial=1)
        return MassGraph(graph.ends, weights, degree), 1.0

    def _settings(self) -> Settings:
        check_option(self.stopping, "stopping", ("median_free", "energy", "fixed"))
        check_option(self.balance, "balance", ("cheeger", "normalized"))
        check_option(self.method, "method", ("auto", "recursive", "multiclass"))
        return Settings(
            self.stopping,
            check_real(self.theta, "theta", 0, 1, "neither"),
            check_real(self.inner_tol, "inner_tol"),
            check_integer(self.max_inner_iter, "max_inner_iter", 1),
            check_real(self.tol, "tol"),
            check_integer(self.max_iter, "max_iter", 1),
        )

    def _is_multiclass(self) -> bool:
        return self.method == "multiclass" or (self.method == "auto" and self.n_clusters > 2)

    def _search(self, settings: Settings, n: int) -> Search:
        n_clusters = check_integer(self.n_clusters, "n_clusters", 1)
        min_size = check_integer(self.min_cluster_size, "min_cluster_size", 1)
        if n_clusters * min_size > n:
            raise ValueError(
                f"n_clusters={n_clusters} with min_cluster_size={min_size} needs "
                f"{n_clusters * min_size} samples, but n_samples={n}."
            )
        n_init = check_integer(self.n_init, "n_init", 1)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31 - 1))
        return Search(settings, self._checked_init(n), n_init, min_size, self.n_jobs, rng)

    def _checked_init(self, n: int) -> str | Floats:
        if isinstance(self.init, str):
            check_option(self.init, "init", ("auto", "spectral", "multilevel"))
            return self.init
        start = to_float_array(self.init, "init")
        if start.shape != (n,):
            raise ValueError(f"init must have an entry for each of {n} rows; got {start.shape}.")
        check_finite(start, "init")
        if self._is_multiclass():
            values, sizes = np.unique(start, return_counts=True)
            if (
                values.tolist() != list(range(self.n_clusters))
                or sizes.min() < self.min_cluster_size
            ):
                raise ValueError(
                    f"init must give each label from 0 to {self.n_clusters - 1} to at least "
                    "min_cluster_size rows."
                )
            return start
        if self.n_clusters > 2:
            raise ValueError('For more than two clusters an array init needs method="multiclass".')
        if start.min() == start.max():
            raise ValueError("init must not be constant.")
        return start / np.abs(start).max()

    def _partition(self, graph: MassGraph, search: Search) -> Partition:
        if self.n_clusters == 1:
            return Partition(np.zeros(graph.n, dtype=np.intp), [0.0])
        split = split_together if self._is_multiclass() else split_recursively
        return split(graph, self.n_clusters, search)
