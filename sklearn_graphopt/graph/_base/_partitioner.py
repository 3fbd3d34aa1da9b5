"""The base of the estimators whose nodes are the rows of X."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.utils import Tags, check_array, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats, Ints
from sklearn_graphopt._utils._validation import check_option
from sklearn_graphopt.graph._base._distance_warning import warn_if_distances
from sklearn_graphopt.graph._base._input import check_distances, check_samples, is_best_kept_sparse
from sklearn_graphopt.graph._builders._affinity import NEIGHBOUR_AFFINITIES, Affinity, SampleGraph
from sklearn_graphopt.graph._builders._metrics import Metric
from sklearn_graphopt.graph._validation import check_weights, is_networkx, networkx_matrix

# New rows go in batches with about this many neighbours in all, which bounds the memory.
_PAIRS_PER_BATCH = 2**22


class BasePartitioner(GraphEstimator):
    """Builds the graph from parameters named as in Affinity, and extends results to new rows."""

    affinity: str
    beta: float | None
    metric: Metric = "euclidean"  # also for a user's subclass whose constructor does not set it

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_square = self.affinity in ("precomputed", "precomputed_nearest_neighbors")
        tags.input_tags.pairwise = is_square or self.metric == "precomputed"
        tags.input_tags.positive_only = tags.input_tags.pairwise
        tags.input_tags.allow_nan = self.metric == "nan_euclidean"
        return tags

    def _upgrade_from_format_2(self) -> None:
        super()._upgrade_from_format_2()
        self.metric = "euclidean"

    def _affinity(self, **overrides: Any) -> Affinity:
        """The estimator's recipe for its graph. A parameter that it lacks keeps its default."""
        names = [field.name for field in fields(Affinity) if hasattr(self, field.name)]
        parameters = {name: getattr(self, name) for name in names} | overrides
        kind = parameters.get("neighbor_graph", "plain")
        check_option(kind, "neighbor_graph", ("auto", "adaptive", "plain"))
        if kind == "auto":
            is_adaptive = self.beta is None and self.affinity in NEIGHBOUR_AFFINITIES
            parameters["neighbor_graph"] = "adaptive" if is_adaptive else "plain"
        if parameters["beta"] is None:
            parameters["beta"] = self._default_beta(parameters["affinity"])
        return Affinity(**parameters)

    def _default_beta(self, affinity: str) -> float:
        return 1.0

    def _check_rows(self, X: Any, precomputed: bool, reset: bool) -> Any:
        """Check a table or distances, or only the shape of a precomputed graph.

        `reset` is true in `fit`, to record the number and the names of the columns. Later rows
        become sparse or dense as the fitted ones are.
        """
        if precomputed:
            if is_networkx(X):
                X = networkx_matrix(X, "weight")
            # It keeps its format and type, so that duplicate entries are later added as floats.
            return validate_data(self, X, reset=reset, accept_sparse=True, ensure_all_finite=False)
        affinity = self._affinity() if reset else Affinity(**self._fitted_affinity)
        if affinity.distance == "precomputed":
            return check_distances(self, X, reset)
        if reset:
            as_sparse = affinity.affinity != "grid" and is_best_kept_sparse(X, affinity.distance)
        else:
            as_sparse = issparse(self._fitted_features)
        return check_samples(self, X, affinity.distance, as_sparse, reset)

    def _build_graph(self, X: Any) -> SampleGraph:
        """The first step of `fit`: check X, and build and remember its graph."""
        affinity = self._affinity()
        X = self._check_rows(X, precomputed=affinity.affinity == "precomputed", reset=True)
        graph = self._build_from_rows(affinity, X)
        if affinity.affinity == "precomputed":
            warn_if_distances(X, len(graph.ends))
        return self._remember(affinity, graph)

    def _build_from_rows(self, affinity: Affinity, X: Any) -> SampleGraph:
        """X is checked. An estimator with a warm start looks for a kept graph first."""
        return affinity.build(X)

    def _remember(self, affinity: Affinity, graph: SampleGraph) -> SampleGraph:
        """Store what `_extend` needs, as plain data that can be pickled, and return the graph."""
        self._fitted_affinity = asdict(affinity)
        self._fitted_features = None if graph.features is None else graph.features.copy()
        self._fitted_coordinates = graph.coordinates
        self._bandwidth = graph.bandwidth
        report("graph", nodes=graph.n, edges=len(graph.ends))
        return graph

    def _extend(self, X: Any, values: Floats) -> Floats:
        """For each new row, the weighted sum of `values` over its neighbours among the fitted rows.

        `values` has a row for each fitted row. If weights or distances were given, X holds those.
        """
        return np.concatenate([weights @ values for weights in self._new_weights(X, len(values))])

    def _new_weights(self, X: Any, n_fitted: int) -> Iterator[csr_array]:
        """The weights from the new rows to the fitted ones, for a batch of new rows at a time."""
        check_is_fitted(self, "_fitted_affinity")
        affinity = Affinity(**self._fitted_affinity)
        if affinity.affinity == "precomputed":
            yield self._check_new_weights(X)
            return

        X = self._check_rows(X, precomputed=False, reset=False)
        pairs_per_row = n_fitted if affinity.affinity == "rbf" else affinity.n_neighbors
        coordinates = self._coordinates()
        for rows in gen_batches(X.shape[0], max(_PAIRS_PER_BATCH // pairs_per_row, 1)):
            yield affinity.weights_to_fitted(
                X[rows], self._fitted_features, coordinates, self._bandwidth
            )

    def _coordinates(self) -> Ints | None:
        """On a grid, the position of each fitted row."""
        return self._fitted_coordinates

    def _check_new_weights(self, X: Any) -> csr_array:
        """Check precomputed weights from new rows to the fitted ones."""
        if is_networkx(X):
            X = networkx_matrix(X, "weight")
        # As in scikit-learn, a bad value is named before a bad shape.
        weights = check_weights(check_array(X, accept_sparse=True, ensure_all_finite=False), "X")
        self._check_rows(X, precomputed=True, reset=False)
        return weights
