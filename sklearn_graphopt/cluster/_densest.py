"""The densest subgraph as an estimator."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_graphopt._utils._estimator import fit_with_progress
from sklearn_graphopt._utils._typing import Indices
from sklearn_graphopt._utils._validation import check_flag
from sklearn_graphopt.cluster._problem._densest import Problem
from sklearn_graphopt.cluster._solvers._densest._dinkelbach import solve_by_dinkelbach
from sklearn_graphopt.cluster._solvers._densest._layers import solve_by_denoising
from sklearn_graphopt.graph._base._partitioner import BasePartitioner

# A row whose weight falls short of `density_` by only this share still reaches it. It is above the
# solver's tolerance for ties, so that a fitted node that was kept by a tie is predicted as inside.
_PREDICT_TOL = 1e-11


class DensestSubgraph(ClusterMixin, BasePartitioner):
    """Find, exactly, the set of nodes with the most edge weight inside it per node.

    Where several sets tie, the result is their union, which is as dense. A table gets the plain
    graph of :func:`sklearn_graphopt.graph.knn_graph`: its one bandwidth is what makes crowded rows,
    and equal ones above all, denser than outliers.

    Parameters
    ----------
    affinity : str, default="nearest_neighbors"
        The graph on the rows of X. "nearest_neighbors" joins each row to its neighbours, and "rbf"
        all pairs. With "precomputed" X holds the weights, and with "precomputed_nearest_neighbors"
        the distances: all of them, or in a sparse matrix those to near rows. "grid" joins adjacent
        pixels, where the first `grid_ndim` columns are coordinates and the rest channels.
    metric : str or callable, default="euclidean"
        The distance between rows, for "nearest_neighbors" and "rbf": any that
        :class:`sklearn.neighbors.NearestNeighbors` takes. With "precomputed", X holds distances.
    n_neighbors : int, default=10
        The number of neighbours of each row, in the graph and in `predict`.
    beta : float, default=1.0
        How fast the weight of an edge falls with the difference d across it: exp(-beta d^2 / s^2).
        The bandwidth s comes from the data, so beta has no units. Unused with "precomputed".
    grid_ndim : int, default=2
        With "grid", the number of spatial dimensions.
    grid_neighbors : int, default=None
        With "grid": 4 or 8 in two dimensions, and 6 or 26 in three. None means the smaller.
    spacing : array-like of shape (grid_ndim,), default=None
        With "grid", the distance between pixels along each axis.
    decompose : bool, default=False
        Whether to sort all the nodes into layers of falling density. Each layer is the set that
        adds the most weight per node to the layers before it.
    n_jobs : int, default=None
        The number of threads for the search for neighbours.
    verbose : bool or int, default=False
        Print the density after each cut.

    Attributes
    ----------
    labels_ : ndarray of int of shape (n_samples,)
        1 inside the densest subgraph, and 0 outside.
    density_ : float
        The weight of the edges inside it, each counted once, over its number of nodes.
    upper_bound_ : float
        No set is denser than this. It comes from a flow, and allows for rounding, by which alone it
        exceeds `density_`. With small whole weights both are the float nearest the exact density.
    layers_ : ndarray of int of shape (n_samples,)
        With `decompose`, the layer of each node. Layer 0 is the densest subgraph.
    layer_densities_ : ndarray of shape (n_layers,)
        With `decompose`, the weight that each layer adds, per node.
    n_iter_ : int
        The number of minimum cuts that the densest subgraph took.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had string column names.

    See Also
    --------
    AdaptiveTVBalancedCut : Split all the nodes into weakly linked clusters.

    References
    ----------
    Goldberg (1984), "Finding a maximum density subgraph".

    Charikar (2000), "Greedy approximation algorithms for finding dense components in a graph".

    Tatti and Gionis (2015), "Density-friendly graph decomposition".

    Examples
    --------
    A clique of four, with a tail:

    >>> import numpy as np
    >>> from sklearn_graphopt import DensestSubgraph
    >>> graph = np.zeros((5, 5))
    >>> graph[:4, :4] = graph[3, 4] = graph[4, 3] = 1
    >>> model = DensestSubgraph(affinity="precomputed", decompose=True).fit(graph)
    >>> model.labels_.tolist(), model.density_, model.layer_densities_.tolist()
    ([1, 1, 1, 1, 0], 1.5, [1.5, 1.0])
    """

    def __init__(
        self,
        *,
        affinity: str = "nearest_neighbors",
        metric: str | Callable[..., float] = "euclidean",
        n_neighbors: int = 10,
        beta: float = 1.0,
        grid_ndim: int = 2,
        grid_neighbors: int | None = None,
        spacing: Any = None,
        decompose: bool = False,
        n_jobs: int | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.affinity = affinity
        self.metric = metric
        self.n_neighbors = n_neighbors
        self.beta = beta
        self.grid_ndim = grid_ndim
        self.grid_neighbors = grid_neighbors
        self.spacing = spacing
        self.decompose = decompose
        self.n_jobs = n_jobs
        self.verbose = verbose

    @fit_with_progress
    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the densest subgraph.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), or a graph
            The samples, dense or sparse; or as `affinity` says, weights, distances or pixels.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        decompose = check_flag(self.decompose, "decompose")
        graph = self._build_graph(X)
        problem = Problem(graph.n, graph.ends, graph.weights / graph.lengths)

        densest = solve_by_dinkelbach(problem)
        self.density_ = densest.density
        self.upper_bound_ = densest.upper_bound
        self.n_iter_ = densest.n_iter
        self.labels_ = np.zeros(graph.n, dtype=np.intp)
        self.labels_[densest.nodes] = 1

        if decompose:
            decomposition = solve_by_denoising(problem)
            self.layers_ = decomposition.layers
            self.layer_densities_ = decomposition.densities
        else:
            # An earlier fit may have left these.
            self.__dict__.pop("layers_", None)
            self.__dict__.pop("layer_densities_", None)
        return self

    def predict(self, X: Any) -> Indices:
        """Say whether new rows belong with the densest subgraph.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            New rows, or their precomputed weights or distances to the fitted rows.

        Returns
        -------
        labels : ndarray of int of shape (n_queries,)
            1 if most of the row's weight goes to the subgraph; with "precomputed", if that weight
            reaches `density_`, so that the row could join without diluting it.
        """
        check_is_fitted(self, "labels_")
        indicators = np.column_stack([self.labels_, 1.0 - self.labels_])
        weight_to_inside, weight_to_outside = self._extend(X, indicators).T
        is_precomputed = self._fitted_affinity["affinity"] == "precomputed"
        threshold = (1 - _PREDICT_TOL) * self.density_ if is_precomputed else weight_to_outside
        return (weight_to_inside >= threshold).astype(np.intp)
