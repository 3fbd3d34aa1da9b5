"""The base of the estimators whose nodes are the rows of X."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
from sklearn.utils import Tags, check_array, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_graphopt._utils._estimator import GraphEstimator
from sklearn_graphopt._utils._progress import report
from sklearn_graphopt._utils._typing import Floats
from sklearn_graphopt._utils._validation import check_table
from sklearn_graphopt.graph._affinity import Affinity, SampleGraph
from sklearn_graphopt.graph._validation import check_weights, is_networkx, networkx_matrix

_PAIRS_AT_ONCE = 2**22


class BasePartitioner(GraphEstimator):
    """Builds the graph from parameters named as in Affinity, and extends results to new rows."""

    affinity: str

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags

    def _affinity(self, **overrides: Any) -> Affinity:
        names = [field.name for field in fields(Affinity) if hasattr(self, field.name)]
        return Affinity(**{name: getattr(self, name) for name in names} | overrides)

    def _check_rows(self, X: Any, precomputed: bool, reset: bool) -> Any:
        if not precomputed:
            return check_table(self, X, reset=reset)
        X = networkx_matrix(X, "weight") if is_networkx(X) else X
        # Its own format and type, so that duplicate entries are summed as floats later.
        return validate_data(self, X, reset=reset, accept_sparse=True, ensure_all_finite=False)

    def _build_graph(self, X: Any) -> SampleGraph:
        affinity = self._affinity()
        X = self._check_rows(X, affinity.affinity == "precomputed", reset=True)
        return self._remember(affinity, affinity.build(X))

    def _remember(self, affinity: Affinity, graph: SampleGraph) -> SampleGraph:
        """Keep, as plain data, what `_extend` needs."""
        self._fitted_affinity = asdict(affinity)
        self._fitted_features = None if graph.features is None else graph.features.copy()
        self._fitted_coordinates = graph.coordinates
        self._bandwidth = graph.bandwidth
        report("graph", nodes=graph.n, edges=len(graph.ends))
        return graph

    def _extend(self, X: Any, values: Floats) -> Floats:
        """For each new row, the weighted sum of `values` over its fitted neighbours."""
        check_is_fitted(self, "_fitted_affinity")
        affinity = Affinity(**self._fitted_affinity)
        if self._fitted_features is None:
            X = networkx_matrix(X, "weight") if is_networkx(X) else X
            # As in scikit-learn, a bad value is named before a bad shape.
            matrix = check_array(X, accept_sparse=True, ensure_all_finite=False)
            weights = check_weights(matrix, "X")
            self._check_rows(X, precomputed=True, reset=False)
            return weights @ values
        X = self._check_rows(X, precomputed=False, reset=False)
        fitted = self._fitted_features, self._fitted_coordinates, self._bandwidth
        per_row = len(values) if affinity.affinity == "rbf" else affinity.n_neighbors
        batches = gen_batches(len(X), max(_PAIRS_AT_ONCE // per_row, 1))
        return np.concatenate([affinity.extension(X[rows], *fitted) @ values for rows in batches])
